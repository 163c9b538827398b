"""Finds the header and the rows of a CSV file, however it was saved."""

import csv
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from manypeaks.client import InvalidError
from manypeaks.common.files import FileError, read_text

MAX_BYTES = 128 * 2**20
HEADER_WITHIN = 100
"""Lines from the top."""
_DELIMITERS = ";\t|,"
"""With one column, the first is chosen, so that a decimal comma splits nothing."""
_NOT_CSV = {"PK\x03\x04": "a workbook", "\udcd0\udccf\x11": "a workbook", "{": "JSON", "[{": "JSON"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    delimiter: str
    header: Row
    rows: list[Row]


def read_sheet(path: Path, score: Callable[[list[str]], int]) -> Sheet:
    """The header is the row that has the highest `score`."""
    try:
        text = read_text(path, "it", MAX_BYTES).rstrip("\x1a\0")
    except FileError as error:
        raise InvalidError(str(error)) from None
    for start, kind in _NOT_CSV.items():
        if text.startswith(start):
            raise InvalidError(f"it is {kind}, not CSV: save it as CSV")
    if not text.strip():
        raise InvalidError("it is empty")
    lines = list(io.StringIO(text.replace("\r\r\n", "\r\n"), newline=""))

    def merit(place: tuple[int, str]) -> tuple[int, int]:
        cells = _first_row(lines[place[0] : place[0] + HEADER_WITHIN], place[1])
        return score(cells), sum(map(bool, cells))

    tops = range(min(len(lines), HEADER_WITHIN))
    top, delimiter = max(((top, each) for top in tops for each in _DELIMITERS), key=merit)
    header, *rows = _rows(lines, top, delimiter)
    return Sheet(delimiter, header, [row for row in rows if _has_data(row, header)])


def _first_row(lines: list[str], delimiter: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _rows(lines: list[str], top: int, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    start = top
    try:
        for cells in reader:
            if (end := top + reader.line_num) > start + 1:
                # A stray quote would swallow the rows below it.
                next(csv.reader(lines[start:end], reader.dialect, strict=True))
            yield Row(start + 1, cells)
            start = end
    except csv.Error:
        raise InvalidError(f"line {start + 1}: a quote is not closed, or a cell is huge") from None


def _has_data(row: Row, header: Row) -> bool:
    """Files that were joined end to end repeat their header."""
    filled = [cell for cell in row.cells if cell.strip()]
    is_comment = bool(filled) and filled[0].startswith(("# ", "##")) and row.cells[0] == filled[0]
    repeats = [cell.lstrip("\ufeff") for cell in row.cells] == header.cells
    return bool(filled) and not (is_comment and len(filled) < len(header.cells)) and not repeats
