"""Why `ifep` with the adaptive bound misses its published means: each suspected cause in turn.

Every variant makes a single run, as the publication does. Every function gets the same budget,
which is the least that the publication gives any of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from benchmarks import runs
from benchmarks.published.bare import BareRun
from benchmarks.published.step_bounds import PUBLISHED, published_steps
from benchmarks.published.yao import FUNCTIONS
from benchmarks.tables import mean_and_deviation, median_and_range, rank_sum, table
from manypeaks.engine.algorithms.evolution.programming import Ifep
from manypeaks.engine.algorithms.evolution.step_bounds import StepBound
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.core.space import Space

BUDGET = 150_000
DIMENSION = 30


class Variant(NamedTuple):
    """How a run differs from ours with the published first step."""

    ends_early: bool = False
    """Whether the run ends where a study would restart, and not only with the budget."""
    default_steps: bool = False
    """Whether the first step and bound are our defaults, which are shares of the box."""
    population_rates: bool = False
    """Whether η varies at rates computed from the population size, as in its Algorithm 1."""
    tenfold: bool = False
    """Whether the interval grows tenfold, as in its prose, and not by ten generations."""


BASELINE = "ours"
VARIANTS = {
    BASELINE: Variant(),
    "until-restart": Variant(ends_early=True),
    "default-steps": Variant(default_steps=True),
    "population-rates": Variant(population_rates=True),
    "tenfold": Variant(tenfold=True),
    "both": Variant(population_rates=True, tenfold=True),
}


@dataclass(frozen=True)
class Job:
    """One variant on one function."""

    variant: str
    function: str
    budget: int


class TenfoldBound(StepBound):
    """A bound whose interval is multiplied by ten wherever ours is lengthened."""

    def update(self, steps: Matrix, gained: bool) -> None:
        """Count a generation, and move the bound if its interval is over."""
        before = self.interval
        super().update(steps, gained)
        if self.interval > before:
            self.interval = 10 * before


class SingleRun(Ifep):
    """`ifep` in the form that its `variant` gives."""

    variant = Variant()

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Set every η and its lower bound."""
        super().begin_run(space, sample)
        if self.variant.tenfold:
            self.bound = TenfoldBound.first(self.bound.rule, self.least_step, space.dimension)

    def rates(self, dimension: int) -> tuple[float, float]:
        """Return the two rates at which η varies."""
        return super().rates(self.population if self.variant.population_rates else dimension)

    def after_generation(self, space: Space, repeated: float) -> None:
        """Go on however long there has been no gain, unless the variant ends early."""
        if self.variant.ends_early:
            super().after_generation(space, repeated)


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and return its best value."""
    function, variant = FUNCTIONS[job.function], VARIANTS[job.variant]
    parameters = [Parameter("", *pair) for pair in function.bounds(seed, DIMENSION)]
    options = {} if variant.default_steps else published_steps(job.function)
    problem = Problem(parameters, False, seed, None, "ifep", options)
    bare = BareRun(SingleRun, problem, function.objective(seed, DIMENSION))
    bare.method.variant, best = variant, math.inf
    while bare.trials < job.budget and best > function.floor and bare.method.run == 1:
        bare.step(job.budget - bare.trials)
        best = bare.method.archive_update.loss_scale.best
    return {"best": best}


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    parser = runs.parser(__doc__, runs=10, published=30)
    functions = [name for name in PUBLISHED if name != "f8"]
    parser.add_argument("--functions", nargs="+", choices=functions, default=["f6", "f7", "f9"])
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    args = parser.parse_args()
    for name in args.functions:
        jobs = {each: Job(each, name, runs.scaled(BUDGET, args)) for each in args.variants}
        done, rows = runs.repeat(run, jobs, args), {}
        for variant, outcome in done.items():
            rows[variant] = {
                "mean": mean_and_deviation(outcome["best"]),
                "median (range)": median_and_range(outcome["best"]),
                "published mean": f"{PUBLISHED[name][1]:.3g}",
            }
            if variant != BASELINE and BASELINE in done:
                rows[variant]["against ours"] = rank_sum(outcome["best"], done[BASELINE]["best"])
        print(runs.heading(name, args), table("variant", rows), sep="\n", flush=True)


if __name__ == "__main__":
    main()
