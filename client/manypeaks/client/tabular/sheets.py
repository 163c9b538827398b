"""Reads a table whose headings the caller knows, a row at a time, however it was saved."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular import alignment
from manypeaks.client.tabular.cells import is_number
from manypeaks.client.tabular.header import Header, Score, find_header, given_header
from manypeaks.client.tabular.rows import (
    SPACES,
    Row,
    comment_mark,
    first_row,
    has_quoted_names,
    is_rule,
    split_rows,
)
from manypeaks.client.tabular.text import TextFile

SAMPLE_LINES, SAMPLE_CHARACTERS = 1000, 2**21
"""The layout is worked out from this much of the top of the file. Every row must then fit it."""


class Sheet(NamedTuple):
    """A table in a file.

    Attributes
    ----------
    delimiter : str
        What separates its cells.
    header : Row
        Its headings, of which there are none if the file has no header.
    rows : callable
        Reads the rows below the header afresh, without blank lines, rules and repeats of the
        header. Comments are among them. It raises `InvalidError` for a line that it cannot split.
    usual_width : int
        The number of cells that most rows have.
    """

    delimiter: str
    header: Row
    rows: Callable[[], Iterator[Row]]
    usual_width: int


def read_sheet(file: TextFile, score: Score, headings: Sequence[str] | None = None) -> Sheet:
    """Find a table's header and delimiter, and how its rows are laid out.

    `score` tells the header from other lines. For a file with no header, `headings` stand in for
    it. Raises `InvalidError` if they do not fit its rows.
    """
    sample = _sample(file)
    header = given_header(sample, headings) if headings else find_header(sample, score)
    below = [line for line in sample[header.end :] if not comment_mark(line)]
    if header.delimiter == "\t":
        header = _with_runs_of_tabs(header, below)
    rows = _rows_of_numbers(below, header.delimiter)
    cuts: list[int] = []
    width = len(header.row.cells)
    if header.delimiter == SPACES and any(len(row.cells) != width for row in rows):
        header, cuts = _aligned(header, rows, score)
    if not cuts and width and _has_row_names(rows, width, header.delimiter):
        header = header._replace(row=header.row._replace(cells=["", *header.row.cells]))
    [(usual, _)] = Counter([len(row.cells) for row in rows] or [0]).most_common(1)
    return Sheet(header.delimiter, header.row, lambda: _rows(file, header, cuts, score), usual)


def _sample(file: TextFile) -> list[str]:
    lines, size = [], 0
    for line in islice(file, SAMPLE_LINES):
        lines.append(line)
        if (size := size + len(line)) > SAMPLE_CHARACTERS:
            break
    return lines


def _rows_of_numbers(lines: list[str], delimiter: str) -> list[Row]:
    rows = (Row(0, first_row([line], delimiter), line) for line in lines)
    return [row for row in rows if any(map(is_number, row.cells))]


def _with_runs_of_tabs(header: Header, below: list[str]) -> Header:
    """Take tabs for spaces if they only line the columns up, and so do not count the cells."""
    cells, spaced = header.row.cells, first_row([header.row.text], SPACES)
    is_even = all(cells[1:-1]) and all(
        len(row.cells) == len(cells) for row in _rows_of_numbers(below, "\t")
    )
    widths = {len(row.cells) for row in _rows_of_numbers(below, SPACES)}
    if is_even or widths != {len(spaced)} or spaced != [*filter(None, map(str.strip, cells))]:
        return header
    return header._replace(row=header.row._replace(cells=spaced), delimiter=SPACES)


def _aligned(header: Header, rows: list[Row], score: Score) -> tuple[Header, list[int]]:
    """Return the header as its alignment splits it, and the cuts, if that loses no heading."""
    cuts = alignment.find_cuts(header.row.text, [row.text for row in rows])
    cells = alignment.cut(header.row.text, cuts) or []
    if not cuts or score(cells) < score(header.row.cells):
        return header, []
    return header._replace(row=header.row._replace(cells=cells)), cuts


def _has_row_names(rows: list[Row], headings: int, delimiter: str) -> bool:
    """Whether each row begins with a name that has no heading, as R and pandas can write it."""
    if not rows or not all(len(row.cells) == headings + 1 for row in rows):
        return False
    if not any(row.cells[-1].strip() for row in rows):
        return False
    # With no quotes, only a count of the rows tells names from a last column that lacks its
    # heading. Between commas, one cell too many is more often a number with a decimal comma.
    names = {row.cells[0].strip() for row in rows}
    counts = ({str(first + at) for at in range(len(rows))} for first in (0, 1))
    is_count = delimiter != "," and len(rows) > 1 and names in counts
    return is_count or has_quoted_names(rows, headings)


def _rows(file: TextFile, header: Header, cuts: list[int], score: Score) -> Iterator[Row]:
    headings = [*filter(None, map(str.strip, header.row.cells))]
    named = score(header.row.cells)
    for row in split_rows(islice(file, header.end, None), header.delimiter, header.end + 1):
        if not any(map(str.strip, row.cells)) or is_rule(row.text):
            continue
        if cuts and (cells := alignment.cut(row.text, cuts)):
            row = row._replace(cells=cells)
        if any(cell[-1:].isdigit() and is_number(cell) for cell in reversed(row.cells)):
            yield row
            continue
        bare = row.text.removeprefix(mark := comment_mark(row.text))
        cells = first_row([bare], header.delimiter) if mark else row.cells
        filled = [*filter(None, map(str.strip, cells))]
        if filled == headings or bare.strip() == header.row.text.strip():
            continue  # Files that were joined repeat their header.
        if len(filled) == len(headings) and score(cells) >= named > 0:
            raise InvalidError(
                f"line {row.line}: has other headings than line {header.row.line}. "
                "Put each table in a file of its own"
            )
        yield row
