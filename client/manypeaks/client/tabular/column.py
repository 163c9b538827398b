"""Reads one column of numbers from a file of targets, or from a simulator's output.

The table may have headings or none, and text above and below it. Its rows are recognised by their
shape, which is their width and the places of their numbers. A row that may belong to the table is
never passed over, because every later number would then stand in the wrong place in the list.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular.cells import (
    CellError,
    Decimal,
    fold,
    headings,
    is_missing,
    quoted,
    readings,
    require_number,
)
from manypeaks.client.tabular.decimals import find_decimal
from manypeaks.client.tabular.lines import Line, Shape, split_lines
from manypeaks.client.tabular.rows import DELIMITERS, SPACES, Row, has_quoted_names, is_summary
from manypeaks.client.tabular.text import lines_of

MAX_LINES = 500_000
"""This leaves room for other text around the longest list that a trial may return."""
HEADERS_TRIED = 8
"""The most lines, among those that mention a column's name, that are tried as the header."""
_REMEDY = 'Add decimal = "point" or decimal = "comma" beside the column'


class Column(NamedTuple):
    """Which column to read.

    Attributes
    ----------
    key : str, int or None
        Its heading, or its number counting from 1. None suits a table with one column of numbers.
    decimal : Decimal or None
        The decimal mark. By default it is inferred.
    """

    key: str | int | None = None
    decimal: Decimal | None = None


class _Table(NamedTuple):
    """One way to read the text: a delimiter, a header, and the lines that may hold its rows."""

    delimiter: str
    header: Line | None
    lines: list[Line]
    place: int
    usual: Shape

    def has_row(self, line: Line) -> bool:
        """Whether a line is a row of this table, with a number in the column that is wanted."""
        (width, numbers), usual = line.shape, self.usual
        if self.place not in numbers or self._is_labelled(line):
            return False
        if line.shape == usual:
            return True
        words = sum(map(line.has_word, usual.numbers))
        if words and 2 * words >= len(usual.numbers):
            return False
        if width <= usual.width <= line.full_width:
            return True
        if self.delimiter != SPACES and self.header and width <= self.header.shape.width:
            return True
        # Otherwise only a remark may make a row wider or narrower, or its cells may have shifted.
        return numbers == usual.numbers and 0 in numbers and (len(numbers) > 1 or width == 1)

    def has_broken_row(self, line: Line) -> bool:
        """Whether a line that is not a row was meant as one, and is not a title or a footer."""
        same_width, cell = line.shape.width == self.usual.width, line.cell(self.place)
        if self._is_labelled(line):
            # A log has such lines around its tables, but a spreadsheet has few besides its totals.
            fits = same_width and self.place in line.shape.numbers
            return fits and self.delimiter != SPACES and not _is_summary(line)
        if not line.shape.numbers & self.usual.numbers:
            is_dash = cell == "-" and line.shape.width > 1  # In a row of units, it means no unit.
            is_garbled = any(map(str.isdigit, cell)) and not line.has_word(self.place)
            return same_width and (is_missing(cell) or is_garbled) and not is_dash
        return same_width or not any(map(line.has_word, range(line.shape.width)))

    def _is_labelled(self, line: Line) -> bool:
        return _is_summary(line) or (0 in self.usual.numbers and line.has_word(0))

    def merit(self) -> tuple[int, float, int]:
        """Rate this reading by its rows, its share of numbers, and how well its header fits."""
        rows = [line for line in self.lines if self.has_row(line)]
        above = [line for line in self.lines if rows and line.number < rows[0].number]
        header = self.header or (above[-1] if above else None)
        fits = header is not None and header.shape.width == self.usual.width
        return len(rows), len(self.usual.numbers) / self.usual.width, self.usual.width * fits


def _is_summary(line: Line) -> bool:
    return line.has_word(0) and is_summary(line.cells[0])


def read_column(text: str, column: Column, measured: bool = False) -> list[float]:
    """Return the numbers in one column of a table, from top to bottom.

    With `measured`, the table is one that a person saved. Its numbers must then be finite, and the
    column may end before the others do.

    Raises `InvalidError` if there is no such column, a row has no number in it, or the text can be
    read in two ways. The message gives the line, where there is one.
    """
    if len(lines := lines_of(text)) > MAX_LINES:
        raise InvalidError(f"it has more than the limit of {MAX_LINES:,} lines for a table")
    table = _find_table(lines, column)
    rows = _rows(table, measured)
    cells = [(row.number, row.cells[table.place]) for row in rows]
    # The other columns can prove a decimal mark that this one leaves open.
    others = ((row.number, row.cells[place]) for row in rows for place in row.shape.numbers)
    try:
        decimal = column.decimal or find_decimal(cells, table.delimiter, _REMEDY)
    except InvalidError:
        decimal = find_decimal(others, table.delimiter, _REMEDY)
    return [_number(line, cell, decimal, measured) for line, cell in cells]


