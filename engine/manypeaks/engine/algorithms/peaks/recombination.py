"""Mixes the coordinates of known optima.

Where a design has parts that barely interact, its good designs are all the combinations of good
parts. Elsewhere a mix is worthless, and the ledger soon stops paying for them.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix, distances, squared_distances
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.local.start import MIX, Start

DRAWN = 32
"""Mixes drawn at a time. Those that are not new cost no trial."""
NEW = 0.01
"""A mix is new if it is farther from all earlier ones than this share of its parents' distance."""
RUNNERS_UP = 3
"""The best local optima are parents too, this many of them."""
GOOD = 0.02
"""A mix starts a niche if it is this near the best loss, on the yardstick."""
REMEMBERED_COORDINATES = 2**13


@stored
class Mixes(Part):
    tried: Matrix

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty((0, dimension)))

    def draw(
        self, archive: Archive, threshold: float, count: int, rng: np.random.Generator
    ) -> Matrix:
        """Up to `count` new mixes."""
        dimension = self.tried.shape[1]
        pool = int((archive.losses <= threshold).sum()) + RUNNERS_UP
        parents = archive.points[np.argsort(archive.losses, kind="stable")[:pool]]
        ones, others = parents[rng.integers(len(parents), size=(2, DRAWN))]
        taken = rng.random((DRAWN, dimension)) < rng.random((DRAWN, 1))
        mixes = np.where(taken, ones, others)
        least = NEW**2 * ((ones - others) ** 2).sum(axis=1) + 1e-12
        known = np.concatenate([archive.points, self.tried])
        new = squared_distances(mixes, known).min(axis=1) > least
        repeats = np.tril(squared_distances(mixes, mixes) <= least[:, None], -1).any(axis=1)
        chosen: Matrix = mixes[new & ~repeats][:count]
        self.tried = np.concatenate([self.tried, chosen])[-REMEMBERED_COORDINATES // dimension :]
        return chosen


def start_from(mix: Evaluated, archive: Archive, yardstick: Yardstick) -> Start | None:
    """A start for a mix that turned out well. The nearer it is to the best, the finer its step."""
    if not (gap := mix.loss - yardstick.best) < (limit := yardstick.share(GOOD)):
        return None
    room = distances(archive.points, mix.point).min() / math.sqrt(len(mix.point))
    return Start(MIX, mix.point, mix.loss, float(room * (1e-3 + 0.05 * math.sqrt(gap / limit))))
