"""Reads typed values from the tables of a study file, with errors that name the key.

A reader is a function of a key and a value, such as `text` or `number`. It returns the value in its
proper type, or raises an `InvalidError` that begins with the key. The key is the full dotted path,
such as `parameters.gap.low`, and is used only in that message.
"""

import os
import reprlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeVar

from manypeaks.client.errors import InvalidError
from manypeaks.common.wire import Scalar, shorten

T = TypeVar("T")
Reader = Callable[[str, Any], T]

STUDY_KEYS = (
    *("name", "goal", "objective", "budget", "seed", "tolerance", "window", "noise", "lease"),
    *("parameters", "constraints", "fit", "algorithm", "stop", "evaluator"),
)
"""The keys at the top level of a study file."""


class Table:
    """A mapping from a study file, whose entries are fetched through readers.

    An entry whose value is None counts as absent.

    Parameters
    ----------
    key : str
        The table's dotted path, which is empty for the top level.
    entries : mapping
        Its contents. Anything but a mapping with text keys raises `InvalidError`.
    known : sequence of str, optional
        The keys that are allowed. Any other raises `InvalidError`. By default all are allowed.
    """

    def __init__(self, key: str, entries: Any, known: Sequence[str] | None = None) -> None:
        if not isinstance(entries, Mapping):
            raise wrong(key, "a table", entries)
        self._prefix = f"{key}." if key else ""
        self.entries = {text(key or "a key", name): value for name, value in entries.items()}
        for name in self.entries:
            if known is not None and name not in known:
                raise InvalidError(f"{self.key(name)}: unknown key; {suggest(name, known)}")

    def key(self, name: str) -> str:
        """Return the dotted path of an entry, for use in a message."""
        return self._prefix + shorten(name, 200)

    def __contains__(self, name: str) -> bool:
        return self.entries.get(name) is not None

    def get(self, name: str, read: Reader[T]) -> T | None:
        """Read an entry with `read`, or return None if it is absent."""
        return read(self.key(name), self.entries[name]) if name in self else None

    def require(self, name: str, read: Reader[T]) -> T:
        """Read an entry with `read`, or raise `InvalidError` if it is absent."""
        if name not in self:
            raise InvalidError(f"{self.key(name)}: is missing")
        return read(self.key(name), self.entries[name])


def nested(key: str, entries: Any, example: str, known: Sequence[str]) -> Table:
    """Read a table that stands under a name of the user's choice, such as a parameter's.

    In TOML a key belongs to the last table header above it. So a study's key, such as `budget`,
    arrives here if it was added at the end of the file, and the message then says so.
    """
    if isinstance(entries, Mapping):
        return Table(key, entries, known)
    name = key.partition(".")[2]
    misplaced = f". If {name} is the study's, move it above [parameters]" * (name in STUDY_KEYS)
    raise InvalidError(f"{wrong(key, f'a table such as {example}', entries)}{misplaced}")


def text(key: str, value: Any) -> str:
    """Read a string. One that holds undecoded bytes is refused, since protobuf needs UTF-8."""
    if not isinstance(value, str):
        raise wrong(key, "text in quotes", value)
    if not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
        raise InvalidError(f"{key}: {value!r} is not UTF-8; save the file as UTF-8")
    return str(value)


def path(key: str, value: Any) -> str:
    """Read the path of a file, which a mapping from Python may give as a `Path`."""
    name = text(key, os.fspath(value) if isinstance(value, os.PathLike) else value)
    if not name or "\0" in name:
        raise InvalidError(f"{key}: {name!r} is not a path")
    return name


def number(key: str, value: Any) -> float:
    """Read any real number but a boolean as a float. NaN and the infinities are allowed."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong(key, "a number", value)
    try:
        return float(value)
    except OverflowError:
        raise InvalidError(f"{key}: is too large for a 64-bit float") from None


def boolean(key: str, value: Any) -> bool:
    """Read true or false. NumPy's are unwrapped."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if not isinstance(value, bool):
        raise wrong(key, "true or false, with no quotes", value)
    return value


