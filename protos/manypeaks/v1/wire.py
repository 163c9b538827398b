"""Conventions of the API that the server and the Python client share."""

from typing import TypeAlias

from manypeaks.v1 import study_service_pb2 as pb

Scalar: TypeAlias = float | int | bool | str

STUDY_PREFIX = "studies/"
MAX_BATCH = 1000
"""Trials, results or list entries in one message."""
MAX_REASON = 2000


def to_value(scalar: Scalar) -> pb.Value:
    if isinstance(scalar, bool):
        return pb.Value(boolean=scalar)
    if isinstance(scalar, int):
        return pb.Value(integer=scalar)
    if isinstance(scalar, float):
        return pb.Value(real=scalar)
    return pb.Value(text=scalar)


def from_value(value: pb.Value) -> Scalar:
    scalar: Scalar = getattr(value, value.WhichOneof("kind") or "text")
    return scalar


def shorten(text: str, limit: int = MAX_REASON) -> str:
    """Cut the middle out of long text: a log says what it is first, and what went wrong last."""
    if len(text) <= limit:
        return text
    gap = " [...] "
    head = limit // 4
    return text[:head] + gap + text[head + len(gap) - limit :]
