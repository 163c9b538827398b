"""Checks that an imported value belongs to a parameter, for the server and the client alike."""

import reprlib

from manypeaks.common.wire import Scalar, from_value
from manypeaks.v1 import study_service_pb2 as pb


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
        choices = [from_value(value) for value in parameter.choice.values]
        self.levels: list[Scalar] = [False, True] if self.kind == "boolean" else choices
        """The values of a choice or a boolean, in order. It is empty for a range."""
        self._places = {_identity(level): place for place, level in enumerate(self.levels)}

    def number_of(self, value: Scalar) -> float:
        """Return the number that stands for a value in the engine.

        A number in a range stands for itself, and a choice is given by its position in `levels`.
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
        if not self.bounds.low <= value <= self.bounds.high:
            raise OutsideError(f"{value} is outside {self.bounds.low} to {self.bounds.high}")
        # Adding 0.0 makes a float, and also turns -0.0 into 0.0.
        return value + 0.0


def _identity(value: Scalar) -> tuple[bool, Scalar]:
    """Return a key that tells True from 1 and False from 0, which Python treats as equal."""
    return isinstance(value, bool), value
