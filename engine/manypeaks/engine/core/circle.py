"""Arithmetic on periodic coordinates. Each lies on a circle whose circumference is 1."""

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector


def wrap(places: Matrix, start: Vector, end: Vector) -> Matrix:
    """Move each place by whole periods into [start, end). One that is inside is not changed."""
    inside = (start <= places) & (places < end)
    if inside.all():
        return places
    moved = start + np.mod(places - start, end - start)
    # A place just below the start can round up to the end, which is the start again.
    return np.where(inside, places, np.where(moved >= end, start, moved))


def shortest(moves: Matrix) -> Matrix:
    """Return the shortest moves that end where these do.

    A move of exactly half a period keeps its sign. The way from one point to another is therefore
    always the way back reversed, even where two ways are equally short.
    """
    return moves - np.round(moves)


def unwrap(places: Matrix, origins: Matrix) -> Matrix:
    """Move each place by whole periods to lie within half a period of its origin."""
    return places - np.round(places - origins)


def mean(places: Matrix, weights: Vector | None = None) -> Vector:
    """Return, for each column, the place with the least mean squared distance to its entries.

    This is the Fréchet mean. It is the ordinary mean once the circle has been cut open at the right
    point, and each gap between two entries is tried for that. The result is not wrapped.
    """
    if weights is None:
        weights = np.full(len(places), 1 / len(places))
    moves = shortest(places - places[0])
    centre: Vector = places[0] + weights @ moves
    if np.ptp(moves, axis=0).max() < 0.5:
        return centre
    order = np.argsort(moves, axis=0, kind="stable")
    ranked, shares = np.take_along_axis(moves - weights @ moves, order, axis=0), weights[order]
    # Cutting just before an entry carries all earlier entries once round the circle.
    carried = np.cumsum(shares, axis=0) - shares
    moments = np.cumsum(shares * ranked, axis=0) - shares * ranked
    added_variance = 2 * moments + carried * (1 - carried)
    return np.asarray(centre + carried[added_variance.argmin(axis=0), np.arange(places.shape[1])])


def extent(places: Matrix) -> Vector:
    """Return, for each column, the length of the shortest arc that holds all its entries."""
    ranked = np.sort(shortest(places - places[0]), axis=0)
    widest_gap = np.diff(ranked, axis=0).max(axis=0, initial=0.0)
    return np.asarray(np.minimum(ranked[-1] - ranked[0], 1 - widest_gap))
