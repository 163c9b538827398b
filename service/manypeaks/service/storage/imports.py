"""Checks trials from elsewhere, and turns them into what `lua/import.lua` stores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypeaks.common.domains import Domain, DomainError
from manypeaks.common.wire import from_value
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import SpecError
from manypeaks.service.storage import records
from manypeaks.service.studies.definition import Definition
from manypeaks.service.studies.requests import MAX_ID
from manypeaks.v1 import study_service_pb2 as pb


class Entry(NamedTuple):
    """One trial to import, with its fields in the order that `lua/import.lua` reads them."""

    trial_id: str
    """The id that the trial had, by which a study recognises its own exported trials."""
    record: bytes
    kind: bytes
    """The kind of outcome, as `records.py` describes it. It is empty for a point to try first."""
    payload: bytes


def to_entries(definition: Definition, trials: Sequence[pb.Trial]) -> list[Entry]:
    """Check and convert trials. Raises `SpecError`, naming the field, at the first wrong one."""
    domains = {each.name: Domain(each) for each in definition.study.parameters}
    return [
        Entry(
            trial.id[:MAX_ID],
            records.new_record(definition, _point(f"trials[{index}].params", domains, trial)),
            *_outcome(f"trials[{index}]", trial),
        )
        for index, trial in enumerate(trials)
    ]


def _point(key: str, domains: dict[str, Domain], trial: pb.Trial) -> Vector:
    for name in trial.params:
        if name not in domains:
            raise SpecError(f"{key}.{name}", "is not a parameter of this study")
    numbers = []
    for name, domain in domains.items():
        if name not in trial.params or not trial.params[name].WhichOneof("kind"):
            raise SpecError(f"{key}.{name}", "is missing")
        try:
            numbers.append(domain.number_of(from_value(trial.params[name])))
        except DomainError as error:
            raise SpecError(f"{key}.{name}", str(error)) from None
    return np.array(numbers, dtype=float)


def _outcome(key: str, trial: pb.Trial) -> tuple[bytes, bytes]:
    if trial.HasField("value"):
        if trial.failure_reason:
            raise SpecError(key, "has both a value and a failure_reason")
        return records.to_outcome(pb.Result(value=trial.value + 0.0))
    if trial.failure_reason:
        return records.to_outcome(pb.Result(failure_reason=trial.failure_reason))
    return b"", b""
