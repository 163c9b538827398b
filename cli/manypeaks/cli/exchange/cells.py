"""What the text in one cell of a spreadsheet means."""

import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from enum import StrEnum

from manypeaks.client.spec.templates import spell
from manypeaks.client.worker.numbers import read_number
from manypeaks.common.domains import Domain
from manypeaks.common.wire import Scalar, shorten

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "iso8859-15"),
    *("mac-roman", "cp437", "cp850", "cp932", "gbk", "cp949", "cp950"),
)
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-+=@']|[\t\r])|^(?= )")
"""Where the list separator is a semicolon, a spreadsheet starts a new cell after one."""
_TRUTHS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero"], True),
    **dict.fromkeys(["false", "f", "no", "n", "off", "falsch", "faux", "falso"], False),
}


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


_GROUPED = {
    Decimal.POINT: re.compile(r"([-+−]?[1-9]\d{0,2}(?:[,'’\s]\d{3})+)(\.\d*)?"),
    Decimal.COMMA: re.compile(r"([-+−]?[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(,\d*)?"),
}


class CellError(ValueError):
    """The text cannot be read."""


def as_text(text: str) -> str:
    """An apostrophe stops a spreadsheet from running it as a formula."""
    return _FORMULA.sub(r"\1'", text)


def readings(text: str) -> list[str]:
    """Bytes that were not UTF-8 are read in each common code page, to compare with known text."""
    if text.isascii() or not re.search("[\udc80-\udcff]", text):
        return [text]
    data, found = text.encode(errors="surrogateescape"), []
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            found.append(data.decode(code_page))
    return found


def fold(text: str) -> str:
    """Without the differences that people do not see or do not mean."""
    text = unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(text.casefold().split())


def quoted(text: str) -> str:
    return repr(shorten(readings(text)[0].strip(), 60))


def number_in(text: str, decimal: Decimal) -> float | None:
    if not text.isascii():
        text = readings(text)[0].replace("\u200b", "")
    if grouped := _GROUPED[decimal].fullmatch(text := text.strip()):
        text = re.sub(r"[^-−\d]", "", grouped[1]) + (grouped[2] or "")
    if decimal == Decimal.POINT:
        return read_number(text)
    return None if "." in text else read_number(text.replace(",", "."))


def require_number(text: str, decimal: Decimal) -> float:
    if (number := number_in(text, decimal)) is not None:
        return number
    if not text.strip():
        raise CellError("is empty")
    has_other_mark = any(number_in(text, other) is not None for other in Decimal)
    raise CellError(
        f"{quoted(text)} is not a number" + f" with a decimal {decimal}" * has_other_mark
    )


class Reader:
    """Reads one parameter's cells."""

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

    def is_numeric(self, text: str) -> bool:
        """Whether the cell says anything about the file's decimal mark."""
        return self._takes_numbers and not (self._takes_text and self._levels_named(text))

    def read(self, text: str, decimal: Decimal) -> Scalar:
        """Raises `CellError` or `DomainError`."""
        value = self._level(text, decimal) if self.domain.levels else require_number(text, decimal)
        number = self.domain.number_of(value)
        if self.domain.levels:
            return self.domain.levels[int(number)]
        return int(number) if self.domain.kind == "integer" else number

    def _levels_named(self, text: str) -> list[Scalar]:
        # The export writes as_text(choice), and that may be how another choice is spelled.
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
        if self._takes_truths and fold(text) in _TRUTHS:
            return _TRUTHS[fold(text)]
        number = number_in(text, decimal)
        if self._takes_numbers and number is not None:
            return number
        return (
            bool(number) if self._takes_truths and number in (0, 1) else readings(text)[0].strip()
        )
