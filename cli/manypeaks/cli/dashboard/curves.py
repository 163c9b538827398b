"""Gathers the designs' lists of numbers, with their targets and limits, for `static/curves.js`."""

import math
from collections.abc import Sequence

import numpy as np

from manypeaks.cli.dashboard.following import Results
from manypeaks.cli.output.outputs import range_of
from manypeaks.cli.report.colours import COLOURS
from manypeaks.cli.report.scales import label
from manypeaks.cli.report.thinning import outline
from manypeaks.engine.core.arrays import Vector

MAX_PANELS = 12


def curves_of(results: Results) -> dict[str, object]:
    """Return a panel for each list, and one for its residuals if it is fitted. Those come first."""
    study, designs = results.study, results.designs[: len(COLOURS)]
    targets = {each.name: each for each in study.fit}
    limits = {each.name: range_of(each) for each in study.constraints if not each.sum}
    lists = {n: 0 for each in designs for n, o in each.outputs.items() if isinstance(o, list) and o}
    names = sorted(lists, key=lambda name: (name not in targets, name not in limits))
    panels = []
    for name in names[:MAX_PANELS]:
        curves = [np.array(each.outputs.get(name, []), float, ndmin=1) for each in designs]
        edges = list(filter(math.isfinite, limits.get(name, ())))
        panels.append(_panel(label(name, 60), curves) | {"limits": edges})
        if target := targets.get(name):
            data, sigmas = np.array(target.values), np.array(target.sigmas or [1.0])
            panels[-1]["target"] = _points(data)
            with np.errstate(over="ignore"):
                misses = [(each - data) / sigmas for each in curves if len(each) == len(data)]
            panels.append(_panel("residual" + " / sigma" * bool(target.sigmas), misses))
    return {"panels": panels, "undrawn": max(0, len(names) - MAX_PANELS)}


def _panel(name: str, curves: Sequence[Vector]) -> dict[str, object]:
    lines = [{"rank": n, "colour": COLOURS[n]} | _points(each) for n, each in enumerate(curves)]
    return {"name": name, "designs": lines, "limits": [], "target": None}


def _points(numbers: Vector) -> dict[str, object]:
    places = outline(numbers)
    return {"x": (places + 1).tolist(), "y": numbers[places].tolist()}
