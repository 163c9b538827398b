"""Turns SIGINT (Ctrl-C), SIGTERM and SIGHUP into one exception in the main thread."""

import signal
import time
from types import FrameType

INSIST_SECONDS = 2
"""A second signal within this time is ignored, so that a double Ctrl-C still stops cleanly."""


class Interrupted(BaseException):
    """A signal has asked the command to stop. Like `KeyboardInterrupt`, this is no `Exception`.

    Attributes
    ----------
    exit_status : int
        128 plus the signal's number, as shells report it.
    urgent : bool
        Whether to stop trials at once. It is false only for SIGTERM, whose sender usually allows
        time to finish. Someone who presses Ctrl-C is waiting.
    """

    def __init__(self, number: int) -> None:
        self.exit_status = 128 + number
        self.urgent = number != signal.SIGTERM


def raise_on_signals() -> None:
    """Install the handlers that raise `Interrupted`. Call this from the main thread.

    SIGHUP stays ignored if it already is, as under `nohup`.
    """
    first: float | None = None

    def interrupt(number: int, _: FrameType | None) -> None:
        nonlocal first
        if first is None or time.monotonic() - first > INSIST_SECONDS:
            first = time.monotonic()
            raise Interrupted(number)

    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN:
        signal.signal(hang_up, interrupt)
