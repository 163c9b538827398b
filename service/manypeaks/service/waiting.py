"""Calls that wait. Only so many may, which keeps threads free for calls that bring results."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class WaitingRoom:
    def __init__(self, seats: int, closing: threading.Event) -> None:
        self._seats = threading.Semaphore(seats)
        self._closing = closing

    @contextmanager
    def seat(self) -> Iterator[bool]:
        """Gives whether there was room."""
        seated = self._seats.acquire(blocking=False)
        try:
            yield seated
        finally:
            if seated:
                self._seats.release()

    def pause(self, seconds: float) -> bool:
        """False if the replica is shutting down, and the call should stop waiting."""
        return not self._closing.wait(seconds)
