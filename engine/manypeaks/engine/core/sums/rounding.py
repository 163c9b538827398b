"""Corrects the last digits of real parameters, so that their sums hold in floating point."""

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.goal import rounding_share
from manypeaks.engine.core.sums.polytope import Polytope

_REACH = (1.0, 1.0, 1.0, 0.5, 1.0, 1.0)
"""The share of the correction that each round makes. A whole one may keep jumping over a tie."""
_ROUNDS = len(_REACH)


def settled(sums: Polytope, positions: Indices, values: Vector) -> bool:
    """Correct the `values` at these `positions` in place, and say whether the sums then hold.

    An inequality is left with enough room to hold in whatever order its terms are added. An
    equality is made to hold when they are added from left to right, if a few rounds can do that.
    A value that is on a bound stays there if another can make the correction.
    """
    least, most = sums.least[positions], sums.most[positions]
    own = values[positions] = np.clip(values[positions], least, most)
    involved = np.zeros(len(sums.low), dtype=bool)
    for attempt in range(_ROUNDS):
        if not (misses := _misses(sums, values)).any():
            return True
        involved |= (misses != 0) | (sums.low == sums.high)
        rows = sums.weights[involved][:, positions]
        # Each value may move by a share of its distance from its bounds, and of its own size.
        room = np.minimum(np.minimum(own - least, most - own), np.abs(own))
        if attempt % 2:
            # Later terms can round away a correction, so every other round prefers the last ones.
            room = (room > 1e-6 * room.max()) * room.max() * 0.5 ** np.arange(len(room))[::-1]
        if attempt >= _ROUNDS // 2 or not (rows * room).any(axis=1).all():
            pull = (misses * (sums.low < sums.high))[involved] @ rows
            room = np.maximum(
                room, 1e-3 * np.where(pull > 0, most - own, own - least) * (pull != 0)
            )
        if len(columns := pivots(rows * room)):
            sizes = np.abs(rows * room).max(axis=1) + np.finfo(float).tiny
            scaled = (rows * room)[:, columns] / sizes[:, None]
            movable = scaled.any(axis=1)
            shares = np.linalg.lstsq(
                scaled[movable], misses[involved][movable] / sizes[movable], rcond=None
            )[0]
            own[columns] += shares * room[columns] * _REACH[attempt]
        own = values[positions] = np.clip(own, least, most)
    return bool(sums.holds(values))


def pivots(matrix: Matrix) -> Indices:
    """Return columns that span those of the matrix. Each is the largest of what the last left."""
    sizes = np.abs(matrix).max(axis=1, initial=0.0)
    rest, columns = matrix[sizes > 0] / sizes[sizes > 0, None], []
    while rest.size and np.abs(rest).max() > 1e-9:
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        rest = rest - np.outer(rest[:, column] / rest[row, column], rest[row])
        columns.append(column)
    return np.array(columns, dtype=np.int64)


def _misses(sums: Polytope, values: Vector) -> Vector:
    """Return what must be added to each sum, which is 0 for one that is safely met."""
    terms = sums.weights * values
    totals, counts = np.cumsum(terms, axis=1)[:, -1], np.count_nonzero(terms, axis=1)
    # With one term, there is no other order in which to add.
    margins = rounding_share(int(counts.max())) * np.abs(terms).sum(axis=1) * (counts > 1)
    quarter = (sums.high - sums.low) / 4
    near, far = (
        np.minimum(margins, quarter),
        np.minimum(2 * margins + np.spacing(np.abs(totals)), 2 * quarter),
    )
    safe = (sums.low + near <= totals) & (totals <= sums.high - near)
    return np.where(safe, 0.0, np.clip(totals, sums.low + far, sums.high - far) - totals)
