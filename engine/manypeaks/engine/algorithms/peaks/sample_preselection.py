"""Steers part of the sample to where the good points lie, for as long as that brings more."""

import math

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection.models import Frame, Model

GOOD_SHARE = 0.25
TRAINING_POINTS = (8, 128)
"""The fewest that can outline a region, and the most that are worth the time to fit."""
PRESELECTED_SHARE = 0.5
"""The rest of the sample stays even, so that lone basins are still reached."""
CHOICES = 32
"""Points drawn for each one that is evaluated."""
MIN_LIFT = 2.0
"""New points inside the region must be good this many times as often as those outside."""


@stored_as("Steering", validated="proven")
class SamplePreselection:
    region: Model | None = None
    validated: bool = False

    def learn(self, points: Matrix, losses: Vector, new: int) -> None:
        """Judge the last region by the `new` last points, which it has not seen. Then fit again."""
        fewest, most = TRAINING_POINTS
        rows = np.argsort(losses, kind="stable")[: math.ceil(GOOD_SHARE * len(losses))]
        rows = rows[losses[rows] < losses.max()]
        self.validated = False
        if len(rows) < fewest:
            return
        if self.region and new:
            good, inside = losses[-new:] <= losses[rows[-1]], self.region.scores(points[-new:]) >= 0
            within, without = (
                (good[side].sum() + GOOD_SHARE) / (side.sum() + 1) for side in (inside, ~inside)
            )
            self.validated = bool(within >= MIN_LIFT * without)
        rows = rows[:: math.ceil(len(rows) / most)]
        self.region = Model("one-class", points[rows], losses[rows], Frame.standard(points[rows]))

    def draw(self, space: Space, wanted: int, rng: np.random.Generator) -> Matrix:
        """Its share of `wanted` points."""
        if not (
            self.region and self.validated and (count := rng.binomial(wanted, PRESELECTED_SHARE))
        ):
            return np.empty((0, space.dimension))
        drawn = space.uniform(count * CHOICES, rng)
        # From each group, the first point inside, or else the closest.
        scores = np.minimum(self.region.scores(drawn), 0.0).reshape(count, CHOICES)
        return np.asarray(drawn[CHOICES * np.arange(count) + scores.argmax(axis=1)])
