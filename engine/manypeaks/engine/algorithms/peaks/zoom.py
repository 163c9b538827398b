"""Searches around the best optima at the problem's own scale, where the ranges are far too wide.

An even sample of such a box sees one funnel, and says nothing of the basins at its bottom. Once an
optimum has been shown, the size of its basin gives the scale. A second sample, and restarts, then
cover a region of that scale. The region grows to hold each of the best optima that is found.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.algorithms.peaks.basin_models import BasinModels
from manypeaks.engine.algorithms.peaks.basin_size import BasinSize
from manypeaks.engine.algorithms.peaks.region import Region
from manypeaks.engine.algorithms.peaks.restarts import MaximinRestarts
from manypeaks.engine.algorithms.peaks.sample import Sample
from manypeaks.engine.algorithms.peaks.situation import Points, Situation
from manypeaks.engine.algorithms.peaks.unexplained import UnexplainedStarts
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import ADDED, Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import ZOOM, Start

NARROW = 0.05
"""The ranges are too wide only if, along some axis, the region is within this many box widths of
its centre. Otherwise the even sample covers it well enough."""
RADII = 2.0
"""The region reaches this many basin radii from the best optimum."""
GROWTH = 2.5
CYCLE = 3
MAX_ROUNDS = 60
"""The region widens by `GROWTH` after each round of its sample that finds nothing, because a
basin's size may understate the spacing. With one optimum known, that soon ends the zoom. With more,
the region narrows again after `CYCLE` rounds."""
SPACINGS = 0.8
"""Once several of the best optima are known, it reaches at most this many times their distance."""
CLUSTER = 0.01
"""Best optima that all lie within this many box widths give the scale, even if no basin does."""
MARGIN = 1.5
"""It is also at least this many times as wide as the smallest box that holds the best optima."""
NEIGHBOURHOOD = 20
"""Worse optima within this many basin radii of the best count too, since they show the spacing."""
FAR = 0.15
"""An archived point that is this many box widths from the region shows that the rest of the box has
basins too."""
FLOOR = 8.0
"""A rise counts towards the basin's size if it is this many times the noise or the precision."""
PATIENCE = 6
RENEWED = 2
"""Starts at unexplained points go first until `PATIENCE` of them in a row have found nothing. Each
round of the sample allows `RENEWED` more."""
SAMPLE_DIMENSIONS = 3
"""Restarts get (D/SAMPLE_DIMENSIONS)² times as many trials as the sample, because a sample says
little where there are many parameters."""


