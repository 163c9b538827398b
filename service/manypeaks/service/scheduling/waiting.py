"""Limits the calls that wait, so that threads stay free for the calls that bring results."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from manypeaks.service import metrics


class WaitingRoom:
    """Lets up to `seats` calls wait at once, and wakes them all when `closing` is set.

    `kind` labels these calls in the metrics.
    """

    def __init__(self, kind: str, seats: int, closing: threading.Event) -> None:
        self.size = seats
        self._seats = threading.Semaphore(seats)
        self._closing = closing
        self._taken = metrics.WAITING_CALLS.labels(kind)

    @contextmanager
    def seat(self) -> Iterator[bool]:
        """Take a place for a `with` block if one is free now, and give whether one was."""
        seated = self._seats.acquire(blocking=False)
        self._taken.inc(seated)
        try:
            yield seated
        finally:
            if seated:
                self._taken.dec()
                self._seats.release()

    def pause(self, seconds: float) -> bool:
        """Sleep for `seconds` and return True, or return False once the replica is stopping."""
        return not self._closing.wait(seconds)


class Locks:
    """A lock for each name, which exists only while it is in use."""

    def __init__(self) -> None:
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._guard = threading.Lock()

    @contextmanager
    def held(self, name: str, seconds: float) -> Iterator[bool]:
        """Hold the lock of this name for a `with` block, if it can be had within `seconds`.

        The block runs in either case, and is given whether it holds the lock.
        """
        with self._guard:
            lock = self._locks.setdefault(name, threading.Lock())
        held = lock.acquire(timeout=seconds)
        try:
            yield held
        finally:
            if held:
                lock.release()
