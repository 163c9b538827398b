"""The known optima, one for each basin, each with a taboo region around it."""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.basins.evidence import Evidence, Facts
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space

FIRST_TABOO = 1.0
"""The taboo distance of a new optimum, in standard deviations of whichever niche it repels."""
TABOO_GROWTH = 0.5
"""Each time that an optimum is found again, its taboo distance grows by exp(TABOO_GROWTH/√D)."""
WIDEST_TABOO = 3.0
"""A taboo distance is at most WIDEST_TABOO·√D. Wider regions waste fewer trials on known basins,
but hide the optima that lie close to them."""
MAX_LOCAL = 500
"""The most optima kept that are worse than the best. This bounds the size of the state."""
DOMINANT_SHARE = 0.7
DOMINANCE_AFTER = 20
"""A basin is dominant once it has had this share of at least so many searches."""


@stored_as(taboo_distances="taboo", nearest_better="isolation", basin_hops="hops")
class Archive(Part):
    """A table with a row for each optimum. Indexing it by an id gives that optimum."""

    ids: Indices
    """The id of each optimum. Unlike a row, an id stays valid when another optimum is removed."""
    points: Matrix
    losses: Vector
    taboo_distances: Vector
    scales: Vector
    """The step size with which a search could hope to get from each optimum to a better one."""
    nearest_better: Vector
    """The distance from each optimum to the nearest better one."""
    basin_hops: Indices
    """The number of basin hops that have started from each optimum."""
    valleys: Indices
    """Optima that a valley of equal values joins have the same number here. Otherwise it is the
    id."""
    stored_evidence: Evidence | None = field(default=None, metadata=ADDED)
    """None until `evidence` is first used. A published algorithm's own archive never uses it."""
    searches: int = field(default=0, metadata=ADDED)
    """How many searches have ended in an archived basin. They count only where evidence is kept."""
    visits: Indices | None = field(default=None, metadata=ADDED)
    """For each optimum, how many of the `searches` have ended there, and the number of the first.
    It is None until one has been counted."""

    @property
    def evidence(self) -> Evidence:
        """How far each optimum has been shown to be one."""
        if self.stored_evidence is None:
            self.stored_evidence = Evidence.inherited(len(self))
        return self.stored_evidence

    @classmethod
    def empty(cls, dimension: int) -> Self:
        """Return an archive with no optima, for points with this many coordinates."""
        reals, wholes = np.empty(0), np.empty(0, dtype=np.int64)
        return cls(wholes, np.empty((0, dimension)), reals, reals, reals, reals, wholes, wholes)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, optimum: int) -> bool:
        return bool((self.ids == optimum).any())

    def __getitem__(self, optimum: int) -> Evaluated:
        return self.at(self.row(optimum))

    def row(self, optimum: int) -> int:
        """Return the row of the optimum with this id, which must be in the archive."""
        return int((self.ids == optimum).argmax())

    def at(self, row: int) -> Evaluated:
        """Return the point and loss of the optimum in this row."""
        return Evaluated(self.points[row], float(self.losses[row]))

    def measured(self, row: int) -> Evaluated:
        """Like `at`, but return a `Mean` if the loss in this row is one."""
        found, facts = self.at(row), self.evidence[row]
        if not facts.repeats:
            return found
        return Mean(found.point, found.loss, int(facts.repeats), facts.deviation)

    def optima(self) -> list[Evaluated]:
        """Return the point and loss of every optimum, in the order of the rows."""
        return list(map(Evaluated, self.points, self.losses.tolist()))

    def distinct(self, among: Mask) -> Indices:
        """Return the rows that are marked in `among`, except that a valley gives only its best."""
        order = np.argsort(self.losses, kind="stable")
        order = order[among[order]]
        return order[np.unique(self.valleys[order], return_index=True)[1]]

    def has_valley(self) -> bool:
        """Say whether any optima have been joined into a valley."""
        return bool((self.valleys != self.ids).any())

    def add(
        self, space: Space, optimum: int, found: Evaluated, scale: float, facts: Facts | None = None
    ) -> None:
        """Append `found` under the new id `optimum`. `scale` is its entry in `scales`.

        `facts` must be given if the archive keeps evidence.
        """
        if facts:
            self.evidence.append(facts)
            self.visits = np.concatenate([self._count_search(), [[1, self.searches]]])
        gaps, better = space.distances_to(self.points, found.point), self.losses <= found.loss
        self.nearest_better = np.where(
            better, self.nearest_better, np.minimum(self.nearest_better, gaps)
        )
        nearest_better = gaps[better].min(initial=math.sqrt(len(found.point)))
        row = (optimum, found.point, found.loss, FIRST_TABOO, scale, nearest_better, 0, optimum)
        # The visits come last, and have their new row already.
        for (name, column), value in zip(self._columns(), row, strict=False):
            setattr(self, name, np.concatenate([column, [value]]))

    def improve(self, row: int, found: Evaluated) -> None:
        """Move the optimum in this row to another point of its basin, if that point is better."""
        if found.loss < self.losses[row]:
            self.move(row, found)

    def move(self, row: int, found: Evaluated) -> None:
        """Give the optimum in this row another point of its basin, and that point's loss."""
        self.points = self.points.copy()  # Tests under way hold views of the rows.
        self.points[row], self.losses[row] = found.point, found.loss

    def remove(self, optimum: int) -> None:
        """Forget the optimum with this id. The rows after it move up."""
        kept = self.ids != optimum
        if self.stored_evidence:
            self.stored_evidence.keep(kept)
        for name, column in self._columns():
            setattr(self, name, column[kept])

    def prune(self, threshold: float) -> None:
        """Forget one optimum if more than `MAX_LOCAL` have a loss above `threshold`.

        Among the worse half of those, it is the one that lies nearest to a better optimum.
        """
        if len(local := np.flatnonzero(self.losses > threshold)) > MAX_LOCAL:
            worse = local[np.argsort(self.losses[local], kind="stable")[MAX_LOCAL // 2 :]]
            self.remove(self.ids[worse[self.nearest_better[worse].argmin()]])

    def found_again(self, optimum: int) -> None:
        """Widen an optimum's taboo region, because another niche has ended in its basin.

        This follows RS-CMSA-ESII (Ahrari and others, 2022).
        """
        root, row = math.sqrt(self.points.shape[1]), self.row(optimum)
        self.taboo_distances[row] = min(
            self.taboo_distances[row] * math.exp(TABOO_GROWTH / root), WIDEST_TABOO * root
        )
        if self.stored_evidence:
            self._count_search()[row, 0] += 1

    @property
    def has_dominant_basin(self) -> bool:
        """Whether nearly all searches end in one basin, so that they say little about any other."""
        if self.visits is None or self.searches < DOMINANCE_AFTER:
            return False
        return bool(self.visits[:, 0].max(initial=0) >= DOMINANT_SHARE * self.searches)

    def forget_searches(self) -> None:
        """Count searches afresh, because a false result may have misled the earlier ones."""
        self.searches, self.visits = 0, None

    def any_found_again(self) -> bool:
        """Say whether any optimum has been found more than once."""
        return bool((self.taboo_distances > FIRST_TABOO).any())

    def join(self, one: int, other: int) -> None:
        """Record that the optima with these two ids, and any joined to them, lie in one valley."""
        self.valleys[self.valleys == self.valleys[self.row(one)]] = self.valleys[self.row(other)]

    def _count_search(self) -> Indices:
        """Count a search, and return the visits. Optima from before the count began have one."""
        self.searches += 1
        if self.visits is None:
            self.visits = np.tile([1, 0], (len(self), 1))
        return self.visits

    def _columns(self) -> list[tuple[str, Matrix]]:
        return [each for each in vars(self).items() if isinstance(each[1], np.ndarray)]
