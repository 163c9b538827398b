"""Starts a search from the results that a host already has, which may be of an earlier run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import Problem
from manypeaks.integrations.ask_tell import AskTell

ID_BASE, OPENS_BATCH, IN_BATCH = 1000, 417, 683
"""An `_id` is the point's serial number times the base, plus one of the two endings. They tell the
ids of an earlier run from unknown ones, and show where each of its batches began."""

Result = dict[str, Any]


class Row(NamedTuple):
    """A result that has been checked."""

    key: int
    """Its `_id`, or 0 for an outside point."""
    result: Result
    values: Vector | None
    """The engine's values of its variables, or None if any is out of range."""


def adopt(engine: AskTell[Result], rows: Sequence[Row]) -> None:
    """Give the engine those results that are in range, as outside points."""
    engine.adopt([(at, result, result) for _, result, at in rows if at is not None])


def search_after(problem: Problem, rows: Sequence[Row]) -> AskTell[Result]:
    """Return a search that has taken these results.

    Making an earlier run's batches again restores its search, with its optima. That needs the same
    seed, and a run that waited for each batch. Otherwise all the results count as outside points.
    """
    engine: AskTell[Result] = AskTell(problem)
    batches = _batches(rows)
    for batch in batches:
        outside = _replay(engine, batch) if batch[0].key else batch
        # The end of a run may have left gaps in its last batch.
        if outside and batch[0].key and batch is not batches[-1]:
            adopt(engine := AskTell(problem), rows)
            break
        adopt(engine, outside)
    return engine


def _replay(engine: AskTell[Result], batch: Sequence[Row]) -> list[Row]:
    """Ask for a batch again and tell its results. Return those that were at other points."""
    others = []
    for asked, row in zip(engine.ask(len(batch)), batch, strict=True):
        if row.values is not None and np.array_equal(row.values, asked.values):
            engine.tell(asked, row.result, row.result)
        else:
            others.append(row)
    return others


def _batches(rows: Sequence[Row]) -> list[list[Row]]:
    """Group results as they were suggested. Outside points in a row form a batch too."""
    batches: list[list[Row]] = []
    for row in rows:
        follows = batches and bool(row.key) == bool(batches[-1][0].key)
        if not follows or row.key % ID_BASE == OPENS_BATCH:
            batches.append([])
        batches[-1].append(row)
    return batches
