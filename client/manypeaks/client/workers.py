"""Workers: a thread for each evaluator, which takes trials until the study ends."""

import math
import threading
import time
from collections.abc import Sequence
from contextlib import closing

from manypeaks.client.errors import ManypeaksError
from manypeaks.client.evaluators.base import Evaluator, StoppedError, TrialFailedError, stop_all
from manypeaks.client.study import Study, Trial

HOPELESS_FAILURES = 30
"""With no success in the study, workers give up after this many, or a third of a small budget.

More would waste the budget on a broken set-up. Fewer would give up on a simulator that works in
only a part of the space.
"""
STOP_SECONDS = 2
"""For workers to deliver the results that they already have."""


class HopelessError(ManypeaksError):
    """Every trial so far has failed."""


class Workers:
    def __init__(self, study: Study, evaluators: Sequence[Evaluator]) -> None:
        self._study = study
        self._evaluators = evaluators
        self._errors: list[Exception] = []
        self._succeeded = False
        self._failures = 0
        self._evaluating = 0
        self._changed = threading.Condition()

    def run(self) -> None:
        """Work until the study ends.

        After an error in one worker, the others finish their trials, and then it is raised. If
        this thread is interrupted, evaluations are ended and their trials handed back.
        """
        threads = [
            threading.Thread(target=self._work, args=[evaluator], name="worker", daemon=True)
            for evaluator in self._evaluators
        ]
        try:
            for thread in threads:
                thread.start()
            # In slices, since a signal that lands on another thread does not end a wait.
            while any(thread.is_alive() for thread in threads):
                time.sleep(0.05)
        except BaseException:
            stop_all(self._evaluators)
            deadline = time.monotonic() + STOP_SECONDS
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(0, deadline - time.monotonic()))
            raise
        if self._errors:
            raise self._errors[0]

    def _work(self, evaluator: Evaluator) -> None:
        try:
            with closing(self._study.trials()) as trials:
                for trial in trials:
                    if self._errors:
                        return
                    self._evaluate(evaluator, trial)
                    if not self._succeeded:
                        self._check_for_hope()
        except StoppedError:
            pass
        except Exception as error:
            self._errors.append(error)

    def _evaluate(self, evaluator: Evaluator, trial: Trial) -> None:
        with self._changed:
            self._evaluating += 1
        try:
            value = evaluator.evaluate(trial.id, trial.params)
        except TrialFailedError as failure:
            trial.fail(failure)
        else:
            trial.tell(value)
            if math.isfinite(value):
                self._succeeded = True
        finally:
            with self._changed:
                self._evaluating -= 1
                self._changed.notify_all()

    def _check_for_hope(self) -> None:
        limit = min(HOPELESS_FAILURES, max(5, self._study.status().budget // 3))
        with self._changed:
            self._failures += 1
            if self._failures < limit:
                return
            # Failures are often quicker than successes, so hear from the other workers first.
            self._changed.wait_for(lambda: self._succeeded or not self._evaluating)
        status = self._study.status()
        if status.last_failure and not status.completed:
            raise HopelessError(
                f"stopped, because all {status.failed} trials have failed. Running again goes on "
                f"from here. The last failure: {status.last_failure.failure_reason}"
            )
        self._succeeded = True
