"""The description of what is to be searched, and the checks that it makes sense."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from enum import Enum
from numbers import Real
from typing import Any, TypeAlias

MAX_PARAMETERS = 256
MAX_INTEGER = 10**15
"""Whole numbers up to this size survive scaling in float64."""
MAX_BUDGET = 10**9

Options: TypeAlias = Mapping[str, object]


class SpecError(ValueError):
    """A setting is wrong. `key` names it as a study file would, and `cause` says why."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key = key
        self.cause = cause


class Kind(Enum):
    """How a parameter varies between its bounds."""

    REAL = "real"
    LOG = "log"
    INTEGER = "integer"
    CHOICE = "choice"
    """An index into values that have no order. A boolean is a choice of two."""


@dataclass(frozen=True)
class Parameter:
    """One parameter and its inclusive bounds. Raises `SpecError` if they make no sense."""

    key: str
    """The name by which an error message calls the parameter."""
    low: float
    high: float
    kind: Kind = Kind.REAL

    def __post_init__(self) -> None:
        if cause := self._fault():
            raise SpecError(self.key, cause)

    def _fault(self) -> str | None:
        if not (math.isfinite(self.low) and math.isfinite(self.high)):
            return f"low and high must be finite, not {self.low} and {self.high}"
        if self.low > self.high:
            return f"low ({self.low}) is above high ({self.high})"
        if not math.isfinite(self.high - self.low):
            return "the range from low to high is too wide for a 64-bit float"
        if self.kind is Kind.LOG and self.low <= 0:
            return f"a log scale needs low above 0, not {self.low}"
        if self.kind is Kind.INTEGER and max(-self.low, self.high) > MAX_INTEGER:
            return f"integer bounds must lie within ±{MAX_INTEGER:.0e}"
        return None


@dataclass(frozen=True)
class Problem:
    """Everything that a search needs in order to start. Raises `SpecError` for a wrong value.

    The algorithm's name and options are checked later, by `Search.start`.
    """

    parameters: Sequence[Parameter]
    maximize: bool = False
    seed: int | None = None
    tolerance: float | None = None
    algorithm: str = "peaks"
    options: Options = field(default_factory=dict)
    window: float | None = None
    """How much worse than the best a design may be and still be wanted."""
    noise: float | None = None
    """The standard deviation of the objective. None means that the search finds it out."""

    def __post_init__(self) -> None:
        if not 1 <= (count := len(self.parameters)) <= MAX_PARAMETERS:
            raise SpecError("parameters", f"there must be 1 to {MAX_PARAMETERS}, not {count}")
        if self.seed is not None:
            whole_number("seed", self.seed, 0, 2**63 - 1)
        for key in ("tolerance", "window", "noise"):
            optional_size(key, getattr(self, key))


def optional_size(key: str, value: object) -> float | None:
    """Return `value` as None or a finite float from 0 up, or raise `SpecError` for `key`."""
    if value is None:
        return None
    if isinstance(value, Real) and 0 <= float(value) < math.inf:
        return float(value)
    raise SpecError(key, f"must be a finite number, 0 or more, not {value!r}")


def whole_number(key: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`, or raise `SpecError` for `key`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and low <= value <= high and value == int(value):
        return int(value)
    raise SpecError(key, f"must be a whole number from {low:,} to {high:,}, not {value!r}")


def real_number(key: str, value: Any, low: float, high: float) -> float:
    """Return `value` as a float from `low` to `high`, or raise `SpecError` for `key`."""
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return float(value)
    raise SpecError(key, f"must be a number from {low:g} to {high:g}, not {value!r}")


def true_or_false(key: str, value: object) -> bool:
    """Return `value` if it is a bool, or raise `SpecError` for `key`."""
    if isinstance(value, bool):
        return value
    raise SpecError(key, f"must be true or false, not {value!r}")


def one_of(key: str, value: object, known: Sequence[str]) -> str:
    """Return `value` if it is one of the `known` words, or raise `SpecError` for `key`."""
    if isinstance(value, str) and value in known:
        return value
    raise SpecError(key, f"cannot be {value!r}; {suggest(value, known)}")


def check_budget(budget: object, key: str = "budget") -> int:
    """Return `budget` as a number of trials, or raise `SpecError` if it is out of range."""
    return whole_number(key, budget, 1, MAX_BUDGET)


def suggest(word: object, known: Sequence[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, then all."""
    nearest = get_close_matches(str(word).lower(), known, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Known: {', '.join(known) or 'none'}"
