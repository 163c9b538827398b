"""How many peaks the crowding methods and fitness sharing hold, against the published table."""

from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from benchmarks import runs
from benchmarks.published import as_published
from benchmarks.published.bare import BareRun
from benchmarks.published.landscapes import LANDSCAPES, Landscape
from benchmarks.tables import mean_and_deviation, rank_sum, table
from manypeaks.engine.algorithms.evolution.genes import BIT_MUTATION
from manypeaks.engine.algorithms.evolution.genetic import Genetic
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.core.space import Space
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
FORMS = {"published": "as published", "ours": "with our additions"}
HELD = 0.8
"""A peak counts if a point is on it at this share of its height."""


@dataclass(frozen=True)
class Job:
    """One algorithm on one landscape, for a percentage of the published budget."""

    algorithm: str
    landscape: str
    percent: float
    as_published: bool


class AsPublished(Genetic):
    """Takes our additions out of a genetic algorithm, when it is listed first among its bases."""

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Use the objective itself as the fitness."""
        super().begin_run(space, sample)
        self.floor = 0.0

    def after_generation(self, space: Space, repeated: float) -> None:
        """Keep the mutation rate fixed, and spend no trials on an archive."""


def tops(landscape: Landscape, points: Matrix) -> Vector:
    """Return the best value among the points on each peak that they hold."""
    values, peaks = landscape.f(points), landscape.peak_of(points)
    best = np.zeros(len(landscape.heights))
    np.maximum.at(best, peaks[peaks >= 0], values[peaks >= 0])
    return best[best >= HELD * landscape.heights]


def held(landscape: Landscape, members: Matrix) -> runs.Outcome:
    """Return the published measures of a last population."""
    heights = tops(landscape, members)
    return {
        "NEC": len(heights),
        "APR": float(heights.sum() / landscape.heights.sum()),
        "GOR": float(landscape.f(members).max(initial=0) / landscape.heights.max()),
    }


def run_as_published(problem: Problem, landscape: Landscape, budget: int) -> runs.Outcome:
    """Run as many generations as the publication's budget paid for, at its mutation rate.

    It paid for every child, repeated or not, and in clustering for every child's midpoint too. We
    skip a midpoint that cannot change the winner, but it is charged here all the same.
    """
    method: type[Genetic] = type("Method", (AsPublished, ALGORITHMS[problem.algorithm]), {})
    options = {**problem.options, "mutation": BIT_MUTATION}
    bare = BareRun(method, replace(problem, options=options), landscape.f)
    cost = landscape.population * (2 if problem.algorithm == LEADER else 1)
    generations = max(1, (budget - landscape.population) // cost)
    while bare.method.generation < generations or getattr(bare.method, "midpoint_tests", None):
        bare.step()
    return held(landscape, bare.space.values_at(bare.method.members))


def run_as_study(problem: Problem, landscape: Landscape, budget: int) -> runs.Outcome:
    """Run with our additions, and count the peaks that are listed too."""
    search = Search.start(as_published(problem))
    spend(search, landscape.f, budget, vectorized=True)
    report, width = search.report(), len(landscape.parameters)
    listed = np.reshape([each.x for each in report.optima + report.local_optima], (-1, width))
    peaks = (peaks := landscape.peak_of(listed))[peaks >= 0]
    outcome: runs.Outcome = {
        "listed": len(tops(landscape, listed)),
        "twice": len(peaks) - len(set(peaks.tolist())),
    }
    if isinstance(search.algorithm, Genetic):
        outcome |= held(landscape, search.space.values_at(search.algorithm.members))
    return outcome


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and return its counts of peaks."""
    landscape = LANDSCAPES[job.landscape](seed)
    options: dict[str, object] = {}
    if job.algorithm in PUBLISHED:
        options["population"] = landscape.population
    if job.algorithm == "fitness-sharing":
        options["radius"] = landscape.radius
    problem = Problem(landscape.parameters, True, seed, None, job.algorithm, options)
    budget = round(landscape.budget * job.percent / 100)
    return (run_as_published if job.as_published else run_as_study)(problem, landscape, budget)


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    parser = runs.parser(__doc__, runs=30, published=100)
    parser.add_argument(
        "--algorithms", nargs="+", choices=[*PUBLISHED, "peaks"], default=list(PUBLISHED)
    )
    parser.add_argument("--problems", nargs="+", choices=LANDSCAPES, default=list(LANDSCAPES))
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    args = parser.parse_args()
    for name in args.problems:
        jobs = {
            (algorithm, form): Job(algorithm, name, args.percent, form == "published")
            for algorithm in args.algorithms
            for form in args.forms
            if algorithm in PUBLISHED or form == "ours"
        }
        done, rows = runs.repeat(run, jobs, args), {}
        for (algorithm, form), ours in done.items():
            row = rows[f"{algorithm}, {FORMS[form]}"] = dict[str, str]()
            if algorithm in PUBLISHED:
                row["NEC"] = mean_and_deviation(ours["NEC"], ".2f")
                row |= {each: f"{fmean(ours[each]):.3f}" for each in ("APR", "GOR")}
                row["publication"] = PUBLISHED[algorithm][list(LANDSCAPES).index(name)]
                if algorithm != LEADER and (leader := done.get((LEADER, form))):
                    row["clustering's NEC is"] = rank_sum(ours["NEC"], leader["NEC"])
                if form == "ours" and (plain := done.get((algorithm, "published"))):
                    row["against the published form"] = rank_sum(plain["NEC"], ours["NEC"])
            if form == "ours":
                row["peaks listed"] = mean_and_deviation(ours["listed"], ".2f")
                row["listed twice"] = f"{fmean(ours['twice']):.2f}"
        print(runs.heading(name, args), table("algorithm", rows), sep="\n", flush=True)


if __name__ == "__main__":
    main()
