"""Recombines the coordinates of known optima, by uniform crossover.

Where a design has parts that barely interact, its good designs are all the combinations of good
parts. Elsewhere a recombinant is worthless, and the budget allocation soon gives them few trials.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import ADDED, Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import RECOMBINATION, Start

DRAWN = 32
"""The number of recombinants drawn at a time. Those that are not new cost no trial."""
NEW = 0.01
"""A recombinant is new if its distance from every optimum and earlier recombinant is more than this
share of the distance between its parents."""
RUNNERS_UP = 3
"""The parents are the best optima, and this many of the next best."""
GOOD = 0.02
"""A recombinant starts a niche if it is within this share of the loss scale from the best loss."""
SAME_LOSS = 1e-6
"""So does a wanted one that is this near to the loss of an optimum, and so may be its image."""
REMEMBERED_COORDINATES = 2**13
COUPLING = 0.05
"""Two coordinates interact if their mixed derivative is this share of their own curvatures."""


@stored_as("Mixes")
class Recombination(Part):
    """The recent recombinants, which are remembered so that none is tried twice."""

    tried: Matrix
    paid: bool = field(default=False, metadata=ADDED)
    """Whether a recombinant has ever led to one of the best optima."""
    coupled: bool = field(default=False, metadata=ADDED)
    """Whether the last curvature that was measured at one of them linked all the coordinates."""

    @classmethod
    def empty(cls, dimension: int) -> Self:
        """Return the state before any recombinant has been tried."""
        return cls(np.empty((0, dimension)))

    def draw(
        self, space: Space, archive: Archive, threshold: float, count: int, rng: np.random.Generator
    ) -> Matrix:
        """Return up to `count` new recombinants. The best optima are those up to `threshold`."""
        dimension = self.tried.shape[1]
        pool = int((archive.losses <= threshold).sum()) + RUNNERS_UP
        parents = archive.points[np.argsort(archive.losses, kind="stable")[:pool]]
        ones, others = parents[rng.integers(len(parents), size=(2, DRAWN))]
        taken = rng.random((DRAWN, dimension)) < rng.random((DRAWN, 1))
        recombinants = np.where(taken, ones, others)
        least = NEW**2 * (space.offsets(ones, others) ** 2).sum(axis=1) + 1e-12
        known = np.concatenate([archive.points, self.tried])
        new = space.squared_distances(recombinants, known).min(axis=1) > least
        alike = space.squared_distances(recombinants, recombinants) <= least[:, None]
        repeats = np.tril(alike, -1).any(axis=1)
        chosen: Matrix = recombinants[new & ~repeats][:count]
        self.tried = np.concatenate([self.tried, chosen])[-REMEMBERED_COORDINATES // dimension :]
        return chosen


def is_coupled(curvature: Matrix) -> bool:
    """Say whether a chain of interactions links every coordinate to every other."""
    own = np.sqrt(np.abs(curvature.diagonal()))
    links = np.abs(curvature) > COUPLING * own * own[:, None]
    reached = links[0]
    for _ in own:
        reached = reached | links[reached].any(axis=0)
    return bool(reached.all())


def start_from(
    space: Space, recombinant: Evaluated, archive: Archive, loss_scale: LossScale
) -> Start | None:
    """Return a start at an evaluated recombinant, or None if it is not good enough.

    The nearer its loss is to the best, the smaller the first step size is.
    """
    # A draw of a noisy objective can be lower than the best mean.
    gap = max(0.0, recombinant.loss - loss_scale.best)
    if gap > 0 and recombinant.loss <= loss_scale.threshold:
        difference = float(np.abs(archive.losses - recombinant.loss).min(initial=math.inf))
        gap = difference if difference < loss_scale.share(SAME_LOSS) else gap
    if not (recombinant.loss < math.inf and gap < (limit := loss_scale.share(GOOD))):
        return None
    point = recombinant.point
    room = space.distances_to(archive.points, point).min() / math.sqrt(len(point))
    sigma = float(room * (1e-3 + 0.05 * math.sqrt(gap / limit)))
    return Start(RECOMBINATION, point, recombinant.loss, sigma)
