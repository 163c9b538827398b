"""Checks every trial of an import before any is sent, so that a mistake imports nothing."""

import marshal
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from manypeaks.client.errors import InvalidError, ManypeaksError
from manypeaks.client.rpc import batches
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec import tables
from manypeaks.client.spec.tables import Table
from manypeaks.common.domains import Domain, DomainError
from manypeaks.common.outputs import BARE, fill_outputs, used_names
from manypeaks.common.wire import OUTPUTS_FORMAT, Scalar, format_needed, to_value
from manypeaks.v1 import study_service_pb2 as pb

SPOOL_BYTES = 2**23
"""Checked trials wait in memory up to this size, and beyond it in a temporary file."""

_Check = Callable[[Scalar], float]


class Checked:
    """Trials that have all been checked. Each iteration yields them in batches, a request's worth.

    Attributes
    ----------
    count : int
        The number of trials.
    requests : int
        The number of batches. It is at least 1, so that even an empty import reaches the server.
    """

    def __init__(self, trials: Iterable[pb.Trial], spool: IO[bytes]) -> None:
        self._spool = spool
        self.count = self.requests = 0
        for batch in batches.of_messages(trials):
            self._keep(batch)
        if not self.requests:
            self._keep([])

    def _keep(self, batch: list[pb.Trial]) -> None:
        try:
            marshal.dump(pb.ImportTrialsRequest(trials=batch).SerializeToString(), self._spool)
            self._spool.flush()
        except OSError as error:
            raise ManypeaksError(
                f"cannot keep the checked trials in a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder that has room"
            ) from None
        self.count += len(batch)
        self.requests += 1

    def __iter__(self) -> Iterator[list[pb.Trial]]:
        self._spool.seek(0)
        for _ in range(self.requests):
            yield list(pb.ImportTrialsRequest.FromString(marshal.load(self._spool)).trials)


@contextmanager
def checked(study: pb.Study, entries: Iterable[Mapping[str, Any]]) -> Iterator[Checked]:
    """Check all the entries as `to_trials` does, and hold them for a `with` block.

    The memory that this takes does not grow with their number.
    """
    with SpooledTemporaryFile(SPOOL_BYTES) as spool:
        yield Checked(to_trials(study, entries), spool)


def to_trials(study: pb.Study, entries: Iterable[Mapping[str, Any]]) -> Iterator[pb.Trial]:
    """Check the entries of `Study.import_trials` against a study, and yield them as messages.

    The first wrong entry raises an `InvalidError` that gives its index.
    """
    checks = {parameter.name: _check_of(Domain(parameter)) for parameter in study.parameters}
    used, bare = used_names(study), format_needed(study) < OUTPUTS_FORMAT
    for index, entry in enumerate(entries):
        trial = _trial(key := f"trials[{index}]", entry, checks, used)
        if bare and trial.outputs and not trial.failure_reason:
            _check_bare(key, trial)
        yield trial


def _check_of(domain: Domain) -> _Check:
    # Finding a value's step takes exact fractions, which are slow, but such values recur.
    return lru_cache(typed=True)(domain.number_of) if domain.has_step else domain.number_of


@contextmanager
def counting_from(start: int) -> Iterator[None]:
    """Add `start` to the index of the trial in any `InvalidError` that the block raises."""
    try:
        yield
    except InvalidError as error:
        message = re.sub(r"(?<=^trials\[)\d+", lambda index: str(start + int(index[0])), str(error))
        raise InvalidError(message) from None


def _trial(key: str, entry: Any, checks: dict[str, _Check], used: list[str]) -> pb.Trial:
    table = Table(key, entry, ("params", "value", "outputs", "failure_reason", "id"))
    trial = pb.Trial(id=table.get("id", tables.text) or "")
    named = "value" if "outputs" not in table and isinstance(entry.get("value"), Mapping) else ""
    if "value" in table and not named:
        trial.value = table.require("value", tables.number)
    outcome = table.get(named or "outputs", _outputs) or Outcome()
    fill_outputs(trial.outputs, outcome.outputs)
    if "failure_reason" in table:
        if trial.HasField("value"):
            raise InvalidError(f"{key}: has both a value and a failure_reason")
        reason = Outcome.failure(entry["failure_reason"]).to_result(trial.id).failure_reason
        trial.failure_reason = reason or "no reason was given"
    elif fault := outcome.fault(used):
        raise InvalidError(f"{key}.outputs: {fault}")
    _fill_params(trial, table.key("params"), table.require("params", lambda _, got: got), checks)
    return trial


def _fill_params(trial: pb.Trial, key: str, given: Any, checks: dict[str, _Check]) -> None:
    if not (isinstance(given, dict) and given.keys() == checks.keys()):
        given = Table(key, given, list(checks)).entries
    params = trial.params
    try:
        for name, check in checks.items():
            # A large import has millions of floats, so they take the shortest way.
            if type(value := given.get(name)) is float:
                params[name].real = value
            else:
                value = Table(key, {name: value}).require(name, tables.scalar)
                params[name].CopyFrom(to_value(value))
            check(value)
    except DomainError as error:
        raise InvalidError(f"{key}.{name}: {error}") from None


def _outputs(key: str, entries: Any) -> Outcome:
    try:
        return Outcome.of(Table("outputs", entries).entries)
    except InvalidError as error:
        raise InvalidError(f"{key.rpartition('.')[0]}.{error}") from None


def _check_bare(key: str, trial: pb.Trial) -> None:
    """Check the outputs of a study that uses only "value", and give the trial that value too.

    A server that knows nothing of outputs would otherwise take the result for a point to try.
    """
    if BARE in trial.outputs:
        output = trial.outputs[BARE]
        numbers = [output.value] if output.HasField("value") else output.values
        if len(numbers) != 1:
            raise InvalidError(f"{key}.outputs: output {BARE!r} must be one number")
        trial.value = numbers[0]
    elif not trial.HasField("value"):
        raise InvalidError(f"{key}.outputs: output {BARE!r} is missing")
