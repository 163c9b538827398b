"""Compares the algorithms, with their defaults, on budgets that a slow simulator allows."""

import argparse
from dataclasses import dataclass
from statistics import fmean, median

from benchmarks import runs
from benchmarks.niching import held_out
from benchmarks.niching.scoring import score
from benchmarks.published import descent
from benchmarks.tables import table
from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS

ENTRIES: dict[str, tuple[str, dict[str, object]]] = {
    **{name: (name, {}) for name in ALGORITHMS},
    "ifep, per-component": ("ifep", {"step_bound": "per-component"}),
    **{
        f"{name}, one-class": (name, {"preselection": "one-class"})
        for name in ("de-eda", "jade", "eda-ls")
    },
}
SEVERAL = ("branin-2", "kinks-3", "ripples-3", "wells-4", "flares-10")
"""The held-out niching problems on which the algorithms are compared."""
SEVERAL_BUDGET = 10_000
SINGLE = {
    "valley": ("f5", False),
    "kinks": ("f4", False),
    "noise": ("f7", False),
    "ripples": ("f9", False),
    "rotated ripples": ("f9", True),
}
"""The problems with one optimum. Each is one of Yao's functions, and whether it is rotated."""
SINGLE_BUDGETS = (2000, 20_000)
DIMENSION = 10


@dataclass(frozen=True)
class Job:
    """One of the `ENTRIES` on one held-out problem."""

    entry: str
    problem: str
    budget: int


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and return its peak ratio and F1."""
    case, (name, options) = held_out.cases()[job.problem], ENTRIES[job.entry]
    found = find_optima(case.f, case.bounds, job.budget, seed, case.maximize, None, name, options)
    return vars(score(case, found.optima))


def several(args: argparse.Namespace) -> None:
    """Print each entry's mean peak ratio on the problems with several optima."""
    budget = runs.scaled(SEVERAL_BUDGET, args)
    jobs = {(entry, name): Job(entry, name, budget) for entry in args.entries for name in SEVERAL}
    done = runs.repeat(run, jobs, args)
    rows = {
        entry: {name: f"{fmean(done[entry, name]['peak_ratio']):.2f}" for name in SEVERAL}
        for entry in args.entries
    }
    print(runs.heading(f"Peak ratio after {budget:,} trials", args), table("", rows), sep="\n")


def single(args: argparse.Namespace) -> None:
    """Print each entry's median best value on the problems with one optimum, for each budget."""
    for budget in (runs.scaled(each, args) for each in SINGLE_BUDGETS):
        jobs = {
            (entry, shape): descent.Job(
                name, function, budget, options, DIMENSION, True, rotated, as_published=False
            )
            for entry, (name, options) in ENTRIES.items()
            for shape, (function, rotated) in SINGLE.items()
            if entry in args.entries
        }
        done = runs.repeat(descent.run, jobs, args)
        rows = {
            entry: {shape: f"{median(done[entry, shape]['best']):.2g}" for shape in SINGLE}
            for entry in args.entries
        }
        title = f"Median best value after {budget:,} trials"
        print(runs.heading(title, args), table("", rows), sep="\n", flush=True)


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    tables = {each.__name__: each for each in (several, single)}
    parser = runs.parser(__doc__, runs=5, published=None)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--entries", nargs="+", choices=ENTRIES, default=list(ENTRIES))
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args)


if __name__ == "__main__":
    main()
