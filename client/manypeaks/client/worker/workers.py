"""Workers: a thread for each evaluator, which takes trials until the study ends."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Self

from manypeaks.client.errors import ManypeaksError
from manypeaks.client.rpc.study import Study, Trial
from manypeaks.client.worker.evaluators.base import Evaluator, StoppedError, stop_all

log = logging.getLogger("manypeaks.client")

HOPELESS_FAILURES = 30
"""With no success in the study, workers give up after this many, or a third of a small budget.

More would waste the budget on a broken set-up. Fewer would give up on a simulator that works in
only a part of the space.
"""
STOP_SECONDS = 2
"""For workers to deliver the results that they already have."""
REMEMBERED_DURATIONS = 50


class HopelessError(ManypeaksError):
    """Every trial so far has failed."""


class Workers:
    """They work within a `with` block. Leaving it ends evaluations, and hands their trials back."""

    def __init__(self, study: Study, evaluators: Sequence[Evaluator]) -> None:
        self._study = study
        self._evaluators = evaluators
        self._threads = [
            threading.Thread(target=self._work, args=[evaluator], name="worker", daemon=True)
            for evaluator in evaluators
        ]
        self._errors: list[Exception] = []
        self._succeeded = False
        self._failures = 0
        self._leaving = False
        self._began: dict[Evaluator, float] = {}
        """For each trial that is being evaluated or told."""
        self._durations: deque[float] = deque(maxlen=REMEMBERED_DURATIONS)
        self._changed = threading.Condition()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving = True
        stop_all(self._evaluators)
        deadline = time.monotonic() + STOP_SECONDS
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join(max(0, deadline - time.monotonic()))

    def run(self) -> None:
        """Work until the study ends.

        After an error in one worker, the others finish their trials, and then it is raised.
        """
        for thread in self._threads:
            thread.start()
        _wait_while(lambda: any(thread.is_alive() for thread in self._threads))
        if self._errors:
            raise self._errors[0]

    def wind_down(self, seconds: float) -> None:
        """Take no more trials, and give those in progress this long, unless it cannot be enough."""
        deadline = time.monotonic() + seconds
        with self._changed:
            self._leaving = True
            late = [each for each, began in self._began.items() if self._due(began) > deadline]
            if seconds and (finishing := len(self._began) - len(late)):
                log.warning("waiting up to %g s for trials in progress: %d", seconds, finishing)
        stop_all(late)
        _wait_while(lambda: bool(self._began) and time.monotonic() < deadline)

    def _due(self, began: float) -> float:
        """The soonest that a trial could end, going by the recent ones that took longer.

        With none to go by it may end at any moment. A vain wait costs less than a lost trial.
        """
        now = time.monotonic()
        return min((began + each for each in self._durations if began + each > now), default=now)

    def _work(self, evaluator: Evaluator) -> None:
        try:
            with closing(self._study.trials()) as trials:
                for trial in trials:
                    if self._errors or self._leaving:
                        return
                    self._evaluate(evaluator, trial)
                    if self._leaving:
                        return
                    if not self._succeeded:
                        self._check_for_hope()
        except StoppedError:
            pass
        except Exception as error:
            self._errors.append(error)

    def _evaluate(self, evaluator: Evaluator, trial: Trial) -> None:
        with self._changed:
            began = self._began[evaluator] = time.monotonic()
        try:
            outcome = evaluator.evaluate(trial.id, trial.params)
            if outcome.failure_reason is None:
                with self._changed:
                    self._durations.append(time.monotonic() - began)
            elif self._leaving:
                # The signal that is stopping this worker may also have ended its simulator.
                raise StoppedError
            trial.tell(outcome)
            if outcome.succeeded:
                self._succeeded = True
        finally:
            with self._changed:
                del self._began[evaluator]
                self._changed.notify_all()

    def _check_for_hope(self) -> None:
        limit = min(HOPELESS_FAILURES, max(5, self._study.status().budget // 3))
        with self._changed:
            self._failures += 1
            if self._failures < limit:
                return
            # Failures are often quicker than successes, so hear from the other workers first.
            self._changed.wait_for(lambda: self._succeeded or not self._began)
        status = self._study.status()
        if status.last_failure and not status.completed:
            raise HopelessError(
                f"stopped, because all {status.failed} trials have failed. Running again goes on "
                f"from here. The last failure: {status.last_failure.failure_reason}"
            )
        self._succeeded = True


def _wait_while(condition: Callable[[], bool]) -> None:
    """In slices, since a signal that lands on another thread does not end a wait."""
    while condition():
        time.sleep(0.05)
