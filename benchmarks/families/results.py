"""Turns the runs on the families into a table and totals."""

import math
from collections.abc import Mapping, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from benchmarks.tables import table

CENSORED = 2
"""A run that does not reach the goal counts as this many budgets."""


class Cost(NamedTuple):
    """The geometric mean of the trials of some runs, and how many of the runs were censored."""

    trials: float
    censored: int

    @classmethod
    def of(cls, trials: Sequence[float], budget: int) -> "Cost":
        """Summarise runs. One that did not reach the goal has infinite `trials`."""
        counted = [min(each, CENSORED * budget) for each in trials]
        return cls(geometric_mean(counted), trials.count(math.inf))

    def __str__(self) -> str:
        return f"{self.trials:.0f}" + (f" ({self.censored})" if self.censored else "")


Costs = Mapping[str, Mapping[str, Cost]]
"""The cost of each method, for each family."""


def best_peer(costs: Mapping[str, Cost]) -> str | None:
    """Return the name of the peer that needed the fewest trials, if any peer was run."""
    return min((name for name in costs if name != "peaks"), key=costs.__getitem__, default=None)


def ratios(costs: Costs) -> dict[str, float]:
    """Return the trials of `peaks` over those of each family's best peer, if both were run."""
    return {
        name: row["peaks"].trials / row[peer].trials
        for name, row in costs.items()
        if "peaks" in row and (peer := best_peer(row))
    }


def by_family(costs: Costs, true_points: Mapping[str, str]) -> str:
    """Return the table, with a row for each family."""
    rows = {name: {key: str(cost) for key, cost in row.items()} for name, row in costs.items()}
    for name, row in costs.items():
        rows[name]["best peer"] = best_peer(row) or ""
    for name, ratio in ratios(costs).items():
        rows[name]["ratio"] = f"{ratio:.2f}"
    for name, cell in true_points.items():
        rows[name]["true points"] = cell
    note = f"In brackets are the runs that missed the goal. Each counts as {CENSORED} budgets."
    return f"{table('family', rows)}\n\n{note}"


def totals(costs: Costs, true: float, listed: float) -> str:
    """Return the figures for all families together."""
    lines = []
    if each := ratios(costs).values():
        mean, worst = geometric_mean(each), max(each)
        lines.append(f"Ratio to the best peer: geometric mean {mean:.3f}, worst {worst:.2f}")
    if listed:
        lines.append(f"True and distinct: {true / listed:.4f}, {true:.0f} of {listed:.0f} points")
    return "\n".join(lines)
