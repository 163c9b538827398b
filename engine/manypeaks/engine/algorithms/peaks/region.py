"""A view of the box in which a small region around the best optima looks like a cube."""

import dataclasses
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.space import Space

WIDENING_POWER = 3.0
"""Each point is drawn from a box between the region and the whole space. Its size, on a log scale,
is a uniform number to this power. A higher power keeps more points in the region, and is slower to
find optima that lie far outside it."""


class Region(Space):
    """A `Space` whose distances are relative to a region, and whose random points gather there."""

    centre: Vector
    half_widths: Vector
    shape: Vector
    """The region's widths, as shares of the largest."""

    @classmethod
    def within(cls, space: Space, centre: Vector, half_widths: Vector) -> Self:
        """Return the view of `space` for the box with this centre and these half-widths."""
        region = cls(**{each.name: getattr(space, each.name) for each in dataclasses.fields(space)})
        region.centre, region.half_widths = centre, half_widths
        region.shape = half_widths / half_widths.max()
        return region

    def holds(self, points: Matrix) -> Mask:
        """Mark the points that lie in the region."""
        inside = np.abs(self.offsets(points, self.centre)) <= self.half_widths
        return np.asarray((inside | (self.half_widths >= 0.5)).all(axis=1))

    def gather(self, points: Matrix, rng: np.random.Generator, around: bool) -> Matrix:
        """Map points that are spread evenly over the box into the region, or `around` it too."""
        widening = around * rng.random((len(points), 1)) ** WIDENING_POWER
        half = self.half_widths ** (1 - widening) * 0.5**widening
        low = np.maximum(self.lower, self.centre - half)
        high = np.minimum(self.upper, self.centre + half)
        gathered = low + (points - self.lower) * (high - low)
        return self.snap(np.where(self.half_widths < 0.5, gathered, points))

    def uniform(self, count: int, rng: np.random.Generator) -> Matrix:
        """Return `count` snapped points, drawn uniformly from the region."""
        points = super().uniform(count, rng)
        gathered = self.centre + (points - self.lower - 0.5) * 2 * self.half_widths
        return self.snap(np.where(self.half_widths < 0.5, gathered, points))

    def distances_to(self, points: Matrix, point: Vector) -> Vector:
        """Return the distances after stretching the region to a cube as wide as its widest side."""
        return super().distances_to(points / self.shape, point / self.shape)

    def squared_distances(self, points: Matrix, others: Matrix) -> Matrix:
        """Return the squares of those distances, with a row for each of `points`."""
        return super().squared_distances(points / self.shape, others / self.shape)

    def nearest(self, points: Matrix, queries: Matrix, count: int) -> tuple[Matrix, Indices]:
        """For each query, return those distances and the rows of its `count` nearest points."""
        return super().nearest(points / self.shape, queries / self.shape, count)
