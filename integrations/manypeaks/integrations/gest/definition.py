"""Translates the variables and constraints of a VOCS for the engine."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from gest_api import vocs as standard

from manypeaks.engine.core.goal import ROUNDING, Limit
from manypeaks.engine.core.problem import Kind, Parameter

HOST_ROUNDING = 1e-6
"""A host that stores 32-bit floats changes a value by less than this share of it."""


@dataclass(frozen=True)
class Variable:
    """A variable, and the parameter that the engine searches for it."""

    parameter: Parameter
    members: tuple[Any, ...] = ()
    """The values of a set. The parameter is then a position among them."""

    @classmethod
    def of(cls, name: str, given: standard.BaseVariable) -> Self:
        """Return a variable of a VOCS. Raises `ValueError` for one that cannot be searched."""
        if isinstance(given, standard.DiscreteVariable):
            # Numbers have neighbours. Other values are sorted only so that a seed repeats.
            ordered = all(isinstance(each, Real) for each in given.values)
            members = tuple(sorted(given.values, key=float if ordered else repr))
            kind = Kind.INTEGER if ordered else Kind.CHOICE
            return cls(Parameter(name, 0, len(members) - 1, kind), members)
        if isinstance(given, standard.ContextualVariable) or not hasattr(given, "domain"):
            raise ValueError(f"variable {name!r} must be a range or a set of values to choose from")
        dtype, (low, high) = np.dtype(given.dtype), given.domain
        if dtype.shape:
            raise ValueError(f"variable {name!r} is an array: give each element its own variable")
        real = Parameter(name, low, high)
        if dtype.kind not in "iu":
            return cls(real)
        return cls(Parameter(name, math.ceil(real.low), math.floor(real.high), Kind.INTEGER))

    def value_at(self, number: float) -> Any:
        """Return the host's value for the engine's number."""
        if self.members:
            return self.members[int(number)]
        return int(number) if self.parameter.kind is Kind.INTEGER else number

    def number_of(self, value: Any) -> float | None:
        """Return the engine's number for the host's value, or None if it is out of range."""
        if self.members:
            return next((at for at, each in enumerate(self.members) if each == value), None)
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ValueError(f"{self.parameter.key!r} must be a number, not {value!r}") from None
        nearest = min(max(number, self.parameter.low), self.parameter.high)
        if self.parameter.kind is Kind.INTEGER:
            return number if number == nearest and number.is_integer() else None
        return nearest if math.isclose(number, nearest, rel_tol=HOST_ROUNDING) else None


def limit_of(name: str, given: standard.BaseConstraint) -> Limit:
    """Return a constraint as a limit that only outputs which pass its own `check` can meet."""
    if isinstance(given, standard.BoundsConstraint):
        low, high = given.range
        return Limit(name, _inside(low, 1), _inside(high, -1))
    if isinstance(given, standard.LessThanConstraint):
        return Limit(name, high=math.nextafter(_inside(given.value, -1), -math.inf))
    return Limit(name, low=math.nextafter(_inside(given.value, 1), math.inf))


def _inside(edge: float, direction: int) -> float:
    """Move an edge inwards by more than the rounding that the engine forgives and hosts do not."""
    return edge + direction * 2 * ROUNDING * abs(edge) if math.isfinite(edge) else edge
