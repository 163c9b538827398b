"""Keeps the archive for every algorithm but `peaks`, which tests its own niches as they run.

The algorithm submits points that may be optima. They wait in a queue, and one at a time is put
through the hill-valley tests of `admission`. The algorithm evaluates the probes of those tests
among its own trials.
"""

import math
from collections.abc import Sequence
from dataclasses import field

from manypeaks.engine.basins import admission
from manypeaks.engine.basins.admission import Verdict
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.candidates import Unfinished, distinct_candidates
from manypeaks.engine.basins.hill_valley import FRACTIONS, HillValley, Probe
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.loss_scale import LossScale, plateau_losses, typical_loss
from manypeaks.engine.core.space import Space

SAME_PLACE = 1e-4
"""Points nearer than this many box widths share a basin without a test."""
CANDIDATE_SEPARATION = 0.01
"""A candidate must be more than this many box widths from any better point that is listed."""
MAX_QUEUED = 64
"""The most points that may wait for a test. This bounds the state where searches end faster than
they can be tested, and the worst point is the one dropped."""


@stored_as(
    "Census", loss_scale="yardstick", queue="leads", neighbours="rivals", superseded="beaten"
)
class ArchiveUpdate(Part):
    """An archive, the points that wait to enter it, and the scale of the objective."""

    loss_scale: LossScale
    archive: Archive
    plateaus: list[float] = field(default_factory=list)
    """The losses of flat regions, whose points are never archived."""
    queue: list[Evaluated] = field(default_factory=list)
    """The points that wait for a verdict. The first is being tested."""
    neighbours: list[int] = field(default_factory=list)
    """The ids of the optima that the first point must still be tested against, in order."""
    superseded: list[int] = field(default_factory=list)
    """The ids of the worse optima that have turned out to share the first point's basin."""
    test: HillValley | None = None
    last_id: int = 0

    def calibrate(self, space: Space, sample: Vector) -> None:
        """Learn the objective's scale and plateaus from the losses of uniform points."""
        self.note(float(sample.min()))
        self.plateaus = plateau_losses(sample, space)
        if not self.loss_scale.best < self.loss_scale.typical < math.inf:
            self.loss_scale.typical = typical_loss(sample)

    def note(self, loss: float) -> None:
        """Take any trial's loss, so that the loss scale knows the best one."""
        self.loss_scale.best = min(self.loss_scale.best, loss)

    def submit(self, space: Space, result: Evaluated) -> None:
        """Queue a point that may be the best of its basin. Failures and plateaus are ignored."""
        if result.loss == math.inf or result.loss in self.plateaus:
            return
        waiting = sorted([*self.queue[1:], result], key=lambda each: each.loss)
        self.queue = self.queue[:1] + waiting[:MAX_QUEUED]
        self._next_point(space)

    def draw(
        self, space: Space, outstanding: int, fractions: Sequence[float] = FRACTIONS
    ) -> list[Probe]:
        """Return the probes to evaluate next, given that `outstanding` are already awaited."""
        return self.test.draw_at(space, outstanding, fractions) if self.test else []

    def observe(self, space: Space, probe: Probe) -> None:
        """Take a probe whose loss has been filled in, and act on the verdict if there is one."""
        self.note(probe.loss)
        if not (self.test and self.test.id == probe.test):
            return
        self.test.probes.append(probe)
        if (same := self.test.same_basin()) is None:
            return
        neighbour, self.test = self.neighbours.pop(0), None
        verdict = admission.judge(self.archive, neighbour, same, self.queue[0].loss)
        if verdict is Verdict.DUPLICATE:
            self._merge_into(neighbour)
        else:
            if verdict is Verdict.SUPERSEDES:
                self.superseded.append(neighbour)
            self._next_neighbour(space)
        self._next_point(space)

    def findings(
        self, space: Space, converged: list[Evaluated], unfinished: list[Evaluated]
    ) -> Findings:
        """Return findings with `converged` as the optima.

        The candidates are chosen from the `unfinished` points and from those that wait in the
        queue.
        """
        searches = [Unfinished(best, CANDIDATE_SEPARATION) for best in self.queue + unfinished]
        tolerance = self.loss_scale.tolerance
        candidates = distinct_candidates(
            searches, converged, space.mixed_distances_to, tolerance, self.plateaus
        )
        return Findings(converged, candidates, tolerance)

    def _next_point(self, space: Space) -> None:
        while self.queue and not self.test:
            result = self.queue[0]
            gaps = space.mixed_distances_to(self.archive.points, result.point)
            rows = admission.rows_to_test(self.archive, gaps, better_than=result.loss)
            if rows and gaps[rows[0]] < SAME_PLACE:
                self._merge_into(int(self.archive.ids[rows[0]]))
            else:
                self.neighbours = self.archive.ids[rows].tolist()
                self._next_neighbour(space)

    def _next_neighbour(self, space: Space) -> None:
        self.last_id += 1
        if self.neighbours:
            neighbour, margin = self.archive[self.neighbours[0]], self.loss_scale.tolerance
            self.test = admission.begin_test(self.last_id, self.queue[0], neighbour, margin)
        elif self.superseded:
            self._merge_into(self.superseded.pop(0))
        else:
            self.archive.add(space, self.last_id, self.queue.pop(0), 0.0)
            self.archive.prune(self.loss_scale.threshold)

    def _merge_into(self, optimum: int) -> None:
        self.archive.improve(self.archive.row(optimum), self.queue.pop(0))
        for each in self.superseded:
            self.archive.remove(each)
        self.superseded = []
