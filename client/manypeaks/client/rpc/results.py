"""Turns whatever an objective returned into a result that the service can record."""

import reprlib
from typing import Any

from manypeaks.common.wire import shorten
from manypeaks.v1 import study_service_pb2 as pb


def value_result(trial_id: str, value: Any) -> pb.Result:
    """Anything but a real number fails the trial, so that it is never left pending."""
    try:
        # `item` unwraps NumPy's scalars and one-element arrays, and keeps complex ones complex.
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return failure_result(trial_id, f"the value was {reprlib.repr(value)}, not a real number")
    return pb.Result(trial_id=trial_id, value=number)


def failure_result(trial_id: str, reason: object) -> pb.Result:
    text = reason.decode(errors="replace") if isinstance(reason, bytes) else str(reason)
    # Text read with surrogateescape is not valid UTF-8, which protobuf insists on.
    clean = shorten(text).encode(errors="backslashreplace").decode()
    return pb.Result(trial_id=trial_id, failure_reason=clean)