def whole_number(key: str, value: Any) -> int:
    """Read a 64-bit integer, which may be written as a float such as `1e4`."""
    if not number(key, value).is_integer():
        raise wrong(key, "a whole number", value)
    if not -(2**63) <= value < 2**63:
        raise InvalidError(f"{key}: {value} is too large for a 64-bit integer")
    return int(value)


def scalar(key: str, value: Any) -> Scalar:
    """Read a boolean, an integer, a float or a string, and keep its type. NumPy's are unwrapped."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, bool):
        return value
    if isinstance(value, int):
        return whole_number(key, value)
    if isinstance(value, float):
        return float(value)
    if isinstance(value, str):
        return text(key, value)
    raise wrong(key, "text, a number, true or false", value)


def moment(key: str, value: Any) -> datetime:
    """Read a datetime or its ISO 8601 text, and return it in UTC. No zone means local time."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = (datetime if ":" in value else date).fromisoformat(value.strip())
    if not isinstance(value, datetime):
        shown = str(value) if isinstance(value, date | time) else value
        raise wrong(key, "a date and a time, such as 2030-01-31T18:00:00", shown)
    try:
        return value.astimezone(UTC)
    except (OverflowError, OSError, ValueError):
        raise InvalidError(f"{key}: must be a time from 1970 to 9999") from None


def list_of(read: Reader[T]) -> Reader[list[T]]:
    """Make a reader of a list, tuple or NumPy array, whose items are each read with `read`."""

    def read_list(key: str, value: Any) -> list[T]:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, str | bytes) or not isinstance(value, Sequence):
            raise wrong(key, "a list in square brackets", value)
        return [read(f"{key}[{index}]", item) for index, item in enumerate(value)]

    return read_list


def one_of(*words: str) -> Reader[str]:
    """Make a reader that accepts only these lower-case words, ignoring case and outer spaces."""

    def read_word(key: str, value: Any) -> str:
        if (word := text(key, value).strip().lower()) not in words:
            raise InvalidError(f"{key}: cannot be {shorten(value, 200)!r}; {suggest(word, words)}")
        return word

    return read_word


def wrong(key: str, expected: str, value: Any) -> InvalidError:
    """Make the error for a value that is not what was `expected`."""
    try:
        shown = reprlib.repr(value)
    except ValueError:
        shown = "a number with thousands of digits"  # Python refuses to write one out.
    return InvalidError(f"{key}: must be {expected}, not {shown}")


def suggest(word: str, known: Sequence[str]) -> str:
    """Write the end of a message about an unknown word: the likeliest meaning, and all known words.

    The engine has its own copy, since neither package may import the other. Keep the wording alike.
    """
    meant = [each for each in _SYNONYMS.get(word, "").split() if each in known]
    nearest = meant or get_close_matches(word.strip().lower()[:200], known, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Known: {', '.join(known) or 'none'}"


_SYNONYMS = {
    "direction": "goal",
    "n_trials": "budget",
    "trials": "budget",
    "min": "low",
    "max": "high",
    "upper": "high max",
    "lower": "low min",
    "low": "min",
    "high": "max",
    "eq": "equals",
    "tolerance": "within",
    "tol": "within",
    "weights": "sum",
    "limits": "constraints",
    "targets": "fit",
    "data": "target",
    "std": "sigma",
    "error": "sigma",
    "weight": "sigma",
    "regex": "pattern",
    "path": "file",
    "log": "scale",
    "values": "choices target",
    "q": "step",
    "increment": "step",
    "circular": "periodic",
    "cyclic": "periodic",
    "wrap": "periodic",
    "sigma": "noise",
    "seed": "trial.seed",
    "id": "trial.id",
    "float": "real",
    "integer": "int",
}
"""Other optimisers' words for our keys and types, which spelling alone would not suggest.

Where a word has several meanings, the first that is known in that place is suggested.
"""
