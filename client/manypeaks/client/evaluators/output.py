"""Finds the value in what a simulator printed."""

import math
import re
from collections import deque

from manypeaks.client.evaluators.base import TrialFailedError
from manypeaks.v1.wire import shorten

# Fortran writes D for the exponent of a double.
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")


def read_value(output: str, pattern: re.Pattern[str] | None) -> float:
    """The last match of `pattern`, or without one the last line that is not blank."""
    if pattern is None:
        token = output.rstrip().rpartition("\n")[2]
        if not token:
            raise TrialFailedError("it printed nothing")
    elif matches := deque(pattern.finditer(output), maxlen=1):
        token = matches[0][pattern.groups] or ""
    else:
        raise TrialFailedError(f"nothing that it printed matches '{pattern.pattern}'")
    token = token.strip()
    value = float(token.lower().replace("d", "e")) if _NUMBER.fullmatch(token) else math.nan
    if not math.isfinite(value):
        source = "the result" if pattern else "its last line"
        raise TrialFailedError(f"{source}, {shorten(token, 200)!r}, is not a finite number")
    return value
