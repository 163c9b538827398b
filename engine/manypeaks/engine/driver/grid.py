"""Finds the optima of a discrete space exactly, once every point has been evaluated."""

import math

import numpy as np

from manypeaks.engine.core.arrays import Indices, Vector
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.history import History


def all_optima(space: Space, history: History) -> list[Evaluated]:
    """Return one point from each optimum. `history` must hold the loss of every point.

    An optimum is a connected set of points with equal losses, none of which can be improved by
    moving one ordered parameter to its next value or by changing one choice.
    """
    from scipy.sparse import coo_array, csgraph  # This is slow to import, and seldom needed.

    shape = tuple(int(width) for width in space.width)
    size = math.prod(shape)
    points = (space.low + np.indices(shape).reshape(len(shape), size).T) / space.width
    losses = history.losses_at(points)
    one, other = _neighbours(space, losses, shape)
    level = losses[one] == losses[other]
    links = coo_array((np.ones(level.sum()), (one[level], other[level])), shape=(size, size))
    _, groups = csgraph.connected_components(links, directed=False)
    beaten = np.where(losses[one] > losses[other], one, other)[~level]
    _, firsts = np.unique(groups, return_index=True)
    kept = firsts[~np.isin(groups[firsts], groups[beaten]) & (losses[firsts] < math.inf)]
    return [Evaluated(points[row], float(losses[row])) for row in kept]


def _neighbours(space: Space, losses: Vector, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Return pairs of adjacent rows.

    A level is paired with the next one, which after the last of a period is the first. A choice is
    paired only with the best value of that choice, which is enough to show whether it can be
    improved.
    """
    rows = np.arange(len(losses)).reshape(shape)
    ones, others = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for axis, unordered in enumerate(space.unordered):
        lines = np.moveaxis(rows, axis, -1).reshape(-1, shape[axis])
        if unordered:
            best = np.take_along_axis(lines, losses[lines].argmin(axis=1)[:, None], axis=1)
            ones.append(lines.ravel())
            others.append(np.repeat(best.ravel(), shape[axis]))
        elif space.periodic_mask[axis]:
            ones.append(lines.ravel())
            others.append(np.roll(lines, 1, axis=1).ravel())
        else:
            ones.append(lines[:, 1:].ravel())
            others.append(lines[:, :-1].ravel())
    return np.concatenate(ones), np.concatenate(others)
