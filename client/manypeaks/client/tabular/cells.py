"""Reads the text of one cell of a table, as a number or as a heading."""

import re
import unicodedata
from contextlib import suppress
from enum import StrEnum

from manypeaks.client.tabular.numbers import read_number
from manypeaks.common.wire import shorten

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "iso8859-15"),
    *("mac-roman", "cp437", "cp850", "cp932", "gbk", "cp949", "cp950"),
)


class Decimal(StrEnum):
    """The mark that a file puts before the decimals of a number."""

    POINT = "point"
    COMMA = "comma"


_GROUPED = {
    Decimal.POINT: re.compile(r"([-+−]?[1-9]\d{0,2}(?:[,'’\s]\d{3})+)(\.\d*)?"),
    Decimal.COMMA: re.compile(r"([-+−]?[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(,\d*)?"),
}
"""For each decimal mark, the pattern of a number that has thousands separators."""

SPREADSHEET_ERROR = (
    r"\#(?:[¡¿]?[A-ZÀ-ÞĀ-ſΑ-ΩА-Я/0._]{3,20}[!?]|N/[ABD]\b|(?:NV|I/T|Н/Д|Δ/Υ|YOK|BRAK)\b)"  # noqa: RUF001
)
"""The pattern of `#DIV/0!`, `#N/A` and the like, in the languages of common spreadsheets."""
_NO_NUMBER = re.compile(
    r"\*+|#(?!#).*|<?n[/.]?a\.?>?|null|none|nil|missing|(?:err|error|fehler):\d{3}"
    r"|-?1[.,]#\w+|[-+]?nan(?:\(\w*\)|[qs])|--?|[?.\u2013\u2014]",
    re.IGNORECASE,
)
_INVISIBLE = re.compile(r"[\0\u200b\ufeff]|\x1b\[[0-9;]*m")
"""Matches padding, spaces of no width, and a terminal's colours."""
_AS_ASCII = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x200B: None}
"""Turns the full-width digits and signs of East Asian keyboards into plain ones."""


class CellError(ValueError):
    """A cell cannot be read. The message is worded to follow the name of the cell's column."""


class NoNumberError(CellError):
    """A cell has a mark, such as `NA`, which says that there is no number."""


def readings(text: str) -> list[str]:
    """List what a cell's text could be, given that the file's code page is not known.

    Valid Unicode has one reading, itself. Text with undecoded bytes has one for each common code
    page that can decode it, and the caller compares them with the names that it knows.
    """
    if text.isascii() or not re.search("[\udc80-\udcff]", text):
        return [text]
    try:
        data, found = text.encode(errors="surrogateescape"), []
    except UnicodeError:
        return [text]  # JSON can spell half of a surrogate pair, which stands for no byte.
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            found.append(data.decode(code_page))
    return found


def fold(text: str) -> str:
    """Normalise text for comparison, ignoring case, extra spaces and invisible characters."""
    text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split())


def quoted(text: str, limit: int = 60) -> str:
    """Quote a cell's text for a message, shortened to `limit` characters."""
    return repr(shorten(readings(text)[0].strip(), limit))


def number_in(text: str, decimal: Decimal) -> float | None:
    """Read a cell as a number with this decimal mark, or return None if it is not one.

    Thousands separators are allowed, and so are NaN and the infinities.
    """
    if not text.isascii():
        text = readings(text)[0].translate(_AS_ASCII)
    elif "_" not in text and (decimal == Decimal.POINT or "." not in text):
        # Most cells are plain, and `float` reads those ten times as fast as the patterns do.
        try:
            return float(text if decimal == Decimal.POINT else text.replace(",", "."))
        except ValueError:
            pass
    if grouped := _GROUPED[decimal].fullmatch(text := text.strip()):
        text = re.sub(r"[^-−\d]", "", grouped[1]) + (grouped[2] or "")
    if decimal == Decimal.POINT:
        return read_number(text)
    return None if "." in text else read_number(text.replace(",", "."))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number_in(text, Decimal.POINT) is not None or number_in(text, Decimal.COMMA) is not None


def is_missing(text: str) -> bool:
    """Whether a cell is what programs write in place of a number, such as `NA` or `#DIV/0!`."""
    return bool(_NO_NUMBER.fullmatch(readings(text)[0].strip()))


def require_number(text: str, decimal: Decimal) -> float:
    """Read a cell as `number_in` does, but raise `CellError` if it is not a number."""
    if (number := number_in(text, decimal)) is not None:
        return number
    if not text.strip():
        raise CellError("is empty")
    if is_missing(text):
        raise NoNumberError(f"{quoted(text)} is not a number")
    has_other_mark = any(number_in(text, other) is not None for other in Decimal)
    raise CellError(
        f"{quoted(text)} is not a number" + f" with a decimal {decimal}" * has_other_mark
    )


def headings(cell: str) -> set[str]:
    """Return the folded forms of a heading, with and without the `#` that NumPy puts before one."""
    return {fold(text) for each in readings(cell) for text in (each, each.lstrip("# "))}
