"""Extends the claims on long steps, so that no other replica makes the same step again."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from manypeaks.service.storage.replies import Snapshot
from manypeaks.service.storage.store import CLAIM_MILLISECONDS, STORE_ERRORS, Store
from manypeaks.service.studies.definition import Definition

EXTEND_SECONDS = CLAIM_MILLISECONDS / 1000 / 5
"""How often a claim is extended. A step that is shorter than this costs no call to Redis."""
LONGEST_SECONDS = 600
"""A step that has taken this long is probably stuck, so its claim is left to lapse."""


class ClaimKeeper:
    """Extends claims from one thread, which runs only while steps are being made."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._steps: dict[str, tuple[Definition, Snapshot, float]] = {}
        self._lock = threading.Lock()
        self._running = False

    @contextmanager
    def keeping(self, definition: Definition, base: Snapshot) -> Iterator[None]:
        """Keep the claim on the step from `base` for a `with` block. A study has one at a time."""
        with self._lock:
            self._steps[definition.uid] = definition, base, time.monotonic()
            if not self._running:
                threading.Thread(target=self._extend, name="claims", daemon=True).start()
                self._running = True
        try:
            yield
        finally:
            with self._lock:
                del self._steps[definition.uid]

    def _extend(self) -> None:
        while True:
            time.sleep(EXTEND_SECONDS)
            with self._lock:
                if not (steps := list(self._steps.values())):
                    self._running = False
                    return
            for definition, base, began in steps:
                if EXTEND_SECONDS <= time.monotonic() - began < LONGEST_SECONDS:
                    with suppress(*STORE_ERRORS):
                        self._store.extend(definition, base)
