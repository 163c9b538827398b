"""Puts into words what a call has changed in a study's settings."""

from collections.abc import Iterator
from datetime import UTC

from google.protobuf.timestamp_pb2 import Timestamp

from manypeaks.common.wire import optional
from manypeaks.v1 import study_service_pb2 as pb


def describe(before: pb.Study, after: pb.Study) -> str:
    """Say which settings differ, and from what to what. It is empty if none does."""
    return ", and ".join(
        f"{name} is now {now} (it was {then})"
        for (name, then), (_, now) in zip(_settings(before), _settings(after), strict=True)
        if now != then
    )


def _settings(study: pb.Study) -> Iterator[tuple[str, str]]:
    """Yield the name of each setting that can change, as a study file has it, and its value."""
    yield "the budget", f"{study.budget:,}"
    for key in "tolerance", "window":
        yield f"the {key}", _in_words(optional(study, key), "the default")
    rules = {field.name: value for field, value in study.stop.ListFields()}
    for field in pb.Stop.DESCRIPTOR.fields:
        yield f"stop.{field.name}", _in_words(rules.get(field.name), "not set")


def _in_words(value: float | Timestamp | None, missing: str) -> str:
    if isinstance(value, Timestamp):
        return value.ToDatetime(UTC).isoformat()
    return missing if value is None else str(value).lower().removesuffix(".0")
