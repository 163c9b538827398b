"""Reads all of a study's trials into a new search, once a result has been withdrawn."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from manypeaks.engine.core import codec
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.driver.rebuilding import Rebuilding, Result
from manypeaks.engine.driver.search import Search
from manypeaks.service.scheduling.inbox import feed, with_outcomes
from manypeaks.service.storage import records
from manypeaks.service.storage.records import Told
from manypeaks.service.storage.replies import Extent, Snapshot
from manypeaks.service.storage.store import STORE_ERRORS, Store
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

log = logging.getLogger("manypeaks.service.stepper")

PAGE_NUMBERS = 2**17
"""A page of trials has about this many parameter values. The search thins each page by itself, so
smaller pages let more of a crowd through, and larger ones take more memory."""


def rebuild(store: Store, definition: Definition, base: Snapshot) -> tuple[Search, int]:
    """Return a search that has seen only the results which stand, and its best trial's number.

    It accounts for the whole inbox of `base`. The number is 0 if no trial is feasible. If the old
    search is damaged, as a wrong result may have left it, the new one starts without its optima.
    """
    try:
        before = codec.decode(base.saved.parts, Search)
        feed(store, definition, before, base)
        return _from_trials(store, definition, base, before)
    except (codec.FormatError, *STORE_ERRORS):
        raise
    except Exception:
        log.exception("the optima of study %r must be found again", definition.study_id)
    return _from_trials(store, definition, base, None)


def _from_trials(
    store: Store, definition: Definition, base: Snapshot, before: Search | None
) -> tuple[Search, int]:
    extent, problem = base.tainted, definition.problem()
    assert extent
    if base.thresholds:
        problem = replace(problem, **base.thresholds._asdict())
    rebuilding = Rebuilding(problem, before, extent.started)
    sign = -1 if definition.study.goal == pb.GOAL_MAXIMIZE else 1
    pending: dict[int, Vector] = {}
    best = math.inf, 0
    for numbers in _pages(extent, max(1, PAGE_NUMBERS // len(definition.names))):
        standing, withdrawn, imported = [], [], set()
        for number, record in store.records(definition, numbers):
            kind, value = records.outcome_in(definition, record)
            values = np.array(records.values_in(definition, record))
            if number in extent.unfinished or not kind:
                # A result that has come since the snapshot reaches the search through the inbox.
                if number > 0:
                    pending[number] = values
            elif kind in b"wW":
                withdrawn.append(values)
            else:
                standing.append(Told(number, value, values))
                if kind.isupper():
                    imported.add(number)
                if kind in b"vV" and sign * value < best[0]:
                    best = sign * value, number
        rebuilding.take_withdrawn(withdrawn)
        for page in with_outcomes(store, definition, standing):
            rebuilding.take(
                [
                    Result(values, outcome, number not in imported)
                    for (number, _, values), outcome in page
                    if values is not None
                ]
            )
    return rebuilding.finish(pending), best[1]


def _pages(extent: Extent, size: int) -> Iterator[range]:
    for numbers in range(-1, -extent.added - 1, -1), range(1, extent.started + 1):
        yield from (numbers[start : start + size] for start in range(0, len(numbers), size))
