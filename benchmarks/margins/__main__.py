"""Compares the margins of optima with finite differences on the true function.

Each run lasts until 1.5 times the trials of its first optimum have been made, and at least 300, so
that the margins rest on about as few trials as a thrifty user would pay for.
"""

import time
from collections import Counter
from typing import Any

import numpy as np

from benchmarks import runs
from benchmarks.margins import families
from benchmarks.margins.families import Case
from benchmarks.margins.truth import FACTOR, agree, true_drift
from benchmarks.tables import table
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.details import detailed_report
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.outputs import Reader
from manypeaks.engine.driver.search import Search

WINDOWS = {"default": None, "1%": 0.01, "10%": 0.1, "50%": 0.5}
"""Each window as a share of the basin's depth."""
MOST_TRIALS = 4000
OPTIMA_JUDGED = 4
COUNTS = ("close", "wrong", "unknown", "overstated", "optima", "seconds")


def searched(family: str, seed: int) -> tuple[Case, Problem, Search]:
    """Draw a problem of this family, and search it."""
    rng = np.random.default_rng([seed, *family.encode()])
    case: Case = getattr(families, family)(rng)
    problem = Problem(case.parameters, seed=seed, **case.settings)
    search = Search.start(problem)
    reader = Reader(problem.goal, search.held)

    def told(x: Vector) -> Any:
        value = case.f(x) + case.noise * rng.normal() if case.noise else case.f(x)
        return value if case.digits is None else round(value, case.digits)

    while search.proposed < MOST_TRIALS and not search.report().optima:
        spend(search, told, search.proposed + 25, False, reader)
    least = 100 if search.assessor else 300
    spend(search, told, max(least, search.proposed * 3 // 2), False, reader)
    return case, problem, search


def judged(case: Case, problem: Problem, search: Search, share: float | None) -> Counter[str]:
    """Count the drifts that are close, wrong and unknown, under one window."""
    search.adjust(None, share and share * case.depth)
    began, counts = time.process_time(), Counter[str]()
    report = detailed_report(search)
    counts.update({"seconds": time.process_time() - began, "optima": len(report.optima)})
    for optimum in report.optima[:OPTIMA_JUDGED]:
        assert report.best
        slack = max(0.0, report.window - abs(optimum.value - report.best.value))
        for position, margin in enumerate(optimum.margins or ()):
            width = case.parameters[position].high - case.parameters[position].low
            for sign, drift in ((-1, margin.down), (1, margin.up)) if margin else ():
                if not drift:
                    continue
                truth = true_drift(case, problem, optimum.x, slack, position, sign)
                if drift.stop == "unknown":
                    counts["unknown"] += 1
                    counts["overstated"] += drift.distance > FACTOR * truth
                else:
                    counts["close" if agree(drift.distance, truth, width) else "wrong"] += 1
    return counts


def run(family: str, seed: int) -> runs.Outcome:
    """Search once, and judge the margins under each window."""
    found = searched(family, seed)
    counts = {name: judged(*found, share) for name, share in WINDOWS.items()}
    return {f"{name} {count}": counts[name][count] for name in WINDOWS for count in COUNTS}


def cell(counts: dict[str, float]) -> str:
    """Write the share of the stated drifts that are close, and the share that are unknown."""
    stated = counts["close"] + counts["wrong"]
    close = f"{counts['close'] / stated:.0%}" if stated else "-"
    return f"{close}, {counts['unknown'] / max(1, stated + counts['unknown']):.0%}"


def main() -> None:
    """Read the command line, make the runs, and print the table."""
    parser = runs.parser(__doc__, runs=5, published=None)
    parser.add_argument("--tuning", action="store_true", help="use the tuning families instead")
    args = parser.parse_args()
    names = [each.__name__ for each in (families.TUNING if args.tuning else families.HELD_OUT)]
    done = runs.repeat(run, dict(zip(names, names, strict=True)), args)

    def total(chosen: list[str], windows: list[str]) -> dict[str, float]:
        return {
            count: sum(sum(done[name][f"{each} {count}"]) for name in chosen for each in windows)
            for count in COUNTS
        }

    groups = {name: [name] for name in names} | {"all": names}
    columns = {each: [each] for each in WINDOWS} | {"all": list(WINDOWS)}
    rows = {
        name: {title: cell(total(chosen, windows)) for title, windows in columns.items()}
        for name, chosen in groups.items()
    }
    title = f"Stated drifts within a factor of {FACTOR}, and drifts that are unknown, by window"
    print(runs.heading(title, args), table("family", rows), sep="\n")
    every = total(names, list(WINDOWS))
    print(
        f"\n{every['close']:.0f} close, {every['wrong']:.0f} wrong and {every['unknown']:.0f} "
        f"unknown, of which {every['overstated']:.0f} had a lower bound over {FACTOR} times too "
        f"high. Reading takes {1e3 * every['seconds'] / every['optima']:.0f} ms for each optimum."
    )


if __name__ == "__main__":
    main()
