"""Puts a noisy study's errors into words, for the summary and the report alike."""

import math
from collections.abc import Sequence

from manypeaks.client import Findings, Optimum

STANDARD_ERRORS = 2
"""Two values can be told apart if they differ by more than this many standard errors of their
difference. Two that are truly equal then pass for different about one time in twenty."""
GROUPS_SHOWN = 5
"""The most groups of designs that one sentence lists."""


def value_of(point: Optimum, digits: int = 6) -> str:
    """Write a point's value: to `digits` digits, or with an error as in `0.02 ± 0.09`.

    The error gets one digit, or two if the first is 1 or 2. The value is rounded to the same place.
    """
    if not point.error:
        return f"{point.value:.{digits}g}"
    if not abs(point.value) + point.error < 1e300:  # Rounding these could overflow.
        return f"{point.value:.{digits}g} ± {point.error:.2g}"
    first, _, power = f"{point.error:.1e}".partition("e")
    places = (first[0] in "12") - int(power)
    value, error = round(point.value, places) + 0.0, round(point.error, places)
    if -3 <= places <= 6 and abs(value) < 1e9:
        return f"{value:.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"
    kept = min(15, max(1, int(f"{value:e}".partition("e")[2]) + places + 1))
    return f"{value:.{kept}g} ± {error:.2g}"


def describe_noise(findings: Findings) -> list[str]:
    """Return sentences on the noise, and on which designs it confuses. An exact study has none."""
    if not findings.noise:
        return []
    sentences = [
        f"The objective is noisy: near the best value, repeats have a standard deviation of "
        f"{findings.noise:.2g}. A value with ± is a mean and its standard error."
    ]
    designs = findings.optima + findings.local_optima
    if groups := alike(designs, findings.noise):
        named = [_name(group, len(findings.optima)) for group in groups[:GROUPS_SHOWN]]
        more = "; and others" * (len(groups) > GROUPS_SHOWN)
        sentences += [
            f"Given their errors, these cannot be ranked by value: {'; '.join(named)}{more}."
        ]
    return sentences


def alike(designs: Sequence[Optimum], noise: float) -> list[range]:
    """Return the longest runs of designs in which no two values can be told apart.

    The designs must be in order of value. One that has no error counts as a single draw.
    """

    def confused(first: Optimum, second: Optimum) -> bool:
        errors = (noise if each.error is None else each.error for each in (first, second))
        return abs(first.value - second.value) <= STANDARD_ERRORS * math.hypot(*errors)

    runs: list[range] = []
    start = 0
    for last, design in enumerate(designs):
        first = last
        while first > start and confused(designs[first - 1], design):
            first -= 1
        if runs and runs[-1].start == first:
            runs.pop()
        if first < last:
            runs.append(range(first, last + 1))
        start = first
    return runs


def _name(run: range, optima: int) -> str:
    """Name a run of designs by their numbers in the tables. The first `optima` are the optima."""
    parts = (
        (range(run.start, min(run.stop, optima)), ""),
        (range(max(run.start - optima, 0), run.stop - optima), "local "),
    )
    names = []
    for rows, kind in parts:
        if len(rows) == 1:
            names.append(f"{kind}optimum {rows.stop}")
        elif rows:
            link = "and" if len(rows) == 2 else "to"
            names.append(f"{kind}optima {rows.start + 1} {link} {rows.stop}")
    return " with ".join(names)
