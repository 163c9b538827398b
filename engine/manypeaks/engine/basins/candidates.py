"""Chooses the candidates of a report: promising points where no search has converged yet."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated


class Unfinished(NamedTuple):
    """The best point of a search that has not converged."""

    best: Evaluated
    separation: float
    """A better point within this distance is taken to be in the same basin."""


def distinct_candidates(
    searches: Iterable[Unfinished],
    optima: Sequence[Evaluated],
    distances_to: Callable[[Matrix, Vector], Vector],
    tolerance: float,
    plateaus: Sequence[float],
) -> list[Evaluated]:
    """Return the best points of up to `MAX_CANDIDATES` searches, best first.

    A point is left out if it failed or its loss is one of the `plateaus`. It is also left out if
    an earlier candidate, or an optimum that is no more than `tolerance` worse, lies within its
    separation. `distances_to` is the metric, one of the methods of `Space`.
    """
    points = np.array([each.point for each in optima])
    losses = np.array([each.loss for each in optima])
    candidates: list[Evaluated] = []
    for best, separation in sorted(searches, key=lambda each: each.best.loss):
        if best.loss == math.inf or len(candidates) == MAX_CANDIDATES:
            break
        as_good = points[losses <= best.loss + tolerance].reshape(-1, len(best.point))
        gaps = distances_to(np.vstack([as_good, *(each.point for each in candidates)]), best.point)
        if gaps.min(initial=math.inf) > separation and best.loss not in plateaus:
            candidates.append(best)
    return candidates
