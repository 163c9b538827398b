"""Splits lines of text into rows of cells, and recognises the lines that hold no data."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular.cells import SPREADSHEET_ERROR, fold

SPACES = " "
"""The delimiter of a table whose cells are separated by any run of white space."""
DELIMITERS = (";", "\t", "|", ",", SPACES)
"""The delimiters to try. A tie goes to the earliest.

The comma is late so that, in a file with one column, a decimal comma does not split a number.
"""

_COMMENT = re.compile(rf"\s*(?:(?!{SPREADSHEET_ERROR})#|%|!|//|\*(?!\*\*))+")
"""Matches the start of a comment, but not a spreadsheet's `#N/A` or Fortran's `*****`."""
_RULE = re.compile(r"[-=_|+:;,\s\u2500-\u257f]*")
_RULED = re.compile(r"---|===|___|--[|+:]|[\u2500-\u257f]{3}")
_SUMMARY = re.compile(
    r"(?:sub|grand )?totals?|summe?|gesamt|mean|average|avg|mittelwert|moyenne|median"
    r"|std|std?\.? ?dev|(?:max|min)(?:imum)?|count"
)
_SPACED_CELL = re.compile(
    r"""
    " ( (?: "" | \\" | [^"] ){0,2000} ) " (?!\S)    # R escapes a quote, and pandas doubles it.
    | ( \S+ (?: \s [\[(] [^\s\])]{0,40} [^\W\d] [^\s\])]{0,40} [\])] (?!\S) )? )
    """,
    re.VERBOSE,
)
"""Matches a cell between spaces. A unit in brackets, as in `gain (dB)`, stays with its name."""
_RUN_TOGETHER = re.compile(r"-(?<=\d-)(?=\d*\.\d)")
"""Matches a minus sign that has filled the space between two fixed-width numbers."""
_REMARK = re.compile(r"(?<=\d)\s+#\s.*")


class Row(NamedTuple):
    """One row's cells, and the number and the text of the line on which it starts."""

    line: int
    cells: list[str]
    text: str = ""

    def cell(self, place: int) -> str:
        """Return the text of a cell, which is empty if the row ends before it."""
        return self.cells[place] if place < len(self.cells) else ""


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Split lines into cells, and number them from `first`.

    A quote that is not closed raises `InvalidError`.
    """
    if delimiter == SPACES:
        yield from (Row(at, _spaced_cells(line), line) for at, line in enumerate(lines, first))
        return
    taken: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    reader = csv.reader(recorded(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(taken) > 1:
                # A row that spans lines may come from a stray quote, which would hide the rows
                # below it. Parsing it again strictly raises an error in that case.
                next(csv.reader(taken, reader.dialect, strict=True))
            yield Row(first, cells, taken[0])
            first += len(taken)
            taken.clear()
    except csv.Error:
        raise InvalidError(f"line {first}: a quote is not closed, or a cell is huge") from None


def first_row(lines: list[str], delimiter: str) -> list[str]:
    """Return the cells of the first row in `lines`, or none if it cannot be split."""
    try:
        return next(split_rows(lines, delimiter)).cells
    except (InvalidError, StopIteration):
        return []


def comment_mark(line: str) -> str:
    """Return the marks, such as `#` or `%`, with which a comment begins, or "" if it is none."""
    return mark[0] if (mark := _COMMENT.match(line)) else ""


def is_rule(line: str) -> bool:
    """Whether a line is a horizontal rule, such as Markdown has below its headings."""
    return bool(_RULE.fullmatch(line) and _RULED.search(line))


def is_summary(cell: str) -> bool:
    """Whether a cell labels a row of totals or of other statistics."""
    return bool(_SUMMARY.fullmatch(fold(cell).rstrip(":.")))


def has_quoted_names(rows: Iterable[Row], headings: int) -> bool:
    """Whether each row begins with a name in quotes that has no heading, as R writes a table."""
    return all(len(row.cells) == headings + 1 and row.text.startswith('"') for row in rows)


def _spaced_cells(line: str) -> list[str]:
    line = _RUN_TOGETHER.sub(" -", _REMARK.sub("", line) if "#" in line else line)
    if not any(each in line for each in '"(['):
        return line.split()
    return [bare or re.sub(r'["\\]"', '"', quoted) for quoted, bare in _SPACED_CELL.findall(line)]
