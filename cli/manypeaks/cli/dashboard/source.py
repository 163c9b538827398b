"""Reads the studies for all of the dashboard's viewers, and keeps the last state that it saw."""

import threading
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from cachetools import LRUCache

from manypeaks.cli.dashboard.following import Follower, Snapshot
from manypeaks.client import Client, ManypeaksError, Status

FRESH_SECONDS = 0.5
"""A reading is reused for this long, so that more viewers cost the service no more."""
STUDIES_KEPT = 8
"""The most studies whose trials are kept in memory."""

State = TypeVar("State")


class Reading(NamedTuple, Generic[State]):
    """The last state that could be read, and why it is not current, if it is not."""

    state: State
    problem: str | None = None


class _Latest(Generic[State]):
    """Calls `read` when a viewer asks and the last reading is old. Threads may share it."""

    def __init__(self, read: Callable[[], State]) -> None:
        self._read, self._lock = read, threading.Lock()
        self._reading: Reading[State] | None = None
        self._stale_at = 0.0

    def get(self, refresh: bool = True) -> Reading[State]:
        """Return the last reading, or raise `ManypeaksError` if not even a first can be made.

        It does not wait for a reading that another thread is making, if it has an earlier one.
        """
        last = self._reading
        if last and (self._lock.locked() or not refresh):
            return last
        with self._lock:
            if not self._reading or time.monotonic() > self._stale_at:
                self._reading = self._attempt()
                self._stale_at = time.monotonic() + FRESH_SECONDS
            return self._reading

    def _attempt(self) -> Reading[State]:
        try:
            return Reading(self._read())
        except ManypeaksError as error:
            if not self._reading:
                raise
            return Reading(self._reading.state, str(error))


class Source:
    """The studies of one server or data folder. Nothing is read while no page is open.

    `client` is called before each reading, and returns the client to use.
    """

    def __init__(self, client: Callable[[], Client]) -> None:
        self._client = client
        self._list = _Latest(lambda: client().list_studies())
        self._followed: LRUCache[str, _Latest[Snapshot]] = LRUCache(STUDIES_KEPT)
        self._lock = threading.Lock()

    def studies(self) -> Reading[list[Status]]:
        """Return the status of every study."""
        return self._list.get()

    def study(self, name: str, refresh: bool = True) -> Reading[Snapshot]:
        """Return all that is shown of one study. Without `refresh`, any earlier reading will do."""
        with self._lock:
            if not (latest := self._followed.get(name)):
                follower = Follower()
                latest = _Latest(lambda: follower.update(self._client().study(name)))
                self._followed[name] = latest
        return latest.get(refresh)
