"""A study as a worker sees it: it takes trials, and tells their results.

The methods that read a study are in `reading.py`, and those that change it are in `changing.py`.
"""

import logging
import os
import socket
import time
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any

from manypeaks.client import views
from manypeaks.client.errors import InvalidError, ManypeaksError
from manypeaks.client.rpc import batches
from manypeaks.client.rpc.changing import StudyChanger
from manypeaks.client.rpc.leases import LeaseKeeper
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.rpc.reading import StudyReader
from manypeaks.client.rpc.transport import Transport
from manypeaks.client.rpc.trial import Trial as Trial
from manypeaks.client.rpc.withdrawing import StudyWithdrawer
from manypeaks.client.spec.tables import whole_number
from manypeaks.common.outputs import BARE, to_outputs, used_names
from manypeaks.common.wire import MAX_BATCH
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.client")

WAIT_SECONDS = 10
"""How long one `AskTrials` call waits on the server for work, before the client asks again."""
RELEASE_SECONDS = 2
"""How long to try to hand trials back. It is short, since the worker is usually trying to exit."""

_UNDELIVERED = "not acknowledged: trial %s of study %s has the %s %r"


class Study(StudyReader, StudyChanger, StudyWithdrawer):
    """One search on the service, which hands out trials and lists what it has found.

    Get one from `Client.open_study` or `Client.study`. Threads may share it, and any number of
    processes may work on the same study. Once the study is deleted, calls raise `NotFoundError`.

    A trial that is handed out is leased to its worker, for 60 seconds unless the study sets
    `lease`. If the lease runs out before the trial is told or renewed, another worker gets the
    trial.

    Attributes
    ----------
    name : str
        The study's name.

    Examples
    --------
    Here `client` is an open `Client`. The example of each method of `Study` and `Trial` goes on
    from this one.

    >>> def objective(x):
    ...     return (x * x - 1) ** 2
    >>> ranges = {"x": {"low": -2, "high": 2}}
    >>> study = client.open_study({"name": "wells", "budget": 200, "seed": 1, "parameters": ranges})
    >>> study.name
    'wells'
    """

    def __init__(self, transport: Transport, study: pb.Study) -> None:
        super().__init__(transport, study)
        self._uid = study.uid
        self._worker = f"{ascii(socket.gethostname())[1:-1]}:{os.getpid()}"
        self._used = frozenset(used_names(study))
        self._warned = False
        self._keeper = LeaseKeeper(self._renew, study.lease.ToMilliseconds() / 1000)
        self._fetched: deque[Trial] = deque()
        """Trials that came with the reply to a tell, and that no one has been given yet."""

    def trials(self) -> Generator[Trial, None, None]:
        """Yield one trial at a time until the study ends, waiting whenever there is no work.

        Call `Trial.tell` or `Trial.fail` on each trial before taking the next. Its lease is renewed
        in the background until then, so an evaluation may take any length of time. If the loop is
        left by `break` or an exception, a trial that has no result is handed back at no cost to the
        budget.

        Yields
        ------
        Trial
            The next point to evaluate.

        Examples
        --------
        >>> for trial in study.trials():
        ...     trial.tell(objective(**trial.params))
        >>> study.status().end_reason
        'the budget is spent'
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
        """Take a batch of trials, waiting until there is at least one or the study has ended.

        Their leases are not renewed. If evaluating them may outlast the lease, do it inside
        `renewing`. Tell or release every trial: if the rest of the budget is all pending, the next
        `ask` waits for it.

        Parameters
        ----------
        count : int, default 1
            The most trials to take. One call returns at most 1,000.

        Returns
        -------
        list of Trial
            Up to `count` trials. The list is empty only once the study has ended.

        Raises
        ------
        InvalidError
            If `count` is not a whole number of 1 or more.

        Examples
        --------
        >>> while batch := study.ask(16):
        ...     rejections = study.tell({trial.id: objective(**trial.params) for trial in batch})
        >>> study.status().completed
        200
        """
        count = whole_number("count", count)
        if count < 1:
            raise InvalidError(f"count: must be 1 or more, not {count}")
        # A trial that came with the last tell saves a call, provided that its lease is still fresh.
        with suppress(IndexError):
            trial = self._fetched.popleft()
            if count == 1 and time.monotonic() - trial._leased_at < self._keeper.interval:
                return [trial]
            self.release([trial.id])
        said = ""
        while True:
            request = self._ask_request(min(count, MAX_BATCH), WAIT_SECONDS)
            response = self._transport.call(self._stub.AskTrials, request)
            if response.trials or response.ended:
                return self._trials_in(response)
            if response.message not in ("", said):
                log.warning("waiting for a trial: %s", said := response.message)
            time.sleep(response.retry_delay.ToMilliseconds() / 1000)

    def tell(self, values: Mapping[str, Any]) -> list[views.Rejection]:
        """Record the results of several trials. It is safe to repeat the call.

        If the call raises, the values that the server has not acknowledged are logged to
        `manypeaks.client` with their ids, so that they can be told later.

        Parameters
        ----------
        values : mapping of str to float or mapping
            The value or the named outputs for each `Trial.id`, as `Trial.tell` takes them.

        Returns
        -------
        list of Rejection
            One, also logged, for each unknown id or contradicted result. All other values are
            recorded.

        Raises
        ------
        InvalidError
            If a trial's outputs break a limit on their size or names. That trial stays pending,
            and all the others are recorded first.

        Examples
        --------
        >>> [trial] = study.ask()
        >>> rejections = study.tell({trial.id: 0.25, "mistyped": 0.5})
        >>> [rejection.trial_id for rejection in rejections]
        ['mistyped']
        >>> study.status().completed
        1
        """
        results, faults = [], []
        for trial_id, value in values.items():
            try:
                results.append(Outcome.of(value).to_result(str(trial_id), self._used))
            except InvalidError as error:
                faults.append(f"trial {trial_id}: {error}")
        receipts = self._tell(results)
        for result, receipt in zip(results, receipts, strict=True):
            self._warn_of_failure(result, receipt)
        if faults:
            raise InvalidError(faults[0] + f" (and {len(faults) - 1:,} more)" * (len(faults) > 1))
        return [views.Rejection(each.trial_id, each.message) for each in receipts if each.message]

    def renewing(self, trials: Iterable[Trial]) -> AbstractContextManager[None]:
        """Keep trials from `ask` leased to this worker for the length of a `with` block.

        Parameters
        ----------
        trials : iterable of Trial
            The trials whose leases a background thread should renew.

        Returns
        -------
        context manager
            Leaving it stops the renewals. It does not hand the trials back.

        Examples
        --------
        >>> batch = study.ask(4)
        >>> with study.renewing(batch):
        ...     study.tell({trial.id: objective(**trial.params) for trial in batch})
        []
        """
        return self._keeper.holding([trial.id for trial in trials])

    def release(self, trial_ids: Iterable[str]) -> None:
        """Hand back unevaluated trials, at no cost to the budget. The next `ask` gets them.

        If the server cannot be reached within about two seconds, or refuses, this gives up and
        raises nothing. The trials are then handed out again when their leases run out.

        Parameters
        ----------
        trial_ids : iterable of str
            The `Trial.id` of each. An id that is not pending is ignored.

        Examples
        --------
        >>> [trial] = study.ask()
        >>> study.release([trial.id])
        >>> study.ask()[0].params == trial.params
        True
        """
        trial_ids = list(trial_ids)
        with suppress(IndexError):
            while True:
                trial_ids.append(self._fetched.popleft().id)
        with suppress(ManypeaksError):
            for batch in batches.of_ids(trial_ids):
                request = pb.ReleaseTrialsRequest(parent=self._parent, trial_ids=batch)
                self._transport.call(self._stub.ReleaseTrials, request, RELEASE_SECONDS)

    def _ask_request(self, count: int, wait_seconds: int) -> pb.AskTrialsRequest:
        request = pb.AskTrialsRequest(
            parent=self._parent, count=count, request_id=os.urandom(16).hex(), study_uid=self._uid
        )
        request.wait.seconds, request.worker = wait_seconds, self._worker
        return request

    def _trials_in(self, response: pb.AskTrialsResponse) -> list[Trial]:
        return [Trial(t.id, views.to_params(t.params, self._names), self) for t in response.trials]

    def _tell(self, results: Sequence[pb.Result], fetch_next: bool = False) -> list[pb.Receipt]:
        """Send results in batches. With `fetch_next`, also take a trial and keep it for `ask`."""
        ask = self._ask_request(1, 0) if fetch_next else None
        receipts: list[pb.Receipt] = []
        try:
            for batch in batches.of_messages(results):
                request = pb.TellTrialsRequest(parent=self._parent, results=batch, ask=ask)
                response = self._transport.call(self._stub.TellTrials, request)
                self._fetched.extend(self._trials_in(response.ask))
                receipts += response.receipts
        except BaseException:
            # A value may have taken hours to compute. Log it, so that it can be told later by id.
            for result in results[len(receipts) :]:
                if outputs := to_outputs(result.outputs):
                    log.error(_UNDELIVERED, result.trial_id, self.name, "outputs", outputs)
                elif result.HasField("value"):
                    log.error(_UNDELIVERED, result.trial_id, self.name, "value", result.value)
            raise
        for receipt in receipts:
            if receipt.message:
                log.warning("a result was not recorded: %s", receipt.message)
        return receipts

    def _warn_of_failure(self, result: pb.Result, receipt: pb.Receipt) -> None:
        """Log the first trial that its outputs fail. A misspelt name would fail all in silence."""
        reason = receipt.failure_reason or result.failure_reason
        if reason and not self._warned and (result.outputs or self._used != {BARE}):
            self._warned = True
            log.warning(
                "trial %s failed, and later ones are not logged: %s", result.trial_id, reason
            )

    def _renew(self, trial_ids: Sequence[str]) -> None:
        for batch in batches.of_ids(trial_ids):
            request = pb.RenewTrialsRequest(parent=self._parent, trial_ids=batch)
            self._transport.call(self._stub.RenewTrials, request, max(1, self._keeper.interval))

    def _close(self) -> None:
        self.release(self._keeper.close())
