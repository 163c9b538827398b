"""Draws part of the sample from the region of the good points.

A point is *good* if it did not fail. If the user asks for preselection, it must also be among the
best. A one-class SVM scores nearness to the good points, and the sample shows down to which score
they are common. Candidates are drawn around the good points, and one with such a score is chosen.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored_as
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection.models import Frame, Model

GOOD_SHARE = 0.25
"""Where the best points count as good, they are at most this share of the sample."""
TRAINING_POINTS = 128
"""The most good points that are worth the time to fit."""
REFIT = 0.1
"""The region is fitted again once the sample, or its good part, has grown by this share."""
PRESELECTED_SHARE = 0.5
"""The share of new points that are preselected. The rest stay even, so that a basin outside the
region is still reached."""
PURITY = 0.6
"""The region is the widest in which this share of the sample's points are good. A higher share
wastes fewer trials, and is slower to reach the ends of a long region."""
KERNEL_WIDTH = 1.2
"""The kernel's width, as a multiple of the usual distance from a good point to one that is not."""
CHOICES = 32
STEPS = (4.0, 0.5)
"""Each preselected point is the first inside the region of `CHOICES` candidates. Their distances
from a good point fall from the first multiple of the kernel's width to the second."""


@stored_as("Steering", validated="proven")
class SamplePreselection:
    """The region of the good points."""

    region: Model | None = None
    validated: bool = False
    """Whether good points are common enough in the region for it to be used."""
    level: float = field(default=0.0, metadata=ADDED)
    """The least score of a point inside the region."""
    counts: list[int] = field(default_factory=list, metadata=ADDED)
    """The numbers of all points and of good ones at the last fit."""

    def learn(self, space: Space, points: Matrix, losses: Vector, good: Mask) -> None:
        """Fit the region to the `good` points, unless the last fit is recent enough."""
        counts = [len(good), int(good.sum())]
        if self.counts and np.allclose(counts, self.counts, rtol=REFIT):
            return
        self.counts, self.region, self.validated = counts, None, False
        if good.all() or not good.any():
            return
        rows = np.flatnonzero(good)[:: math.ceil(counts[1] / TRAINING_POINTS)]
        gaps, _ = space.nearest(points[~good], points[rows], 1)
        width = max(1e-9, KERNEL_WIDTH * float(np.median(gaps)) / math.sqrt(space.dimension))
        frame = Frame(space.mean(points[rows]), np.full(space.dimension, width), space.periodic)
        self.region = Model("one-class", points[rows], losses[rows], frame)
        scores = self.region.scores(points)
        order = np.argsort(-scores, kind="stable")
        purities = np.cumsum(good[order]) / np.arange(1, len(good) + 1)
        if len(pure := np.flatnonzero(purities >= PURITY + (1 - PURITY) * good.mean())):
            outside = order[min(pure[-1] + 1, len(order) - 1)]
            self.level, self.validated = float(scores[outside]), True

    def draw(self, space: Space, wanted: int, rng: np.random.Generator) -> Matrix:
        """Return its share of `wanted` points, or none if there is no region."""
        count = rng.binomial(wanted, PRESELECTED_SHARE) if self.validated else 0
        return self.inside(space, count, rng)

    def inside(self, space: Space, count: int, rng: np.random.Generator) -> Matrix:
        """Return `count` points of the region, or none if there is no region."""
        if not (count and self.region and self.validated):
            return np.empty((0, space.dimension))
        parents = rng.choice(self.region.points, count * CHOICES)
        steps = np.tile(np.geomspace(*STEPS, CHOICES), count)[:, None] * self.region.frame.scale
        drawn = parents + steps * rng.standard_normal(parents.shape)
        drawn = space.snap(space.redraw_outside(drawn, parents, rng))
        # Each group gives its first point inside the region, or else the one closest to it.
        scores = np.minimum(self.region.scores(drawn), self.level).reshape(count, CHOICES)
        return np.asarray(drawn[CHOICES * np.arange(count) + scores.argmax(axis=1)])
