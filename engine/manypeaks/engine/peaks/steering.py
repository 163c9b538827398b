"""Steers part of the sample to where the good points lie, for as long as that brings more."""

import math

import numpy as np

from manypeaks.engine.arrays import Matrix, Vector
from manypeaks.engine.codec import stored
from manypeaks.engine.preselection import OneClass
from manypeaks.engine.space import Space

GOOD_SHARE = 0.25
TRAINING_POINTS = (8, 128)
"""The fewest that can outline a region, and the most that are worth the time to fit."""
STEERED_SHARE = 0.5
"""The rest of the sample stays even, so that lone basins are still reached."""
CHOICES = 32
"""Points drawn for each one that is evaluated."""
PROOF = 2.0
"""New points inside the region must be good this many times as often as those outside."""


@stored
class Steering:
    region: OneClass | None = None
    proven: bool = False

    def learn(self, points: Matrix, losses: Vector, new: int) -> None:
        """Judge the last region by the `new` last points, which it has not seen. Then fit again."""
        fewest, most = TRAINING_POINTS
        rows = np.argsort(losses, kind="stable")[: math.ceil(GOOD_SHARE * len(losses))]
        rows = rows[losses[rows] < losses.max()]
        self.proven = False
        if len(rows) < fewest:
            return
        if self.region and new:
            good, inside = losses[-new:] <= losses[rows[-1]], self.region.contains(points[-new:])
            within, without = (
                (good[side].sum() + GOOD_SHARE) / (side.sum() + 1) for side in (inside, ~inside)
            )
            self.proven = bool(within >= PROOF * without)
        self.region = OneClass.around(points[rows[:: math.ceil(len(rows) / most)]])

    def draw(self, space: Space, wanted: int, rng: np.random.Generator) -> Matrix:
        """Its share of `wanted` points."""
        if not (self.region and self.proven and (count := rng.binomial(wanted, STEERED_SHARE))):
            return np.empty((0, space.dimension))
        return self.region.choose(space.uniform(count * CHOICES, rng), count)
