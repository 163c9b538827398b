"""Taboo regions as plain balls, for `simple-rs-cmsa-es`."""

from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

MAX_BALLS = 2048
MAX_COORDINATES = 2**16
"""With `MAX_BALLS`, this bounds the state. The oldest ball is forgotten first."""
SAME_BALL = 0.01
"""A new ball joins an old one if their centres are nearer than this share of its radius."""


@stored
class Balls(Part):
    """The taboo balls that finished searches have left, each around its best point."""

    centres: Matrix
    losses: Vector
    radii: Vector

    @classmethod
    def empty(cls, dimension: int) -> Self:
        """Return a set with no balls."""
        return cls(np.empty((0, dimension)), np.empty(0), np.empty(0))

    def add(self, space: Space, best: Evaluated, radius: float) -> None:
        """Add a ball around `best`. If one is already there, it gets the larger of the radii."""
        gaps = space.distances_to(self.centres, best.point)
        if len(gaps) and gaps[row := gaps.argmin()] < SAME_BALL * radius:
            self.radii[row] = max(self.radii[row], radius)
            return
        kept = min(MAX_BALLS, MAX_COORDINATES // len(best.point))
        self.centres = np.vstack([self.centres, best.point])[-kept:]
        self.losses = np.append(self.losses, best.loss)[-kept:]
        self.radii = np.append(self.radii, radius)[-kept:]

    def outside(self, space: Space, points: Matrix) -> Mask:
        """Mark the points that lie in none of the balls."""
        inside = space.squared_distances(points, self.centres) < self.radii**2
        return np.asarray(~inside.any(axis=1))

    def shrink(self, factor: float) -> None:
        """Multiply every radius by `factor`."""
        self.radii *= factor
