"""Answers an Ask, waiting for work if the caller allows."""

import time
from collections.abc import Callable, Sequence

from manypeaks.service.scheduling.stepper import Stepper
from manypeaks.service.scheduling.waiting import Locks, WaitingRoom
from manypeaks.service.storage.replies import Leased
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

MAX_WAIT_SECONDS = 60
STEP_WAIT_SECONDS = 1.0
"""Even a caller who will not wait for work waits this long for another replica's step."""
FIRST_PAUSE_SECONDS = 0.002
LONGEST_PAUSE_SECONDS = 0.25
"""Work can appear through any replica, or by a lease running out, so a waiting call polls."""
LINE_SECONDS = 1.0
"""How often a call in line checks that its caller is still there."""
RETRY_DELAY_MILLISECONDS = 250


class Dispatcher:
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
        """Records any `results` first."""
        count = min(request.count or 1, definition.max_batch)
        leased = self._stepper.lease(definition, count, request, results)
        response = pb.TellTrialsResponse(receipts=leased.receipts)
        answer = response.ask
        answer.lease.CopyFrom(definition.study.lease)
        if request.count > count:
            answer.message = f"one call returns at most {count:,} trials of this study"
        if not _final(leased):
            with self._room.seat() as seated:
                if seated:
                    leased = self._wait(definition, count, request, leased, caller_there)
                else:
                    answer.message = f"a replica holds {self._room.size:,} waiting asks"
        answer.trials.extend(leased.trials)
        answer.ended = leased.ended
        if not leased.trials and not leased.ended:
            answer.retry_delay.FromMilliseconds(RETRY_DELAY_MILLISECONDS)
        return response

    def _wait(
        self,
        definition: Definition,
        count: int,
        request: pb.AskTrialsRequest,
        leased: Leased,
        caller_there: Callable[[], bool],
    ) -> Leased:
        """A study's waiting calls stand in line, and only the first of them polls Redis."""
        began, wait = time.monotonic(), min(request.wait.ToNanoseconds() / 1e9, MAX_WAIT_SECONDS)

        def time_left() -> float:
            if _final(leased) or not caller_there() or not self._room.pause(0):
                return 0
            patience = max(wait, STEP_WAIT_SECONDS) if leased.short else wait
            return max(0, began + patience - time.monotonic())

        while left := time_left():
            with self._lines.held(definition.uid, min(left, LINE_SECONDS)) as first:
                pause = FIRST_PAUSE_SECONDS
                while first and time_left():
                    leased = self._stepper.lease(definition, count, request)
                    self._room.pause(min(pause, time_left()))
                    pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        return leased


def _final(leased: Leased) -> bool:
    return bool(leased.trials) or leased.ended or leased.overtaken