def _number(line: int, cell: str, decimal: Decimal, finite: bool) -> float:
    try:
        number = require_number(cell, decimal)
    except CellError as error:
        raise InvalidError(f"line {line}: {error}") from None
    if finite and not math.isfinite(number):
        raise InvalidError(f"line {line}: {quoted(cell)} is not a finite number")
    return number


def _find_table(lines: list[str], column: Column) -> _Table:
    """Try each delimiter, and each line that could be the header, and return the best reading."""
    text = "".join(lines)
    delimiters = [each for each in DELIMITERS if each in text or each == SPACES]
    splits = {each: list(split_lines(lines, each)) for each in delimiters}
    tables = [table for each in splits.items() for table in _readings(*each, column.key)]
    if not tables:
        raise InvalidError(_explain_absence(list(splits.values()), column.key))
    merits = [table.merit() for table in tables]
    best = tables[merits.index(max(merits))]
    rivals = [each for each, merit in zip(tables, merits, strict=True) if merit == max(merits)]
    if best.delimiter == "," and (whole := [each for each in rivals if each.usual.width == 1]):
        best = _settle_commas(best, whole[0], column.decimal)
    if best.header:
        best = _settle_headers([each for each in rivals if each.delimiter == best.delimiter])
    if column.key is None and len(best.usual.numbers) > 1:
        raise InvalidError(
            f"it has {len(best.usual.numbers)} columns of numbers. Say which with `column`, "
            "by its heading or by its number, counted from 1"
        )
    if (header := best.header) and not _header_fits(best, header):
        raise InvalidError(
            f"line {header.number} has {header.shape.width} headings, and the rows below it have "
            f"{best.usual.width} cells. "
            + "A number with a comma in it needs quotes. " * (best.delimiter == ",")
            + "If a heading is missing or has spaces, give the column's number, counted from 1"
        )
    return best


def _settle_headers(tables: list[_Table]) -> _Table:
    """Choose the column on which all the lines that name it agree, as a row of units may too."""
    headers = {table.header.number for table in tables if table.header}
    votes = Counter(table.place for table in tables)
    agreed = [place for place, count in votes.items() if count == len(headers)]
    if len(agreed) != 1:
        first, second = sorted(agreed or votes)[:2]
        raise InvalidError(
            f"line {min(headers)}: columns {first + 1} and {second + 1} both have that heading. "
            "Give the column's number in its place"
        )
    return next(table for table in tables if table.place == agreed[0])


def _header_fits(table: _Table, header: Line) -> bool:
    if table.delimiter == SPACES:
        return header.shape.width == table.usual.width
    return header.shape.width > max(table.usual.numbers)


def _settle_commas(split: _Table, whole: _Table, decimal: Decimal | None) -> _Table:
    """Choose between two columns of whole numbers and one column with decimal commas."""
    if decimal is None:
        row = next(filter(whole.has_row, whole.lines))
        raise InvalidError(
            f"line {row.number}: {quoted(row.cells[0])} could be one number or two. {_REMEDY}"
        )
    return whole if decimal == Decimal.COMMA else split


def _readings(delimiter: str, lines: list[Line], key: str | int | None) -> Iterator[_Table]:
    if not isinstance(key, str):
        lines = [line for line in lines if not line.is_comment]
        if usual := _usual_shape(lines, None if key is None else key - 1):
            yield _Table(delimiter, None, lines, key - 1 if key else min(usual.numbers), usual)
        return
    found = {tuple(line.cells): line for line in reversed(lines) if _places(line, key)}
    for header in sorted(found.values(), reverse=True)[:HEADERS_TRIED]:
        below = list(_lines_under(header, lines))
        rows = (Row(line.number, line.cells, line.text) for line in below)
        if has_quoted_names(rows, width := header.shape.width):
            header = header._replace(cells=["", *header.cells], shape=Shape(width + 1, frozenset()))
        for place in _places(header, key)[:2]:
            if usual := _usual_shape(below, place):
                yield _Table(delimiter, header, below, place, usual)


def _places(line: Line, name: str) -> list[int]:
    """List the cells that are exactly `name`, or failing that, those that fold to the same text."""
    if len(line.shape.numbers) == line.shape.width:
        return []
    exact = [place for place, cell in enumerate(line.cells) if cell == name]
    return exact or [place for place, cell in enumerate(line.cells) if fold(name) in headings(cell)]


