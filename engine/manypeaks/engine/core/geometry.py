"""How points of the search space are compared, averaged and kept inside the box.

Every offset, distance, midpoint and mean of points is computed here, and so is every repair at a
bound. A new kind of axis therefore changes this file, and not each algorithm.

There are two metrics. The Euclidean one treats a choice's values as lying in the order given, as
CMSA-ES does when it samples. The mixed one puts any two different choices a box width apart.

A periodic coordinate has no bounds. Its two ends meet at the *seam*, everything here takes the
short way round, and a point that leaves the box on one side comes back in on the other.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from manypeaks.engine.core import circle
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector, squared_euclidean


class Geometry:
    """The geometry of a `Space`, which supplies the arrays below, with one entry a coordinate."""

    low: Vector
    high: Vector
    discrete: Mask
    unordered: Mask
    width: Vector
    lower: Vector
    periodic: list[int]
    """The indices of the periodic coordinates."""

    @cached_property
    def upper(self) -> Vector:
        """The corner of the box that is opposite `lower`."""
        return self.lower + 1

    @cached_property
    def has_levels(self) -> bool:
        """Whether any coordinate is discrete."""
        return bool(self.discrete.any())

    @cached_property
    def has_periods(self) -> bool:
        """Whether any coordinate is periodic."""
        return bool(self.periodic)

    @cached_property
    def periodic_mask(self) -> Mask:
        """Whether each coordinate is periodic."""
        mask = np.zeros(len(self.lower), dtype=bool)
        mask[self.periodic] = True
        return mask

    def offsets(self, points: Matrix, origins: Matrix) -> Matrix:
        """Return the moves from `origins` to `points`. Either may be one point or a row of them."""
        moves = points - origins
        if self.has_periods:
            return np.where(self.periodic_mask, circle.shortest(moves), moves)
        return moves

    def unwrap(self, points: Matrix, origins: Matrix) -> Matrix:
        """Move points by whole periods to lie nearest to `origins`, even if outside the box.

        Ordinary arithmetic then holds among them, and `snap` brings its result back.
        """
        if not self.has_periods:
            return points
        return np.where(self.periodic_mask, circle.unwrap(points, origins), points)

    def wrap(self, points: Matrix) -> Matrix:
        """Move periodic coordinates by whole periods into the box, and leave the others alone."""
        if not self.has_periods:
            return points
        return np.where(self.periodic_mask, circle.wrap(points, self.lower, self.upper), points)

    def distance(self, one: Vector, other: Vector) -> float:
        """Return the Euclidean distance between two points."""
        return math.hypot(*self.offsets(one, other).tolist())

    def distances_to(self, points: Matrix, point: Vector) -> Vector:
        """Return the Euclidean distance from each of `points` to one point."""
        offsets = self.offsets(points, point)
        lengths: Vector = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        return lengths

    def squared_distances(self, points: Matrix, others: Matrix) -> Matrix:
        """Return squared Euclidean distances, with a row for each of `points`.

        This is quick, but exact only to 1e-16 of the points' squared spread.
        """
        if not self.has_periods:
            return squared_euclidean(points, others)
        bounded = ~self.periodic_mask
        squares = squared_euclidean(points[:, bounded], others[:, bounded])
        return self._add_periodic_squares(squares, points, others)

    def _add_periodic_squares(self, squares: Matrix, points: Matrix, others: Matrix) -> Matrix:
        for axis in self.periodic:
            squares += circle.shortest(points[:, axis, None] - others[:, axis]) ** 2
        return squares

    def nearest(self, points: Matrix, queries: Matrix, count: int) -> tuple[Matrix, Indices]:
        """For each query, return the Euclidean distances and rows of its `count` nearest points."""
        from scipy.spatial import KDTree  # SciPy is slow to import, so it is imported on demand.

        periods = None
        if self.has_periods:
            # The tree takes a period of 0 for none, and needs periodic coordinates in [0, 1).
            periods = self.periodic_mask.astype(float)
            turns = circle.wrap(points, np.zeros(1), np.ones(1))
            points = np.where(self.periodic_mask, turns, points)
        tree = KDTree(points, boxsize=periods)
        distances, rows = tree.query(queries, k=list(range(1, count + 1)))
        return np.asarray(distances), np.asarray(rows)

    def mixed_distances(self, points: Matrix, others: Matrix) -> Matrix:
        """Return distances in the mixed metric, with a row for each of `points`."""
        from scipy.spatial.distance import cdist

        # The two values of a boolean are half a box width apart, so doubling them is enough.
        choices = self.unordered & (self.width > 2)
        stretch = np.where(self.unordered, 2.0, 1.0) * ~(choices | self.periodic_mask)
        squares: Matrix = cdist(points * stretch, others * stretch, "sqeuclidean")
        if count := int(choices.sum()):
            squares += np.round(count * cdist(points[:, choices], others[:, choices], "hamming"))
        return np.sqrt(self._add_periodic_squares(squares, points, others))

    def mixed_distances_to(self, points: Matrix, point: Vector) -> Vector:
        """Return the distance in the mixed metric from each of `points` to one point."""
        return np.asarray(self.mixed_distances(point[None], points)[0])

    def midpoint(self, points: Matrix, others: Matrix) -> Matrix:
        """Return the point half way between two, or one for each row. It is not snapped."""
        return self.wrap((points + self.unwrap(others, points)) / 2)

    def between(self, starts: Matrix, ends: Matrix, fraction: float) -> Matrix:
        """Return the snapped point at `fraction` of the way along a line, or one for each row.

        Coordinates that have no level between the ends switch from one end to the other in turn.
        If they all switched half way, a line between two strings of bits would have only its ends.
        """
        points = starts + fraction * self.offsets(ends, starts)
        if self.has_levels:
            switching = self.no_level_between(starts, ends)
            turns = np.cumsum(switching, axis=-1)
            switched = turns - 0.5 < fraction * turns[..., -1:]
            points = np.where(switching, np.where(switched, ends, starts), points)
        return self.snap(points)

    def no_level_between(self, starts: Matrix, ends: Matrix) -> Mask:
        """Mark the coordinates that are two different choices, or two adjacent integers."""
        adjacent = self.discrete & (np.abs(self.offsets(ends, starts)) * self.width < 1.5)
        marked: Mask = (starts != ends) & (adjacent | self.unordered)
        return marked

    def mean(self, points: Matrix, weights: Vector | None = None) -> Vector:
        """Return the mean of the points. Any `weights` must sum to 1."""
        mean: Vector = points.mean(axis=0) if weights is None else weights @ points
        if self.has_periods:
            mean[self.periodic] = circle.mean(points[:, self.periodic], weights)
        return self.wrap(mean)

    def std(self, points: Matrix) -> Vector:
        """Return the standard deviation of the points in each coordinate."""
        if self.has_periods:
            points = self.unwrap(points, self.mean(points))
        return np.asarray(points.std(axis=0))

    def extent(self, points: Matrix) -> Vector:
        """Return the length of the range that the points cover in each coordinate."""
        lengths = np.asarray(np.ptp(points, axis=0))
        if self.has_periods:
            lengths[self.periodic] = circle.extent(points[:, self.periodic])
        return lengths

    def room(self, point: Vector) -> Matrix:
        """Return the lowest and the highest move that the box allows from a point, as two rows."""
        wraps = np.where(self.periodic_mask, math.inf, 0.0)
        return np.array([self.lower - point - wraps, self.upper - point + wraps])

    def clip(self, points: Matrix) -> Matrix:
        """Move each coordinate that is outside the box onto the bound, or wrap it if periodic."""
        if self.has_periods:
            points = self.wrap(points)
        inside: Matrix = np.minimum(np.maximum(points, self.lower), self.upper)
        return inside

    def snap(self, points: Matrix) -> Matrix:
        """Move points into the box, and discrete coordinates onto their nearest level."""
        inside = self.clip(points)
        if not self.has_levels:
            return inside
        # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
        levels = np.clip(np.round(inside * self.width), self.low, self.high) + 0.0
        return np.where(self.discrete, levels / self.width, inside)

    def shifted(self, point: Vector, move: Sequence[int]) -> Vector:
        """Return the snapped point after a `move`: a discrete coordinate and a number of levels.

        An exchange has two such pairs, one after the other.
        """
        moved = point.copy()
        for axis, levels in zip(move[::2], move[1::2], strict=True):
            moved[axis] += levels / self.width[axis]
        return self.snap(moved)

    def exchanges(self, point: Vector) -> list[list[int]]:
        """Return moves of a discrete coordinate for which others in the same sum make up."""
        return []

    def snap_unwrapped(self, points: Matrix) -> Matrix:
        """Like `snap`, but leave each periodic coordinate in the period where it is.

        A coordinate then changes only if a bound or a level holds it, and not for crossing a seam.
        """
        snapped = self.snap(points)
        if not self.has_periods:
            return snapped
        return np.where(self.periodic_mask & ~self.discrete, points, self.unwrap(snapped, points))

    def redraw_outside(self, points: Matrix, means: Matrix, rng: np.random.Generator) -> Matrix:
        """Redraw each coordinate that is outside the box, without favouring the bound.

        The new value is uniform between the bound and the bound's mirror image in the mean. A
        periodic coordinate is only wrapped.
        """
        points = self.wrap(points)
        clipped = self.clip(points)
        outside = clipped != points
        if not outside.any():
            return points
        mirrored = self.clip(2 * means - clipped)
        return np.where(outside, clipped + rng.random(points.shape) * (mirrored - clipped), points)

    def halfway_back(self, points: Matrix, parents: Matrix) -> Matrix:
        """Put each coordinate that is outside the box half way from its parent's to the bound.

        A periodic coordinate is only wrapped. The result is snapped.
        """
        points = self.wrap(points)
        clipped = self.clip(points)
        return self.snap(np.where(clipped == points, points, self.midpoint(parents, clipped)))
