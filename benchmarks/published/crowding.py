"""How many peaks the crowding methods and fitness sharing hold, against the published table."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from benchmarks import runs
from benchmarks.published import as_published
from benchmarks.published.landscapes import LANDSCAPES, Landscape
from benchmarks.tables import mean_and_deviation, rank_sum, table
from manypeaks.engine.algorithms.evolution.genetic import Genetic
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.search import Search

LEADER = "clustering-crowding"
PUBLISHED = {
    LEADER: ("5.00 / 1 / 1", "27.37 / .945 / .981", "27.89 / .872 / 1"),
    "deterministic-crowding": ("4.65 / .941 / .993", "14.22 / .656 / .987", "14.95 / .467 / 1"),
    "probabilistic-crowding": ("2.80 / .579 / .992", "4.41 / .201 / .951", "0.66 / .021 / .963"),
    "fitness-sharing": ("2.79 / .706 / .994", "10.47 / .455 / .961", "2.38 / .074 / 1"),
}
"""The published figures on each problem: the number of peaks held (NEC), their share of the sum of
all heights (APR), and the best value's share of the highest peak (GOR)."""
HELD = 0.8
"""A peak counts if a point is on it at this share of its height."""


@dataclass(frozen=True)
class Job:
    """One algorithm on one landscape, for a percentage of the published budget."""

    algorithm: str
    landscape: str
    percent: float
    mutation: float | None


def tops(landscape: Landscape, points: Matrix) -> Vector:
    """Return the best value among the points on each peak that they hold."""
    values, peaks = landscape.f(points), landscape.peak_of(points)
    best = np.zeros(len(landscape.heights))
    np.maximum.at(best, peaks[peaks >= 0], values[peaks >= 0])
    return best[best >= HELD * landscape.heights]


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and count the peaks that it lists and that its population holds."""
    landscape = LANDSCAPES[job.landscape](seed)
    options: dict[str, object] = {"mutation": job.mutation} if job.mutation else {}
    if job.algorithm in PUBLISHED:
        options["population"] = landscape.population
    if job.algorithm == "fitness-sharing":
        options["radius"] = landscape.radius
    problem = Problem(landscape.parameters, True, seed, None, job.algorithm, options)
    search = Search.start(as_published(problem))
    spend(search, landscape.f, round(landscape.budget * job.percent / 100), vectorized=True)
    report, width = search.report(), len(landscape.parameters)
    listed = np.reshape([each.x for each in report.optima + report.local_optima], (-1, width))
    peaks = (peaks := landscape.peak_of(listed))[peaks >= 0]
    outcome: runs.Outcome = {
        "listed": len(tops(landscape, listed)),
        "twice": len(peaks) - len(set(peaks.tolist())),
    }
    if isinstance(search.algorithm, Genetic):
        members = search.space.values_at(search.algorithm.members)
        held = tops(landscape, members)
        outcome["NEC"], outcome["APR"] = len(held), float(held.sum() / landscape.heights.sum())
        outcome["GOR"] = float(landscape.f(members).max(initial=0) / landscape.heights.max())
    return outcome


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    parser = runs.parser(__doc__, runs=30, published=100)
    parser.add_argument(
        "--algorithms", nargs="+", choices=[*PUBLISHED, "peaks"], default=list(PUBLISHED)
    )
    parser.add_argument("--problems", nargs="+", choices=LANDSCAPES, default=list(LANDSCAPES))
    parser.add_argument(
        "--mutation",
        type=float,
        help="the lowest chance that a bit flips, for booleans too. The published rate is a fixed "
        "0.001, but here it still rises while most children are repeats, which cost no budget",
    )
    args = parser.parse_args()
    for name in args.problems:
        jobs = {each: Job(each, name, args.percent, args.mutation) for each in args.algorithms}
        done = runs.repeat(run, jobs, args)
        rows: dict[str, dict[str, str]] = {algorithm: {} for algorithm in done}
        for algorithm, row in rows.items():
            ours = done[algorithm]
            if algorithm in PUBLISHED:
                row["NEC"] = mean_and_deviation(ours["NEC"], ".2f")
                row |= {each: f"{fmean(ours[each]):.3f}" for each in ("APR", "GOR")}
                row["published"] = PUBLISHED[algorithm][list(LANDSCAPES).index(name)]
                if algorithm != LEADER and LEADER in done:
                    row["clustering's NEC is"] = rank_sum(ours["NEC"], done[LEADER]["NEC"])
            row["peaks listed"] = mean_and_deviation(ours["listed"], ".2f")
            row["listed twice"] = f"{fmean(ours['twice']):.2f}"
        print(runs.heading(name, args), table("algorithm", rows), sep="\n", flush=True)


if __name__ == "__main__":
    main()
