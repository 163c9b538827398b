"""A study and its trials, as a worker sees them."""

import logging
import os
import socket
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from manypeaks.client import views
from manypeaks.client.errors import InvalidError, ManypeaksError
from manypeaks.client.rpc import imports
from manypeaks.client.rpc.leases import LeaseKeeper
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.rpc.transport import Transport
from manypeaks.client.spec.study_file import read_stop
from manypeaks.client.spec.tables import whole_number
from manypeaks.common.wire import MAX_BATCH, STUDY_PREFIX
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.client")

WAIT_SECONDS = 10
"""For work, in one call."""
RELEASE_SECONDS = 2
"""Short, since a worker that hands trials back is usually trying to leave."""

_UNDELIVERED = "not acknowledged: trial %s of study %s has the value %r"

T = TypeVar("T")


@dataclass(eq=False)
class Trial:
    """One point to evaluate."""

    id: str
    params: views.Params
    _study: "Study" = field(repr=False)
    _leased_at: float = field(default_factory=time.monotonic, repr=False)
    _fetch_next: bool = field(default=False, repr=False)
    _told: bool = field(default=False, repr=False)

    def tell(self, value: Any) -> views.Rejection | None:
        """Record the value. NaN, an infinity or anything but a number fails the trial."""
        return self._send(Outcome.of(value))

    def fail(self, reason: object) -> views.Rejection | None:
        """Record that there is no value. The trial counts against the budget."""
        return self._send(Outcome.failure(reason))

    def _send(self, outcome: Outcome) -> views.Rejection | None:
        fetch_next, self._fetch_next = self._fetch_next, False
        rejections = self._study._tell([outcome.to_result(self.id)], fetch_next)
        self._told = True
        return rejections[0] if rejections else None


