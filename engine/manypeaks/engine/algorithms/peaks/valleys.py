"""Finds out whether equal optima are points of one curved valley, by walking from one to another.

A straight line between them leaves such a valley, so the hill-valley test calls them distinct.
Each leg of a walk is a niche, started a little way towards the goal. Beside a true optimum it falls
back. In a valley it stays where it was put, and the walk goes on.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Mask, Vector, distances
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.local.start import WALK, Start

LEGS = (0.03, 0.23, 0.41, 0.62)
"""Each as a share of the way that is left. They are uneven so as not to land on a row of optima."""
PROGRESS = 0.3
"""A leg must end at least this share of its length nearer the goal."""
REMEMBERED = 1024


@stored
class Walk:
    origin: int
    goal: int
    point: Vector
    leg: int = 0


@stored
class Valleys(Part):
    walk: Walk | None = None
    """One at a time."""
    tried: list[list[int]] = field(default_factory=list)
    """The origin and goal of recent walks."""
    walking: bool = False
    """Whether the walk's leg has a niche."""

    def ready(self, archive: Archive) -> bool:
        return len(archive) > 1 and not self.walking

    def suspect(self, archive: Archive, yardstick: Yardstick) -> Mask:
        """The rows that are level with a known valley, and from which no walk has ended yet."""
        if not archive.has_valley():
            return np.zeros(len(archive), dtype=bool)
        _, groups, sizes = np.unique(archive.valleys, return_inverse=True, return_counts=True)
        alone, losses = sizes[groups] == 1, archive.losses
        level = np.abs(losses[:, None] - losses[~alone]) <= _slacks(losses[~alone], yardstick)
        ended = self.tried[:-1] if self.walk else self.tried
        walked = np.isin(archive.ids, [origin for origin, _ in ended])
        return np.asarray(alone & level.any(axis=1) & ~walked)

    def next_leg(self, archive: Archive, yardstick: Yardstick) -> Start | None:
        if not (self.walk and self.walk.goal in archive):
            self.walk = self._plan(archive, yardstick)
        if not (walk := self.walk):
            return None
        self.walking = True
        move = LEGS[walk.leg] * (archive[walk.goal].point - walk.point)
        step = 0.1 * math.sqrt(move @ move / len(move))
        return Start(WALK, walk.point + move, math.inf, step, parent=walk.origin)

    def end_leg(self, archive: Archive, yardstick: Yardstick, end: Evaluated | None) -> bool:
        """Take the point where the leg's niche converged, if any. Say whether it got nearer."""
        walk, self.walk, self.walking = self.walk, None, False
        if not (walk and end and walk.origin in archive and walk.goal in archive):
            return False
        goal = archive[walk.goal]
        before, after = distances(np.array([walk.point, end.point]), goal.point)
        level = abs(end.loss - goal.loss) <= _slack(goal.loss, yardstick)
        if not level or after > before * (1 - PROGRESS * LEGS[walk.leg]):
            return False
        if walk.leg + 1 < len(LEGS):
            self.walk = Walk(walk.origin, walk.goal, end.point, walk.leg + 1)
        else:
            archive.join(walk.origin, walk.goal)
        return True

    def _plan(self, archive: Archive, yardstick: Yardstick) -> Walk | None:
        """From the best untried optimum to its nearest equal; else across a gap between valleys."""
        origins = {origin for origin, _ in self.tried}
        _, groups, sizes = np.unique(archive.valleys, return_inverse=True, return_counts=True)
        order = np.argsort(archive.losses, kind="stable")
        steps = np.diff(archive.losses[order]) <= _slacks(archive.losses[order][1:], yardstick)
        for row in order[np.append(steps, False) | np.append(False, steps)].tolist():
            origin, here = int(archive.ids[row]), archive.at(row)
            if origin in origins and sizes[groups[row]] == 1:
                continue
            equal = np.abs(archive.losses - here.loss) <= _slack(here.loss, yardstick)
            if len(rows := np.flatnonzero(equal & (groups != groups[row]))):
                goal = int(archive.ids[rows[distances(archive.points[rows], here.point).argmin()]])
                if [origin, goal] not in self.tried:
                    self.tried = [*self.tried, [origin, goal]][-REMEMBERED:]
                    return Walk(origin, goal, here.point)
        return None


def _slack(loss: float, yardstick: Yardstick) -> float:
    return max(yardstick.tolerance, yardstick.precision(loss))


def _slacks(losses: Vector, yardstick: Yardstick) -> Vector:
    return np.array([_slack(loss, yardstick) for loss in losses.tolist()])
