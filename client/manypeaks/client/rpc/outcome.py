"""What came of evaluating a trial, on its way from an evaluator or a caller to the service."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

from manypeaks.common.wire import shorten
from manypeaks.v1 import study_service_pb2 as pb


@dataclass(frozen=True)
class Outcome:
    """The result of one evaluation: either a value, or the reason why there is none.

    Attributes
    ----------
    value : float or None
        The objective's value. NaN or an infinity is sent as it is, and the service fails the trial.
    failure_reason : str or None
        Why the evaluation gave no value.
    """

    value: float | None = None
    failure_reason: str | None = None

    @classmethod
    def of(cls, returned: Any) -> "Outcome":
        """Convert whatever an objective returned. An `Outcome` is passed through.

        Anything but a real number becomes a failure and raises nothing, so that its trial is never
        left pending.
        """
        if isinstance(returned, Outcome):
            return returned
        try:
            # `item` unwraps NumPy's scalars and one-element arrays, and keeps complex ones complex.
            return cls(float(returned.item() if hasattr(returned, "item") else returned))
        except (TypeError, ValueError, OverflowError):
            return cls.failure(f"the value was {reprlib.repr(returned)}, not a real number")

    @classmethod
    def failure(cls, reason: object) -> "Outcome":
        """Make a failure from text, bytes, an exception, or anything else that `str` accepts."""
        text = reason.decode(errors="replace") if isinstance(reason, bytes) else str(reason)
        return cls(failure_reason=text)

    @property
    def succeeded(self) -> bool:
        """Whether the service will count the trial as completed, which takes a finite value."""
        return self.value is not None and math.isfinite(self.value)

    def to_result(self, trial_id: str) -> pb.Result:
        """Build the message that reports this outcome. A long reason loses its middle."""
        if self.value is not None:
            return pb.Result(trial_id=trial_id, value=self.value)
        # Text read with surrogateescape is not valid UTF-8, which protobuf insists on.
        reason = shorten(self.failure_reason or "").encode(errors="backslashreplace").decode()
        return pb.Result(trial_id=trial_id, failure_reason=reason)
