"""Runs a study's search, one step at a time.

A step loads the saved search, has it observe the results in the study's inbox, has it propose
trials, and saves it again. Any replica can make the next step.
"""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from enum import Enum, auto

import redis
from cachetools import LRUCache

from manypeaks.common.outputs import sizes_in
from manypeaks.common.wire import MAX_BATCH, shorten
from manypeaks.engine.core import codec
from manypeaks.engine.driver.details import unseen_in
from manypeaks.engine.driver.search import Search
from manypeaks.service import metrics
from manypeaks.service.errors import BreakdownError
from manypeaks.service.scheduling.claims import ClaimKeeper
from manypeaks.service.scheduling.inbox import feed
from manypeaks.service.scheduling.rebuilding import rebuild
from manypeaks.service.scheduling.waiting import Locks
from manypeaks.service.storage import records
from manypeaks.service.storage.replies import (
    Ask,
    Claim,
    Leased,
    Saved,
    Snapshot,
    Standing,
    Step,
    Verdict,
)
from manypeaks.service.storage.store import CLAIM_MILLISECONDS, STORE_ERRORS, Store
from manypeaks.service.studies import stopping
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.service.stepper")

CACHED_BYTES = 2**26
"""The most bytes of encoded searches that a replica keeps in memory. Their decoded forms take a few
times as much again."""
LARGE_BYTES = 2**22
"""A replica works on one search at a time that is larger than this when encoded. Each may need
hundreds of megabytes meanwhile, and threads would gain little by sharing the interpreter."""
LARGE_WAIT_SECONDS = 50
"""After this long a large search goes ahead all the same, since the other may be stuck."""
TURN_SECONDS = 0.05
"""How long a call waits for another thread's step of the same study. To wait any longer, it needs a
place in the waiting room."""
SPARE_SECONDS = 0.5
"""A step proposes enough spare trials to supply the workers for this long. More spare trials mean
fewer steps, but their points are chosen from older results."""
PENDING_PER_SPARE = 4
"""A step proposes at most one spare trial for this many pending ones. A lone worker therefore gets
none, and its points never depend on the clock."""
BACKLOG_NUMBERS = 2**15
"""Results stay in the inbox until a step needs them or it holds this many numbers. A higher limit
means fewer saves during an import, but every report has to replay the inbox."""
OUTPUTS_PER_NUMBER = 16
"""This many numbers of outputs count as one in that limit, since they are handled as arrays."""
MODELLED_NUMBERS = 64
"""A result whose outputs are modelled counts as this many more, as it is slower to observe."""
FEED_SECONDS = CLAIM_MILLISECONDS / 1000 / 3
"""A step that has spent this long on the inbox saves its progress and proposes nothing, so that
little is lost if its replica dies. The next step goes on from there."""
REBUILD_WAIT_SECONDS = 30
"""How long a reader waits for another call to rebuild a search, before it is told to retry."""


class _Ending(Enum):
    """How a step ended, if it leased nothing."""

    BROKEN = auto()
    """The search raised an exception."""
    CUT_SHORT = auto()
    """It only caught up with results, so the caller needs another step."""
    OVERTAKEN = auto()
    """Another step was saved first."""


@dataclass
class _Cached:
    """A search as this replica last saw it. It need not be read again until another steps it."""

    saved: Saved
    search: Search | None = None
    refusal: str = ""
    """Why this replica cannot read `saved`, if a newer version wrote it."""

    def size(self) -> int:
        return min(CACHED_BYTES, self.saved.size())


