"""Reads TOML as people save it, and says where it is wrong."""

import re
import tomllib
from pathlib import Path
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.v1.files import FileError, read_text

_HINTS = (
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


def read_toml(path: Path) -> dict[str, Any]:
    try:
        source = re.sub(r"\r+\n?", "\n", read_text(path)).rstrip("\x1a\0")
    except FileError as error:
        raise InvalidError(str(error)) from None
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise InvalidError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InvalidError(f"{path} is not valid TOML: {error}{_context(source, error)}") from None


def _context(source: str, error: ValueError) -> str:
    if not (place := re.search(r"at line (\d+)", str(error))):
        return ""
    line = source.split("\n")[int(place[1]) - 1][:200]
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f" in {line.strip()!r}{hint}"
