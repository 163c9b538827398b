"""Draws the report's pictures, each as the text of an `<svg>` element.

A scatter plot of all the trials is embedded as a bitmap, so that its size does not grow with their
number. An argument named `columns` holds indices into `Evidence.scales`.
"""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib import colors, style
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from manypeaks.cli.output.outputs import objective_of
from manypeaks.cli.output.uncertainty import STANDARD_ERRORS
from manypeaks.cli.report import analysis
from manypeaks.cli.report.colours import COLOURS, FAILED, INFEASIBLE, colour
from manypeaks.cli.report.evidence import Evidence
from manypeaks.cli.report.scales import Scale, label
from manypeaks.cli.report.tables import MAX_DESIGNS
from manypeaks.client import Optimum
from manypeaks.engine.core.arrays import Matrix, Vector

MAX_NUMBERED = 20
MAX_STEPS = 2000
DEVIATIONS_SHOWN = 12
"""The trials of a noisy study are drawn if they are this many deviations or less from the best."""

WIDTH = 10.0
_TRIALS = colors.LinearSegmentedColormap.from_list("trials", ["#0b2a55", "#6f9bc9", "#dbe4ee"], 12)
_LINE = "#0b2a55"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "manypeaks",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["Arial", "Helvetica", "DejaVu Sans"],
    "axes.labelsize": 10,
    "axes.edgecolor": "#888888",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style within a `with` block, in place of the user's own matplotlibrc."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # Matplotlib warns of such things as glyphs that its fonts lack, but the browser draws text.
        warnings.simplefilter("ignore")
        yield


