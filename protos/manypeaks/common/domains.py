"""Checks that an imported value belongs to a parameter, for the server and the client alike."""

import math
import reprlib
from fractions import Fraction
from functools import cached_property

from manypeaks.common.wire import Scalar, from_value
from manypeaks.v1 import study_service_pb2 as pb

STEP_SLACK = 1e-4
"""A real that is within this share of a step of one of its parameter's values is taken for that
value. More would accept numbers that were saved with fewer digits, but move true misses too."""


class DomainError(ValueError):
    """The value is not of the parameter's type."""


class OutsideError(DomainError):
    """The value is of the right type, but the study does not search it."""


class Domain:
    """The values that one parameter may take."""

    def __init__(self, parameter: pb.Parameter) -> None:
        self.name = parameter.name
        self.kind = parameter.WhichOneof("domain")
        self.bounds = parameter.real if self.kind == "real" else parameter.integer
        self.is_log = parameter.real.log_scale
        self._low, self._high = self.bounds.low, self.bounds.high
        varies = self._low < self._high
        self.is_periodic = varies and self.bounds.periodic
        self.has_step = varies and self.bounds.HasField("step")
        choices = [from_value(value) for value in parameter.choice.values]
        self.levels: list[Scalar] = [False, True] if self.kind == "boolean" else choices
        """The values of a choice or a boolean, in order. It is empty for a range."""
        self._places = {_identity(level): place for place, level in enumerate(self.levels)}

    def number_of(self, value: Scalar) -> float:
        """Return the number that stands for a value in the engine.

        A number in a range stands for itself, and a choice is given by its position in `levels`.
        A periodic value is wrapped into its range, and a value on a step loses its rounding error.
        Raises `OutsideError` for a value that the study does not search, and `DomainError` for one
        of the wrong type.
        """
        if self.levels:
            if (place := self._places.get(_identity(value))) is None:
                error = DomainError if self.kind == "boolean" else OutsideError
                raise error(f"{reprlib.repr(value)} is not one of {reprlib.repr(self.levels)}")
            return place
        if isinstance(value, bool | str) or value != value:
            raise DomainError(f"{reprlib.repr(value)} is not a number")
        if self.kind == "integer" and not float(value).is_integer():
            raise DomainError(f"{value} is not a whole number")
        if self.has_step and math.isfinite(value):
            return self._on_step(value)
        if self.is_periodic and math.isfinite(value) and not self._low <= value < self._high:
            return self._wrapped(value)
        if not self._low <= value <= self._high:
            raise OutsideError(f"{value} is outside {self._low} to {self._high}")
        # Adding 0.0 makes a float, and also turns -0.0 into 0.0.
        return value + 0.0

    def value_at(self, share: float) -> Scalar:
        """Return the value that lies this share of the way along the range, on its own scale.

        A choice or a boolean has no order, and gives its first value.
        """
        if self.levels:
            return self.levels[0]
        if self.spacing:
            level = self._value_of(math.floor(share * self._last_level))
            return int(level) if self.kind == "integer" else level
        low, high = self.bounds.low, self.bounds.high
        if self.is_log:
            value = low ** (1 - share) * high**share
        else:
            value = low * (1 - share) + high * share
        return self.number_of(min(max(float(f"{value:.12g}"), low), high))

    @cached_property
    def spacing(self) -> Fraction | None:
        """The exact distance between neighbouring values of a range, or None if it is continuous.

        A step such as 1/3, which misses `high` only by rounding, is corrected to reach it. The
        engine has its own copy of this rule, since neither package may import the other.
        """
        if not self.has_step:
            return Fraction(1) if self.kind == "integer" else None
        low, high, step = self.bounds.low, self.bounds.high, _exact(self.bounds.step)
        count = round(self._span / step)
        slack = min(4 * math.ulp(max(abs(low), abs(high), high - low)), self.bounds.step / 1000)
        if self.kind == "real" and count and abs(count * step - self._span) <= slack:
            return self._span / count
        return step

    @cached_property
    def _span(self) -> Fraction:
        return _exact(self.bounds.high) - _exact(self.bounds.low)

    @cached_property
    def _last_level(self) -> int:
        """The number of steps from the first value to the last."""
        return self._span // (self.spacing or 1) - self.is_periodic

    def _value_of(self, level: int) -> float:
        if self.is_periodic:
            level %= self._last_level + 1
        return float(_exact(self.bounds.low) + level * (self.spacing or 0))

    def _on_step(self, value: float) -> float:
        place = (_exact(value) - _exact(self.bounds.low)) / (self.spacing or 1)
        level = round(place)
        # Far from 0, a float's own rounding can exceed the slack.
        slack = max(STEP_SLACK, math.ulp(value) / self.bounds.step) if self.kind == "real" else 0
        if abs(place - level) <= slack and (self.is_periodic or 0 <= level <= self._last_level):
            return self._value_of(level)
        if not (self.is_periodic or self.bounds.low <= value <= self.bounds.high):
            raise OutsideError(f"{value} is outside {self.bounds.low} to {self.bounds.high}")
        below = math.floor(place)
        levels = [below, below + 1] if self.is_periodic or below < self._last_level else [below]
        nearest = " or ".join(f"{self._value_of(each):.15g}" for each in levels)
        raise OutsideError(
            f"{value:.15g} is not on a step of {self.bounds.step} from {self.bounds.low}, "
            f"as {nearest} would be"
        )

    def _wrapped(self, value: float) -> float:
        """Move a value into the range by whole periods. This is exact, so 370.1° gives 10.1°."""
        low = _exact(self.bounds.low)
        wrapped = float(low + (_exact(value) - low) % self._span)
        return wrapped if wrapped < self.bounds.high else float(low)


def _exact(number: float) -> Fraction:
    """Return the shortest decimal that rounds to a number, which is what its user wrote."""
    return Fraction(str(number))


def _identity(value: Scalar) -> tuple[bool, Scalar]:
    """Return a key that tells True from 1 and False from 0, which Python treats as equal."""
    return isinstance(value, bool), value
