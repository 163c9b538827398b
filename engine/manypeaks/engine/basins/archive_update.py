"""Admits points to an archive, one for each basin, by hill-valley tests against the nearest."""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import HillValley, Probe
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.loss_scale import Yardstick, plateau_losses, typical_loss
from manypeaks.engine.core.space import Space

RIVALS = 3
"""A lead is tested against this many of the nearest optima, and the nearest better one."""
SAME_PLACE = 1e-4
"""In box widths. Nearer points share a basin without a test."""
APART = 0.01
"""A candidate is at least this far from any better point that is listed."""
MAX_LEADS = 64
"""Bounds the state, where searches end faster than they can be tested. The worst is dropped."""


@stored
class Census(Part):
    yardstick: Yardstick
    archive: Archive
    plateaus: list[float] = field(default_factory=list)
    leads: list[Evaluated] = field(default_factory=list)
    """Points that wait for a verdict. The first is being tested."""
    rivals: list[int] = field(default_factory=list)
    """The optima that it has yet to be told apart from. The first is in the test."""
    beaten: list[int] = field(default_factory=list)
    """The worse optima that have turned out to be in its basin."""
    test: HillValley | None = None
    last_id: int = 0

    def calibrate(self, space: Space, sample: Vector) -> None:
        """Learn the objective's scale and plateaus from the losses of uniform points."""
        self.note(float(sample.min()))
        self.plateaus = plateau_losses(sample, space)
        if not self.yardstick.best < self.yardstick.typical < math.inf:
            self.yardstick.typical = typical_loss(sample)

    def note(self, loss: float) -> None:
        self.yardstick.best = min(self.yardstick.best, loss)

    def submit(self, space: Space, lead: Evaluated) -> None:
        """Offer a point that may be the best of its basin."""
        if lead.loss == math.inf or lead.loss in self.plateaus:
            return
        waiting = sorted([*self.leads[1:], lead], key=lambda each: each.loss)
        self.leads = self.leads[:1] + waiting[:MAX_LEADS]
        self._next_lead(space)

    def draw(self, space: Space, outstanding: int) -> list[Probe]:
        return self.test.draw(space, outstanding) if self.test else []

    def hear(self, space: Space, probe: Probe) -> None:
        self.note(probe.loss)
        if not (self.test and self.test.id == probe.test):
            return
        self.test.probes.append(probe)
        if (same := self.test.same_basin()) is None:
            return
        rival, self.test = self.rivals.pop(0), None
        if same and self.archive[rival].loss <= self.leads[0].loss:
            self._merge_into(rival)
        else:
            self.beaten += [rival] * same
            self._next_rival()
        self._next_lead(space)

    def findings(
        self, space: Space, converged: list[Evaluated], leads: list[Evaluated]
    ) -> Findings:
        """Of `leads` and its own, the candidates are those that stand apart from better points."""
        listed = list(converged)
        for lead in sorted(self.leads + leads, key=lambda each: each.loss):
            if lead.loss == math.inf or len(listed) == len(converged) + MAX_CANDIDATES:
                break
            level = lead.loss + self.yardstick.tolerance
            better = [each.point for each in listed if each.loss <= level]
            near = better and space.distances(lead.point[None], np.array(better)).min() < APART
            if not (near or lead.loss in self.plateaus):
                listed.append(lead)
        return Findings(converged, listed[len(converged) :], self.yardstick.tolerance)

    def optima(self) -> list[Evaluated]:
        return [self.archive.at(row) for row in range(len(self.archive))]

    def _next_lead(self, space: Space) -> None:
        while self.leads and not self.test:
            lead = self.leads[0]
            gaps = space.distances(lead.point[None], self.archive.points)[0]
            rows = np.argsort(gaps, kind="stable")
            if len(rows) and gaps[rows[0]] < SAME_PLACE:
                self._merge_into(int(self.archive.ids[rows[0]]))
                continue
            better = rows[self.archive.losses[rows] <= lead.loss]
            ids = self.archive.ids[np.concatenate([rows[:RIVALS], better[:1]])]
            self.rivals = list(dict.fromkeys(ids.tolist()))
            self._next_rival()

    def _next_rival(self) -> None:
        self.last_id += 1
        if self.rivals:
            ends = self.leads[0], self.archive[self.rivals[0]]
            worse, better = sorted(ends, key=lambda end: -end.loss)
            self.test = HillValley(self.last_id, worse, better, self.yardstick.tolerance)
        elif self.beaten:
            self._merge_into(self.beaten.pop(0))
        else:
            self.archive.add(self.last_id, self.leads.pop(0), 0.0)
            self.archive.prune(self.yardstick.threshold)

    def _merge_into(self, optimum: int) -> None:
        self.archive.improve(self.archive.row(optimum), self.leads.pop(0))
        for each in self.beaten:
            self.archive.remove(each)
        self.beaten = []