def parallel_axes(evidence: Evidence, columns: Sequence[int]) -> str:
    """Draw each design as a line across vertical axes, with an axis for each of `columns`."""
    figure = Figure((WIDTH, 3.8))
    axes = figure.subplots()
    axes.set_axis_off()
    designs = evidence.places(evidence.designs[:MAX_DESIGNS])[:, columns]
    for x, column in enumerate(columns):
        scale = evidence.scales[column]
        axes.plot([x, x], [0, 1], color="#888888", linewidth=1, zorder=1)
        name = label(scale.name, 110 // (len(columns) + 1))
        axes.text(x, 1.06, name, ha="center", fontsize=11, weight="bold")
        for place, text in zip(*scale.ticks(), strict=True):
            axes.plot(x, place, marker=0, color="#888888", markersize=4)
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
            axes.annotate(
                text, (x, place), (-7, 0), "data", "offset points",
                ha="right", va="center", color="#555555", bbox=backing,
            )  # fmt: skip
    for rank, design in enumerate(designs):
        axes.plot(
            design,
            "o-",
            color=colour(rank),
            markersize=5,
            label=str(rank + 1),
            gid=f"design-{rank + 1}",
        )
    if 0 < len(designs) <= len(COLOURS):
        figure.legend(loc="outside right center", frameon=False, title="design")
    axes.set(xlim=(-0.35, len(columns) - 0.85), ylim=(-0.04, 1.13))
    return as_svg(figure)


def progress(evidence: Evidence) -> str:
    """Draw the best value, and the number of optima reached, against the budget spent.

    At least one trial must be feasible. The best value so far of a noisy study would only be its
    luckiest, so there the trials themselves are drawn, around the best mean.
    """
    figure = Figure((WIDTH, 3.1))
    left, right = figure.subplots(1, 2)
    end = max(1, int(evidence.spent[-1]))
    if evidence.findings.noise and evidence.status.best:
        _draws(left, evidence, evidence.status.best, end)
    else:
        best = evidence.sign * np.fmin.accumulate(evidence.sign * evidence.feasible_values)
        rows = np.flatnonzero((best != np.roll(best, 1)) | (np.arange(len(best)) == 0))
        rows = rows[np.isfinite(best[rows])]
        _steps(left, evidence.spent[rows], np.clip(best[rows], -1e300, 1e300), end)
        _value_axis(left, best[rows], f"best {label(objective_of(evidence.definition))}")
    found = analysis.arrivals(evidence)
    _steps(right, np.append(0, found), np.arange(len(found) + 1.0), end)
    right.set(ylabel="optima reached", ylim=(0, 1.08 * max(1, len(found))))
    right.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return as_svg(figure)


def pairs(evidence: Evidence, columns: Sequence[int]) -> str:
    """Draw a scatter plot of the trials for each pair of `columns`, with the designs marked.

    Better trials are darker and lie on top. Failures are pink, infeasible trials are yellow, and
    local optima are rings.
    """
    chosen = list(itertools.combinations(columns, 2))
    across = 1 if len(chosen) == 1 else 3 if len(chosen) <= 6 else 4
    down, side = math.ceil(len(chosen) / across), 5.5 if across == 1 else WIDTH / across
    figure = Figure((side * across, 0.95 * side * down))
    ranks = analysis.ranks(evidence)
    order = np.argsort(-ranks, kind="stable")
    points, failed = _jittered(evidence)[order], np.isnan(evidence.values[order])
    colours = np.where(failed[:, None], colors.to_rgba(FAILED), _TRIALS(ranks[order]))
    colours[evidence.infeasible[order]] = colors.to_rgba(INFEASIBLE)
    # Dots of one colour are stamped from one image, which is many times quicker than a scatter.
    starts = np.flatnonzero((colours[1:] != colours[:-1]).any(axis=1)) + 1
    layers = list(zip(np.split(points, starts), colours[[0, *starts]], strict=True))
    designs = evidence.places(evidence.designs[:MAX_DESIGNS])
    local = evidence.places(evidence.findings.local_optima[:MAX_DESIGNS])
    size = math.sqrt(np.clip(9000 / len(points), 3, 16))
    for index, pair in enumerate(chosen):
        axes = figure.add_subplot(down, across, index + 1)
        x, y = pair
        for dots, shade in layers:
            axes.plot(dots[:, x], dots[:, y], "o", c=shade, ms=size, mew=0, rasterized=True)
        axes.scatter(local[:, x], local[:, y], 90, "none", edgecolors="#333333")
        _mark(axes, designs[:, pair])
        for axis, column in zip((axes.xaxis, axes.yaxis), pair, strict=True):
            _label_axis(axis, evidence.scales[column])
    return as_svg(figure)


def profile(evidence: Evidence) -> str:
    """Draw the value against the parameter, for a study that has only one free parameter."""
    figure = Figure((WIDTH, 3.6))
    axes, values = figure.subplots(), np.clip(evidence.values, -1e300, 1e300)
    colours = np.where(evidence.infeasible, INFEASIBLE, "#6f9bc9").tolist()
    axes.scatter(evidence.points[:, 0], values, s=9, c=colours, linewidths=0, rasterized=True)
    designs = evidence.designs[:MAX_DESIGNS]
    _mark(axes, np.column_stack([evidence.places(designs), [each.value for each in designs]]))
    _label_axis(axes.xaxis, evidence.scales[0])
    axes.set_ylabel(label(objective_of(evidence.definition)))
    return as_svg(figure)


def _mark(axes: Axes, places: Matrix) -> None:
    """Mark the designs at `places` with numbered discs, or with plain dots if there are many."""
    numbered = len(places) <= MAX_NUMBERED
    colours = [colour(rank) for rank in range(len(places))]
    # The best are drawn last, and so on top.
    for rank in reversed(range(len(places)) if numbered else []):
        disc = {"boxstyle": "circle,pad=0.22", "facecolor": colours[rank], "edgecolor": "white"}
        x, y = places[rank]
        axes.text(
            x,
            y,
            str(rank + 1),
            ha="center",
            va="center",
            color="white",
            weight="bold",
            fontsize=8,
            bbox=disc,
        )
    if not numbered:
        axes.scatter(places[:, 0], places[:, 1], 36, colours, edgecolors="white", linewidths=0.8)


def _label_axis(axis: Axis, scale: Scale) -> None:
    places, names = scale.ticks()
    axis.set_ticks(places, names)
    if isinstance(axis, XAxis) and sum(map(len, names)) > 22:
        axis.set_ticklabels(names, rotation=35, ha="right")
    axis.set_label_text(label(scale.name))
    margin = 0.04 + 0.2 * scale.step
    set_limits = axis.axes.set_xlim if isinstance(axis, XAxis) else axis.axes.set_ylim
    set_limits(-margin, 1 + margin)


def _jittered(evidence: Evidence) -> Matrix:
    """Return the points with noise on discrete parameters, so that equal ones do not overlap."""
    steps = np.array([scale.step for scale in evidence.scales], dtype=np.float32)
    noise = np.random.default_rng(0).random(evidence.points.shape, np.float32) - 0.5
    return np.asarray(evidence.points + 0.3 * steps * noise)


def _draws(axes: Axes, evidence: Evidence, best: Optimum, end: int) -> None:
    """Draw the values of a noisy study's better trials, and a line with a band at its best mean."""
    reach = DEVIATIONS_SHOWN * (evidence.findings.noise or 0)
    near = np.abs(evidence.feasible_values - best.value) <= reach
    x, y = evidence.spent[near], np.clip(evidence.values[near], -1e300, 1e300)
    axes.scatter(x, y, s=5, color="#6f9bc9", linewidths=0, rasterized=True)
    band = STANDARD_ERRORS * (best.error or 0)
    low, mean, high = np.clip([best.value - band, best.value, best.value + band], -1e300, 1e300)
    axes.axhspan(low, high, color=_LINE, alpha=0.2, linewidth=0)
    _steps(axes, [0], np.array([mean]), end)
    axes.set_ylabel(label(objective_of(evidence.definition)))


def _steps(axes: Axes, spent: np.typing.ArrayLike, heights: Vector, end: int) -> None:
    """Draw a step curve that runs on to `end`, thinned to at most `MAX_STEPS` steps."""
    rows = np.unique(np.linspace(0, len(heights) - 1, min(len(heights), MAX_STEPS)).astype(int))
    x, y = np.asarray(spent)[rows], heights[rows]
    axes.step(np.append(x, end), np.append(y, y[-1]), where="post", color=_LINE)
    axes.set(xlabel="trials", xlim=(-0.01 * end, end))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
    axes.grid(color="#eeeeee")


def _value_axis(axes: Axes, values: Vector, name: str) -> None:
    """Label the vertical axis, and make it logarithmic if values of one sign span two decades."""
    sizes = np.clip(np.abs(values[values != 0]), 1e-150, 1e150)
    if len(sizes) and sizes.max() > 100 * sizes.min() and values.min() * values.max() >= 0:
        if (values > 0).all():
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(name)


def as_svg(figure: Figure) -> str:
    """Return a figure as the text of an `<svg>` element."""
    text = io.StringIO()
    blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    # A figure that has a layout engine of its own is drawn twice whenever it is saved.
    ConstrainedLayoutEngine().execute(figure)
    figure.savefig(text, format="svg", dpi=130, metadata=blank)
    return "<svg" + text.getvalue().partition("<svg")[2]
