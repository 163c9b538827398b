"""Takes the results of one request to a script, and makes their receipts from its reply."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import Counter

from manypeaks.common.wire import shorten
from manypeaks.service import metrics
from manypeaks.service.storage import records
from manypeaks.service.storage.results import Judged, judge, refusal
from manypeaks.service.studies.definition import Definition
from manypeaks.service.studies.requests import MAX_ID
from manypeaks.v1 import study_service_pb2 as pb

MAX_RECEIPT_REASON = 600
"""The most characters of a failure's reason in a receipt, so that 1,000 of them fit in a reply."""


class Delivery:
    """The results of one request, each of which is judged once, or else refused."""

    def __init__(self, definition: Definition, results: Sequence[pb.Result]) -> None:
        self._definition = definition
        self._entries = [(each, refusal(each) or judge(definition, each)) for each in results]

    def arguments(self) -> Iterator[str | bytes]:
        """Yield the results that are not refused, as `tell_all` in `lua/results.lua` reads them."""
        for result, judged in self._entries:
            if isinstance(judged, Judged):
                yield result.trial_id[:MAX_ID]
                yield from judged

    def receipts(self, replies: list[Any]) -> list[pb.Receipt]:
        """Return each result's receipt, given the replies of `tell_all`, and count it."""
        receipts, rest = [], iter(replies)
        for result, judged in self._entries:
            trial_id = result.trial_id[:MAX_ID]
            status, *standing = next(rest) if isinstance(judged, Judged) else [b"STATUS_REFUSED"]
            code, counter = _status(status)
            counter.inc()
            receipts.append(receipt := pb.Receipt(trial_id=trial_id, status=code))
            if not isinstance(judged, Judged):
                receipt.message = f"the outputs of trial {trial_id} are refused: {judged}"
            elif code == pb.Receipt.STATUS_UNKNOWN_TRIAL:
                receipt.message = f"study {self._definition.study_id!r} has no trial {trial_id!r}"
            elif code == pb.Receipt.STATUS_CONFLICT:
                first = _in_words(records.to_trial(self._definition, *standing), judged)
                receipt.message = f"trial {trial_id} {first}"
            elif judged.kind == b"f" and not result.HasField("failure_reason"):
                receipt.failure_reason = shorten(judged.payload.decode(), MAX_RECEIPT_REASON)
        return receipts


@functools.cache
def _status(name: bytes) -> tuple[pb.Receipt.Status.ValueType, Counter]:
    label = name.decode().removeprefix("STATUS_").lower()
    return pb.Receipt.Status.Value(name.decode()), metrics.RESULTS.labels(label)


def _in_words(first: pb.Trial, second: Judged) -> str:
    """Describe the result on record, for the sender of a `second` that is not recorded."""
    if first.state == pb.Trial.STATE_WITHDRAWN:
        return "had this result, and it was withdrawn"
    had = f"has the value {first.value}" + " with other outputs" * bool(second.outputs)
    return f"already {had if first.HasField('value') else 'failed'}, and that result stands"
