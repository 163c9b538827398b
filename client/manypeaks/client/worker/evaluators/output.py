"""Finds numbers in what a simulator wrote, by a pattern or on its last line."""

import math
import re
from collections import deque
from itertools import islice
from pathlib import Path

from manypeaks.client.tabular.numbers import read_number
from manypeaks.client.worker.evaluators.base import TrialFailedError
from manypeaks.common.files import encoding_of
from manypeaks.common.outputs import MAX_NUMBERS
from manypeaks.common.wire import shorten

MAX_OUTPUT_BYTES = 64 * 2**20
"""The result is looked for in this much of the end of the output."""
_LONGEST_NUMBER = 100

_NOT_TEXT = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\(B|[\0\f\x1a\ufeff]")
"""Matches terminal escapes, NUL padding, page breaks, DOS's end of file and byte-order marks."""
_TOKEN = re.compile(
    r"""
    (?: (?<![\w.]) [-+−] )?
    (?: 1 [.,] \# [a-z]+ | [0-9]+ , [0-9]+ (?![0-9.])
      | [0-9]+ (?:\.[0-9]+|\.(?=[edq][-+ ]?[0-9]))? | \.[0-9]+ )
    (?: [edq][-+]?[0-9]+ | [ed][ ][0-9]{2}\b | [-+][0-9]{3}(?![0-9.]) )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""Matches all that a person would read as one number.

That includes `1,5` and the `1.#INF` of older Windows programs, so that they are refused and not
read as 1.
"""


class NoValueError(TrialFailedError):
    """The program exited normally, but no value could be read from its output."""


def tail(path: Path, size: int = MAX_OUTPUT_BYTES) -> str:
    """Return about the last `size` bytes of a file as text, or "" if the file cannot be read.

    The encoding is detected, every line end becomes a newline, and terminal colours are removed.
    """
    try:
        with path.open("rb") as file:
            encoding = encoding_of(file.read(4))
            skipped = max(0, path.stat().st_size - size)
            file.seek(skipped - skipped % 4)  # This keeps UTF-16 and UTF-32 code units whole.
            text = file.read().decode(encoding, errors="replace")
    except OSError:
        return ""
    return clean(text)


def clean(text: str) -> str:
    """Make every line end a newline, and remove terminal colours and padding."""
    return re.sub(r"\r+\n?", "\n", _NOT_TEXT.sub("", text))


def read_value(output: str, pattern: re.Pattern[str] | None, file: str | None = None) -> float:
    """Read the last match of `pattern` as a number, or with no pattern the last non-blank line.

    Raises `NoValueError` unless that is one finite number. `file` names the source of `output` in
    the message, and is None for standard output.
    """
    if pattern:
        token = _tokens(output, pattern, file, every=False)[0]
    elif not (token := output.rstrip().rpartition("\n")[2]):
        raise NoValueError(f"{file} is empty" if file else "it printed nothing")
    value = read_number(token)
    if value is None or not math.isfinite(value):
        source = (
            "the result" if pattern else f"the last line of {file}" if file else "its last line"
        )
        raise NoValueError(f"{source}, {shorten(token.strip(), 200)!r}, is not a finite number")
    return value


def read_matches(
    output: str, pattern: re.Pattern[str], file: str | None, every: bool
) -> list[float]:
    """Read `every` match of `pattern` as a number, or only the last. A number may be NaN.

    Raises `NoValueError` if nothing matches, or a match is not a number.
    """
    tokens, numbers = _tokens(output, pattern, file, every), []
    for count, token in enumerate(tokens, 1):
        if (number := read_number(token)) is None:
            source = f"match {count:,} of {len(tokens):,}" if every else "the last match"
            raise NoValueError(f"{source}, {shorten(token.strip(), 200)!r}, is not a number")
        numbers.append(number)
    return numbers


def _tokens(output: str, pattern: re.Pattern[str], file: str | None, every: bool) -> list[str]:
    found = pattern.finditer(output)
    matches = list(islice(found, 2 * MAX_NUMBERS + 1) if every else deque(found, maxlen=1))
    if not matches:
        place = f"in {file}" if file else "that it printed"
        raise NoValueError(f"nothing {place} matches '{pattern.pattern}'")
    if len(matches) > 2 * MAX_NUMBERS:
        raise NoValueError(f"it has more than the limit of {MAX_NUMBERS:,} numbers")
    # A loose pattern can match the digits and the exponent of one number, which must count once.
    return [output[start:end] for start, end in dict.fromkeys(map(_whole_span, matches))]


def _whole_span(match: re.Match[str]) -> tuple[int, int]:
    """Return the span that a pattern matched, extended to the whole number of which it is a part.

    A pattern such as `[0-9.]+` matches only a part of `-1.5e-05`, which would give a wrong value.
    The text is not extended on a side where the pattern goes on beyond its group, because there its
    author has said where the number ends.
    """
    text, (start, end) = match.string, match.span(match.re.groups)
    if start == end:
        return start, end
    open_start, open_end = start == match.start(), end == match.end()
    first = max(0, start - _LONGEST_NUMBER) if open_start else start
    # No number spans lines, and a list of many matches would otherwise be scanned many times over.
    first = max(first, text.rfind("\n", first, start) + 1)
    for token in _TOKEN.finditer(text, first, end + _LONGEST_NUMBER):
        if token.start() >= end:
            break
        if token.end() > start:
            start = min(start, token.start()) if open_start else start
            end = max(end, token.end()) if open_end else end
    return start, end
