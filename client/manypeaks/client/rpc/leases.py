"""Renews leases in the background while trials are evaluated."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from manypeaks.client.errors import ManypeaksError, UnavailableError

RENEWALS_PER_LEASE = 4
"""So that a few can be lost or slow."""
RETRY_SECONDS = 0.05
"""In an outage. Once it ends, the server holds a lapsed lease for only a few seconds."""


class LeaseKeeper:
    """One thread for all of a study's held trials. It ends when none is held."""

    def __init__(self, renew: Callable[[Sequence[str]], object], lease_seconds: float) -> None:
        self.interval = lease_seconds / RENEWALS_PER_LEASE
        self._renew = renew
        self._held: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._running = False
        self._closed = threading.Event()

    @contextmanager
    def holding(self, trial_ids: Sequence[str]) -> Iterator[None]:
        with self._lock:
            self._held.update(trial_ids)
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="leases", daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                for trial_id in trial_ids:
                    self._held[trial_id] -= 1
                    if not self._held[trial_id]:
                        del self._held[trial_id]

    def close(self) -> list[str]:
        """Stop renewing, and return what was still held."""
        self._closed.set()
        with self._lock:
            return list(self._held)

    def _run(self) -> None:
        pause = self.interval
        while not self._closed.wait(pause):
            with self._lock:
                if not (held := list(self._held)):
                    self._running = False
                    return
            pause = self.interval
            try:
                self._renew(held)
            except UnavailableError:
                pause = RETRY_SECONDS
            except ManypeaksError:
                pass  # The worker meets the same error when it tells, and can act on it there.
