"""The read-only values that the client returns, and their conversion from protobuf messages."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, TypeAlias

from manypeaks.client.estimates import Margin, Unseen, to_margin, to_unseen
from manypeaks.common.outputs import Outputs, to_outputs
from manypeaks.common.wire import MEAN_PREFIX, from_value, optional
from manypeaks.v1 import study_service_pb2 as pb

Params: TypeAlias = dict[str, Any]
"""A point, as the value of each parameter by name, in the study's order.

A real parameter is a float, an integer an int, and a boolean a bool. A choice has the type that it
has in the study's definition.
"""


def to_params(params: Mapping[str, pb.Value], names: Sequence[str]) -> Params:
    """Convert a message's parameter values to Python's, in the order of `names`."""
    return {name: from_value(params[name]) for name in names}


@dataclass(frozen=True)
class Optimum:
    """An evaluated point and its value, usually the best point of one basin.

    Attributes
    ----------
    params : dict
        The value of each parameter by name, in the study's order.
    value : float
        The objective's value there, as it was told. It is not negated in a study that maximises.
        If the objective is noisy, it is a mean of repeats.
    error : float or None
        The standard error of that mean, or None if the value comes from one trial.
    outputs : dict
        What the trial `trial_id` returned: a number or a list of numbers under each name, in order
        of name. It is empty if that was a bare value.
    trial_id : str or None
        The id of the first completed trial at this point. `Status.best` has none if it is a mean.
    at_limits : list of str
        The names of the parameters that are at a bound, and then of the constraints that are at a
        limit.
    violations : dict
        By how much the point breaks each constraint that it does, by name. Only a nearest miss
        among the candidates breaks any.
    standard_errors : dict
        In a fit, the standard error of each parameter that has one, by name.
    undetermined : list of dict
        In a fit, the combinations of parameters that the data cannot pin down. Each gives a weight
        for each of its parameters, by name.
    valley : bool
        In a fit, whether the point stands for a whole valley of equal fits.
    margins : dict of str to Margin
        For each of `Findings.optima`, how far each parameter that is not fixed may drift alone
        before the design leaves the window or breaks a constraint, by name.
    """

    params: Params
    value: float
    error: float | None = None
    _: KW_ONLY
    outputs: Outputs = field(default_factory=dict)
    # `Status.best` lacks some of the details of a listed optimum, and must still be equal to it.
    trial_id: str | None = field(default=None, compare=False)
    at_limits: list[str] = field(default_factory=list, compare=False)
    violations: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict, compare=False)
    undetermined: list[dict[str, float]] = field(default_factory=list, compare=False)
    valley: bool = field(default=False, compare=False)
    margins: dict[str, Margin] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Findings:
    """What a search has found, as `Study.findings` returns it. Each list is best first.

    Attributes
    ----------
    optima : list of Optimum
        The best point of each basin in which the search converged to within `window` of the best
        value.
    local_optima : list of Optimum
        The best point of each basin in which it converged to a worse value.
    candidates : list of Optimum
        The best point of each promising local search that has not finished. A candidate may still
        turn out to lie in a basin that is already listed. While no trial is feasible, these are the
        nearest misses, each with its `violations`.
    tolerance : float
        How close to the best value counts as equally good. It is the study's own tolerance, or if
        none was set, one derived from the values seen.
    window : float
        How much worse than the best a basin may be and still be among the `optima`. It is the
        study's own window, or if none was set, the tolerance.
    noise : float or None
        The standard deviation of repeats near the best value. It is 0 if repeats agree, and None if
        that is not known yet.
    needs_budget : bool
        Whether the best point belongs to none of the `optima`. It is then the first of the
        `candidates`, and the search needs more trials to converge there.
    unseen : Unseen
        An estimate of how many optima within the window are not listed yet.
    """

    optima: list[Optimum]
    local_optima: list[Optimum]
    candidates: list[Optimum]
    tolerance: float
    window: float = field(default=0.0, kw_only=True)
    noise: float | None = field(default=None, kw_only=True)
    needs_budget: bool = field(default=False, kw_only=True)
    unseen: Unseen = field(default=Unseen(), kw_only=True)


@dataclass(frozen=True)
class Rejection:
    """A result that was not recorded, because its trial is unknown or has another on record.

    Attributes
    ----------
    trial_id : str
        The id under which the result was sent.
    reason : str
        The server's explanation, for a person to read.
    """

    trial_id: str
    reason: str


@dataclass(frozen=True)
class TrialRecord:
    """A trial as the service has stored it. `Study.list_trials` yields these.

    Attributes
    ----------
    id : str
        The trial's id, which is the same as `Trial.id`.
    params : dict
        The value of each parameter by name, in the study's order.
    state : {"pending", "completed", "failed", "withdrawn"}
        A trial is pending from when it is handed out until it has a result. A withdrawn one still
        has the `value`, `failure_reason` and `outputs` that were taken back.
    value : float or None
        The objective's value, if the trial completed. For a fit it is the sum of squares.
    failure_reason : str or None
        Why there is no value, if the trial failed.
    imported : bool
        Whether the result came from `Study.import_trials`, and so cost no budget.
    worker : str or None
        Who asked for the trial, while it is pending. This client names itself ``HOST:PID``.
    start_time : datetime or None
        When the trial was handed out, in UTC, while it is pending.
    end_time : datetime or None
        When the result was recorded or imported, in UTC.
    seed : int or None
        The trial's `Trial.seed`, unless its result was imported.
    outputs : dict
        The number or list of numbers that was told under each name, in order of name, also if the
        trial failed. It is empty for a bare value.
    infeasible : bool
        Whether the trial completed, but breaks a constraint.
    violations : dict
        By how much it breaks each constraint that it does, by name.
    """

    id: str
    params: Params
    state: str
    value: float | None
    failure_reason: str | None
    imported: bool
    worker: str | None
    start_time: datetime | None
    end_time: datetime | None
    seed: int | None = None
    _: KW_ONLY
    outputs: Outputs = field(default_factory=dict)
    infeasible: bool = False
    violations: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ImportCounts:
    """What `Study.import_trials` did with its entries. The three counts add up to their number.

    Attributes
    ----------
    imported : int
        The results that were added, failed ones included.
    queued : int
        The points that were added to be tried first.
    repeated : int
        The entries that were left out, because the study already had them.
    """

    imported: int
    queued: int
    repeated: int


@dataclass(frozen=True)
class WithdrawCounts:
    """What `Study.withdraw` or `Study.withdraw_import` did.

    Attributes
    ----------
    withdrawn : int
        The results that were withdrawn.
    repeated : int
        The results that had been withdrawn before.
    dequeued : int
        The points to try first that were removed.
    unmatched : int
        The entries that match nothing which an import brought in, or that have been tried since.
    differing : list of str
        The ids of imported trials that are at the points of those entries, but have other results.
        They stand.
    """

    withdrawn: int
    repeated: int
    dequeued: int = 0
    unmatched: int = 0
    differing: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Status:
    """A study's progress at one moment.

    Attributes
    ----------
    name : str
        The study's name.
    state : {"active", "finished", "failed", "unspecified"}
        "failed" means that the search itself broke down, not that trials failed. "unspecified"
        appears only in `Client.list_studies`, for a study that a newer version stored.
    end_reason : str or None
        Why the study ended, for a person to read. It is None while the study is active.
    budget : int
        The most trials that may complete or fail.
    completed : int
        The number of trials that gave a value.
    failed : int
        The number of trials that gave none.
    pending : int
        The number of trials that were handed out, and have been neither told nor released.
    imported : int
        The number of imported results. They are not among the completed or failed trials.
    best : Optimum or None
        The best feasible point told or imported so far, whether or not the search has converged
        there. If the objective is noisy, it is the point with the best mean, and not the luckiest
        trial. It has `outputs`, but no `at_limits` and no details of a fit.
    last_failure : TrialRecord or None
        The trial that failed most recently, if any has, without its outputs.
    infeasible : int
        How many of the completed trials break a constraint.
    withdrawn : int
        The number of results that were taken back. They are in none of the other counts of trials.
    spent : int
        How much of the budget is used: by completed and failed trials, even if they were withdrawn.
    """

    name: str
    state: str
    end_reason: str | None
    budget: int
    completed: int
    failed: int
    pending: int
    imported: int
    best: Optimum | None
    last_failure: TrialRecord | None
    _: KW_ONLY
    infeasible: int = 0
    withdrawn: int = 0
    spent: int = 0


def to_status(study: pb.Study) -> Status:
    """Extract the name, budget and progress from a study's message."""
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
        best=_to_best(best, names) if best.id else None,
        last_failure=to_record(failure, names) if failure.id else None,
        infeasible=progress.infeasible,
        withdrawn=progress.withdrawn,
        # An older server does not send it.
        spent=progress.spent or progress.completed + progress.failed,
    )


