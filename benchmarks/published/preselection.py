"""Preselection in DE/EDA, JADE and EDA/LS, against the published figures at n = 30.

Unless a number of runs is given, the regression models make 3.
"""

import argparse
import csv
import math
from pathlib import Path
from statistics import fmean, median

import numpy as np
from scipy.stats import friedmanchisquare, rankdata

from benchmarks import runs
from benchmarks.published.descent import TARGET, Job, run
from benchmarks.published.yao import FUNCTIONS
from benchmarks.tables import mean_and_deviation, median_and_range, rank_sum, table

BUDGET = 300_000
ALGORITHMS = ("de-eda", "jade", "eda-ls")
VARIANTS: dict[str, dict[str, object]] = {
    "plain": {},
    "one-class": {"preselection": "one-class"},
    "two-class": {"preselection": "two-class"},
    "raw": {"preselection": "one-class", "standardize": False},
}
COLUMNS = {"plain": "plain", "one-class": "one_class", "two-class": "two_class", "raw": "one_class"}
"""The published column that each is compared with."""
MODELS = ("one-class", "tree", "gaussian-process", "rbf", "svr")
RUNS, REGRESSION_RUNS = 5, 3


def published(name: str) -> list[dict[str, str]]:
    """Return the rows of a CSV file of published figures, which lies beside this module."""
    with Path(__file__).with_name(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def mean_column(model: str) -> str:
    """Return the column of `regression.csv` that has this model's published means."""
    return f"mean_{model.replace('-', '_')}"


def reaches(ours: float, theirs: float, function: str) -> bool:
    """Say whether our value is as good as a published one, to its three digits.

    A value at the function's floor always is, because nothing can be better.
    """
    return float(f"{ours:.3g}") <= theirs or ours <= FUNCTIONS[function].floor


def saving(args: argparse.Namespace) -> None:
    """Print how many evaluations each variant saves on the way to the target on f1."""
    jobs = {
        (algorithm, moved, variant): Job(
            algorithm, "f1", runs.scaled(60_000, args), options, moved=moved
        )
        for algorithm in args.algorithms
        for moved in (False, True)
        for variant, options in VARIANTS.items()
        if variant in {"plain", *args.variants}
    }
    done, rows = runs.repeat(run, jobs, args), {}
    for (algorithm, moved, variant), outcome in done.items():
        counts, plain = outcome["to_target"], done[algorithm, moved, "plain"]["to_target"]
        row = {"reached": f"{sum(map(math.isfinite, counts))} of {len(counts)}"}
        if math.isfinite(sum(counts + plain)):
            row["evaluations"] = f"{fmean(counts):,.0f} ({min(counts):,.0f} to {max(counts):,.0f})"
            row["saving"] = f"{1 - fmean(counts) / fmean(plain):.0%}"
            row["against plain"] = rank_sum(counts, plain)
        rows[f"{algorithm}, {variant}{', moved' * moved}"] = row
    print(runs.heading(f"Evaluations to {TARGET:g} on f1", args), table("", rows), sep="\n")


def medians(args: argparse.Namespace, moved: bool = False) -> None:
    """Print each variant's median best value on each function, beside the published one."""
    figures = {(row["algorithm"], row["function"]): row for row in published("preselection.csv")}
    variants = [each for each in args.variants if not moved or each in ("plain", "one-class")]
    budget = runs.scaled(BUDGET, args)
    for algorithm in args.algorithms:
        jobs = {
            (name, variant): Job(
                algorithm, name, budget, VARIANTS[variant], moved=moved and name != "f8"
            )
            for name in args.functions
            for variant in variants
        }
        done = runs.repeat(run, jobs, args)
        rows: dict[str, dict[str, str]] = {name: {} for name in args.functions}
        for variant in variants:
            reached = {"best": 0, "first_run": 0}
            for name, row in rows.items():
                theirs = float(figures[algorithm, name][f"median_{COLUMNS[variant]}"])
                ours = done[name, variant]
                row[variant] = median_and_range(ours["best"])
                row[f"published {variant}"] = f"{theirs:.3g}"
                if variant != "plain" and "plain" in variants:
                    row[f"{variant} to plain"] = rank_sum(ours["best"], done[name, "plain"]["best"])
                for measure in reached:
                    reached[measure] += reaches(median(ours[measure]), theirs, name)
            print(
                f"{algorithm}, {variant}{', moved' * moved}: the published median or better on "
                f"{reached['best']} of {len(rows)} ({reached['first_run']} before any restart)"
            )
        title = f"Median (range) of {algorithm}{', with the optimum moved' * moved}"
        print(runs.heading(title, args), table("", rows), sep="\n", end="\n\n", flush=True)


def moved(args: argparse.Namespace) -> None:
    """Print the medians with each optimum moved away from the centre of the box.

    f8 stays as it is. Its optimum is already near a corner, and the function is lower beyond its
    box.
    """
    medians(args, moved=True)


def regression(args: argparse.Namespace) -> None:
    """Print how one-class preselection compares with the regression models in `de-eda`."""
    args = argparse.Namespace(**vars(args) | {"runs": args.regression_runs})
    figures = {row["function"]: row for row in published("regression.csv")}
    jobs = {
        (name, model): Job("de-eda", name, runs.scaled(BUDGET, args), {"preselection": model})
        for name in args.functions
        for model in MODELS
    }
    done = runs.repeat(run, jobs, args)
    rows: dict[str, dict[str, str]] = {name: {} for name in args.functions}
    ranks = []
    for name, row in rows.items():
        floor = FUNCTIONS[name].floor
        ranks.append(rankdata([max(floor, fmean(done[name, each]["best"])) for each in MODELS]))
        for model in MODELS:
            row[model] = mean_and_deviation(done[name, model]["best"])
            row[f"published {model}"] = figures[name][mean_column(model)]
            if model != MODELS[0]:
                test = rank_sum(done[name, model]["best"], done[name, MODELS[0]]["best"])
                row[f"{model} to {MODELS[0]}"] = test
    means = [f"{fmean(each):.2f}" for each in zip(*ranks, strict=True)]
    rows["mean rank"] = dict(zip(MODELS, means, strict=True))
    print(runs.heading("Mean ± standard deviation of de-eda", args), table("", rows), sep="\n")


def scaling(args: argparse.Namespace) -> None:
    """Print how each model does in `de-eda` with standardised coordinates, and with raw ones.

    The publication fits raw coordinates. Each model is compared with standardised `one-class`.
    """
    variants: dict[str, dict[str, object]] = {
        f"{model}{'' if standard else ', raw'}": {"preselection": model, "standardize": standard}
        for model in MODELS
        for standard in (True, False)
    }
    for name in args.functions:
        jobs = {
            variant: Job("de-eda", name, runs.scaled(BUDGET, args), options)
            for variant, options in {"plain": {}, **variants}.items()
        }
        done = runs.repeat(run, jobs, args)
        rows = {
            variant: {
                "value": median_and_range(ours["best"]),
                "against one-class": rank_sum(ours["best"], done["one-class"]["best"]),
                "against one-class, raw": rank_sum(ours["best"], done["one-class, raw"]["best"]),
            }
            for variant, ours in done.items()
        }
        print(
            runs.heading(f"Median (range) on {name}", args), table("", rows), sep="\n", flush=True
        )


def order(args: argparse.Namespace) -> None:
    """Print the mean ranks of the publication's own table, and whether they differ. Nothing is run.

    The publication gives tied models the best of their ranks, and `regression` gives them the mean.
    """
    figures = {
        row["function"]: [float(row[mean_column(model)]) for model in MODELS]
        for row in published("regression.csv")
    }
    rows = {}
    for title, omitted in (("all", ()), ("without f1 and f2", ("f1", "f2"))):
        means = np.array([each for name, each in figures.items() if name not in omitted])
        for ties in ("min", "average"):
            ranks = rankdata(means, ties, axis=1).mean(axis=0)
            rows[f"{title}, ties by {ties}"] = {
                **{model: f"{rank:.2f}" for model, rank in zip(MODELS, ranks, strict=True)},
                "Friedman's p": f"{friedmanchisquare(*means.T).pvalue:.2f}",
            }
    print("\nMean ranks in the published table\n", table("functions", rows), sep="\n")


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    tables = {each.__name__: each for each in (saving, medians, moved, regression, scaling, order)}
    parser = runs.parser(__doc__, runs=RUNS, published=30)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    parser.set_defaults(runs=None)
    args = parser.parse_args()
    args.runs, args.regression_runs = args.runs or RUNS, args.runs or REGRESSION_RUNS
    for name in args.tables:
        tables[name](args)


if __name__ == "__main__":
    main()
