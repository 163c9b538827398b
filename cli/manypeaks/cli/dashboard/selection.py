"""Applies the page's one filter to every trial, and picks what the plots and the table show."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from manypeaks.cli.dashboard import basins
from manypeaks.cli.dashboard.columns import ORDER, Column, columns_of
from manypeaks.cli.dashboard.following import Results
from manypeaks.cli.dashboard.trials import VALUE
from manypeaks.client import InvalidError
from manypeaks.engine.core.arrays import Indices, Vector
from manypeaks.v1 import study_service_pb2 as pb

MAX_PLOTTED = 1000
"""More trials than this are sampled. Each is a line and two dots, which the browser draws one by
one if it has no GPU."""
BEST_PLOTTED = 100
MAX_STEPS = 1000
DEFAULT_AXES = 12
PAGE_ROWS = 15


@dataclass(frozen=True)
class Query:
    """What the viewer has chosen. `static/view.js` sends it as JSON.

    Attributes
    ----------
    ranges : mapping of str to a pair of floats
        The filter: the least and the greatest number that each of some columns may have.
    hidden : list of int
        The groups of `basins.py` that the filter leaves out.
    axes : list of str or None
        The columns of the parallel coordinates, or None for the default.
    x, y : str
        The columns of the scatter plot. An unknown one gives way to the default.
    sort : str
        The column by which the table is sorted, `descending` or not. By default the best is first.
    page : int
        The page of the table, from 0.
    """

    ranges: Mapping[str, tuple[float, float]]
    hidden: list[int]
    axes: list[str] | None
    x: str
    y: str
    sort: str
    descending: bool
    page: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a query from JSON, in which any key may be missing. Raises `InvalidError`."""
        try:
            given = json.loads(text)
            ranges = {
                key: (
                    -math.inf if low is None else float(low),
                    math.inf if high is None else float(high),
                )
                for key, (low, high) in given.get("ranges", {}).items()
            }
            axes = [str(each) for each in given["axes"]] if "axes" in given else None
            hidden = [each for each in range(len(basins.NAMES)) if each in given.get("hidden", [])]
            x, y, sort = (str(given.get(key, "")) for key in ("x", "y", "sort"))
            page = max(0, int(given.get("page", 0)))
            return cls(ranges, hidden, axes, x, y, sort, bool(given.get("descending")), page)
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            raise InvalidError("the filter in the page's address cannot be read") from None


def select(results: Results, query: Query) -> dict[str, object]:
    """Return the counts, the plots' points and one page of the table, for the trials that match."""
    trials, groups = results.trials, results.groups
    columns = columns_of(results.study, trials)
    within = np.full(len(trials), True)
    for key, (low, high) in query.ranges.items():
        if key in columns:
            within &= (columns[key].numbers >= low) & (columns[key].numbers <= high)
    rows = np.flatnonzero(within & ~np.isin(groups, query.hidden))
    sign = -1 if results.study.goal == pb.GOAL_MAXIMIZE else 1
    # Feasible trials come first, then infeasible ones, and then failures.
    ranked = rows[np.lexsort([sign * trials.numbers[VALUE][rows], groups[rows].clip(basins.OTHER)])]
    counts = np.bincount(groups[within], minlength=len(basins.NAMES))
    return {
        "total": len(trials),
        "matched": len(rows),
        "lacksOutputs": trials.lacks_outputs,
        "columns": [each.describe() for each in columns.values()],
        "groups": [
            {
                "id": each,
                "name": basins.NAMES[each],
                "colour": basins.COLOURS[each],
                "count": int(counts[each]),
            }
            for each in np.unique(groups).tolist()
        ],
        "plots": _plots(results, query, columns, ranked),
        "best": None if results.findings.noise else _best_so_far(results, rows, sign),
        "table": _table(results, query, columns, ranked),
    }


def _plots(
    results: Results, query: Query, columns: Mapping[str, Column], ranked: Indices
) -> dict[str, object]:
    parameters = [key for key, each in columns.items() if each.scale]
    limited = [key for key, each in columns.items() if each.limits][: DEFAULT_AXES // 3]
    default = [*parameters[: DEFAULT_AXES - 1 - len(limited)], *limited, VALUE]
    axes = default if query.axes is None else [key for key in columns if key in query.axes]
    axes.sort(key=lambda key: key == VALUE)
    x = query.x if query.x in columns else [*parameters, ORDER][0]
    y = query.y if query.y in columns else [*parameters[1:], VALUE][0]
    ids = results.trials.facts["id"]
    ranks = {each.trial_id: rank for rank, each in enumerate(results.designs[: basins.OTHER])}
    designs = [row for row, each in zip(ranked, ids[ranked], strict=True) if each in ranks]
    rows = _sample(ranked, designs)
    return {
        "ids": ids[rows].tolist(),
        "groups": results.groups[rows].tolist(),
        "designs": [
            {"rank": ranks[each], "point": point, "colour": basins.COLOURS[ranks[each]]}
            for point, each in enumerate(ids[rows])
            if each in ranks
        ],
        "parallel": axes,
        "x": x,
        "y": y,
        "axes": {
            key: columns[key].axis(ranked) | {"numbers": _finite(columns[key].numbers[rows])}
            for key in {*axes, x, y, ORDER, VALUE}
        },
    }


def _sample(ranked: Indices, designs: list[int]) -> Indices:
    """Return the best rows, those of the designs, and an even sample of the rest, in order.

    A hash of its row decides whether a trial is sampled, so that the plots do not flicker as new
    trials come.
    """
    priorities = (ranked * (math.sqrt(5) - 1) / 2) % 1
    priorities[:BEST_PLOTTED] = priorities[np.isin(ranked, designs)] = -1
    return np.sort(ranked[np.argsort(priorities)[:MAX_PLOTTED]])


def _best_so_far(results: Results, rows: Indices, sign: int) -> dict[str, object]:
    """Return the steps of the best feasible value among these rows."""
    rows = rows[results.groups[rows] <= basins.OTHER]
    best = np.minimum.accumulate(sign * results.trials.numbers[VALUE][rows])
    steps = np.flatnonzero(np.append(True, best[1:] != best[:-1])[: len(best)])
    steps = steps[np.linspace(0, len(steps) - 1, min(len(steps), MAX_STEPS)).astype(int)]
    return {"x": (rows[steps] + 1).tolist(), "y": (sign * best[steps]).tolist()}


def _table(
    results: Results, query: Query, columns: Mapping[str, Column], ranked: Indices
) -> dict[str, object]:
    if column := columns.get(query.sort):
        numbers = column.numbers[ranked]
        ranked = ranked[np.argsort(-numbers if query.descending else numbers, kind="stable")]
    pages = max(1, math.ceil(len(ranked) / PAGE_ROWS))
    page, facts = min(query.page, pages - 1), results.trials.facts
    rows = [
        {
            "id": facts["id"][row],
            "group": int(results.groups[row]),
            "reason": facts["reason"][row],
            "cells": [each.text(row) for each in columns.values()],
        }
        for row in ranked[page * PAGE_ROWS :][:PAGE_ROWS]
    ]
    return {"page": page, "pages": pages, "rows": rows}


def _finite(numbers: Vector) -> list[float | None]:
    return [each if math.isfinite(each) else None for each in numbers.tolist()]
