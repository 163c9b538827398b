"""A study's tolerance and window, which can be changed while the study exists."""

from typing import NamedTuple, Self

from manypeaks.common.wire import optional
from manypeaks.engine.core.problem import optional_size
from manypeaks.v1 import study_service_pb2 as pb

_MARK = b"t"
"""The stored form begins with this, so that it is not empty even if neither threshold is set."""


class Thresholds(NamedTuple):
    """The two settings that say which values are as good as the best. None means the default."""

    tolerance: float | None
    window: float | None

    @classmethod
    def of(cls, study: pb.Study) -> Self:
        """Return the thresholds in a message. Raises `SpecError` if one is out of range."""
        return cls(*(optional_size(f"study.{key}", optional(study, key)) for key in cls._fields))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """Decode the stored form. It is empty, and gives None, until a study's are changed."""
        return cls.of(pb.Study.FromString(data.removeprefix(_MARK))) if data else None

    def to_bytes(self) -> bytes:
        """Return the stored form."""
        return _MARK + pb.Study(tolerance=self.tolerance, window=self.window).SerializeToString()

    def write_to(self, study: pb.Study) -> None:
        """Replace the thresholds in a message."""
        study.ClearField("tolerance")
        study.ClearField("window")
        study.MergeFrom(pb.Study(tolerance=self.tolerance, window=self.window))

    def contradicts(self, other: Self) -> bool:
        """Whether one of these thresholds is set, and is not the same in `other`.

        An unset one contradicts nothing, so a worker that knows of no window cannot remove it just
        by joining.
        """
        return any(ours not in (None, theirs) for ours, theirs in zip(self, other, strict=True))
