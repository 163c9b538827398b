"""Mixes the coordinates of known optima.

Where a design has parts that barely interact, its good designs are all the combinations of good
parts. Elsewhere a mix is worthless, and the ledger soon stops paying for them.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import RECOMBINATION, Start

DRAWN = 32
"""Mixes drawn at a time. Those that are not new cost no trial."""
NEW = 0.01
"""A mix is new if it is farther from all earlier ones than this share of its parents' distance."""
RUNNERS_UP = 3
"""The best local optima are parents too, this many of them."""
GOOD = 0.02
"""A mix starts a niche if it is this near the best loss, on the yardstick."""
REMEMBERED_COORDINATES = 2**13


@stored_as("Mixes")
class Recombination(Part):
    tried: Matrix

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty((0, dimension)))

    def draw(
        self, space: Space, archive: Archive, threshold: float, count: int, rng: np.random.Generator
    ) -> Matrix:
        """Up to `count` new mixes."""
        dimension = self.tried.shape[1]
        pool = int((archive.losses <= threshold).sum()) + RUNNERS_UP
        parents = archive.points[np.argsort(archive.losses, kind="stable")[:pool]]
        ones, others = parents[rng.integers(len(parents), size=(2, DRAWN))]
        taken = rng.random((DRAWN, dimension)) < rng.random((DRAWN, 1))
        recombinants = np.where(taken, ones, others)
        least = NEW**2 * (space.offsets(ones, others) ** 2).sum(axis=1) + 1e-12
        known = np.concatenate([archive.points, self.tried])
        new = space.squared_distances(recombinants, known).min(axis=1) > least
        repeats = np.tril(
            space.squared_distances(recombinants, recombinants) <= least[:, None], -1
        ).any(axis=1)
        chosen: Matrix = recombinants[new & ~repeats][:count]
        self.tried = np.concatenate([self.tried, chosen])[-REMEMBERED_COORDINATES // dimension :]
        return chosen


def start_from(
    space: Space, recombinant: Evaluated, archive: Archive, loss_scale: LossScale
) -> Start | None:
    """A start for a mix that turned out well. The nearer it is to the best, the finer its step."""
    if not (gap := recombinant.loss - loss_scale.best) < (limit := loss_scale.share(GOOD)):
        return None
    room = space.distances_to(archive.points, recombinant.point).min() / math.sqrt(
        len(recombinant.point)
    )
    return Start(
        RECOMBINATION,
        recombinant.point,
        recombinant.loss,
        float(room * (1e-3 + 0.05 * math.sqrt(gap / limit))),
    )
