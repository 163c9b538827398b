"""Evolutionary programming under each lower bound on η, against the published means at n = 30."""

import argparse
from statistics import fmean, median

from benchmarks import runs
from benchmarks.published.descent import Job, run
from benchmarks.published.yao import FUNCTIONS, SCHWEFEL_DEPTH
from benchmarks.tables import mean_and_deviation, median_and_range, rank_sum, table
from manypeaks.engine.algorithms.evolution.step_bounds import RULES

PUBLISHED = {
    "f1": (150_000, 2.89e-10, 1.16e-4),
    "f2": (200_000, 1.75e-4, 1.81e-2),
    "f3": (500_000, 1.28e-16, 0.88),
    "f4": (500_000, 1.48e-15, 0.02),
    "f5": (2_000_000, 12.69, 5.31),
    "f6": (150_000, 0, 0),
    "f7": (300_000, 3.54e-2, 1.43e-2),
    "f8": (900_000, -10_899, -11_409),
    "f9": (500_000, 31.24, 0.69),
    "f10": (150_000, 2.40e-5, 5.60e-3),
    "f11": (200_000, 1.86e-2, 9.75e-2),
}
"""The evaluations, and the mean of `ifep` with the adaptive bound and of `fep`."""
METHODS = {"adaptive": "ifep", "per-component": "ifep", "fixed": "fep"}
FIRST_STEP, LEAST_STEP = 3.0, 1e-4
"""The published first step and its lower bound, in each function's own units."""


def published_steps(name: str) -> dict[str, object]:
    """Return the options that give this function the published first step and first bound."""
    width = 2 * FUNCTIONS[name].bound
    return {"first_step": FIRST_STEP / width, "least_step": LEAST_STEP / width}


def job(
    algorithm: str, rule: str, name: str, args: argparse.Namespace, rotated: bool = False
) -> Job:
    """Return a job on this function with its published budget, and by default its steps."""
    options = {"step_bound": rule, **({} if args.default_steps else published_steps(name))}
    return Job(algorithm, name, runs.scaled(PUBLISHED[name][0], args), options, rotated=rotated)


def means(args: argparse.Namespace) -> None:
    """Print the mean best value of each method on each function, beside the published one."""
    jobs = {
        (name, rule): job(algorithm, rule, name, args)
        for name in args.functions
        for rule, algorithm in METHODS.items()
    }
    done = runs.repeat(run, jobs, args)
    for measure, title in (("first_run", "before any restart"), ("best", "with restarts")):
        rows = {}
        for name in args.functions:
            offset, form = (30 * SCHWEFEL_DEPTH, ".0f") if name == "f8" else (0, ".3g")
            ours = {rule: [each - offset for each in done[name, rule][measure]] for rule in METHODS}
            rows[name] = {
                "ifep, adaptive": mean_and_deviation(ours["adaptive"], form),
                "published ifep": f"{PUBLISHED[name][1]:{form}}",
                "reached": "yes" if fmean(ours["adaptive"]) <= PUBLISHED[name][1] else "no",
                "ifep, per-component": mean_and_deviation(ours["per-component"], form),
                "against adaptive": rank_sum(ours["per-component"], ours["adaptive"]),
                "fep": mean_and_deviation(ours["fixed"], form),
                "published fep": f"{PUBLISHED[name][2]:{form}}",
            }
        print(runs.heading(f"Mean ± standard deviation, {title}", args), table("", rows), sep="\n")


def rules(args: argparse.Namespace) -> None:
    """Print how `ifep` does on f1 under each rule for the lower bound."""
    done = runs.repeat(run, {rule: job("ifep", rule, "f1", args) for rule in RULES}, args)
    rows = {
        rule: {
            "value": median_and_range(each["best"]),
            "last bound": "" if rule == "none" else f"{median(each['bound']):.2g}",
            "against adaptive": rank_sum(each["best"], done["adaptive"]["best"]),
        }
        for rule, each in done.items()
    }
    print(runs.heading("Median (range) of ifep on f1", args), table("step_bound", rows), sep="\n")


def rotated(args: argparse.Namespace) -> None:
    """Print whether the per-component rule still helps once f9 is rotated."""
    jobs = {rule: job("ifep", rule, "f9", args, True) for rule in ("adaptive", "per-component")}
    done = runs.repeat(run, jobs, args)
    rows = {
        rule: {
            "value": mean_and_deviation(each["best"]),
            "against adaptive": rank_sum(each["best"], done["adaptive"]["best"]),
        }
        for rule, each in done.items()
    }
    print(runs.heading("Mean of ifep on f9, rotated", args), table("step_bound", rows), sep="\n")


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    tables = {each.__name__: each for each in (rules, means, rotated)}
    parser = runs.parser(__doc__, runs=5, published=30)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--functions", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--default-steps", action="store_true", help="ours, not the published ones")
    args = parser.parse_args()
    for name in args.tables:
        tables[name](args)


if __name__ == "__main__":
    main()
