"""The tables of the realistic suite. Each has a row for each problem, and one for them all."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, geometric_mean, median

from benchmarks.realistic.case import Case
from benchmarks.realistic.measures import WIDENING
from benchmarks.tables import table

Runs = Mapping[str, Sequence[float]]
"""The value of each measure in each run."""


def truth(cases: Mapping[str, Case], done: Mapping[str, Runs], totals_only: bool = False) -> str:
    """Tabulate what was found and listed at one budget.

    The total share found gives each problem the same weight. The total share that is true pools
    the listed points. A negative bias means that the listed values are too good.
    """
    rows = {
        name: {"D": str(len(case.bounds)), "Optima": str(len(case.optima))}
        | _exact_cells([done[name]])
        | _noise_cells([done[name]] if case.noisy else [])
        for name, case in cases.items()
    }
    noisy = [done[name] for name, case in cases.items() if case.noisy]
    totals = {"All": _exact_cells(list(done.values())) | _noise_cells(noisy)}
    return table("Problem", totals if totals_only else rows | totals)


def widths(natural: Mapping[str, Runs], wide: Mapping[str, Runs], totals_only: bool = False) -> str:
    """Tabulate the median trials until all global optima are listed, on each width of range.

    A problem has no ratio if either median is infinite, and then there is no worst ratio either.
    """
    rows, ratios = {}, []
    for name in natural:
        snug, loose = median(natural[name]["trials"]), median(wide[name]["trials"])
        ratios.append(loose / snug if math.isfinite(snug + loose) else math.inf)
        rows[name] = {
            "Natural ranges": _trials(natural[name]["trials"]),
            f"{WIDENING} times wider": _trials(wide[name]["trials"]),
            "Ratio": _ratio(ratios[-1]),
        }
    known = [ratio for ratio in ratios if math.isfinite(ratio)]
    totals = {
        f"The {len(known)} of {len(ratios)} with a ratio, geometric mean": {
            "Ratio": _ratio(geometric_mean(known or [math.inf]))
        },
        "All, worst": {"Ratio": _ratio(max(ratios))},
    }
    return table("Problem", totals if totals_only else rows | totals)


def _pooled(runs: Sequence[Runs], measure: str) -> list[float]:
    return [value for each in runs for value in each[measure]]


def _exact_cells(runs: Sequence[Runs]) -> dict[str, str]:
    true, listed = sum(_pooled(runs, "true")), sum(_pooled(runs, "listed"))
    return {
        "Found": f"{fmean(_pooled(runs, 'found')):.3f}",
        "True and distinct": f"{true / listed:.3f} of {listed:.0f}" if listed else "none listed",
    }


def _noise_cells(runs: Sequence[Runs]) -> dict[str, str]:
    if not runs:
        return {}
    total, count = sum(_pooled(runs, "bias sum")), sum(_pooled(runs, "bias count"))
    return {
        "Each once": f"{fmean(_pooled(runs, 'each once')):.0%}",
        "Bias, σ": f"{total / count:+.2f}" if count else "none listed",
    }


def _trials(counts: Sequence[float]) -> str:
    middle, given_up = median(counts), sum(map(math.isinf, counts))
    text = f"{middle:.0f}" if math.isfinite(middle) else "never"
    return f"{text} ({given_up} given up)" if given_up else text


def _ratio(ratio: float) -> str:
    return f"{ratio:.2f}" if math.isfinite(ratio) else "none"
