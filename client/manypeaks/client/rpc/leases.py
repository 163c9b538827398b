"""Renews leases in the background while trials are evaluated.

A lease is the time for which the service reserves a trial for one worker. If it runs out, the
service takes the worker for dead and gives the trial to another.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from manypeaks.client.errors import ManypeaksError, UnavailableError

RENEWALS_PER_LEASE = 4
"""A lease is renewed this often within its length, so that a few renewals can be lost or slow."""
RETRY_SECONDS = 0.05
"""The pause before a renewal is tried again during an outage.

It is short because, once the outage ends, the server keeps an expired lease for only a few seconds.
"""


class LeaseKeeper:
    """Renews the leases of all the trials that a client holds in one study.

    One thread calls `renew` with the ids of the held trials every `interval` seconds. It starts
    when a trial is first held, and ends when it finds that none is.
    """

    def __init__(self, renew: Callable[[Sequence[str]], object], lease_seconds: float) -> None:
        self.interval = lease_seconds / RENEWALS_PER_LEASE
        self._renew = renew
        self._held: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._running = False
        self._closed = threading.Event()

    @contextmanager
    def holding(self, trial_ids: Sequence[str]) -> Iterator[None]:
        """Renew these trials for the length of a `with` block. Blocks may overlap or nest."""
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
        """Stop renewing for good, and return the ids of the trials that were still held."""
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
