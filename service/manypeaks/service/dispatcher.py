"""Answers an Ask, waiting for work if the caller allows."""

import time
from collections.abc import Callable

from manypeaks.service.definition import Definition
from manypeaks.service.stepper import Stepper
from manypeaks.service.waiting import WaitingRoom
from manypeaks.v1 import study_service_pb2 as pb

MAX_WAIT_SECONDS = 60
STEP_WAIT_SECONDS = 1.0
"""Even a caller who will not wait for work waits this long for another replica's step."""
FIRST_PAUSE_SECONDS = 0.002
LONGEST_PAUSE_SECONDS = 0.25
"""Work can appear through any replica, or by a lease running out, so a waiting call polls."""
RETRY_DELAY_MILLISECONDS = 250


class Dispatcher:
    def __init__(self, stepper: Stepper, room: WaitingRoom) -> None:
        self._stepper = stepper
        self._room = room

    def ask(
        self, definition: Definition, request: pb.AskTrialsRequest, caller_there: Callable[[], bool]
    ) -> pb.AskTrialsResponse:
        count = min(request.count or 1, definition.max_batch)
        wait = min(request.wait.ToNanoseconds() / 1e9, MAX_WAIT_SECONDS)
        began, pause = time.monotonic(), FIRST_PAUSE_SECONDS
        leased = self._stepper.lease(definition, count, request.request_id)
        with self._room.seat() as seated:
            while seated and not leased.trials and not leased.ended:
                patience = max(wait, STEP_WAIT_SECONDS) if leased.short else wait
                left = began + patience - time.monotonic()
                if left <= 0 or not self._room.pause(min(pause, left)) or not caller_there():
                    break
                pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
                leased = self._stepper.lease(definition, count, request.request_id)
        response = pb.AskTrialsResponse(
            trials=leased.trials, lease=definition.study.lease, ended=leased.ended
        )
        if not leased.trials and not leased.ended:
            response.retry_delay.FromMilliseconds(RETRY_DELAY_MILLISECONDS)
        return response
