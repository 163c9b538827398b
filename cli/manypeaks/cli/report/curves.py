"""Draws the designs' outputs: over the data of a fit, against their limits, or by themselves.

The horizontal axis is a number's place in its list, since a study does not know what varies there.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from manypeaks.cli.output.outputs import range_of
from manypeaks.cli.report.colours import COLOURS, colour
from manypeaks.cli.report.pictures import WIDTH, as_svg
from manypeaks.cli.report.scales import label
from manypeaks.cli.report.thinning import outline
from manypeaks.client import Optimum
from manypeaks.engine.core.arrays import Vector
from manypeaks.v1 import study_service_pb2 as pb

MAX_CURVES = len(COLOURS)
MAX_PANELS = 6
"""The most outputs of each kind that are drawn."""
MAX_MARKED = 100
"""A longer list is drawn with no markers or error bars, which would hide one another."""
MAX_VECTOR = 1000
"""A longer list is embedded as a bitmap, so that the file's size does not grow with it."""
_DATA = "#222222"
_FORBIDDEN = "#f6dcd8"
_DASH_PERIOD = 10
_HUGE = 1e150


def fit(target: pb.Target, designs: Sequence[Optimum], number: int) -> str:
    """Draw each design's curve over a target's data, and its residuals below them.

    `number` tells this picture's ids from those of the other targets.
    """
    figure = Figure((WIDTH, 4.6))
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    data, sigmas = _drawable(target.values), np.array(target.sigmas or [1.0])
    x, short = np.arange(1, len(data) + 1), len(data) <= MAX_MARKED
    curves = [_drawable(each.outputs.get(target.name, [])) for each in designs[:MAX_CURVES]]
    for rank, curve in enumerate(curves):
        if len(curve) == len(data):
            _line(upper, curve, rank, len(curves), gid=f"fit-{number}-design-{rank + 1}")
            _line(lower, _drawable((curve - data) / sigmas), rank, len(curves))
    # Dense data go behind the curves, which they would otherwise hide.
    upper.plot(
        x, data, "o", color=_DATA if short else "#999999", markersize=3 if short else 1.5,
        zorder=3 if short else 1, label="data", gid=f"fit-{number}-data",
        rasterized=len(data) > MAX_VECTOR,
    )  # fmt: skip
    if target.sigmas and short:
        upper.vlines(x, data - sigmas, data + sigmas, color=_DATA, linewidth=0.8, zorder=3)
    lower.axhline(0, color=_DATA, linewidth=0.6)
    upper.set_ylabel(label(target.name))
    lower.set_ylabel("residual" + " / sigma" * bool(target.sigmas))
    _finish(figure, lower, upper)
    return as_svg(figure)


def lists(study: pb.Study, names: Sequence[str], designs: Sequence[Optimum]) -> str:
    """Draw a panel for each list of these `names`, with any range that is forbidden shaded."""
    across = min(2, len(names))
    down = math.ceil(len(names) / across)
    figure = Figure((WIDTH, 3 * down))
    limits = {each.name: range_of(each) for each in study.constraints if not each.sum}
    for index, name in enumerate(names):
        axes = figure.add_subplot(down, across, index + 1)
        curves = [_drawable(each.outputs.get(name, [])) for each in designs[:MAX_CURVES]]
        for rank, curve in enumerate(curves):
            _line(axes, curve, rank, len(curves), marked=len(curve) <= MAX_MARKED)
        if name in limits:
            _shade(axes, *limits[name])
        axes.set_ylabel(label(name))
        _finish(figure, axes, None if index else axes)
    return as_svg(figure)


def _drawable(numbers: float | Sequence[float] | Vector) -> Vector:
    return np.array(numbers, dtype=float, ndmin=1).clip(-_HUGE, _HUGE)


def _line(
    axes: Axes, curve: Vector, rank: int, count: int, marked: bool = False, gid: str | None = None
) -> None:
    """Draw one design's list, with shorter dashes or smaller markers than the last design's.

    Designs that agree would otherwise hide one another.
    """
    share = (count - rank) / count
    dashes = (0, (_DASH_PERIOD * share, _DASH_PERIOD * (1 - share)))
    places = outline(curve)
    axes.plot(
        places + 1, curve[places], color=colour(rank), label=f"design {rank + 1}",
        marker="o" if marked else "", markersize=2 + 5 * share, linewidth=0.7 if marked else 1.8,
        linestyle="-" if marked or not rank or len(curve) > MAX_VECTOR else dashes,
        gid=gid, rasterized=len(curve) > MAX_VECTOR,
    )  # fmt: skip


def _shade(axes: Axes, low: float, high: float) -> None:
    edges = [edge for edge in (low, high) if abs(edge) < _HUGE]
    for edge in edges:
        axes.axhline(edge, color="#b5372a", linewidth=1, zorder=1)
    axes.margins(y=0.1)
    axes.update_datalim([(1, edge) for edge in edges], updatex=False)
    bottom, top = axes.get_ylim()
    for start, end in (bottom, low), (high, top):
        if start < end:
            axes.axhspan(start, end, color=_FORBIDDEN, linewidth=0, zorder=0)
    axes.set_ylim(bottom, top)


def _finish(figure: Figure, axes: Axes, keyed: Axes | None) -> None:
    """Label the horizontal axis of `axes`, and give the figure a legend of the lines in `keyed`."""
    axes.set_xlabel("place in the list")
    axes.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10], integer=True))
    if keyed:
        figure.legend(
            *keyed.get_legend_handles_labels(),
            loc="outside right upper",
            frameon=False,
            handlelength=4,
        )
