"""Plain values that the client returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeAlias

from manypeaks.common.wire import from_value
from manypeaks.v1 import study_service_pb2 as pb

Params: TypeAlias = dict[str, Any]
"""By name and in the study's order: floats, ints, bools, and choices as they were given."""


def to_params(params: Mapping[str, pb.Value], names: Sequence[str]) -> Params:
    return {name: from_value(params[name]) for name in names}


@dataclass(frozen=True)
class Optimum:
    params: Params
    value: float


@dataclass(frozen=True)
class Findings:
    """All from one reading of the search."""

    optima: list[Optimum]
    local_optima: list[Optimum]
    candidates: list[Optimum]
    tolerance: float


@dataclass(frozen=True)
class Rejection:
    """A result that was not recorded: its trial is unknown, or already has another."""

    trial_id: str
    reason: str


@dataclass(frozen=True)
class TrialRecord:
    id: str
    params: Params
    state: str
    """`pending`, `completed` or `failed`."""
    value: float | None
    failure_reason: str | None
    imported: bool
    """Its result came from elsewhere."""
    worker: str | None
    """Who asked for it. Only while it is pending, as is `start_time`."""
    start_time: datetime | None
    end_time: datetime | None


@dataclass(frozen=True)
class ImportCounts:
    imported: int
    """Results."""
    queued: int
    """Points to try first."""
    repeated: int
    """Left out, since the study already had them."""


@dataclass(frozen=True)
class Status:
    name: str
    state: str
    """`active`, `finished`, or `failed` if the search itself broke down.

    In a list, a study stored by a newer version is `unspecified`.
    """
    end_reason: str | None
    budget: int
    completed: int
    failed: int
    pending: int
    imported: int
    best: Optimum | None
    last_failure: TrialRecord | None


def to_status(study: pb.Study) -> Status:
    progress, names = study.progress, [parameter.name for parameter in study.parameters]
    best, failure = progress.best, progress.last_failure
    return Status(
        name=study.name.partition("/")[2],
        state=_word(pb.Progress.State.Name(progress.state)),
        end_reason=progress.end_reason or None,
        budget=study.budget,
        completed=progress.completed,
        failed=progress.failed,
        pending=progress.pending,
        imported=progress.imported,
        best=Optimum(to_params(best.params, names), best.value) if best.id else None,
        last_failure=to_record(failure, names) if failure.id else None,
    )


def to_record(trial: pb.Trial, names: Sequence[str]) -> TrialRecord:
    return TrialRecord(
        id=trial.id,
        params=to_params(trial.params, names),
        state=_word(pb.Trial.State.Name(trial.state)),
        value=trial.value if trial.HasField("value") else None,
        failure_reason=trial.failure_reason or None,
        imported=trial.imported,
        worker=trial.worker or None,
        start_time=trial.start_time.ToDatetime(UTC) if trial.HasField("start_time") else None,
        end_time=trial.end_time.ToDatetime(UTC) if trial.HasField("end_time") else None,
    )


def to_findings(pages: Sequence[pb.ListOptimaResponse], names: Sequence[str]) -> Findings:
    entries = [entry for page in pages for entry in page.optima]
    optima, local_optima, candidates = (
        [
            Optimum(to_params(each.params, names), each.value)
            for each in entries
            if each.kind == kind
        ]
        for kind in (pb.Optimum.KIND_GLOBAL, pb.Optimum.KIND_LOCAL, pb.Optimum.KIND_CANDIDATE)
    )
    return Findings(optima, local_optima, candidates, pages[-1].tolerance)


def _word(state: str) -> str:
    return state.removeprefix("STATE_").lower()
