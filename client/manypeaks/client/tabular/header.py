"""Finds a table's header among its first lines, by the names that the caller expects in it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular.cells import is_number
from manypeaks.client.tabular.rows import DELIMITERS, SPACES, Row, comment_mark, first_row

HEADER_WITHIN = 100
"""The header is looked for in this many lines from the top of the file."""
ROWS_COMPARED = 8
"""A line is tried as the header of this many lines below it, of which some may hold units."""

Score = Callable[[list[str]], int]
"""Counts the expected names among a row's cells."""


class Header(NamedTuple):
    """A table's headings, the delimiter of its rows, and the count of the lines before its rows."""

    row: Row
    delimiter: str
    end: int


class _Top:
    """The first lines of a file, each split by each delimiter as that is needed."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        self._widths: dict[tuple[int, str], int] = {}

    def width(self, index: int, delimiter: str) -> int:
        """Count the cells of a line that could be a row of data, and return 0 for any other."""
        if (key := (index, delimiter)) not in self._widths:
            cells = first_row(self.lines[index : index + 1], delimiter)
            is_row = any(map(is_number, cells)) and not comment_mark(self.lines[index])
            self._widths[key] = len(cells) * is_row
        return self._widths[key]

    def fits(self, start: int, delimiter: str, headings: int) -> bool:
        """Whether a row soon after `start` has a cell for each heading, and perhaps a name."""
        below = range(start, len(self.lines))
        plain = (at for at in below if self.lines[at].strip() and not comment_mark(self.lines[at]))
        widths = (self.width(at, delimiter) for at in islice(plain, ROWS_COMPARED))
        # Only a delimiter lets a row leave out its last cells.
        least = headings if delimiter == SPACES else min(2, headings)
        return any(max(1, least) <= width <= headings + 1 for width in widths)


def find_header(lines: list[str], score: Score) -> Header:
    """Try each of the first lines with each delimiter, and return the likeliest header.

    A line that has rows of its own width below it goes first, and then the one with the highest
    `score`. A title may name the same things as the header, so a tie goes to the later line.
    """
    top = _Top(lines)
    best, best_merit = Header(Row(1, []), SPACES, 1), (False, -1, False, False)
    for index in range(min(len(lines), HEADER_WITHIN)):
        for header, is_comment, splitter in _readings(lines, index):
            cells, points = header.row.cells, score(header.row.cells)
            # NumPy writes its header as it is given, so its delimiter may not be that of the rows.
            tried = (splitter, *DELIMITERS * is_comment) if points else ()
            fitting = next((d for d in tried if top.fits(header.end, d, len(cells))), None)
            merit = (bool(fitting), points, len(cells) > 1, splitter != SPACES)
            is_later = points and best.end <= index and not _has_rows(top, best, index)
            if merit > best_merit or (merit == best_merit and is_later):
                best, best_merit = header._replace(delimiter=fitting or splitter), merit
    return _with_upper_row(lines, best) if best_merit[1] else _above_numbers(top)


def given_header(lines: list[str], headings: Sequence[str]) -> Header:
    """Return the header of a table that has none, or raise `InvalidError` if it does not fit."""
    top = _Top(lines)
    start, delimiter = _first_numbers(top, len(headings))
    if (width := top.width(start, delimiter)) and width != len(headings):
        raise InvalidError(
            f"--header: names {len(headings)} columns, and line {start + 1} has {width} cells"
        )
    return Header(Row(start + 1, list(headings)), delimiter, start)


def _readings(lines: list[str], index: int) -> Iterator[tuple[Header, bool, str]]:
    """Yield each way to read a line as a header, whether as a comment, and its delimiter."""
    line, mark = lines[index], comment_mark(lines[index])
    # A heading such as `%C` may only look like a comment, so the line is also tried as it is.
    for text in dict.fromkeys([" " * len(mark) + line[len(mark) :], line] if line.strip() else []):
        for delimiter in DELIMITERS:
            cells = first_row([text, *lines[index + 1 : index + HEADER_WITHIN]], delimiter)
            breaks = sum(
                cell.replace("\r\n", "\n").replace("\r", "\n").count("\n") for cell in cells
            )
            header = Header(Row(index + 1, cells, text), delimiter, index + 1 + breaks)
            yield header, text != line, delimiter


def _has_rows(top: _Top, header: Header, end: int) -> bool:
    return any(top.width(index, header.delimiter) for index in range(header.end, end))


def _with_upper_row(lines: list[str], header: Header) -> Header:
    """Fill blank headings from the line above, as merged cells and pandas's two levels need."""
    index, cells = header.row.line - 1, header.row.cells
    above = first_row(lines[index - 1 : index] if index else [], header.delimiter)
    if len(above) != len(cells) or sum(bool(each.strip()) for each in above) < 2:
        return header
    merged = [own if own.strip() else upper for own, upper in zip(cells, above, strict=True)]
    return header._replace(row=header.row._replace(cells=merged))


def _first_numbers(top: _Top, width: int = 0) -> tuple[int, str]:
    """Find the first line of the rows, and their delimiter, without the help of a header."""
    indices = range(min(len(top.lines), 2 * HEADER_WITHIN))

    def merit(delimiter: str) -> tuple[int, int, int]:
        widths = [each for index in indices if (each := top.width(index, delimiter))]
        last = max((at for at in indices if top.width(at, delimiter)), default=0)
        numbers = sum(map(is_number, first_row(top.lines[last : last + 1], delimiter)))
        return widths.count(width), len(widths), numbers

    delimiter = max(DELIMITERS, key=merit)
    for index in indices:
        cells = first_row(top.lines[index : index + 1], delimiter)
        # A title may have a number in it, but even a broken row has more numbers than words.
        if (found := top.width(index, delimiter)) and (
            found == width or 2 * sum(map(is_number, cells)) > found
        ):
            return index, delimiter
    return 0, delimiter


def _above_numbers(top: _Top) -> Header:
    """Return the header of a table with none of the expected names. It has no cells if absent."""
    start, delimiter = _first_numbers(top)
    if not top.width(start, delimiter):
        start = len(top.lines)
    for index, line in enumerate(top.lines[:start]):
        cells = first_row([line.removeprefix(comment_mark(line))], delimiter)
        if cells and (start == len(top.lines) or top.fits(start, delimiter, len(cells))):
            return Header(Row(index + 1, cells), delimiter, index + 1)
    return Header(Row(start + 1, []), delimiter, start)
