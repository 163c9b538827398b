"""The peak ratio of `simple-rs-cmsa-es` on the CEC2013 niching suite, against the published one."""

import math
from dataclasses import dataclass
from statistics import fmean, stdev

import numpy as np

from benchmarks import runs
from benchmarks.niching import cec2013
from benchmarks.niching.scoring import Case, score
from benchmarks.published import compositions
from benchmarks.published.bare import BareRun
from benchmarks.published.yao import Objective
from benchmarks.tables import mean_and_deviation, table
from manypeaks.engine import Optimum, find_optima
from manypeaks.engine.algorithms.simple_rs.algorithm import SimpleRs
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.core.space import Space

NAME = "simple-rs-cmsa-es"
MARGIN = 0.1
"""The published archive keeps what is within this of the best value."""
STRIDE = 5000
"""Trials between checks of whether a run has every optimum, and can end."""


@dataclass(frozen=True)
class Job:
    """One problem of the suite, and its budget."""

    problem: str
    budget: int
    as_study: bool = False


class AsPublished(SimpleRs):
    """The method with the publication's archive, which has no local optima."""

    def offer(self, space: Space, best: Evaluated, converged: bool) -> None:
        """Submit a finished search's best point only if it is within the margin."""
        if self.near_best(best):
            self.archive_update.submit(space, best)

    def near_best(self, result: Evaluated) -> bool:
        """Say whether a result is within the margin of the best value so far."""
        return result.loss <= self.archive_update.loss_scale.best + MARGIN


def objective(name: str, case: Case) -> Objective:
    """Return the problem's function, for a matrix with one point a row."""
    if name in compositions.PROBLEMS:
        return compositions.Composition(name)
    return lambda rows: np.array(list(map(case.f, rows.tolist())))


def run_as_published(case: Case, f: Objective, budget: int, seed: int) -> list[Optimum]:
    """Return the archive at the end of the budget, or once it has every optimum.

    An archived point gives way only to a better one of its basin, so the peak ratio is then final
    unless a later test misses a hill. `f` drives the search, but the suite's own function gives the
    values that are scored.
    """
    parameters = [Parameter("", float(low), float(high)) for low, high in case.bounds]
    problem = Problem(parameters, True, seed, None, NAME)
    bare = BareRun(AsPublished, problem, f)
    listed: list[Optimum] = []
    while bare.trials < budget and score(case, listed).peak_ratio < 1:
        end = min(budget, bare.trials + STRIDE)
        while bare.trials < end:
            bare.step(budget - bare.trials)
        archived = filter(bare.method.near_best, bare.method.archive_update.archive.optima())
        places = [bare.space.values_at(each.point) for each in archived]
        listed = [Optimum(x, case.f(x)) for x in places]
    return listed


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and return its peak ratio and F1."""
    case = cec2013.cases()[job.problem]
    if not job.as_study:
        f = objective(job.problem, case)
        return vars(score(case, run_as_published(case, f, job.budget, seed)))
    result = find_optima(case.f, case.bounds, job.budget, seed, True, case.tolerance, NAME)
    return vars(score(case, result.optima))


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    cases, theirs = cec2013.cases(), cec2013.column("pr_simple_rs_cmsa_es")
    parser = runs.parser(__doc__, runs=10, published=50)
    parser.add_argument("--problems", nargs="+", choices=cases, default=list(cases))
    parser.add_argument(
        "--as-study",
        action="store_true",
        help="score the list of a study with the suite's tolerance, whose optima are verified",
    )
    args = parser.parse_args()
    jobs = {
        name: Job(name, runs.scaled(cases[name].budget, args), args.as_study)
        for name in args.problems
    }
    done = runs.repeat(run, jobs, args)
    theirs["mean"] = fmean(theirs[name] for name in done)
    done["mean"] = {
        measure: list(map(fmean, zip(*(each[measure] for each in done.values()), strict=True)))
        for measure in ("peak_ratio", "f1")
    }
    rows = {
        name: {
            "peak ratio": mean_and_deviation(ours["peak_ratio"], ".3f"),
            "published": f"{theirs[name]:.3f}",
            "static F1": f"{fmean(ours['f1']):.3f}",
        }
        for name, ours in done.items()
    }
    print(runs.heading("Mean ± standard deviation", args), table("problem", rows), sep="\n")
    if args.runs > 1:
        error = stdev(done["mean"]["peak_ratio"]) / math.sqrt(args.runs)
        print(f"\nThe standard error of the mean peak ratio is {error:.4f}.")


if __name__ == "__main__":
    main()
