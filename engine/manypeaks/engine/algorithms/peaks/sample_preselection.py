"""Draws part of the sample from the region of the good points, for as long as that pays.

A one-class SVM outlines the best points so far. The region is used only after the next round has
shown that new points inside it are good more often than those outside.
"""

import math
from collections.abc import Sequence

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection.models import Frame, Model

GOOD_SHARE = 0.25
"""The best points, up to this share of the sample, count as good."""
TRAINING_POINTS = (8, 128)
"""The fewest good points that can outline a region, and the most that are worth the time to fit."""
PRESELECTED_SHARE = 0.5
"""The share of new points that are preselected. The rest stay even, so that a basin outside the
region is still reached."""
CHOICES = 32
"""The number of points drawn for each preselected one."""
MIN_LIFT = 2.0
"""New points inside the region must be good this many times as often as those outside."""


@stored_as("Steering", validated="proven")
class SamplePreselection:
    """The region of the good points, and whether the last round bore it out."""

    region: Model | None = None
    validated: bool = False

    def learn(self, points: Matrix, losses: Vector, new: int, periodic: Sequence[int] = ()) -> None:
        """Judge the last region by the last `new` points, which it has not seen. Then refit.

        `periodic` lists the space's periodic coordinates.
        """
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
        frame = Frame.standard(points[rows], periodic)
        self.region = Model("one-class", points[rows], losses[rows], frame)

    def draw(self, space: Space, wanted: int, rng: np.random.Generator) -> Matrix:
        """Return its share of `wanted` points, or none if the region has not been validated."""
        count = rng.binomial(wanted, PRESELECTED_SHARE) if self.validated else 0
        if not (count and self.region):
            return np.empty((0, space.dimension))
        drawn = space.uniform(count * CHOICES, rng)
        # Each group gives its first point inside the region, or else the one closest to it.
        scores = np.minimum(self.region.scores(drawn), 0.0).reshape(count, CHOICES)
        return np.asarray(drawn[CHOICES * np.arange(count) + scores.argmax(axis=1)])
