"""Markdown tables, and the statistics that go in them."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median, stdev

from scipy.stats import mannwhitneyu

SIGNIFICANCE = 0.05


def table(title: str, rows: Mapping[str, Mapping[str, str]]) -> str:
    """Return a Markdown table of rows by name, each with its cells by column name."""
    columns = list(dict.fromkeys(key for row in rows.values() for key in row))
    lines = [[title, *columns], ["---"] * (1 + len(columns))]
    lines += [[name, *(row.get(key, "") for key in columns)] for name, row in rows.items()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.rjust, line, widths))} |" for line in lines)


def mean_and_deviation(values: Sequence[float], form: str = ".3g") -> str:
    """Format the mean, and the standard deviation if there is more than one value."""
    return f"{fmean(values):{form}}" + (f" ± {stdev(values):.2g}" if len(values) > 1 else "")


def median_and_range(values: Sequence[float]) -> str:
    """Format the median, and the range if the values differ."""
    low, high = f"{min(values):.2g}", f"{max(values):.2g}"
    return f"{median(values):.3g}" + (f" ({low} to {high})" if low != high else "")


def rank_sum(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Say whether `ours` are better (lower), worse or level, by a two-sided rank-sum test."""
    if len({*ours, *theirs}) == 1:
        return "level"
    test = mannwhitneyu(ours, theirs)
    side = "better" if test.statistic < len(ours) * len(theirs) / 2 else "worse"
    return f"{side if test.pvalue < SIGNIFICANCE else 'level'}, p={test.pvalue:.2g}"
