"""Turns Ctrl-C and its relatives into one exception in the main thread."""

import signal
import time
from types import FrameType

INSIST_SECONDS = 2
"""A second signal within this time is ignored, so that a double Ctrl-C still stops cleanly."""


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.exit_status = 128 + number
        self.urgent = number != signal.SIGTERM
        """SIGTERM comes with a period of grace. Someone who presses Ctrl-C is waiting."""


def raise_on_signals() -> None:
    first: float | None = None

    def interrupt(number: int, _: FrameType | None) -> None:
        nonlocal first
        if first is None or time.monotonic() - first > INSIST_SECONDS:
            first = time.monotonic()
            raise Interrupted(number)

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(hang_up, interrupt)