def _lines_under(header: Line, lines: list[Line]) -> Iterator[Line]:
    """Yield the lines below a header and below its repeats, but not those of another table."""
    ours, has_rows = True, False
    for line in (each for each in lines if each.number > header.number):
        if line.cells == header.cells:
            ours, has_rows = True, False
            yield line
            continue
        is_header = not line.shape.numbers and line.shape.width == header.shape.width
        if is_header and has_rows and line.after_blank and not any(map(is_missing, line.cells)):
            ours = False
        if ours and not line.is_comment:
            has_rows = has_rows or bool(line.shape.numbers)
            yield line


def _usual_shape(lines: Sequence[Line], place: int | None) -> Shape | None:
    """Find the shape of the rows. Lines of nothing but numbers go before the lines of a log."""
    counts = Counter(
        line.shape
        for line in lines
        if (line.shape.numbers if place is None else place in line.shape.numbers)
    )

    def merit(shape: Shape) -> tuple[bool, int, float, int]:
        share = len(shape.numbers) / shape.width
        return share == 1 and counts[shape] > 1, counts[shape], share, shape.width

    return max(counts, key=merit, default=None)


def _rows(table: _Table, measured: bool) -> list[Line]:
    """Return a table's rows, or raise `InvalidError` for a line that may be one and is unusable."""
    lines = table.lines
    found = [index for index, line in enumerate(lines) if table.has_row(line)]
    if not found:
        raise InvalidError("it has no row of numbers")
    top = lines[: found[0]]
    heads = {tuple(line.cells) for line in [*top, *filter(None, [table.header])]}
    # A table may begin with the count of its rows.
    edges = [line for line in top[-1:] if line.cells != [str(len(found))]]
    for before, after in pairwise(found):
        gap = lines[before + 1 : after]
        if gap and not any(tuple(line.cells) in heads for line in gap):
            raise InvalidError(_explain_row(table, gap[0]))
        edges += gap[:1] + gap[-1:]
    edges += [
        line
        for line in lines[found[-1] + 1 : found[-1] + 2]
        if not measured or line.cell(table.place) or table.delimiter == SPACES
    ]
    for line in edges:
        if table.has_broken_row(line):
            raise InvalidError(_explain_row(table, line))
    return [lines[index] for index in found]


def _explain_row(table: _Table, line: Line) -> str:
    cell, width = line.cell(table.place), line.shape.width
    if not table.has_broken_row(line):
        cause = (
            f"{quoted(' '.join(line.cells))} stands between rows of numbers, so it is not clear "
            "where the table ends. A comment must begin with #"
        )
    elif table.place in line.shape.numbers and line.has_word(0):
        cause = (
            f"{quoted(line.cells[0])} is not a number. If this is no row of data, put # before it"
        )
    elif width != table.usual.width and (cell or table.delimiter == SPACES):
        cause = f"the number of cells is {width}, and in the other rows it is {table.usual.width}"
    else:
        cause = f"{quoted(cell)} is not a number" if cell else "the cell is empty"
    return f"line {line.number}: {cause}"


def _explain_absence(splits: list[list[Line]], key: str | int | None) -> str:
    if isinstance(key, str) and any(_places(line, key) for lines in splits for line in lines):
        return f"there are no numbers below the heading {key!r}"
    shapes = [(usual, lines) for lines in splits if (usual := _usual_shape(lines, None))]
    if not shapes:
        return "it has no row of numbers"
    usual, lines = max(shapes, key=lambda each: sum(line.shape == each[0] for line in each[1]))
    if not isinstance(key, str):
        columns = ", ".join(str(place + 1) for place in sorted(usual.numbers)[:12])
        return f"column {key} has no numbers. Counted from 1, the columns that do are: {columns}"
    first = next(index for index, line in enumerate(lines) if line.shape == usual)
    above = [line for line in lines[:first] if line.shape.width >= usual.width][-2:]
    above = [line for line in above if line.shape.width == usual.width] or above
    names = [readings(cell)[0] for line in above for cell in line.cells]
    if not names:
        return f"it has no headings, so give the number of the column {key!r}, counted from 1"
    near = [each for each in names if fold(key) in fold(each)] or get_close_matches(key, names, 1)
    hint = f"; did you mean {quoted(near[0])}?" if near else "."
    return f"no column is {key!r}{hint} Headings: {', '.join(map(quoted, names[:12]))}"
