"""Formats tables with a row for each point, which the macro `points` in `macros.html` shows."""

from collections.abc import Sequence
from typing import NamedTuple

from manypeaks.cli.output.outputs import Grid, design_grid
from manypeaks.cli.report.scales import label
from manypeaks.client import Optimum
from manypeaks.v1 import study_service_pb2 as pb

MAX_DESIGNS = 200
OTHERS_SHOWN = 20
"""The most local optima, and the most candidates, in a table."""
MAX_CELLS = 2500
"""The most cells in one table, so a study with many parameters shows fewer rows."""
OUTPUTS_SHOWN = 12
ROWS_SHOWN = 100
"""The most constraints, the most targets and the most other outputs that get a row each."""


class Table(NamedTuple):
    """The formatted rows of a table of points, and their `total` before the table was cut."""

    total: int
    header: list[str]
    rows: list[list[str]]


def of_points(study: pb.Study, points: Sequence[Optimum], limit: int) -> Table:
    """Tabulate up to `limit` points, with their parameters, outputs and limits."""
    if not points:
        return Table(0, [], [])
    # A nearest miss needs the room for what it breaks. The table of constraints has its outputs.
    most_outputs = 0 if points[0].violations else OUTPUTS_SHOWN
    return formatted(design_grid(study, points[:limit], most_outputs), len(points))


def formatted(grid: Grid, total: int) -> Table:
    """Write a grid's cells as short texts. `total` counts its points before any were left out."""
    rows = grid.rows[: MAX_CELLS // len(grid.header)]
    widths = [200 if name in ("at limits", "breaks") else 40 for name in grid.header]
    cells = [list(map(label, row, widths)) for row in rows]
    return Table(total, [label(name, 40) for name in grid.header], cells)


def cell(output: float | list[float] | None) -> str:
    """Write a number, or the first of a list, or a dash if there is none."""
    number = next(iter(output), None) if isinstance(output, list) else output
    return "-" if number is None else label(number)