@stored
class Zoom(Part):
    """The size of the best basin, and the search of the region around it."""

    size: BasinSize
    sample: Sample
    maximin: MaximinRestarts
    radii: Vector | None = None
    """The basin's radius along each axis, or None while it is being measured."""
    restart_trials: int = 0
    known: int = 0
    """The number of the best optima when the sample last began a round."""
    fruitless: int = 0
    """The number of rounds in a row after which there was no new one."""
    reviewed: bool = True
    """Whether those counts include the last round."""
    unexplained: UnexplainedStarts = field(default_factory=UnexplainedStarts, metadata=ADDED)
    """It chooses starts in the zoom's sample. Its own `basins` stay empty."""

    @classmethod
    def begin(cls, space: Space, archive: Archive, loss_scale: LossScale, seed: int) -> Self | None:
        """Begin at the best optimum. Return None if there is none, or if no zoom can be needed."""
        if not len(rows := _best_rows(archive, loss_scale)):
            return None
        if (MARGIN * space.extent(archive.points[rows]) / 2 >= NARROW).all():
            return None
        centre, noise = archive.at(rows[0]), loss_scale.noise
        floor = FLOOR * (noise.at(centre.loss) if noise else archive.evidence[rows[0]].precision)
        maximin = MaximinRestarts(np.empty((0, space.dimension)))
        facts = archive.evidence[rows[0]]
        kinked = not (noise or facts.smooth or facts.isolated)
        size = BasinSize.around(space, centre, floor, bool(noise), kinked)
        return cls(size, Sample.empty(space.dimension, seed), maximin)

    def outdated(self, space: Space, archive: Archive, loss_scale: LossScale) -> bool:
        """Say whether the best optima are now all far from the one whose basin was measured."""
        if self.radii is None or not len(rows := _best_rows(archive, loss_scale)):
            return False
        offsets = np.abs(space.offsets(archive.points[rows], self.size.centre.point))
        return bool((offsets > np.minimum(FAR, NEIGHBOURHOOD * self.radii)).any(axis=1).all())

    def region(self, space: Space, archive: Archive, loss_scale: LossScale) -> Region | None:
        """Return the region to search, or None if it is not known or is most of the box."""
        if self.radii is None or not len(rows := _best_rows(archive, loss_scale)):
            return None
        offsets = space.offsets(archive.points, best := archive.points[rows[0]])
        near = np.asarray((np.abs(offsets) <= np.minimum(FAR, NEIGHBOURHOOD * self.radii)).all(1))
        near[rows] = True
        low, high = offsets[near].min(axis=0), offsets[near].max(axis=0)
        reach, spacing = RADII * self.radii, math.hypot(*(high - low))
        if len(rows) > 1:
            limited = (reach < 0.5) | (reach.min() >= 0.5 and spacing < CLUSTER)
            reach = np.where(limited, np.minimum(reach, SPACINGS * spacing), reach)
        rounds = self.fruitless % CYCLE if len(rows) > 1 else self.fruitless
        reach = np.maximum(reach, MARGIN * (high - low) / 2) * GROWTH**rounds
        half_widths = np.minimum(0.5, reach)
        if half_widths.min() >= NARROW * (GROWTH**rounds if len(rows) > 1 else 1):
            return None
        return Region.within(space, best + (low + high) / 2, half_widths)

    def next_work(
        self, now: Situation, region: Region, basins: BasinModels, room: bool, count: int
    ) -> Start | Points:
        """Return a start if there is `room` for a niche, or else up to `count` sample points."""
        due = None
        if self.unexplained.misses < PATIENCE:
            inside = now._replace(space=region)
            due = self.unexplained.next_work(inside, self.sample, basins, room, count)
        if isinstance(due, Start):
            return due
        while room and not due and (start := self._next_start(now, region)):
            if start.loss == math.inf or not now.covers(start):
                return start
        points = self.sample.draw(region, due or max(1, min(count, self.sample.missing)), now.rng)
        return Points(ZOOM, region.gather(points, now.rng, around=not due))

    def _next_start(self, now: Situation, region: Region) -> Start | None:
        """Return a start at a promising point or a restart, or None if it is the sample's turn."""
        archive, threshold = now.archive, now.loss_scale.threshold
        if self.sample.due:
            self.sample.end_round(region, archive)
            self.reviewed = False
        if not (start := self.sample.next_start()) and not self.reviewed:
            known = int((archive.losses <= threshold).sum())
            self.fruitless = 0 if known > max(1, self.known) else (self.fruitless + 1) % MAX_ROUNDS
            self.known, self.reviewed = known, True
            self.unexplained.misses = min(self.unexplained.misses, PATIENCE - RENEWED)
        allowance = (region.dimension / SAMPLE_DIMENSIONS) ** 2 * self.sample.round_start
        if not start and self.restart_trials < allowance and now.settings.uses("roams"):
            start = self.maximin.next_start(region, archive, threshold, now.rng, least_room=0.0)
        if start:
            start.source, start.shape, start.exclusion_radius = ZOOM, region.shape, 0.0
        return start

    def observe_size(self, space: Space, result: Evaluated | None) -> None:
        """Take a result of the basin's measurement, or None once the rest of them are overdue."""
        if self.radii is None:
            if result:
                self.size.observe(space, result)
            if self.size.complete or not result:
                self.radii = self.size.radii()


def far_basins(space: Space, region: Region, archive: Archive) -> int:
    """Count the archived points that are far from the region. Level stretches do not count."""
    offsets = np.abs(space.offsets(archive.points, region.centre))
    level = archive.evidence.column("level") != 0
    return int(((offsets > region.half_widths + FAR).any(axis=1) & ~level).sum())


def _best_rows(archive: Archive, loss_scale: LossScale) -> list[int]:
    """Return the rows of the wanted optima that have been shown, best first."""
    rows = np.flatnonzero(archive.evidence.shown & (archive.losses <= loss_scale.threshold))
    return list(rows[np.argsort(archive.losses[rows], kind="stable")].tolist())
