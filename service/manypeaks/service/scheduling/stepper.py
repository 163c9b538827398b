"""Runs a study's search: load it, feed it the inbox, have it propose, and commit."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

from cachetools import LRUCache

from manypeaks.common.wire import MAX_BATCH, shorten
from manypeaks.engine.core import codec
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.driver.search import Report, Search
from manypeaks.service import metrics
from manypeaks.service.errors import BreakdownError
from manypeaks.service.scheduling.waiting import Locks
from manypeaks.service.storage import records
from manypeaks.service.storage.replies import Claim, Leased, Saved, Step
from manypeaks.service.storage.store import Store
from manypeaks.service.studies import stopping
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.service.stepper")

CACHED_BYTES = 2**26
"""Of saved searches. Their decoded forms take a few times as much again."""
TURN_SECONDS = 0.05
"""A call waits this long for a step on another thread, and then needs a seat to wait any longer."""
SPARE_SECONDS = 0.5
"""A step makes spare trials for this long. More mean fewer steps and staler points."""
PENDING_PER_SPARE = 4
"""Bounds the spare trials. A lone worker gets none, so its points never depend on the clock."""
BACKLOG_NUMBERS = 2**17
"""Imported results wait in the inbox until they hold this many numbers. Each read pays for them."""


@dataclass
class _Cached:
    """Spares reading and decoding the search while no other replica has stepped it."""

    saved: Saved
    search: Search | None = None
    refusal: str = ""
    """Why this replica cannot read `saved`, if a newer version wrote it."""

    def size(self) -> int:
        return min(CACHED_BYTES, sum(map(len, self.saved.parts.values())))


class Stepper:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache: LRUCache[str, _Cached] = LRUCache(CACHED_BYTES, _Cached.size)
        self._lock = threading.Lock()
        self._turns = Locks()

    def lease(
        self,
        definition: Definition,
        count: int,
        request: pb.AskTrialsRequest,
        results: Sequence[pb.Result] = (),
    ) -> Leased:
        """Record `results`. Lease up to `count` trials, after a step if too few are ready."""
        leased = self._store.ask(definition, count, request, partial=False, results=results)
        if not leased.short:
            return leased

        def again() -> Leased:
            found = self._store.ask(definition, count, request, partial=True)
            return found._replace(receipts=leased.receipts)

        with self._turns.held(definition.uid, TURN_SECONDS) as held:
            cached = self._cached(definition)
            self._repeat_refusal(definition, cached)
            if held and (claim := self._store.claim(definition, cached.saved, count)):
                if self._step(definition, cached, claim):
                    return again()
                # The caller has probably gone elsewhere, and a trial leased now would lie idle.
                return leased._replace(overtaken=True)
        return again()

    def report(self, definition: Definition) -> Report:
        """Works on a copy, so that looking at a study cannot change its course."""
        snapshot = self._store.snapshot(definition, self._cached(definition).saved)
        try:
            search = codec.decode(snapshot.saved.parts, Search)
            _feed(search, snapshot.inbox)
            return search.report()
        except codec.FormatError:
            raise
        except Exception as error:
            log.exception("the optima of study %r cannot be read", definition.study_id)
            raise BreakdownError(
                f"the search cannot report its optima ({_describe(error)}). "
                "The trials can still be listed"
            ) from None

    def digest(self, definition: Definition, backlog: int) -> None:
        """Feed a long inbox to the search. If that fails, the next step does it, or says why."""
        if backlog * (2 + len(definition.study.parameters)) < BACKLOG_NUMBERS:
            return
        base = self._store.snapshot(definition, self._cached(definition).saved)
        try:
            search = codec.decode(base.saved.parts, Search)
            _feed(search, base.inbox)
            step = Step(codec.encode(search), {}, search.exhausted)
        except Exception:
            log.exception("study %r cannot take in its results", definition.study_id)
            return
        self._store.commit(definition, base, step)

    def _repeat_refusal(self, definition: Definition, cached: _Cached) -> None:
        """Raise `FormatError` if the search is still in a state that this replica could not read.

        Claiming the step again for each retry would keep out the newer replicas that can make it.
        """
        if cached.refusal and self._store.snapshot(definition, cached.saved).saved is cached.saved:
            raise codec.FormatError(cached.refusal)

    def _step(self, definition: Definition, cached: _Cached, claim: Claim) -> bool:
        """False if another step came first."""
        base, spare, began = claim.snapshot, _spare(claim), time.perf_counter()
        # The step changes the search, so it returns to the cache only once it is committed.
        search, cached.search = cached.search, None
        try:
            if search is None or base.saved is not cached.saved:
                search = codec.decode(base.saved.parts, Search)
            _feed(search, base.inbox)
            proposed = search.propose(claim.wanted + spare, min(claim.limit, MAX_BATCH))
            trials = {n: records.new_record(definition, values) for n, values in proposed.items()}
            found = _optima_counted(definition, claim.stop, search)
            parts = codec.encode(search)
        except codec.FormatError as error:
            with self._lock:
                self._cache[definition.uid] = _Cached(base.saved, refusal=str(error))
            self._store.abandon(definition, base)  # A newer replica can make this step.
            raise
        except Exception as error:
            log.exception("the search of study %r broke down", definition.study_id)
            self._store.abandon(definition, base, _describe(error))
            return True
        seconds = time.perf_counter() - began
        metrics.STEP_SECONDS.labels(definition.study.algorithm.name).observe(seconds)
        step = Step(parts, trials, search.exhausted, spare // 2, claim.stop, found)
        if not (saved := self._store.commit(definition, base, step)):
            return False
        with self._lock:
            self._cache[definition.uid] = _Cached(saved, search)
        return True

    def _cached(self, definition: Definition) -> _Cached:
        with self._lock:
            return self._cache.get(definition.uid) or _Cached(Saved(b"", {}))


def _spare(claim: Claim) -> int:
    """None while asks are rare: then each point can use every result that came before it."""
    return min(int(claim.taken_a_second * SPARE_SECONDS), claim.pending // PENDING_PER_SPARE)


def _optima_counted(definition: Definition, rules: bytes, search: Search) -> int:
    """Only if they are wanted, since a report takes time."""
    if not (stop := pb.Stop.FromString(rules)).optima:
        return 0
    return stopping.optima_counted(stop, definition.study.goal, search.report())


def _describe(error: Exception) -> str:
    return shorten(f"{type(error).__name__}: {error}")


def _feed(search: Search, inbox: list[records.Told]) -> None:
    unexpected = []
    for number, value, values in inbox:
        if values is None:
            search.observe(number, Outcome(value))
        else:
            unexpected.append((values, Outcome(value)))
    search.adopt(unexpected)
