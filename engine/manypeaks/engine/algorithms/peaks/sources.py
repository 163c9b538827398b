"""Chooses the next piece of work when the running niches have none: a new niche, or lone points."""

import math
from dataclasses import field
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.algorithms.peaks import restarts
from manypeaks.engine.algorithms.peaks.allocation import Ledger
from manypeaks.engine.algorithms.peaks.recombination import Mixes
from manypeaks.engine.algorithms.peaks.sample import Sample
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.peaks.valleys import Valleys
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix, distances
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import HOP, MIX, PROMISING, ROAM, SAMPLE, WALK, Start

MIXES_A_TURN = 2
MAX_URGENT = 32
NARROW = 100
"""A basin whose variances differ by this factor may lie in a valley with more optima."""
SLIT = 1e3
WALK_LEVY = 0.25
"""A niche whose variances differ by the first factor earns walks this share of its trials."""


class Situation(NamedTuple):
    space: Space
    settings: Settings
    archive: Archive
    yardstick: Yardstick
    leaders: list[Evaluated]
    """The best point of each running niche."""
    rng: np.random.Generator


class Points(NamedTuple):
    source: str
    points: Matrix


@stored
class Sources:
    sample: Sample
    mixes: Mixes
    roams: restarts.Roams
    ledger: Ledger
    valleys: Valleys = field(default_factory=Valleys)
    urgent: list[Start] = field(default_factory=list)
    """Starts that do not wait for a turn, best last."""

    @classmethod
    def empty(cls, dimension: int, seed: int) -> Self:
        roams = restarts.Roams(np.empty((0, dimension)))
        return cls(
            Sample.empty(dimension, seed), Mixes.empty(dimension), roams, Ledger.opening(dimension)
        )

    def hurry(self, start: Start) -> None:
        self.urgent = sorted([*self.urgent, start], key=lambda each: -each.loss)[-MAX_URGENT:]

    def next_work(self, now: Situation, room: bool, count: int) -> Start | Points:
        """A start only if there is `room` for a niche. The sample gives `count` points."""
        turns = self.ledger.in_turn()
        # Urgent starts multiply along a valley, so a walk that is due goes even before them.
        if room and turns[0] == WALK and (leg := self._start(turns.pop(0), now)):
            return leg
        while room and self.urgent:
            if not _covered(start := self.urgent.pop(), now):
                return start
        for source in turns:
            if source == SAMPLE:
                break
            if source == MIX and len(mixes := self._mixes(now)):
                return Points(MIX, mixes)
            if room and (found := self._start(source, now)):
                return found
        self.ledger.charge(SAMPLE, count)
        return Points(SAMPLE, self.sample.draw(now.space, count, now.rng))

    def credit(self, niche: Niche, archive: Archive, yardstick: Yardstick) -> None:
        """Account for the optimum that the niche has just added to the archive."""
        if self.valleys.suspect(archive, yardstick)[-1]:
            self.ledger.favour(WALK)
        elif niche.best.loss <= yardstick.threshold and not niche.replaces:
            self.ledger.reward(niche.start.source, len(niche.best.point))
            # A stream of new optima may be one valley, above all if their basins are narrow.
            aspect = float(np.linalg.cond(niche.strategy.covariance))
            levy = WALK_LEVY * niche.generation * niche.population if aspect > SLIT else 0.0
            self.ledger.charge(WALK, -1 - levy)
            if niche.start.between:
                self.ledger.favour(WALK)
            if aspect > NARROW:
                for start in restarts.between(archive, yardstick.threshold):
                    self.hurry(start)

    def end_leg(self, archive: Archive, yardstick: Yardstick, end: Evaluated | None) -> None:
        onward = self.valleys.end_leg(archive, yardstick, end)
        if onward or self.valleys.suspect(archive, yardstick).any():
            self.ledger.favour(WALK)

    def _mixes(self, now: Situation) -> Matrix:
        if not now.settings.uses("mixes") or min(len(now.archive), now.space.dimension) < 2:
            return np.empty(0)
        mixes = self.mixes.draw(now.archive, now.yardstick.threshold, MIXES_A_TURN, now.rng)
        # Charged even for none, so that a source which has run dry is seldom asked.
        self.ledger.charge(MIX, MIXES_A_TURN)
        return mixes

    def _start(self, source: str, now: Situation) -> Start | None:
        if source == PROMISING:
            while start := self.sample.next_start():
                if not _covered(start, now):
                    return start
        elif source == HOP and now.settings.uses("hops"):
            return restarts.hop(now.archive, now.yardstick.threshold, now.rng)
        elif source == ROAM and now.settings.uses("roams"):
            return self.roams.next_start(now.space, now.archive, now.yardstick.threshold, now.rng)
        elif source == WALK and self.valleys.ready(now.archive):
            self.ledger.charge(WALK, 1)
            return self.valleys.next_leg(now.archive, now.yardstick)
        return None


def _covered(start: Start, now: Situation) -> bool:
    """Whether an optimum or a niche that is as good lies within the start's first reach."""
    known = now.archive.points[now.archive.losses <= start.loss]
    ahead = [leader.point for leader in now.leaders if leader.loss <= start.loss]
    gaps = distances(np.vstack([known, *ahead]), start.point)
    return bool(gaps.min(initial=math.inf) <= start.step * math.sqrt(len(start.point)))
