"""Follows the points that a published algorithm takes for optima, so that each is refined once.

Such a point is a *claim*. The algorithm goes on improving it, so a claim that has moved a little is
usually one that is known already. The algorithm's best candidate is a claim too once it has stayed
in one place for long enough, because a noisy or slow search may never call it converged.
"""

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

SAME_CLAIM = 0.02
"""A claim that has moved by less than this many box widths is taken to be the same claim."""
STAY = 100
"""A candidate becomes a claim once it has stayed in place for this many results a parameter. With
fewer, optima are listed sooner, but more trials go to points that the algorithm soon leaves."""
REMEMBERED = 1000
"""The most claims remembered, which bounds the state. The oldest is forgotten first."""
CLOSER = 0.01
"""If a claim's excess over an optimum's loss falls to this share, and yet its distance from that
optimum does not halve, it is heading for another one."""


@stored
class Claims(Part):
    """The claims that have been archived for refinement, as they were at the time."""

    taken: Matrix
    """A row for each claim, with its id in the archive, its loss and then its point."""
    watched: Evaluated | None = None
    """The algorithm's best candidate, as it was when it came to its present place."""
    watched_since: int = 0

    @classmethod
    def empty(cls, dimension: int) -> "Claims":
        """Return a record with no claims, for points with this many coordinates."""
        return cls(np.empty((0, 2 + dimension)))

    def __getitem__(self, row: int) -> tuple[int, Evaluated]:
        optimum, loss = self.taken[row, :2].tolist()
        return int(optimum), Evaluated(self.taken[row, 2:].copy(), loss)

    def __setitem__(self, row: int, entry: tuple[int, Evaluated]) -> None:
        self.taken[row] = [entry[0], entry[1].loss, *entry[1].point]

    def add(self, entries: list[tuple[int, Evaluated]]) -> None:
        """Remember new claims, each with its id in the archive."""
        if entries:
            rows = [[optimum, claim.loss, *claim.point] for optimum, claim in entries]
            self.taken = np.concatenate([self.taken, rows])[-REMEMBERED:]

    def match(self, space: Space, claims: list[Evaluated]) -> list[int | None]:
        """Return the row in which each claim is remembered, or None for a new one.

        A row stands for only one of them, so that claims which lie close together are kept apart.
        """
        if not (claims and len(self.taken)):
            return [None] * len(claims)
        points = np.array([each.point for each in claims])
        squares = space.squared_distances(points, self.taken[:, 2:])
        nearest = squares.argmin(axis=1)
        known = squares.argmin(axis=0)[nearest] == np.arange(len(claims))
        known &= squares.min(axis=1) < SAME_CLAIM**2
        return [row if same else None for row, same in zip(nearest.tolist(), known, strict=True)]

    def has_stayed(self, space: Space, candidate: Evaluated, results: int) -> bool:
        """Take the best candidate after this many `results`, and say whether it is now a claim."""
        if not self.watched or space.distance(candidate.point, self.watched.point) >= SAME_CLAIM:
            self.watched, self.watched_since = candidate, results
        return results - self.watched_since >= STAY * space.dimension


def leads_elsewhere(
    space: Space, before: Evaluated, now: Evaluated, archive: Archive, slack: float
) -> bool:
    """Say whether a claim has improved in a way that the nearest archived point cannot explain.

    In a box that is far too wide, several optima lie within `SAME_CLAIM` of each other. A loss must
    beat that point's by more than `slack` to count as better.
    """
    if not len(archive):
        return True
    gaps = space.distances_to(archive.points, now.point)
    nearest = archive.at(row := int(gaps.argmin()))
    if now.loss < nearest.loss - slack:
        return True
    least = max(space.distance(before.point, nearest.point) / 2, archive.evidence[row].resolution)
    return gaps[row] > least and now.loss - nearest.loss < CLOSER * (before.loss - nearest.loss)
