"""Sets designs side by side, with their margins and the limits that they touch.

The macro `comparison` in `macros.html` shows the result, with a column for each design.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from manypeaks.cli.output.margins import margin_cells
from manypeaks.cli.output.outputs import UNSEEN_ERROR, describe_limit, limited_number, objective_of
from manypeaks.cli.output.uncertainty import value_of
from manypeaks.cli.report.colours import COLOURS
from manypeaks.cli.report.scales import Scale, label
from manypeaks.cli.report.tables import ROWS_SHOWN, cell
from manypeaks.client import Optimum
from manypeaks.v1 import study_service_pb2 as pb

MAX_COMPARED = len(COLOURS)


class Band(NamedTuple):
    """A stretch of a parameter's axis, from 0 to 1, within which a design may drift."""

    start: float
    end: float
    known: bool
    """If not, there are too few trials, and the design may be free to drift further."""


@dataclass(frozen=True)
class Cell:
    """What one design has for one parameter or output."""

    text: str
    flag: str = ""
    """A few words on a limit that the design touches or breaks."""
    notes: list[str] = field(default_factory=list)
    place: float | None = None
    """Where a parameter's value lies in its range, from 0 to 1."""
    bands: list[Band] = field(default_factory=list)


class Row(NamedTuple):
    """A parameter or an output, the values that it is allowed, and a cell for each design."""

    name: str
    allowed: str
    cells: list[Cell]


def parameter_rows(study: pb.Study, designs: Sequence[Optimum]) -> list[Row]:
    """Return a row for each parameter that is free to vary."""
    return [
        Row(label(scale.name, 40), scale.describe(), [_parameter(scale, each) for each in designs])
        for scale in map(Scale, study.parameters)
        if scale.is_free
    ]


def objective_row(study: pb.Study, designs: Sequence[Optimum]) -> Row:
    """Return the row of the designs' values."""
    goal = "maximised" if study.goal == pb.GOAL_MAXIMIZE else "minimised"
    return Row(label(objective_of(study), 40), goal, [Cell(value_of(each)) for each in designs])


def limit_rows(study: pb.Study, designs: Sequence[Optimum]) -> list[Row]:
    """Return a row for each constraint."""
    return [_limit_row(limit, designs) for limit in study.constraints[:ROWS_SHOWN]]


def output_rows(study: pb.Study, designs: Sequence[Optimum]) -> list[Row]:
    """Return a row for each output that is one number, and is not the objective or constrained."""
    shown = {objective_of(study), *(limit.name for limit in study.constraints if not limit.sum)}
    targets = {each.name: f"target {label(each.values[0])}" for each in study.fit}
    cells = {
        name: [Cell(cell(each.outputs.get(name))) for each in designs]
        for design in designs
        for name, output in design.outputs.items()
        if name not in shown and not isinstance(output, list)
    }
    return [Row(label(name, 40), targets.get(name, ""), cells[name]) for name in cells][:ROWS_SHOWN]


def _limit_row(limit: pb.Constraint, designs: Sequence[Optimum]) -> Row:
    def flag(design: Optimum) -> str:
        if limit.name in design.violations:
            return f"breaks it by {design.violations[limit.name]:.4g}"
        return "at limit" if limit.name in design.at_limits else ""

    is_list = any(isinstance(each.outputs.get(limit.name), list) for each in designs)
    cells = [Cell(cell(limited_number(limit, each)), flag(each)) for each in designs]
    return Row("worst " * is_list + label(limit.name, 40), describe_limit(limit), cells)


def _parameter(scale: Scale, design: Optimum) -> Cell:
    value, margin = design.params[scale.name], design.margins.get(scale.name)
    text, error = label(value, 40), design.standard_errors.get(scale.name)
    if error and error > UNSEEN_ERROR * abs(value):
        text += f" ± {error:.2g}"
    if scale.levels:
        return Cell(text, notes=[label(margin_cells(margin)[0], 120)] if margin else [])
    flag = "at bound" if scale.name in design.at_limits else ""
    if not (margin and margin.down and margin.up):
        return Cell(text, flag, place=scale.place(value))
    down, up = (label(words, 80) for words in margin_cells(margin))
    bands = [
        Band(start, end, drift.stop != "unknown")
        for sign, drift in ((-1, margin.down), (1, margin.up))
        for start, end in _stretches(scale, value, value + sign * drift.distance)
    ]
    return Cell(text, flag, [f"↓ {down}", f"↑ {up}"], scale.place(value), bands)


def _stretches(scale: Scale, value: float, reach: float) -> Iterator[tuple[float, float]]:
    """Yield the part of the axis between two values. It is in two pieces if it crosses a seam."""
    if not scale.is_periodic:
        reach = min(max(reach, scale.low), scale.high)
    start, end = sorted([scale.place(value), scale.place(reach)])
    yield max(start, 0), min(end, 1)
    if start < 0:
        yield start + 1, 1
    if end > 1:
        yield 0, end - 1
