"""Finds a JSON object among the other lines that a simulator wrote."""

import json
import re
from typing import Any

from manypeaks.client.tabular.numbers import read_number

MOST_BROKEN = 100
"""The search gives up after this many broken objects, since each costs a pass over the text."""
_START = re.compile(r'^[^\S\n]*(\{)\s*(?:["}]|\Z)', re.MULTILINE)
_GOES_ON = re.compile(r"\s*[,\]}]")
"""Matches what follows an object that lies within another."""
_PYTHON_DICT = re.compile(r"^[^\S\n]*\{\s*'", re.MULTILINE)
_TOKEN = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|([-+.\w]+)')


def last_object(text: str) -> dict[str, Any] | None:
    """Return the last JSON object that begins a line, or None if there is none.

    Numbers may be written as C and Fortran print them, such as `1.5D-3`, `.5` or `nan`. Raises
    `ValueError` if the last object is broken, since an earlier one would be an earlier iteration's.
    """
    if not (first := _START.search(text)):
        if _PYTHON_DICT.search(text):
            raise ValueError("JSON needs double quotes, as Python's json.dumps writes them")
        return None
    try:
        return _last_from(text, first.start())
    except ValueError:
        start = first.start()
        return _last_from(text[:start] + _TOKEN.sub(_as_json, text[start:]), start)


def _last_from(text: str, position: int) -> dict[str, Any]:
    decoder = json.JSONDecoder(parse_int=float)
    found: dict[str, Any] | ValueError = {}
    broken = 0
    while start := _START.search(text, position):
        at = start.start(1)
        try:
            whole, position = decoder.raw_decode(text, at)
            # The objects within a broken one may be whole, but they are not the result.
            if not (isinstance(found, ValueError) and _GOES_ON.match(text, position)):
                found = whole
        except json.JSONDecodeError as error:
            found = ValueError(f"{error.msg.removesuffix(' at')} at line {error.lineno}")
            position, broken = max(error.pos, at + 1), broken + 1
            if broken > MOST_BROKEN:
                break
        except RecursionError:
            raise ValueError("it is nested too deeply") from None
    if isinstance(found, ValueError):
        raise found
    return found


def _as_json(token: re.Match[str]) -> str:
    number = read_number(token[1]) if token[1] else None
    return token[0] if number is None else json.dumps(number)
