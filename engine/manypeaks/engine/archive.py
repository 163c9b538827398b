"""The known optima, one for each basin, each with a taboo region around it."""

import math
from typing import Self

import numpy as np

from manypeaks.engine.arrays import Indices, Matrix, Vector
from manypeaks.engine.codec import Part, stored
from manypeaks.engine.contract import Evaluated

FIRST_TABOO = 1.5
"""A new optimum's taboo distance, in standard deviations of whichever niche it repels."""
WIDEST_TABOO = 3.0
"""Times √D. Wider regions waste fewer trials on known basins, and hide their close neighbours."""


@stored
class Archive(Part):
    ids: Indices
    """Unlike a row, an id stays valid when another optimum is removed."""
    points: Matrix
    losses: Vector
    taboo: Vector

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty(0, dtype=np.int64), np.empty((0, dimension)), np.empty(0), np.empty(0))

    def __contains__(self, optimum: int) -> bool:
        return bool((self.ids == optimum).any())

    def __getitem__(self, optimum: int) -> Evaluated:
        [row] = np.flatnonzero(self.ids == optimum)
        return Evaluated(self.points[row], float(self.losses[row]))

    def all(self) -> list[Evaluated]:
        return list(map(Evaluated, self.points, self.losses.tolist()))

    def add(self, optimum: int, found: Evaluated) -> None:
        self.ids = np.append(self.ids, optimum)
        self.points = np.vstack([self.points, found.point])
        self.losses = np.append(self.losses, found.loss)
        self.taboo = np.append(self.taboo, FIRST_TABOO)

    def remove(self, optimum: int) -> None:
        kept = self.ids != optimum
        self.ids, self.points = self.ids[kept], self.points[kept]
        self.losses, self.taboo = self.losses[kept], self.taboo[kept]

    def found_again(self, optimum: int) -> None:
        """Widen its taboo region, as RS-CMSA-ESII does (Ahrari and others, 2022)."""
        root = math.sqrt(self.points.shape[1])
        widened = np.minimum(self.taboo * math.exp(0.5 / root), WIDEST_TABOO * root)
        self.taboo = np.where(self.ids == optimum, widened, self.taboo)

    def nearest(self, point: Vector, count: int) -> list[int]:
        distances = np.linalg.norm(self.points - point, axis=1)
        return [int(each) for each in self.ids[np.argsort(distances, kind="stable")[:count]]]
