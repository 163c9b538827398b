"""Checks trials from elsewhere, and turns them into what `lua/import.lua` stores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypeaks.common.domains import Domain, DomainError
from manypeaks.common.outputs import BARE, used_names
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.errors import OutputError, SpecError
from manypeaks.service.storage import outputs, records
from manypeaks.service.storage.results import Judged, judge, refusal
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
    outputs: bytes


def to_entries(definition: Definition, trials: Sequence[pb.Trial]) -> list[Entry]:
    """Check and convert trials. Raises `SpecError`, naming the field, at the first wrong one."""
    domains = {each.name: Domain(each) for each in definition.study.parameters}
    return [
        _entry(f"trials[{index}]", definition, domains, trial) for index, trial in enumerate(trials)
    ]


def _entry(key: str, definition: Definition, domains: dict[str, Domain], trial: pb.Trial) -> Entry:
    values = _point(f"{key}.params", domains, trial)
    kind, payload, stored = _outcome(key, definition, trial)
    for name, amount in definition.broken_sums(values, to_try=not kind).items():
        if not kind:
            raise SpecError(f"{key}.params", f"breaks constraints.{name} by {amount:.3g}")
        kind = b"i" if kind == b"v" else kind
    return Entry(trial.id[:MAX_ID], records.new_record(definition, values), kind, payload, stored)


def _point(key: str, domains: dict[str, Domain], trial: pb.Trial) -> Vector:
    params, numbers = trial.params, []
    if unknown := set(params).difference(domains):
        raise SpecError(f"{key}.{min(unknown)}", "is not a parameter of this study")
    for name, domain in domains.items():
        if not (kind := (value := params[name]).WhichOneof("kind")):
            raise SpecError(f"{key}.{name}", "is missing")
        try:
            numbers.append(domain.number_of(getattr(value, kind)))
        except DomainError as error:
            raise SpecError(f"{key}.{name}", str(error)) from None
    return np.array(numbers, dtype=float)


def _outcome(key: str, definition: Definition, trial: pb.Trial) -> Judged:
    if fault := refusal(trial):
        raise SpecError(f"{key}.outputs", fault)
    result = pb.Result(outputs=trial.outputs or None)
    if trial.failure_reason:
        if trial.HasField("value"):
            raise SpecError(key, "has both a value and a failure_reason")
        result.failure_reason = trial.failure_reason
        return judge(definition, result)
    if trial.HasField("value"):
        # Beside outputs, a value may be the objective that another study worked out from them.
        if not trial.outputs or (
            BARE not in trial.outputs and BARE in used_names(definition.study)
        ):
            result.value = trial.value + 0.0
    elif not trial.outputs:
        return Judged(b"", b"")
    judged = judge(definition, result)
    if judged.kind == b"f" and judged.outputs:
        _check_shapes(key, definition, outputs.decode(judged.outputs))
    return judged


def _check_shapes(key: str, definition: Definition, given: outputs.Arrays) -> None:
    """Raise `SpecError` if an output is missing or has the wrong length, whatever its numbers are.

    That is a mistake in the import. Taken as a failure, it would turn the search from a good point.
    """
    try:
        definition.goal.assess({name: np.zeros_like(each) for name, each in given.items()})
    except OutputError as error:
        raise SpecError(f"{key}.outputs", str(error)) from None
