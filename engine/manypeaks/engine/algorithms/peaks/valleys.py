"""Finds out whether equal optima are points of one curved valley, by tracing from one to another.

A straight line between them leaves such a valley, so the hill-valley test calls them distinct. Each
segment of a trace is a niche that starts a little way towards the goal. Beside an isolated optimum,
that niche falls back to where it came from. In a valley it converges near its start, and the trace
goes on from there.
"""

import math
from collections import Counter
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Mask, Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import VALLEY_TRACE, Start

SEGMENTS = (0.03, 0.23, 0.41, 0.46, 0.44)
"""The length of each segment, as a share of the way that is left. They are uneven so that they
cannot all land on a row of evenly spaced optima. None reaches half way, so that none crosses the
ridge between two valleys that run side by side."""
PROGRESS = (0.3, 0.3, 0.3, 0.45, 0.65)
"""For the trace to go on, each segment must end at least this share of its length nearer the goal.
Near the goal a valley leads straight to it, unless the goal is in another."""
ARRIVAL = 0.12
"""With no noise, the last segment is repeated until this share of the way is left. Two valleys that
are nearer to each other than that are joined."""
OVERSHOOT = 0.2
"""An early noisy segment that goes this much more of the way than it was sent has probably crossed
a low ridge, and fallen towards the goal."""
NOISY_SLACK = 2.3
"""A noisy segment is level if it ends within this many standard deviations. With more, a low
ridge between two optima passes for a valley."""
ELONGATED = 2e-5
"""A direct search that stays this many box widths long has met a direction that is nearly level."""
GOALS = 3
"""Once a valley is known, an optimum is traced to this many others before it counts as apart. A
single trace can fail within one valley, as it does straight across a ring."""
REMEMBERED = 1024


@stored_as("Walk", segment="leg")
class ValleyTrace:
    """A trace between two optima, by id, that has got as far as `point`."""

    origin: int
    goal: int
    point: Vector
    segment: int = 0