def to_record(trial: pb.Trial, names: Sequence[str]) -> TrialRecord:
    """Convert a trial's message, with its parameters in the order of `names`."""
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
        seed=trial.seed or None,
        outputs=to_outputs(trial.outputs),
        infeasible=trial.infeasible,
        violations=dict(sorted(trial.violations.items())),
    )


def to_findings(pages: Sequence[pb.ListOptimaResponse], names: Sequence[str]) -> Findings:
    """Join the pages of a `ListOptima` reply, and sort their entries into the three lists."""
    entries = [entry for page in pages for entry in page.optima]
    optima, local_optima, candidates = (
        [_to_optimum(each, names) for each in entries if each.kind == kind]
        for kind in (pb.Optimum.KIND_GLOBAL, pb.Optimum.KIND_LOCAL, pb.Optimum.KIND_CANDIDATE)
    )
    last = pages[-1]
    return Findings(
        optima,
        local_optima,
        candidates,
        last.tolerance,
        # A server of the first release sends none of these.
        window=last.window if last.HasField("window") else last.tolerance,
        noise=optional(last, "noise"),
        needs_budget=last.needs_budget or bool(candidates and not optima),
        unseen=to_unseen(last.unseen),
    )


def _to_point(point: pb.Optimum | pb.Trial, names: Sequence[str]) -> Optimum:
    params, error = to_params(point.params, names), optional(point, "error")
    return Optimum(params, point.value, error, outputs=to_outputs(point.outputs))


def _to_best(trial: pb.Trial, names: Sequence[str]) -> Optimum:
    trial_id = None if trial.id.startswith(MEAN_PREFIX) else trial.id
    return replace(_to_point(trial, names), trial_id=trial_id)


def _to_optimum(optimum: pb.Optimum, names: Sequence[str]) -> Optimum:
    return replace(
        _to_point(optimum, names),
        trial_id=optimum.trial_id or None,
        at_limits=list(optimum.at_limits),
        violations=dict(sorted(optimum.violations.items())),
        standard_errors=_in_order(optimum.standard_errors, names),
        undetermined=[_in_order(each.weights, names) for each in optimum.undetermined],
        valley=optimum.valley,
        margins={
            name: to_margin(optimum.margins[name]) for name in names if name in optimum.margins
        },
    )


def _in_order(numbers: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    return {name: numbers[name] for name in names if name in numbers}


def _word(state: str) -> str:
    """Turn an enum's name, such as `STATE_ACTIVE`, into the word that callers see: `active`."""
    return state.removeprefix("STATE_").lower()
