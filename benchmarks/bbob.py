"""How near each method comes to the one optimum of the 24 BBOB functions (Hansen et al., 2009).

Run `python -m benchmarks.bbob`. A run's seed is also its instance, so tune with those below 100.
`--keep` holds only the peers' runs, so it stays valid when the engine changes.
"""

import argparse
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple, get_args

import ioh
import numpy as np

from benchmarks import runs
from benchmarks.peers import PEERS
from benchmarks.peers.run import Finished, Run, Settings
from benchmarks.tables import table
from benchmarks.workers import Workers
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import Parameter, Problem

TARGETS = np.logspace(2, -8, 51)
"""The distances from the best value that a run tries to reach."""
BUDGETS = (20, 100, 500)
"""In trials for each parameter."""
FUNCTIONS = range(1, 25)
LOW, HIGH = -5.0, 5.0
SETTINGS = {
    "slsqp": Settings(1e-11, side=HIGH - LOW),
    "bobyqa": Settings(step=1e-8, first_step=0.25),
    "l-bfgs-b": Settings(1e-14, side=HIGH - LOW),
    "cma": Settings(1e-10, first_step=0.2),
    "aposmm": Settings(step=1e-5),
}
"""The peers get the values unscaled. SLSQP does best on the suite's own coordinates."""


class Job(NamedTuple):
    """One method on one function, scored after each of the `budgets`, in trials."""

    method: str
    function: int
    dimension: int
    budgets: tuple[int, ...]
    without: Feature | None = None


class Scored:
    """A BBOB function that notes how far each trial is from the best value, which it hides."""

    def __init__(self, function: int, instance: int, dimension: int) -> None:
        self._problem = ioh.get_problem(function, instance, dimension, ioh.ProblemClass.BBOB)
        self._best: float = self._problem.optimum.y
        self.errors: list[float] = []

    def __call__(self, x: Vector) -> float:
        """Return the value at a point, or raise `Finished` if it reaches the last target."""
        value: float = self._problem(x.tolist())
        self.errors.append(value - self._best)
        if self.errors[-1] <= TARGETS[-1]:
            raise Finished
        return value

    def share(self, trials: int) -> float:
        """Return the share of the targets that the best of the first `trials` reached."""
        return float(np.mean(np.nanmin(self.errors[:trials]) <= TARGETS))


def run(job: Job, seed: int) -> runs.Outcome:
    """Return the share of the targets that a run reaches with each of the job's budgets."""
    f, budget = Scored(job.function, seed, job.dimension), max(job.budgets)
    if job.method == "peaks":
        problem = Problem([Parameter("", LOW, HIGH)] * job.dimension, seed=seed)
        with suppress(Finished):
            Workers(problem, f, budget, without=job.without).advance(budget)
    else:
        rng, settings = np.random.default_rng(seed), SETTINGS[job.method]
        record = Run(
            lambda unit: f(LOW + unit * (HIGH - LOW)), job.dimension, budget, rng, settings
        )
        record.make(PEERS[job.method])
    return {str(trials): f.share(trials) for trials in job.budgets}


def jobs_of(method: str, args: argparse.Namespace) -> dict[Job, Job]:
    """Return a method's jobs. APOSMM's sample depends on the budget, so it has a run for each."""
    jobs = []
    for dimension in args.dimensions:
        budgets = tuple(runs.scaled(each * dimension, args) for each in args.budgets)
        without = args.without if method == "peaks" else None
        for group in [(each,) for each in budgets] if method == "aposmm" else [budgets]:
            jobs += [Job(method, each, dimension, group, without) for each in args.functions]
    return {job: job for job in jobs}


def main() -> None:
    """Run each method on each function, dimension and instance, and print the table."""
    parser, methods = runs.parser(__doc__, runs=2, published=None), ["peaks", *PEERS]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--dimensions", nargs="+", type=int, default=[2, 5, 10, 20])
    parser.add_argument("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--budgets", nargs="+", type=runs.positive, default=BUDGETS, help="times D")
    parser.add_argument("--without", choices=get_args(Feature), help="a part of peaks")
    parser.add_argument("--by-function", action="store_true", help="a row for each function too")
    args = parser.parse_args()
    if min(args.dimensions) < 2:
        parser.error("--dimensions must be 2 or more")

    shares: dict[str, dict[str, list[float]]] = {}
    for method in args.methods:
        done = runs.repeat(run, jobs_of(method, args), args, keep=method != "peaks")
        for job, outcomes in done.items():
            for trials, values in outcomes.items():
                row = f"{job.dimension}, {trials}"
                for name in [row, f"{row}, f{job.function}"][: 1 + args.by_function]:
                    shares.setdefault(name, {}).setdefault(method, []).extend(values)
    rows = {
        name: {method: f"{fmean(values):.3f}" for method, values in row.items()}
        for name, row in shares.items()
    }
    print(runs.heading("Share of the 51 targets reached on BBOB", args))
    print(table("D, trials", rows))


if __name__ == "__main__":
    main()
