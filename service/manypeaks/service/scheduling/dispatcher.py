"""Answers a request for trials, and waits for work if the caller allows that."""

import time
from collections.abc import Callable, Sequence

from manypeaks.service.scheduling.stepper import Stepper
from manypeaks.service.scheduling.waiting import Locks, WaitingRoom
from manypeaks.service.storage.replies import Ask, Leased
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

MAX_WAIT_SECONDS = 60
"""The longest that one call waits for work, whatever its request says."""
STEP_WAIT_SECONDS = 1.0
"""Even a caller that will not wait for work waits this long for another replica to finish a
step."""
FIRST_PAUSE_SECONDS = 0.002
LONGEST_PAUSE_SECONDS = 0.25
"""A waiting call polls Redis, because work can appear through any replica or when a lease expires.
The pause between polls doubles from `FIRST_PAUSE_SECONDS` up to this."""
LINE_SECONDS = 1.0
"""How often a call that is queued behind another checks that its caller is still connected."""
RETRY_DELAY_MILLISECONDS = 250
"""How long a worker that got no trials is told to pause before it asks again."""


class Dispatcher:
    """Leases trials through a `Stepper`, and holds a call in the waiting room if there are none."""

    def __init__(self, stepper: Stepper, room: WaitingRoom) -> None:
        self._stepper = stepper
        self._room = room
        self._lines = Locks()

    def ask(
        self,
        definition: Definition,
        request: pb.AskTrialsRequest,
        caller_there: Callable[[], bool],
        results: Sequence[pb.Result] = (),
    ) -> pb.TellTrialsResponse:
        """Record any `results`, and then lease trials, waiting for as long as the request allows.

        The wait ends early if `caller_there` returns False or the replica starts to shut down. The
        response holds the receipts, and its `ask` field holds the trials.
        """
        count = min(request.count or 1, definition.max_batch)
        ask = Ask(count, request)
        leased = self._stepper.lease(definition, ask, results)
        response = pb.TellTrialsResponse(receipts=leased.receipts)
        answer = response.ask
        answer.lease.CopyFrom(definition.study.lease)
        if request.count > count:
            answer.message = f"one call returns at most {count:,} trials of this study"
        if not _final(leased):
            with self._room.seat() as seated:
                if seated:
                    leased = self._wait(definition, ask, leased, caller_there)
                else:
                    answer.message = f"a replica holds {self._room.size:,} waiting asks"
        if leased.full:
            most = definition.most_pending
            answer.message = (
                f"this study may have {most:,} pending trials, so it needs results first"
            )
        answer.trials.extend(leased.trials)
        answer.ended = leased.ended
        if not leased.trials and not leased.ended:
            answer.retry_delay.FromMilliseconds(RETRY_DELAY_MILLISECONDS)
        return response

    def _wait(
        self, definition: Definition, ask: Ask, leased: Leased, caller_there: Callable[[], bool]
    ) -> Leased:
        """Poll until there are trials, the study ends or the time is up.

        A study's waiting calls queue for one lock, and only its holder polls. So the load on Redis
        does not grow with the number of idle workers.
        """
        began = time.monotonic()
        wait = min(ask.request.wait.ToNanoseconds() / 1e9, MAX_WAIT_SECONDS)

        def time_left() -> float:
            if _final(leased) or not caller_there() or not self._room.pause(0):
                return 0
            patience = max(wait, STEP_WAIT_SECONDS) if leased.short else wait
            return max(0, began + patience - time.monotonic())

        while left := time_left():
            with self._lines.held(definition.uid, min(left, LINE_SECONDS)) as first:
                pause = FIRST_PAUSE_SECONDS
                while first and time_left():
                    leased = self._stepper.lease(definition, ask)
                    self._room.pause(min(pause, time_left()))
                    pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        return leased


def _final(leased: Leased) -> bool:
    """Whether this outcome should go to the caller now, with no further waiting."""
    return bool(leased.trials) or leased.ended or leased.overtaken
