"""What each part of `peaks` is worth where it is needed. Run `python -m benchmarks.families.parts`.

Each row gives the trials to list 90% of the optima of one family, with the part and without it.
"""

import dataclasses
import math
from statistics import stdev
from typing import NamedTuple

from benchmarks import runs
from benchmarks.families import kinds, tuning
from benchmarks.families.instance import BUDGET
from benchmarks.families.measure import peaks_trials
from benchmarks.families.results import Cost
from benchmarks.tables import table
from manypeaks.engine.algorithms.peaks.settings import Feature

FAMILIES = tuning.FAMILIES | kinds.FAMILIES
SUITED: dict[Feature, str] = {
    "preselection": "island",
    "taboo": "unequal",
    "hill-valley": "jagged",
    "unexplained": "wells",
    "symmetry": "spectrum",
    "mixes": "separable",
    "midpoints": "row",
    "hops": "ripples",
    "zoom": "wide",
}
"""The family on which each part is measured."""


class Job(NamedTuple):
    """`peaks` on one family, perhaps without one part."""

    family: str
    without: Feature | None
    budget: int


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job on the instance that the seed gives."""
    instance = dataclasses.replace(FAMILIES[job.family](seed), budget=job.budget)
    return peaks_trials(instance, seed, without=job.without)


def compare(whole: list[float], without: list[float], budget: int) -> dict[str, str]:
    """Return the cells for runs on the same instances. The error is that of the ratio."""
    costs = Cost.of(whole, budget), Cost.of(without, budget)
    ratio = costs[1].trials / costs[0].trials
    logs = [
        math.log(Cost.of([other], budget).trials / Cost.of([one], budget).trials)
        for one, other in zip(whole, without, strict=True)
    ]
    error = f" ± {ratio * stdev(logs) / math.sqrt(len(logs)):.2f}" if len(logs) > 1 else ""
    return {"with": str(costs[0]), "without": str(costs[1]), "ratio": f"{ratio:.2f}{error}"}


def main() -> None:
    """Run each part's family with it and without it, and print the table."""
    parser = runs.parser(__doc__, runs=12, published=None)
    parser.add_argument("--parts", nargs="+", choices=SUITED, default=list(SUITED))
    args = parser.parse_args()
    budget = runs.scaled(BUDGET, args)
    jobs = {
        (SUITED[part], off): Job(SUITED[part], off, budget)
        for part in args.parts
        for off in (None, part)
    }
    done, rows = runs.repeat(run, jobs, args), {}
    for part in args.parts:
        whole, without = (done[SUITED[part], off]["trials"] for off in (None, part))
        rows[part] = {"family": SUITED[part]} | compare(whole, without, budget)
    print(runs.heading("Trials to list 90% of the optima", args))
    print(table("part", rows))
    true, listed = (
        sum(sum(outcome[key]) for (_, off), outcome in done.items() if off is None)
        for key in ("true", "listed")
    )
    print(f"\nWith all parts, {true:.0f} of {listed:.0f} listed points were true and distinct.")


if __name__ == "__main__":
    main()
