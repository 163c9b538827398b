"""The known optima, one for each basin, each with a taboo region around it."""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

FIRST_TABOO = 1.0
"""A new optimum's taboo distance, in standard deviations of whichever niche it repels."""
TABOO_GROWTH = 0.5
WIDEST_TABOO = 3.0
"""Times √D. Wider regions waste fewer trials on known basins, and hide their close neighbours."""
MAX_LOCAL = 500
"""Bounds the state. Past this many optima that are worse than the best, one is forgotten."""


@stored_as(taboo_distances="taboo", nearest_better="isolation", basin_hops="hops")
class Archive(Part):
    """A table with a row for each optimum."""

    ids: Indices
    """Unlike a row, an id stays valid when another optimum is removed."""
    points: Matrix
    losses: Vector
    taboo_distances: Vector
    scales: Vector
    """The step with which a search could hope to get from the optimum to a better one."""
    nearest_better: Vector
    """The distance to the nearest better optimum."""
    basin_hops: Indices
    """How many such searches have been made."""
    valleys: Indices
    """Optima that a valley of equal values joins have the same number here."""

    @classmethod
    def empty(cls, dimension: int) -> Self:
        reals, wholes = np.empty(0), np.empty(0, dtype=np.int64)
        return cls(wholes, np.empty((0, dimension)), reals, reals, reals, reals, wholes, wholes)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, optimum: int) -> bool:
        return bool((self.ids == optimum).any())

    def __getitem__(self, optimum: int) -> Evaluated:
        return self.at(self.row(optimum))

    def row(self, optimum: int) -> int:
        return int((self.ids == optimum).argmax())

    def at(self, row: int) -> Evaluated:
        return Evaluated(self.points[row], float(self.losses[row]))

    def optima(self) -> list[Evaluated]:
        """Return the point and loss of every optimum, in the order of the rows."""
        return list(map(Evaluated, self.points, self.losses.tolist()))

    def distinct(self) -> Indices:
        """The row of every optimum, but only of the best in each valley."""
        order = np.argsort(self.losses, kind="stable")
        return order[np.unique(self.valleys[order], return_index=True)[1]]

    def has_valley(self) -> bool:
        return bool((self.valleys != self.ids).any())

    def add(self, space: Space, optimum: int, found: Evaluated, scale: float) -> None:
        gaps, better = space.distances_to(self.points, found.point), self.losses <= found.loss
        self.nearest_better = np.where(
            better, self.nearest_better, np.minimum(self.nearest_better, gaps)
        )
        nearest_better = gaps[better].min(initial=math.sqrt(len(found.point)))
        row = (optimum, found.point, found.loss, FIRST_TABOO, scale, nearest_better, 0, optimum)
        for (name, column), value in zip(vars(self).items(), row, strict=True):
            setattr(self, name, np.concatenate([column, [value]]))

    def improve(self, row: int, found: Evaluated) -> None:
        """Move an optimum to a point in its basin, if that is better."""
        if found.loss < self.losses[row]:
            self.points = self.points.copy()  # Tests under way hold views of the rows.
            self.points[row], self.losses[row] = found.point, found.loss

    def remove(self, optimum: int) -> None:
        kept = self.ids != optimum
        for name, column in vars(self).items():
            setattr(self, name, column[kept])

    def prune(self, threshold: float) -> None:
        """Past the limit, forget the most crowded of the worse half of those above `threshold`."""
        if len(local := np.flatnonzero(self.losses > threshold)) > MAX_LOCAL:
            worse = local[np.argsort(self.losses[local], kind="stable")[MAX_LOCAL // 2 :]]
            self.remove(self.ids[worse[self.nearest_better[worse].argmin()]])

    def found_again(self, optimum: int) -> None:
        """Widen its taboo region, as RS-CMSA-ESII does (Ahrari and others, 2022)."""
        root, row = math.sqrt(self.points.shape[1]), self.row(optimum)
        self.taboo_distances[row] = min(
            self.taboo_distances[row] * math.exp(TABOO_GROWTH / root), WIDEST_TABOO * root
        )

    def any_found_again(self) -> bool:
        return bool((self.taboo_distances > FIRST_TABOO).any())

    def join(self, one: int, other: int) -> None:
        self.valleys[self.valleys == self.valleys[self.row(one)]] = self.valleys[self.row(other)]
