"""Notes which cells of each row are numbers, to tell a table from the text around it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from manypeaks.client.errors import InvalidError
from manypeaks.client.tabular.cells import is_missing, is_number
from manypeaks.client.tabular.rows import Row, comment_mark, first_row, is_rule, split_rows

_WORD = re.compile(r"(?<![\d.])(?:[^\W\d_]|[\udc80-\udcff\ufffd])")
"""Matches a letter, decoded or not, unless it follows a digit as in `4.7k`."""


class Shape(NamedTuple):
    """How many cells a row has, and which of them are numbers."""

    width: int
    numbers: frozenset[int]


class Line(NamedTuple):
    """A row that is not blank, without its trailing empty cells."""

    number: int
    """The number of the line on which it starts, counting from 1."""
    cells: list[str]
    shape: Shape
    full_width: int
    """Its width with the trailing empty cells."""
    is_comment: bool
    after_blank: bool
    text: str

    def cell(self, place: int) -> str:
        """Return the text of a cell, which is empty if the row ends before it."""
        return self.cells[place] if place < len(self.cells) else ""

    def has_word(self, place: int) -> bool:
        """Whether a cell has a word, and is neither a number nor a mark for a missing one."""
        text = self.cell(place)
        return place not in self.shape.numbers and not is_missing(text) and bool(_WORD.search(text))


def split_lines(lines: list[str], delimiter: str) -> Iterator[Line]:
    """Split each line at `delimiter`. A comment is split too, since it may hold the headings."""
    marks = list(map(comment_mark, lines))
    lines = [line.removeprefix(mark) for line, mark in zip(lines, marks, strict=True)]
    after_blank = False
    for number, cells, text in _rows(lines, delimiter):
        cells, full_width = [cell.strip() for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        has_data = any(each.isalnum() for cell in cells for each in cell)
        if has_data or (any(map(is_missing, cells)) and not is_rule(text)):
            numbers = frozenset(place for place, cell in enumerate(cells) if is_number(cell))
            shape, is_comment = Shape(len(cells), numbers), bool(marks[number - 1])
            yield Line(number, cells, shape, full_width, is_comment, after_blank, text)
            after_blank = False
        else:
            after_blank = True  # A rule of dashes separates parts as a blank line does.


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    try:
        return list(split_rows(lines, delimiter))
    except InvalidError:
        # A stray quote, as in a title or a log, must not swallow the rows below it.
        return [Row(at, first_row([line], delimiter), line) for at, line in enumerate(lines, 1)]
