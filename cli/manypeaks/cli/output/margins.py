"""Puts margins, and designs that sit on a bound, into words for the summary and the pages."""

from collections.abc import Sequence

from manypeaks.cli.output.outputs import DESIGNS_DESCRIBED, Grid, listed
from manypeaks.client import Drift, Margin, Optimum
from manypeaks.client.spec.templates import spell

TOO_FEW = "too few trials"


def drift_in_words(drift: Drift) -> str:
    """Write a drift with what stops it, as in `0.031 (window)` or `0 (stress)`."""
    distance = _amount(drift)
    if drift.stop == "unknown":
        return f"at least {distance} ({TOO_FEW})" if drift.distance else TOO_FEW
    if drift.stop == "none":
        return "any amount"
    return f"{distance} ({drift.constraint or drift.stop})"


def margin_cells(margin: Margin) -> tuple[str, str]:
    """Write how far a parameter may fall and rise. A choice has its alternatives in the first."""
    if margin.down and margin.up:
        return drift_in_words(margin.down), drift_in_words(margin.up)
    others = listed([spell(each) for each in margin.alternatives])
    if others:
        return f"or {others}" + f" ({margin.untried:,} untried)" * bool(margin.untried), ""
    return f"{TOO_FEW} ({margin.untried:,} untried)" if margin.untried else "no other value", ""


def margin_grid(optima: Sequence[Optimum]) -> Grid:
    """Tabulate margins briefly, with a row for each design and a column for each parameter."""
    names = list(optima[0].margins)
    return Grid(names, [[_briefly(each.margins[name]) for name in names] for each in optima])


def _briefly(margin: Margin) -> str:
    """Write a margin as in `-0.031 +0 (stress)`. The window is the usual stop, and goes unnamed."""
    if not (margin.down and margin.up):
        return margin_cells(margin)[0]
    if margin.down.stop == margin.up.stop == "none":
        return "any"
    words = []
    for sign, drift in ("-", margin.down), ("+", margin.up):
        if drift.stop == "unknown":
            words += [f"{sign}{_amount(drift) if drift.distance else ''}?"]
        else:
            stop = drift.constraint or {"bound": "bound", "none": "half way round"}.get(drift.stop)
            words += [sign + _amount(drift) + f" ({stop})" * bool(stop)]
    return " ".join(words)


def _amount(drift: Drift) -> str:
    """Write a distance to three digits, or in full if that is short, as 1250 is."""
    exact = f"{drift.distance:g}"
    return exact if len(exact) <= 5 else f"{drift.distance:.3g}"


def bound_warnings(optima: Sequence[Optimum]) -> list[str]:
    """Return a sentence for each parameter that some of the optima have at an end of its range."""
    ranks: dict[tuple[str, str], list[str]] = {}
    for rank, each in enumerate(optima, 1):
        for name in each.at_limits:
            if end := _end_touched(each, name):
                ranks.setdefault((name, end), []).append(str(rank))
    sentences = [
        f"{'Optimum' if len(named) == 1 else 'Optima'} {listed(named)} "
        f"{'has' if len(named) == 1 else 'have'} {name} at its {end}."
        for (name, end), named in list(ranks.items())[:DESIGNS_DESCRIBED]
    ]
    if more := len(ranks) - len(sentences):
        sentences += [f'The column "at limits" has {more:,} more.']
    if sentences:
        sentences += [
            "Unless such a bound is a real limit, the range may be too narrow, and a better design "
            "may lie beyond it."
        ]
    return sentences


def _end_touched(optimum: Optimum, name: str) -> str | None:
    """Name the bound that a parameter is at, or return None if `name` is that of a constraint."""
    if name not in optimum.params:
        return None
    margin = optimum.margins.get(name)
    drifts = {"lower bound": margin.down, "upper bound": margin.up} if margin else {}
    ends = {end: each.distance for end, each in drifts.items() if each and each.stop == "bound"}
    return min(ends, key=ends.__getitem__, default="bound")
