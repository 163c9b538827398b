"""Finds the stored trials at given points, since a search lists points and not trials.

Redis has no index by point, so that asks and tells pay nothing for one. A replica builds its own
when a study is first read, and afterwards reads only the trials that are new.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from cachetools import LRUCache

from manypeaks.engine.driver.report import Optimum
from manypeaks.service.storage import records
from manypeaks.service.storage.store import Store
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

CACHED_BYTES = 2**25
"""The most bytes of indexes that a replica remembers, at 16 bytes a trial."""
PAGE = 4000
"""How many trials one script reads. Redis serves no one else meanwhile."""
NEARBY = 1e-4
"""A trial with exactly a listed value is at the listed point if it is within this share of each
range. The search rounds an imported point, and may move it a little to meet a sum exactly."""

_ENTRY = np.dtype([("tag", "<u8"), ("value", "<f8")])

Entries: TypeAlias = np.ndarray[Any, np.dtype[np.void]]
Stored: TypeAlias = tuple[int, bytes]
"""A trial's number and its record."""


class _Index(NamedTuple):
    """The entries of `lua/index.lua`. They lack the values that came after they were read."""

    own: Entries = np.empty(0, _ENTRY)
    added: Entries = np.empty(0, _ENTRY)

    def size(self) -> int:
        return min(CACHED_BYTES, 1024 + self.own.nbytes + self.added.nbytes)

    def numbers(self, column: str, wanted: Sequence[float]) -> list[int]:
        """Return the numbers of the trials that have one of the `wanted` entries in a column."""
        keys = np.array(wanted, _ENTRY[column])
        own, added = (np.flatnonzero(np.isin(each[column], keys)) + 1 for each in self)
        return [*own.tolist(), *(-added).tolist()]


class Locator:
    """Finds trials by their points. Threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._indexes: LRUCache[str, _Index] = LRUCache(CACHED_BYTES, _Index.size)
        self._lock = threading.Lock()

    def trials_at(
        self, definition: Definition, points: Sequence[Optimum]
    ) -> Iterator[pb.Trial | None]:
        """Yield the trials that `locate` finds. Their outputs are read only as they are needed."""
        found = self.locate(definition, points)
        outputs = self._store.outputs(definition, [each[0] for each in found if each])
        for each in found:
            yield records.to_trial(definition, *each, next(outputs)) if each else None

    def locate(self, definition: Definition, points: Sequence[Optimum]) -> list[Stored | None]:
        """Return the first completed trial at each of the search's points, or None for none.

        A feasible trial goes before an infeasible one. A point whose value is given as NaN is found
        only if a trial is exactly there.
        """
        with self._lock:
            known = self._indexes.get(definition.uid)
        found = self._match(definition, self._extend(definition, known), points)
        pairs = zip(points, found, strict=True)
        if known and any(not (trial or math.isnan(point.value)) for point, trial in pairs):
            # A trial has gained its value since it was read, or Redis has lost its last writes.
            return self._match(definition, self._extend(definition, None), points)
        return found

    def trials_with(self, definition: Definition, points: Sequence[bytes]) -> Iterator[Stored]:
        """Yield every trial at exactly one of these `points`, each given as a pending record."""
        with self._lock:
            known = self._indexes.get(definition.uid)
        numbers = self._extend(definition, known).numbers("tag", list(map(_tag, points)))
        wanted, length = set(points), len(points[0])
        found = self._store.records(definition, numbers)
        return ((number, record) for number, record in found if record[:length] in wanted)

    def _extend(self, definition: Definition, known: _Index | None) -> _Index:
        """Add the trials that have come since `known` was read, and remember the result."""
        halves = []
        for sign, entries in zip((1, -1), known or _Index(), strict=True):
            pages, count = [entries], len(entries)
            while len(pages) == 1 or len(pages[-1]) >= PAGE:
                page = np.frombuffer(self._store.index(definition, sign, count, PAGE), _ENTRY)
                pages.append(page)
                count += len(page)
            halves.append(np.concatenate(pages))
        with self._lock:
            index = self._indexes[definition.uid] = _Index(*halves)
        return index

    def _match(
        self, definition: Definition, index: _Index, points: Sequence[Optimum]
    ) -> list[Stored | None]:
        """Look for each point by its tag, and failing that for a trial nearby with its value."""
        found: dict[int, tuple[tuple[bool, float], Stored]] = {}
        tags = [_tag(records.new_record(definition, each.x)) for each in points]
        for column, keys in ("tag", tags), ("value", [each.value for each in points]):
            waiting = defaultdict(list)
            for place, key in enumerate(keys):
                if place not in found:
                    waiting[key].append(place)
            numbers = index.numbers(column, list(waiting))
            for number, record in self._store.records(definition, numbers):
                kind, value = records.outcome_in(definition, record)
                if math.isnan(value):
                    continue
                values = np.array(records.values_in(definition, record))
                for place in waiting[_tag(record) if column == "tag" else value]:
                    gap = float((abs(values - points[place].x) / definition.spans).max())
                    rank = kind in b"iI", gap
                    if gap <= NEARBY and (place not in found or rank < found[place][0]):
                        found[place] = rank, (number, record)
        return [found[place][1] if place in found else None for place in range(len(points))]


def _tag(record: bytes) -> int:
    return int.from_bytes(record[:8], "little")
