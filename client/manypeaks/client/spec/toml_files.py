"""Reads a TOML file in any common encoding and with any line ends, and explains its mistakes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.common.files import FileError, read_text
from manypeaks.common.wire import shorten

_UNDECODED = re.compile("[\udc80-\udcff]")
"""Matches a byte that was not valid UTF-8, which `read_text` keeps as a lone surrogate."""
_CODE_PAGE = "it is not UTF-8, and its code page cannot be known; save the file as UTF-8"
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")
"""Matches a dotted key of many parts. tomllib's memory grows with the square of their number."""
_HINTS = (
    ("^[^#]*" + _UNDECODED.pattern, _CODE_PAGE),
    (r"[“”‘’„]", "use straight quotes"),
    (r"[\u00a0\u2007\u202f\u200b\u3000\ufeff]", "it has an invisible character or a special space"),
    (r"[−\u2013\u2014]\d", "use a plain hyphen for minus"),
    (r'"[^"]*\\[^"]*"', "put text that has backslashes in 'single quotes'"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point and no commas"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "put a digit on each side of a decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?\d[\d.]*\s?[a-df-zA-DF-Zµ]", "write numbers with no unit or suffix, as in 4.7e-9"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)
"""Patterns of common mistakes, each with its advice. The first to match a faulty line is used."""


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, or raise an `InvalidError` that gives the faulty line where it is known.

    Bytes that are not UTF-8 are allowed in comments. Anywhere else they are refused, because the
    code page in which they were written cannot be known.
    """
    try:
        source = re.sub(r"\r+\n?", "\n", read_text(path)).rstrip("\x1a\0")
    except FileError as error:
        raise InvalidError(str(error)) from None
    try:
        if _DEEP_KEY.search(source):
            raise RecursionError
        entries = tomllib.loads(source)
    except RecursionError:
        raise InvalidError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        cause = shorten(str(error), 400) + _context(source, error)
        raise InvalidError(f"{path} is not valid TOML: {cause}") from None
    if _UNDECODED.search(source) and _has_undecoded(entries):
        lines = [
            (n, line) for n, line in enumerate(source.split("\n"), 1) if _UNDECODED.search(line)
        ]
        number, _ = min(lines, key=lambda each: not _UNDECODED.search(each[1].partition("#")[0]))
        raise InvalidError(f"{path}: line {number}: {_CODE_PAGE}")
    return entries


def _has_undecoded(entries: dict[str, Any]) -> bool:
    waiting: list[Any] = [entries]
    while waiting:
        if isinstance(entry := waiting.pop(), str) and _UNDECODED.search(entry):
            return True
        if isinstance(entry, dict | list):
            waiting += [*entry, *entry.values()] if isinstance(entry, dict) else entry
    return False


def _context(source: str, error: ValueError) -> str:
    """Quote the line that a parser's error points at, with advice for a common mistake."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = source.split("\n")[int(place[1]) - 1][:200]
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f" in {line.strip()!r}{hint}"
