"""Translates between the API's parameters and the engine's, which are all numbers."""

import math
from collections.abc import Callable

from manypeaks.common.wire import from_value, optional
from manypeaks.engine.core.problem import Kind, Parameter, SpecError
from manypeaks.v1 import study_service_pb2 as pb

MAX_NAME = 128
MAX_CHOICES = 1000
MAX_TEXT = 1000


def to_engine(parameter: pb.Parameter) -> Parameter:
    """Return the engine's form of a parameter, or raise `SpecError` if it is wrong.

    A choice or a boolean becomes the range of positions in its list of values.
    """
    name = parameter.name
    if not 1 <= len(name) <= MAX_NAME or not name.isprintable() or set(name) & set("{}"):
        raise SpecError(
            "parameters",
            f"a name must be 1 to {MAX_NAME} printable characters with no braces, not {name!r}",
        )
    key = f"parameters.{name}"
    match parameter.WhichOneof("domain"):
        case "real":
            kind = Kind.LOG if parameter.real.log_scale else Kind.REAL
            return _range(key, parameter.real, kind)
        case "integer":
            return _range(key, parameter.integer, Kind.INTEGER)
        case "boolean":
            return Parameter(key, 0, 1, Kind.CHOICE)
        case "choice":
            _check_choices(f"{key}.choices", parameter.choice)
            return Parameter(key, 0, len(parameter.choice.values) - 1, Kind.CHOICE)
    raise SpecError(key, "must be real, integer, boolean or a choice")


def setter(parameter: pb.Parameter) -> Callable[[pb.Value, float], None]:
    """Return a function that sets a `Value` to what one of the engine's numbers stands for."""
    match parameter.WhichOneof("domain"):
        case "real":
            return lambda value, number: setattr(value, "real", number)
        case "integer":
            return lambda value, number: setattr(value, "integer", int(number))
        case "boolean":
            return lambda value, number: setattr(value, "boolean", bool(number))
    return lambda value, number: value.CopyFrom(parameter.choice.values[int(number)])


def describe(parameter: pb.Parameter) -> str:
    """Put a parameter's domain into words, which are equal whenever the domains are."""
    match parameter.WhichOneof("domain"):
        case "real":
            scale = " on a log scale" if parameter.real.log_scale else ""
            low, high = parameter.real.low + 0.0, parameter.real.high + 0.0
            return f"{low} to {high}{scale}{_describe_steps(parameter.real)}"
        case "integer":
            low, high = parameter.integer.low, parameter.integer.high
            return f"an integer from {low} to {high}{_describe_steps(parameter.integer)}"
        case "choice":
            return f"one of {[from_value(value) for value in parameter.choice.values]}"
    return "a boolean"


def _describe_steps(bounds: pb.Parameter.Real | pb.Parameter.Integer) -> str:
    step = f" in steps of {bounds.step}" if bounds.HasField("step") else ""
    return step + " (periodic)" * bounds.periodic


def _range(key: str, bounds: pb.Parameter.Real | pb.Parameter.Integer, kind: Kind) -> Parameter:
    if not (bounds.HasField("low") and bounds.HasField("high")):
        raise SpecError(key, "needs both low and high")
    return Parameter(key, bounds.low, bounds.high, kind, bounds.periodic, optional(bounds, "step"))


def _check_choices(key: str, choice: pb.Parameter.Choice) -> None:
    if not 1 <= len(choice.values) <= MAX_CHOICES:
        raise SpecError(key, f"there must be 1 to {MAX_CHOICES:,}, not {len(choice.values):,}")
    seen = set()
    for value in choice.values:
        if value.WhichOneof("kind") is None:
            raise SpecError(key, "one of them has no value")
        if not math.isfinite(value.real):
            raise SpecError(key, f"a number must be finite, not {value.real}")
        if len(value.text) > MAX_TEXT:
            raise SpecError(key, f"text must be at most {MAX_TEXT:,} characters")
        if (identity := (value.HasField("boolean"), from_value(value))) in seen:
            raise SpecError(key, f"{from_value(value)!r} is there twice")
        seen.add(identity)