@stored_as(trace="walk", running="walking")
class Valleys(Part):
    """The valley traces of a search. Optima that a trace connects are joined in the archive."""

    trace: ValleyTrace | None = None
    """The trace that is under way. There is only one at a time."""
    tried: list[list[int]] = field(default_factory=list)
    """The ids of the origin and the goal of each recent trace."""
    running: bool = False
    """Whether a niche is running for the current segment."""

    def ready(self, archive: Archive) -> bool:
        """Say whether a segment could start now."""
        return len(archive) > 1 and not self.running

    @property
    def _ended(self) -> list[list[int]]:
        """The pairs whose traces have ended."""
        return self.tried[:-1] if self.trace else self.tried

    def suspect(self, archive: Archive, loss_scale: LossScale) -> Mask:
        """Mark the rows that may belong to a known valley.

        Such an optimum has the same loss as the valley, and too few traces from it have ended.
        """
        if not archive.has_valley():
            return np.zeros(len(archive), dtype=bool)
        _, groups, sizes = np.unique(archive.valleys, return_inverse=True, return_counts=True)
        alone, losses = sizes[groups] == 1, archive.losses
        level = np.abs(losses[:, None] - losses[~alone]) <= _slacks(losses[~alone], loss_scale)
        ended = Counter(origin for origin, _ in self._ended)
        wanted = np.minimum(_goals(archive, loss_scale), level.sum(axis=1))
        untraced = np.array([ended[each] for each in archive.ids.tolist()]) < wanted
        return np.asarray(alone & untraced & _may_lie_in_valley(archive, loss_scale))

    def unproven(self, space: Space, archive: Archive, loss_scale: LossScale) -> Mask:
        """Mark the rows that wait for a trace: those that are `suspect`, and some before any join.

        An optimum that is neither isolated nor straight and level may lie in a curved valley, if it
        is smooth or its direct search stayed long. Of several with one loss, each but the first
        waits until a trace from it or to it has ended.
        """
        marked, evidence = self.suspect(archive, loss_scale), archive.evidence
        if space.has_levels or archive.has_valley():
            return marked
        curved = _may_lie_in_valley(archive, loss_scale) & (evidence.column("level") == 0)
        curved &= evidence.shown
        signs = evidence.column("smooth") != 0
        if not (loss_scale.noise or loss_scale.rippled):
            signs |= (evidence.column("resolution") > ELONGATED) & (evidence.column("tied") == 0)
        # However it was shown, a point may lie in the same valley as one with those signs.
        floors = archive.losses[curved & signs]
        level = np.abs(archive.losses[:, None] - floors) <= _slacks(floors, loss_scale)
        rows = np.flatnonzero(curved & level.any(axis=1))
        losses = archive.losses[rows]
        equal = np.abs(losses[:, None] - losses) <= _slacks(losses, loss_scale)
        marked[rows] = np.tril(equal, -1).any(axis=1) & ~np.isin(archive.ids[rows], self._ended)
        return marked

    def unlisted(self, space: Space, archive: Archive, loss_scale: LossScale) -> Mask:
        """Mark the rows to leave off the lists, since they may be a known valley once more.

        Noise can end a trace anywhere. There, only the first valley stands for its level.
        """
        if not (loss_scale.noise and archive.has_valley()):
            return self.unproven(space, archive, loss_scale)
        first = int(np.flatnonzero(archive.valleys != archive.ids)[0])
        floor = float(archive.losses[first])
        level = np.abs(archive.losses - floor) <= _slack(floor, loss_scale)
        other = archive.valleys != archive.valleys[first]
        return np.asarray(self.suspect(archive, loss_scale) | (level & other))

    def next_segment(self, space: Space, archive: Archive, loss_scale: LossScale) -> Start | None:
        """Return the start of the next segment, or None if there is nothing left to trace."""
        if not (self.trace and self.trace.goal in archive):
            self.trace = self._plan(space, archive, loss_scale)
        if not (trace := self.trace):
            return None
        self.running = True
        move = SEGMENTS[trace.segment] * space.offsets(archive[trace.goal].point, trace.point)
        sigma = 0.1 * math.sqrt(move @ move / len(move))
        point = space.wrap(trace.point + move)
        return Start(VALLEY_TRACE, point, math.inf, sigma, parent=trace.origin)

    def end_segment(
        self, space: Space, archive: Archive, loss_scale: LossScale, end: Evaluated | None
    ) -> bool:
        """Take the point where a segment converged, if any, and say whether it made progress.

        Without progress the trace ends. After the last segment, its two optima are joined.
        """
        trace, self.trace, self.running = self.trace, None, False
        if not (trace and end and trace.origin in archive and trace.goal in archive):
            return False
        goal = archive[trace.goal]
        before, after = space.distances_to(np.array([trace.point, end.point]), goal.point)
        level = abs(end.loss - goal.loss) <= _slack(goal.loss, loss_scale)
        if not level or after > before * (1 - PROGRESS[trace.segment] * SEGMENTS[trace.segment]):
            return False
        early = loss_scale.noise and trace.segment + 2 < len(SEGMENTS)
        if early and after < before * (1 - SEGMENTS[trace.segment] - OVERSHOOT):
            return False
        last = len(SEGMENTS) - 1
        far = after > ARRIVAL * space.distance(archive[trace.origin].point, goal.point)
        if trace.segment < last or (far and not loss_scale.noise):
            following = min(last, trace.segment + 1)
            self.trace = ValleyTrace(trace.origin, trace.goal, end.point, following)
        else:
            archive.join(trace.origin, trace.goal)
        return True

    def _plan(self, space: Space, archive: Archive, loss_scale: LossScale) -> ValleyTrace | None:
        """Plan a trace from the best untried optimum to a near one with an equal loss.

        An optimum in a valley may be an origin more than once, so that gaps between valleys get
        closed.
        """
        origins, goals = Counter(origin for origin, _ in self.tried), _goals(archive, loss_scale)
        _, groups, sizes = np.unique(archive.valleys, return_inverse=True, return_counts=True)
        order, eligible = (
            np.argsort(archive.losses, kind="stable"),
            _may_lie_in_valley(archive, loss_scale),
        )
        if len(order := order[eligible[order]]) < 2:
            return None
        ties = np.diff(archive.losses[order]) <= _slacks(archive.losses[order][1:], loss_scale)
        for row in order[np.append(ties, False) | np.append(False, ties)].tolist():
            origin, here = int(archive.ids[row]), archive.at(row)
            if origins[origin] >= goals and sizes[groups[row]] == 1:
                continue
            equal = np.abs(archive.losses - here.loss) <= _slack(here.loss, loss_scale)
            rows = np.flatnonzero(equal & eligible & (groups != groups[row]))
            gaps = space.distances_to(archive.points[rows], here.point)
            for goal in archive.ids[rows[np.argsort(gaps, kind="stable")[:goals]]].tolist():
                if [origin, goal] not in self.tried:
                    self.tried = [*self.tried, [origin, goal]][-REMEMBERED:]
                    return ValleyTrace(origin, goal, here.point)
        return None


def reaches_floor(segment: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a segment's niche is already level with the optimum that its trace left."""
    if loss_scale.noise or segment.start.parent not in archive:
        return False
    floor = archive[segment.start.parent].loss
    return abs(segment.best.loss - floor) <= _slack(floor, loss_scale) / 2


def on_a_shelf(archive: Archive, loss_scale: LossScale) -> Mask:
    """Mark the worse optima around which the loss is level, as on the tail of an exponential.

    The slope there may be too faint to measure, so they remain candidates. If the best optimum is
    level too, a parameter probably has no effect, and none is marked.
    """
    level = (archive.evidence.column("level") != 0) & archive.evidence.shown
    wanted = archive.losses <= loss_scale.threshold
    return np.asarray(level & ~wanted & ~(level & wanted).any())


def _goals(archive: Archive, loss_scale: LossScale) -> int:
    """Return to how many of the nearest equal optima one is traced."""
    return GOALS if archive.has_valley() and not loss_scale.noise else 1


def _may_lie_in_valley(archive: Archive, loss_scale: LossScale) -> Mask:
    """Mark the rows that are worth a trace. Only those that can be listed are."""
    listed = archive.evidence.listed & ~on_a_shelf(archive, loss_scale)
    return np.asarray(listed & (archive.evidence.column("isolated") == 0))


def _slack(loss: float, loss_scale: LossScale) -> float:
    if loss_scale.noise:
        return max(loss_scale.tolerance, NOISY_SLACK * loss_scale.noise.at(loss))
    return max(loss_scale.tolerance, loss_scale.precision(loss))


def _slacks(losses: Vector, loss_scale: LossScale) -> Vector:
    return np.array([_slack(loss, loss_scale) for loss in losses.tolist()])
