"""What the store's scripts reply, as plain values and messages."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from prometheus_client import Counter

from manypeaks.service import metrics
from manypeaks.service.storage import records
from manypeaks.service.studies.definition import Definition
from manypeaks.service.studies.requests import MAX_ID
from manypeaks.v1 import study_service_pb2 as pb

_ENDINGS = {
    b"active": (pb.Progress.STATE_ACTIVE, ""),
    b"spent": (pb.Progress.STATE_FINISHED, "the budget is spent"),
    b"exhausted": (pb.Progress.STATE_FINISHED, "every point of the space has been evaluated"),
    b"target": (pb.Progress.STATE_FINISHED, "the target is reached"),
    b"optima": (pb.Progress.STATE_FINISHED, "enough optima are found"),
    b"deadline": (pb.Progress.STATE_FINISHED, "the deadline has passed"),
    b"broken": (pb.Progress.STATE_FAILED, "the search broke down: "),
}


class Leased(NamedTuple):
    trials: list[pb.Trial]
    ended: bool
    short: bool
    """A step of the search could have supplied more."""
    receipts: Sequence[pb.Receipt] = ()
    overtaken: bool = False
    """This call's step outlasted its claim."""


class Saved(NamedTuple):
    """The search at one commit."""

    version: bytes
    parts: Mapping[str, bytes]


class Snapshot(NamedTuple):
    saved: Saved
    inbox: list[records.Told]


class Claim(NamedTuple):
    snapshot: Snapshot
    wanted: int
    limit: int
    pending: int
    taken_a_second: int
    """How fast workers took the trials of the last step."""
    stop: bytes


class Step(NamedTuple):
    parts: Mapping[str, bytes]
    trials: Mapping[int, bytes]
    exhausted: bool
    reserve: int | None = None
    """The next step is due when only this many trials are left. None if it proposed nothing."""
    stop: bytes = b""
    found: int = 0
    """The optima that count under those rules for stopping."""


def to_study(definition: Definition, reply: list[Any]) -> pb.Study:
    state, cause, budget, completed, failed, pending, imported, stop, best, failure = reply
    study = pb.Study(stop=pb.Stop.FromString(stop) if stop else None)
    study.MergeFrom(definition.study)
    study.budget = budget
    progress = pb.Progress(
        state=_ENDINGS[state][0],
        end_reason=_ENDINGS[state][1] + cause.decode(),
        completed=completed,
        failed=failed,
        pending=pending,
        imported=imported,
        best=records.to_trial(definition, *best) if best else None,
        last_failure=records.to_trial(definition, *failure) if failure else None,
    )
    study.progress.CopyFrom(progress)
    return study


def to_trials(definition: Definition, found: list[Any]) -> list[pb.Trial]:
    return [records.to_trial(definition, *each) for each in found]


def to_snapshot(cached: Saved, version: bytes, inbox: list[bytes], flat: list[bytes]) -> Snapshot:
    if version != cached.version:
        cached = Saved(version, dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True)))
    return Snapshot(cached, [records.to_told(entry) for entry in inbox])


def to_receipts(
    definition: Definition, results: Sequence[pb.Result], replies: list[Any]
) -> list[pb.Receipt]:
    pairs = zip(results, replies, strict=True)
    return [_receipt(definition, result.trial_id[:MAX_ID], *reply) for result, reply in pairs]


@functools.cache
def _status(name: bytes) -> tuple[pb.Receipt.Status.ValueType, Counter]:
    label = name.decode().removeprefix("STATUS_").lower()
    return pb.Receipt.Status.Value(name.decode()), metrics.RESULTS.labels(label)


def _receipt(definition: Definition, trial_id: str, status: bytes, *standing: Any) -> pb.Receipt:
    code, counter = _status(status)
    receipt = pb.Receipt(trial_id=trial_id, status=code)
    counter.inc()
    if receipt.status == pb.Receipt.STATUS_UNKNOWN_TRIAL:
        receipt.message = f"study {definition.study_id!r} has no trial {trial_id!r}"
    elif receipt.status == pb.Receipt.STATUS_CONFLICT:
        first = records.to_trial(definition, *standing)
        outcome = f"has the value {first.value}" if first.HasField("value") else "failed"
        receipt.message = f"trial {trial_id} already {outcome}, and that result stands"
    return receipt
