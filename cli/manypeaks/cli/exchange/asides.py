"""Tells the rows of a table that describe trials from its units, comments and totals."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from manypeaks.cli.exchange.cells import Reader
from manypeaks.cli.exchange.columns import Layout
from manypeaks.cli.exchange.statuses import KNOWN, word_in
from manypeaks.client.tabular.cells import is_missing, is_number, quoted, readings
from manypeaks.client.tabular.rows import SPACES, Row, comment_mark, is_summary
from manypeaks.client.tabular.sheets import SAMPLE_LINES, Sheet

MOST_UNITS, MOST_FOOTERS = 3, 50
"""The most rows directly below the header, and at the end, that may be something else than data."""
_BEGINS_AS_NUMBER = re.compile(r"[-+−(<>~=$€£'\"]*\s*\.?(?!1/|10\^|1$)\d")
"""Matches a number that is mistyped or has a unit, but not the units `1`, `1/s` and `10^3 Pa`."""

Skip = Callable[[Row, str], None]
"""Notes that a row is left out, for a cause that is worded to follow "Left out 3 rows"."""


class Asides:
    """Finds the rows of `sheet` that are no trials."""

    def __init__(self, sheet: Sheet, layout: Layout, readers: Mapping[str, Reader]) -> None:
        self._sheet = sheet
        self._choices = {
            place: readers[name]
            for name, place in layout.params.items()
            if readers[name].has_levels
        }
        self._numeric = [at for at in layout.params.values() if at not in self._choices]
        self._numeric += layout.result_places
        self._used = {*self._numeric, *self._choices}
        # Runs may be labelled #1, #2 and so on, and then the mark begins no comment.
        rows = (row for row in islice(sheet.rows(), SAMPLE_LINES) if self._has_data(row))
        self._has_comments = not all(comment_mark(row.text) for row in rows)

    def trials(self, skip: Skip) -> Iterator[Row]:
        """Yield each row that should be a trial, and pass the others to `skip`.

        Text among the trials is yielded too, so that it is refused and not lost.
        """
        units: list[list[str]] = []
        waiting: list[Row] = []
        has_begun = has_labels = False
        for row in self._sheet.rows():
            if row.cells in units:
                continue
            if self._is_comment(row):
                if self._is_whole(row):
                    skip(row, "marked as a comment")
            elif not has_begun and len(units) < MOST_UNITS and self._is_units(row):
                units.append(row.cells)
                skip(row, f"of units ({_shown(row)}), which must be the study's")
            elif has_begun and len(waiting) < MOST_FOOTERS and self._is_footer(row, has_labels):
                waiting.append(row)
            else:
                # If a trial is labelled `max`, then so may the last one be.
                has_labels = has_labels or any(map(self._is_summary, [*waiting, row]))
                yield from waiting
                yield row
                waiting, has_begun = [], True
        for row in waiting:
            skip(row, f"below the table ({_shown(row)})")

    def _has_data(self, row: Row) -> bool:
        return any(is_number(row.cell(place)) for place in self._numeric) or self._has_choice(row)

    def _has_choice(self, row: Row) -> bool:
        cells = ((reader, row.cell(place)) for place, reader in self._choices.items())
        return any(reader.names_level(text) or is_number(text) for reader, text in cells)

    def _is_whole(self, row: Row) -> bool:
        """Whether a comment has about as many numbers as a trial, and so may once have been one."""
        return sum(map(is_number, row.cells)) >= max(1, len(self._numeric) - 1)

    def _is_comment(self, row: Row) -> bool:
        if not (mark := comment_mark(row.text).strip()):
            return False
        first = row.cells[0].strip()
        if 0 in self._choices and self._choices[0].names_level(first):
            return False
        if self._sheet.delimiter == SPACES:
            return self._has_comments or first == mark or not self._has_data(row)
        if first == mark and self._is_units(row):
            return False  # The first column is in percent.
        was_number = is_number(first.removeprefix(mark)) and mark[0] in "#%/"
        return not self._has_data(row) or (was_number and self._has_comments)

    def _is_units(self, row: Row) -> bool:
        # Between spaces, a column with no unit shifts the cells after it.
        cells = row.cells if self._sheet.delimiter == SPACES else map(row.cell, self._numeric)
        texts = [text for cell in cells if (text := cell.strip()) and not is_missing(text)]
        words = [text for text in texts if not is_number(text) and word_in(text) not in KNOWN]
        ones = texts.count("1")
        if len(words) + ones < len(texts) or len(words) < max(ones, 1 + bool(ones)):
            return False
        choices = ((reader, row.cell(place).strip()) for place, reader in self._choices.items())
        has_choice = any(text and reader.names_level(text) for reader, text in choices)
        return not (has_choice or any(map(_BEGINS_AS_NUMBER.match, words)))

    def _is_footer(self, row: Row, has_labels: bool) -> bool:
        if not has_labels and self._is_summary(row):
            return True
        if self._has_data(row) or any(word_in(cell) in KNOWN for cell in row.cells):
            return False
        return not any(_BEGINS_AS_NUMBER.match(row.cell(at).strip()) for at in self._used)

    def _is_summary(self, row: Row) -> bool:
        place, label = next((at, cell) for at, cell in enumerate([*row.cells, "-"]) if cell.strip())
        return label.lstrip()[0].isalpha() and place not in self._choices and is_summary(label)


def _shown(row: Row) -> str:
    text = ", ".join(readings(cell)[0].strip() for cell in row.cells if cell.strip())
    return quoted(text, 200)