class Study:
    """Get one from `Client.open_study` or `Client.study`. Threads may share it."""

    def __init__(self, transport: Transport, study: pb.Study) -> None:
        self.name = study.name.removeprefix(STUDY_PREFIX)
        self._transport, self._stub = transport, transport.stub
        self._parent, self._uid = study.name, study.uid
        self._definition = study
        """For the commands. Its progress is stale."""
        self._worker = f"{ascii(socket.gethostname())[1:-1]}:{os.getpid()}"
        self._names = [parameter.name for parameter in study.parameters]
        self._keeper = LeaseKeeper(self._renew, study.lease.ToMilliseconds() / 1000)
        self._fetched: deque[Trial] = deque()
        """Trials that came with the reply to a tell, and that no one has been given yet."""

    def trials(self) -> Generator[Trial, None, None]:
        """Yield trials until the study ends, and wait when there is no work.

        A trial's lease is renewed until the loop moves on. Leaving the loop hands back a trial
        that has not been told.
        """
        untold: list[str] = []
        try:
            while batch := self.ask():
                [trial] = batch
                trial._fetch_next = True
                try:
                    with self._keeper.holding([trial.id]):
                        yield trial
                except GeneratorExit:
                    untold = [] if trial._told else [trial.id]
                    raise
                finally:
                    trial._fetch_next = False
        finally:
            self.release(untold)

    def ask(self, count: int = 1) -> list[Trial]:
        """Up to `count` trials. It waits for work, and is empty only once the study has ended.

        If evaluating them may outlast the lease, do it inside `renewing`.
        """
        count = whole_number("count", count)
        if count < 1:
            raise InvalidError(f"count: must be 1 or more, not {count}")
        with suppress(IndexError):
            trial = self._fetched.popleft()
            if count == 1 and time.monotonic() - trial._leased_at < self._keeper.interval:
                return [trial]
            self.release([trial.id])
        while True:
            request = self._ask_request(min(count, MAX_BATCH), WAIT_SECONDS)
            response = self._transport.call(self._stub.AskTrials, request)
            if response.trials or response.ended:
                return self._trials_in(response)
            time.sleep(response.retry_delay.ToMilliseconds() / 1000)

    def tell(self, values: Mapping[str, Any]) -> list[views.Rejection]:
        """Record values by trial id. Any that are rejected are logged and returned."""
        results = [Outcome.of(value).to_result(str(trial_id)) for trial_id, value in values.items()]
        return self._tell(results)

    def renewing(self, trials: Iterable[Trial]) -> AbstractContextManager[None]:
        """Keep these trials' leases alive for the length of a `with` block."""
        return self._keeper.holding([trial.id for trial in trials])

    def release(self, trial_ids: Iterable[str]) -> None:
        """Hand back trials unevaluated. If that cannot be done promptly, their leases will."""
        trial_ids = list(trial_ids)
        with suppress(IndexError):
            while True:
                trial_ids.append(self._fetched.popleft().id)
        with suppress(ManypeaksError):
            for batch in _batches(trial_ids):
                request = pb.ReleaseTrialsRequest(parent=self._parent, trial_ids=batch)
                self._transport.call(self._stub.ReleaseTrials, request, RELEASE_SECONDS)

    def status(self) -> views.Status:
        request = pb.GetStudyRequest(name=self._parent)
        return views.to_status(self._transport.call(self._stub.GetStudy, request))

    def watch(self) -> Iterator[views.Status]:
        """Yield the status now and as it changes, until the study has ended."""
        request = pb.WatchStudyRequest(name=self._parent)
        for response in self._transport.stream(self._stub.WatchStudy, request):
            yield views.to_status(response.study)

    def findings(self) -> views.Findings:
        """The optima, local optima and candidates, all from one reading of the search."""
        request = pb.ListOptimaRequest(parent=self._parent)
        pages = list(self._transport.pages(self._stub.ListOptima, request))
        return views.to_findings(pages, self._names)

    def optima(self) -> list[views.Optimum]:
        """One point for each basin whose value is within the tolerance of the best. Best first."""
        return self.findings().optima

    def local_optima(self) -> list[views.Optimum]:
        """The other basins in which the search converged."""
        return self.findings().local_optima

    def candidates(self) -> list[views.Optimum]:
        """The best point of each promising search that has not finished."""
        return self.findings().candidates

    def list_trials(self, state: str | None = None) -> Iterator[views.TrialRecord]:
        """Every trial, imported ones first, or only the `pending`, `completed` or `failed` ones."""
        if state not in (None, "pending", "completed", "failed"):
            raise InvalidError(f"state: must be pending, completed or failed, not {state!r}")
        wanted = pb.Trial.State.Value(f"STATE_{(state or 'unspecified').upper()}")
        request = pb.ListTrialsRequest(parent=self._parent, state=wanted)
        pages = self._transport.pages(self._stub.ListTrials, request)
        return (views.to_record(trial, self._names) for page in pages for trial in page.trials)

    def set_budget(self, budget: int) -> None:
        """Raising it reopens a finished study. It cannot go below the trials handed out."""
        study = pb.Study(name=self._parent, budget=whole_number("budget", budget))
        self._transport.call(self._stub.UpdateStudy, pb.UpdateStudyRequest(study=study))

    def set_stop(
        self,
        *,
        target: float | None = None,
        optima: int | None = None,
        deadline: datetime | None = None,
    ) -> None:
        """Replace the rules for stopping early, which can end the study or reopen it."""
        rules = {"target": target, "optima": optima, "deadline": deadline}
        self._set_stop(read_stop("stop", rules))

    def import_trials(self, trials: Iterable[Mapping[str, Any]]) -> views.ImportCounts:
        """Add results from elsewhere, and points to try first. If one is wrong, none is added.

        Each has `params`, and a `value` or a `failure_reason` unless it is to be tried.
        """
        checked, imported, queued = imports.to_trials(self._definition, trials), 0, 0
        for batch in imports.in_batches(checked):
            request = pb.ImportTrialsRequest(parent=self._parent, trials=batch)
            response = self._transport.call(self._stub.ImportTrials, request)
            imported, queued = imported + response.imported, queued + response.queued
        return views.ImportCounts(imported, queued, len(checked) - imported - queued)

    def _set_stop(self, stop: pb.Stop) -> None:
        request = pb.UpdateStudyRequest(study=pb.Study(name=self._parent, stop=stop))
        request.update_mask.paths.append("stop")
        self._transport.call(self._stub.UpdateStudy, request)

    def _ask_request(self, count: int, wait_seconds: int) -> pb.AskTrialsRequest:
        request = pb.AskTrialsRequest(
            parent=self._parent, count=count, request_id=os.urandom(16).hex(), study_uid=self._uid
        )
        request.wait.seconds, request.worker = wait_seconds, self._worker
        return request

    def _trials_in(self, response: pb.AskTrialsResponse) -> list[Trial]:
        return [Trial(t.id, views.to_params(t.params, self._names), self) for t in response.trials]

    def _tell(
        self, results: Sequence[pb.Result], fetch_next: bool = False
    ) -> list[views.Rejection]:
        ask = self._ask_request(1, 0) if fetch_next else None
        receipts: list[pb.Receipt] = []
        try:
            for batch in _batches(results):
                request = pb.TellTrialsRequest(parent=self._parent, results=batch, ask=ask)
                response = self._transport.call(self._stub.TellTrials, request)
                self._fetched.extend(self._trials_in(response.ask))
                receipts += response.receipts
        except BaseException:
            # Each may have cost hours, and can still be told by its id.
            for result in results[len(receipts) :]:
                if result.HasField("value"):
                    log.error(_UNDELIVERED, result.trial_id, self.name, result.value)
            raise
        rejections = [views.Rejection(r.trial_id, r.message) for r in receipts if r.message]
        for rejection in rejections:
            log.warning("a result was not recorded: %s", rejection.reason)
        return rejections

    def _renew(self, trial_ids: Sequence[str]) -> None:
        for batch in _batches(trial_ids):
            request = pb.RenewTrialsRequest(parent=self._parent, trial_ids=batch)
            self._transport.call(self._stub.RenewTrials, request, max(1, self._keeper.interval))

    def _close(self) -> None:
        self.release(self._keeper.close())


def _batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[start : start + MAX_BATCH] for start in range(0, len(items), MAX_BATCH))
