"""Runs a study's search: load it, feed it the inbox, have it propose, and commit."""

import logging
import threading
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from manypeaks.engine import codec
from manypeaks.engine.search import Report, Search
from manypeaks.service import records
from manypeaks.service.definition import Definition
from manypeaks.service.store import Claim, Leased, Saved, Store
from manypeaks.v1.wire import MAX_BATCH, shorten

log = logging.getLogger(__name__)

_NOTHING_SAVED = Saved(b"", {})


@dataclass
class _Cache:
    """Spares reading and decoding the search while no other replica has stepped it."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    saved: Saved = _NOTHING_SAVED
    search: Search | None = None


class Stepper:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._caches: WeakKeyDictionary[Definition, _Cache] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def lease(self, definition: Definition, count: int, request_id: str) -> Leased:
        """Lease up to `count` trials, with a step of the search first if too few are ready."""
        leased = self._store.ask(definition, count, request_id, partial=False)
        if not leased.short:
            return leased
        cache = self._cache(definition)
        with cache.lock:
            if claim := self._store.claim(definition, cache.saved, count):
                self._step(definition, cache, claim)
            return self._store.ask(definition, count, request_id, partial=True)

    def report(self, definition: Definition) -> Report:
        """Works on a copy, so that looking at a study cannot change its course."""
        snapshot = self._store.snapshot(definition, self._cache(definition).saved)
        search = codec.decode(snapshot.saved.parts, Search)
        _feed(search, snapshot.inbox)
        return search.report()

    def _step(self, definition: Definition, cache: _Cache, claim: Claim) -> None:
        base = claim.snapshot
        # The step changes the search, so it returns to the cache only once it is committed.
        search, cache.search = cache.search, None
        if search is None or base.saved is not cache.saved:
            search = codec.decode(base.saved.parts, Search)
        try:
            _feed(search, base.inbox)
            proposed = search.propose(claim.wanted, min(claim.limit, MAX_BATCH))
            parts = codec.encode(search)
        except Exception as error:
            log.exception("the search of study %r broke down", definition.study_id)
            self._store.break_down(definition, base, shorten(f"{type(error).__name__}: {error}"))
            return
        trials = {n: records.new_record(definition, values) for n, values in proposed.items()}
        if saved := self._store.commit(definition, base, parts, trials, search.exhausted):
            cache.saved, cache.search = saved, search

    def _cache(self, definition: Definition) -> _Cache:
        with self._lock:
            return self._caches.setdefault(definition, _Cache())


def _feed(search: Search, inbox: list[records.Told]) -> None:
    for number, value, late_values in inbox:
        if late_values is None:
            search.observe(number, value)
        else:
            search.adopt(late_values, value)
