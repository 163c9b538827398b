"""Calls that wait. Only so many may, which keeps threads free for calls that bring results."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from manypeaks.service import metrics


class WaitingRoom:
    def __init__(self, kind: str, seats: int, closing: threading.Event) -> None:
        self.size = seats
        self._seats = threading.Semaphore(seats)
        self._closing = closing
        self._taken = metrics.WAITING_CALLS.labels(kind)

    @contextmanager
    def seat(self) -> Iterator[bool]:
        """Gives whether there was room."""
        seated = self._seats.acquire(blocking=False)
        self._taken.inc(seated)
        try:
            yield seated
        finally:
            if seated:
                self._taken.dec()
                self._seats.release()

    def pause(self, seconds: float) -> bool:
        """False if the replica is shutting down, and the call should stop waiting."""
        return not self._closing.wait(seconds)


class Locks:
    """A lock for each name, which exists only while it is in use."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()

    @contextmanager
    def held(self, name: str, seconds: float) -> Iterator[bool]:
        """Gives whether the lock came within that time."""
        with self._guard:
            lock = self._locks.setdefault(name, threading.Lock())
        held = lock.acquire(timeout=seconds)
        try:
            yield held
        finally:
            if held:
                lock.release()