class Stepper:
    """Steps the searches of a store's studies. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache: LRUCache[str, _Cached] = LRUCache(CACHED_BYTES, _Cached.size)
        self._lock = threading.Lock()
        self._turns = Locks()
        self._keeper = ClaimKeeper(store)

    def lease(self, definition: Definition, ask: Ask, results: Sequence[pb.Result] = ()) -> Leased:
        """Record any `results`, and lease trials, after a step if too few are ready.

        This does not wait for work, so the reply may have no trials. If the search raises an
        exception, its study fails with that reason. If a newer version saved the search, this
        raises `FormatError`, and the results are recorded all the same.
        """
        # If this thread has the search and the turn, the round trip that finds too few trials also
        # claims the step. The one that saves the step leases its trials.
        with self._turns.held(definition.uid, 0) as held:
            cached = self._cached(definition)
            ready = cached.saved if held and cached.search else None
            first = self._store.ask(definition, ask, partial=False, results=results, cached=ready)
            if not first.short:
                return first
            ending = first.claim and self._step(definition, cached, first.claim, ask)
        if not ready:
            ending = self._take_turn(definition, ask)
        if ending in (_Ending.CUT_SHORT, _Ending.OVERTAKEN):
            # An overtaken caller has probably gone elsewhere, and its trials would lie idle.
            return first._replace(overtaken=ending is _Ending.OVERTAKEN, claim=None)
        if not isinstance(ending, Leased):
            ending = self._store.ask(definition, ask, partial=True)
        return ending._replace(receipts=first.receipts)

    def settle(self, definition: Definition) -> Standing:
        """Return a study's standing, once its search is free of any withdrawn result.

        This rebuilds the search if need be, or waits for whoever is doing so. If rebuilding fails,
        so does the study, and its search stays tainted.
        """
        deadline = time.monotonic() + REBUILD_WAIT_SECONDS
        while (standing := self._store.standing(definition)).tainted:
            if standing.study.progress.state == pb.Progress.STATE_FAILED:
                break
            if time.monotonic() > deadline:
                raise redis.TimeoutError("the search is being rebuilt without a withdrawn result")
            if not self._take_turn(definition, None):
                time.sleep(TURN_SECONDS)
        return standing

    def snapshot(self, definition: Definition) -> Snapshot:
        """Return the saved search and its inbox, free of any withdrawn result.

        Raises `BreakdownError` if the search could not be rebuilt without one.
        """
        while (found := self._store.snapshot(definition, self._cached(definition).saved)).tainted:
            if self.settle(definition).tainted:
                raise BreakdownError("the search could not be rebuilt without a withdrawn result")
        return found

    def room_for(self, saved: Saved) -> AbstractContextManager[object]:
        """Wait, before a `with` block that decodes a large search, until no other is in one."""
        large = saved.size() > LARGE_BYTES
        return self._turns.held("", LARGE_WAIT_SECONDS) if large else nullcontext()

    def digest(self, definition: Definition, added: Sequence[pb.Result | pb.Trial]) -> None:
        """Have the search observe its inbox if that has grown long, now that these were `added`.

        A failure is only logged. The results stay in the inbox, and the next step either observes
        them or fails the study with the reason.
        """
        size: float = 2 + len(definition.names)
        if definition.search_needs_outputs and added:
            numbers = sum(sum(sizes_in(each.outputs).values()) for each in added)
            size += MODELLED_NUMBERS + numbers / len(added) / OUTPUTS_PER_NUMBER
        if self._store.backlog(definition) * size >= BACKLOG_NUMBERS:
            with suppress(codec.FormatError):
                self._take_turn(definition, None)

    def _take_turn(self, definition: Definition, ask: Ask | None) -> Leased | _Ending | None:
        """Claim and make a step, or return None if none is due or it is another caller's turn.

        With no `ask`, the step proposes nothing and does not wait for its turn.
        """
        with self._turns.held(definition.uid, TURN_SECONDS if ask else 0) as held:
            cached, count = self._cached(definition), ask.most if ask else 0
            self._repeat_refusal(definition, cached)
            claim = self._store.claim(definition, cached.saved, count) if held else None
            return claim and self._step(definition, cached, claim, ask)

    def _repeat_refusal(self, definition: Definition, cached: _Cached) -> None:
        """Raise `FormatError` if the search is still in a state that this replica could not read.

        Claiming the step again for each retry would keep out the newer replicas that can make it.
        """
        if cached.refusal and self._store.snapshot(definition, cached.saved).saved is cached.saved:
            raise codec.FormatError(cached.refusal)

    def _step(
        self, definition: Definition, cached: _Cached, claim: Claim, ask: Ask | None
    ) -> Leased | _Ending:
        """Make and save the step that was claimed. If it proposes trials, `ask` gets them."""
        base = claim.snapshot
        # The step changes the search, so it returns to the cache only once it is committed.
        search, cached.search = cached.search if base.saved is cached.saved else None, None
        try:
            with self._keeper.keeping(definition, base), self.room_for(base.saved):
                if base.tainted:
                    return self._rebuild(definition, base, claim.stop)
                return self._advance(definition, search, claim, ask)
        except STORE_ERRORS:
            raise  # The claim lapses.
        except codec.FormatError as error:
            with self._lock:
                self._cache[definition.uid] = _Cached(base.saved, refusal=str(error))
            self._store.abandon(definition, base)  # A newer replica can make this step.
            raise
        except Exception as error:
            log.exception("the search of study %r broke down", definition.study_id)
            needed = claim.wanted or base.tainted
            self._store.abandon(definition, base, describe_error(error) if needed else "")
            return _Ending.BROKEN

    def _advance(
        self, definition: Definition, search: Search | None, claim: Claim, ask: Ask | None
    ) -> Leased | _Ending:
        base, spare, began = claim.snapshot, _spare(claim), time.perf_counter()
        search = search or codec.decode(base.saved.parts, Search)
        allowed = FEED_SECONDS if claim.wanted else math.inf
        used = feed(self._store, definition, search, base, allowed)
        proposing = claim.wanted > 0 and used == len(base.inbox)
        awaited = len(search.pending) - (search.created - search.proposed)
        limit = min(claim.limit, MAX_BATCH, max(0, definition.most_pending - awaited))
        proposed = search.propose(claim.wanted + spare, limit) if proposing else {}
        trials = {n: records.new_record(definition, values) for n, values in proposed.items()}
        verdict, parts = verdict_of(definition, claim.stop, search), codec.encode(search)
        seconds = time.perf_counter() - began
        metrics.STEP_SECONDS.labels(definition.study.algorithm.name).observe(seconds)
        step = Step(parts, trials, search.exhausted, spare // 2 if proposing else None, verdict)
        base = base._replace(inbox=base.inbox[:used])
        committed = self._store.commit(definition, base, step, ask if proposing else None)
        if not committed:
            return _Ending.OVERTAKEN
        saved, leased = committed
        self._remember(definition, saved, search)
        return leased or _Ending.CUT_SHORT

    def _rebuild(self, definition: Definition, base: Snapshot, rules: bytes) -> _Ending:
        search, best = rebuild(self._store, definition, base)
        verdict = verdict_of(definition, rules, search)
        step = Step(codec.encode(search), {}, search.exhausted, verdict=verdict)
        if saved := self._store.replace_search(definition, base, step, best):
            self._remember(definition, saved, search)
        return _Ending.CUT_SHORT

    def _remember(self, definition: Definition, saved: Saved, search: Search) -> None:
        with self._lock:
            self._cache[definition.uid] = _Cached(saved, search)

    def _cached(self, definition: Definition) -> _Cached:
        with self._lock:
            return self._cache.get(definition.uid) or _Cached(Saved(b"", {}))


def _spare(claim: Claim) -> int:
    """Return how many trials to propose beyond those that workers are asking for.

    It is 0 while asks are rare, so that each point can use every result that came before it.
    """
    return min(int(claim.taken_a_second * SPARE_SECONDS), claim.pending // PENDING_PER_SPARE)


def verdict_of(definition: Definition, rules: bytes, search: Search) -> Verdict:
    """Sum a search up for the stopping rules. A report takes time, so only a rule gets one made."""
    stop, check, found = pb.Stop.FromString(rules), search.noise_check, 0
    noisy = check.noisy or (None if check.expected else False)
    if stop.optima or (noisy and stop.HasField("target")):
        found = stopping.optima_counted(stop, definition.study.goal, search.report())
    all_found = stop.probably_all_found and unseen_in(search).probably_all_found
    return Verdict(rules, found, noisy, check.undecided, all_found)


def describe_error(error: Exception) -> str:
    """Put an exception of a search into words for its study's user."""
    return shorten(f"{type(error).__name__}: {error}")
