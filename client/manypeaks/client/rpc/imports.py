"""Checks every trial of an import before any is sent, so that a mistake imports nothing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec import tables
from manypeaks.client.spec.tables import Table
from manypeaks.common.domains import Domain, DomainError
from manypeaks.common.wire import MAX_BATCH, to_value
from manypeaks.v1 import study_service_pb2 as pb

BATCH_BYTES = 2**22
"""A batch is closed once it exceeds this size, to keep it under the server's message limit."""


def to_trials(study: pb.Study, entries: Iterable[Mapping[str, Any]]) -> list[pb.Trial]:
    """Check the entries of `Study.import_trials` against a study, and convert them to messages.

    The first wrong entry raises an `InvalidError` that gives its index.
    """
    domains = {parameter.name: Domain(parameter) for parameter in study.parameters}
    return [_trial(f"trials[{index}]", entry, domains) for index, entry in enumerate(entries)]


def in_batches(trials: Sequence[pb.Trial]) -> Iterator[list[pb.Trial]]:
    """Split trials into batches that each fit one request. No trials give one empty batch."""
    batch: list[pb.Trial] = []
    size = 0
    for trial in trials:
        if len(batch) == MAX_BATCH or size > BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(trial)
        size += trial.ByteSize()
    yield batch


def _trial(key: str, entry: Any, domains: dict[str, Domain]) -> pb.Trial:
    table = Table(key, entry, ("params", "value", "failure_reason", "id"))
    trial = pb.Trial(id=table.get("id", tables.text) or "", value=table.get("value", tables.number))
    if "failure_reason" in table:
        if "value" in table:
            raise InvalidError(f"{key}: has both a value and a failure_reason")
        reason = Outcome.failure(entry["failure_reason"]).to_result(trial.id).failure_reason
        trial.failure_reason = reason or "no reason was given"
    params = table.require("params", lambda key, entries: Table(key, entries, list(domains)))
    for name, domain in domains.items():
        value = params.require(name, tables.scalar)
        try:
            domain.number_of(value)
        except DomainError as error:
            raise InvalidError(f"{params.key(name)}: {error}") from None
        trial.params[name].CopyFrom(to_value(value))
    return trial
