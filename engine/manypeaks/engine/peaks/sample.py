"""An even sample of the box, which grows in rounds and says where niches should start."""

import functools
import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.arrays import Mask, Matrix, Vector
from manypeaks.engine.codec import Part, stored
from manypeaks.engine.contract import Evaluated
from manypeaks.engine.space import Space

GROWTH = 1.5
"""From round to round. Faster growth reaches small basins sooner, and large ones later."""
PROMISING_SHARE = 0.4
"""Only the best of the sample may start niches. More finds more local optima, at a cost."""
FIRST_STEP = 0.6
"""A niche's first reach, as a share of the distance to its start's neighbours."""
PLATEAU_SHARE = 0.1
"""A value that this much of the sample shares exactly is a plateau's."""
TYPICAL_QUANTILE = 0.25
"""Which of the distinct losses counts as typical. It is low, so that penalties do not count."""
MAX_POINTS = 8192
MAX_COORDINATES = 2**18
"""With `MAX_POINTS`, bounds the state. A full sample is replaced by a fresh one."""
_BLOCK = 256
_BLOCKS_A_SCRAMBLE = 256


@stored
class Start:
    origin: Evaluated
    step: float


@stored
class Sample(Part):
    seed: int
    points: Matrix
    losses: Vector
    used: Mask
    """Whether the point has been offered as a start."""
    target: int
    """The size at which this round ends."""
    drawn: int = 0
    typical: float = math.inf
    """An ordinary loss, as of the last round. It gives the scale of the objective."""
    plateaus: list[float] = field(default_factory=list)

    @classmethod
    def empty(cls, dimension: int, seed: int) -> Self:
        first_round = min(16 * dimension, 64 + 2 * dimension)
        return cls(seed, np.empty((0, dimension)), np.empty(0), np.empty(0, bool), first_round)

    @property
    def missing(self) -> int:
        return self.target - len(self.losses)

    def draw(self, space: Space, count: int) -> Matrix:
        places = (divmod(index, _BLOCK) for index in range(self.drawn, self.drawn + count))
        unit = [_sobol_block(space.dimension, self.seed, block)[row] for block, row in places]
        self.drawn += count
        return space.snap(space.lower + np.array(unit))

    def add(self, result: Evaluated, space: Space) -> None:
        if space.size is not None and (self.points == result.point).all(axis=1).any():
            self.target -= 1  # A repeat adds nothing, but the round must still end.
            return
        self.points = np.vstack([self.points, result.point])
        self.losses = np.append(self.losses, result.loss)
        self.used = np.append(self.used, False)

    def end_round(self, space: Space, known: list[Evaluated]) -> list[Start]:
        """Return the new starts, and begin the next round."""
        self.typical = self.measure_typical()
        if space.size is None:
            values, counts = np.unique(self.losses[self.losses < math.inf], return_counts=True)
            self.plateaus = values[counts >= max(3, PLATEAU_SHARE * len(self.losses))].tolist()
        starts = self.promising(known)
        self.used[list(starts)] = True
        size = len(self.losses)
        capacity = min(MAX_POINTS, MAX_COORDINATES // space.dimension)
        self.target = min(capacity, size + max(8, math.ceil((GROWTH - 1) * size)))
        if size >= capacity:
            self.points, self.losses, self.used = self.points[:0], self.losses[:0], self.used[:0]
        return list(starts.values())

    def measure_typical(self) -> float:
        values = np.unique(self.losses[self.losses < math.inf])
        if not len(values):
            return self.typical
        return float(values[math.ceil(TYPICAL_QUANTILE * (len(values) - 1))])

    def promising(self, known: list[Evaluated]) -> dict[int, Start]:
        """By row and best first, the unused points that beat their neighbours, `known` included."""
        from scipy.spatial import KDTree  # Slow to import, like scipy.stats below.

        size, dimension = self.points.shape
        order = np.argsort(self.losses, kind="stable")[: math.ceil(PROMISING_SHARE * size)]
        level = np.isin(self.losses[order], [math.inf, *self.plateaus])
        rows = order[~self.used[order] & ~level]
        points = np.vstack([*(each.point for each in known), self.points])
        losses = np.concatenate([[each.loss for each in known], self.losses])
        if not len(rows) or len(points) < 2:
            return {}
        # Ties go to the earlier point, and so to a known one.
        ranks = np.argsort(np.argsort(losses, kind="stable"))
        count = min(2 * dimension + 1, len(points) - 1)
        distances, nearest = KDTree(points).query(self.points[rows], k=list(range(1, count + 2)))
        unbeaten = ranks[nearest].min(axis=1) == ranks[len(known) + rows]
        steps = FIRST_STEP * np.asarray(distances)[:, 1:].mean(axis=1) / math.sqrt(dimension)
        return {
            int(row): Start(Evaluated(self.points[row], float(self.losses[row])), float(step))
            for row, step in zip(rows[unbeaten], steps[unbeaten], strict=True)
        }


@functools.lru_cache(maxsize=16)
def _sobol_block(dimension: int, seed: int, block: int) -> Matrix:
    # Importing scipy.stats takes most of a second, which reading a study should not pay.
    from scipy.stats.qmc import Sobol

    # Skipping ahead costs time in proportion, so a new scramble takes over now and then.
    scramble, skipped = divmod(block, _BLOCKS_A_SCRAMBLE)
    sequence = Sobol(dimension, rng=seed + scramble)
    if skipped:
        sequence.fast_forward(skipped * _BLOCK)
    return sequence.random(_BLOCK)
