"""Reads the text of one CSV cell as a parameter's value, and makes text safe to write in one."""

import re
from collections import defaultdict
from functools import lru_cache

from manypeaks.client.spec.templates import spell
from manypeaks.client.tabular.cells import (
    CellError,
    Decimal,
    fold,
    is_missing,
    number_in,
    quoted,
    readings,
    require_number,
)
from manypeaks.common.domains import Domain
from manypeaks.common.wire import Scalar

_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-+=@']|[\t\r])|^(?= )")
"""Matches each place where `as_text` must put an apostrophe.

That is before text that a spreadsheet could take for a formula, and before a leading space or
apostrophe, which would otherwise be lost on reading. It also looks after each semicolon, because a
spreadsheet whose list separator is the semicolon starts a new cell there.
"""
_TRUTHS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero"], True),
    **dict.fromkeys(["verdadeiro", "waar", "sant", "sand", "prawda", "истина", "ja", "oui"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off", "falsch", "faux", "falso"], False),
    **dict.fromkeys(["onwaar", "falskt", "falsk", "fałsz", "ложь", "nein", "non"], False),
}


def as_text(text: str) -> str:
    """Add apostrophes to text wherever a spreadsheet would otherwise run it as a formula."""
    return _FORMULA.sub(r"\1'", text)


def from_text(cell: str) -> str:
    """Undo `as_text`. A cell that it could not have written is returned as it is."""
    text = re.sub(r"(^|;)'", r"\1", cell)
    return text if as_text(text) == cell else cell


def as_cell(value: object) -> str:
    """Write a value for a CSV file: text as `as_text` does, and None as an empty cell."""
    if isinstance(value, str):
        return as_text(value)
    return "" if value is None else spell(value)


class Reader:
    """Reads the cells of one parameter's column as values of that parameter.

    A choice is matched by its exact spelling if possible, and otherwise as `fold` compares text. A
    boolean may also be 0 or 1, or a word such as `yes`, `off` or `wahr`.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._exact: dict[str, list[Scalar]] = defaultdict(list)
        self._folded: dict[str, list[Scalar]] = defaultdict(list)
        for level in domain.levels:
            for spelling in {
                spell(level),
                as_text(level) if isinstance(level, str) else spell(level),
            }:
                self._exact[spelling].append(level)
                self._folded[fold(spelling)].append(level)
        kinds = set(map(type, domain.levels))
        self._takes_truths = bool in kinds
        self._takes_numbers = not kinds or bool(kinds & {int, float})
        self._takes_text = str in kinds
        self.has_levels = bool(kinds)
        # Matching a choice or finding a step is slow, but such cells recur.
        is_discrete = self.has_levels or domain.has_step
        self.read = lru_cache(maxsize=1000)(self._read) if is_discrete else self._read
        """Return the value in a cell, as `_read` describes."""

    def names_level(self, text: str) -> bool:
        """Whether a cell spells one of the parameter's choices, or a boolean's values."""
        return bool(self._levels_named(text)) or (self._takes_truths and fold(text) in _TRUTHS)

    def is_absent(self, text: str) -> bool:
        """Whether a cell that could not be read says that the parameter had no value."""
        # Among words, `none` or `-` may be a choice that the study no longer has.
        is_mark = is_missing(text) and not self._takes_text
        return is_mark or fold(text) in ("", "nan", "na", "n/a", "#n/a", "<na>", "null")

    def is_numeric(self, text: str) -> bool:
        """Whether the cell should hold a number, and so is evidence of the file's decimal mark."""
        return self._takes_numbers and not (self._takes_text and self._levels_named(text))

    def _read(self, text: str, decimal: Decimal) -> Scalar:
        """Return the value in a cell, in the parameter's own type.

        Raises `CellError` if the text is empty, ambiguous or not a number where one is needed.
        Raises `DomainError` if the parameter cannot take the value.
        """
        value = self._level(text, decimal) if self.domain.levels else require_number(text, decimal)
        number = self.domain.number_of(value)
        if self.domain.levels:
            return self.domain.levels[int(number)]
        return int(number) if self.domain.kind == "integer" else number

    def _levels_named(self, text: str) -> list[Scalar]:
        """List the choices that a cell could name, by the strictest comparison that finds any."""
        # The export writes the choice `=a` as `'=a`, which could also be another choice's own
        # spelling. The export's meaning goes first, so that an exported file reads back exactly.
        written = [each for each in self._exact.get(text, []) if as_text(str(each)) == text]
        exact = [each for one in readings(text) for each in self._exact.get(one, [])]
        loose = (each for one in readings(text) for each in self._folded.get(fold(one), []))
        return list({repr(each): each for each in written or exact or loose}.values())

    def _level(self, text: str, decimal: Decimal) -> Scalar:
        if len(named := self._levels_named(text)) > 1:
            raise CellError(f"{quoted(text)} could be {named[0]!r} or {named[1]!r}")
        if named:
            return named[0]
        if not text.strip():
            raise CellError("is empty")
        if self._takes_truths and (truths := _TRUTHS.keys() & map(fold, readings(text))):
            return _TRUTHS[truths.pop()]
        number = number_in(text, decimal)
        if self._takes_numbers and number is not None:
            return number
        return (
            bool(number) if self._takes_truths and number in (0, 1) else readings(text)[0].strip()
        )
