"""Chooses new work for idle workers: the start of a niche, or points that belong to no niche.

A *source* is one way of choosing such work. The sources are the even sample, its unexplained and
its promising points, basin hops, maximin restarts, recombination, valley traces and the zoom. They
take turns, in the order that the budget allocation gives. Images under a symmetry go first.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.algorithms.peaks import restarts, unexplained, zoom
from manypeaks.engine.algorithms.peaks.allocation import BudgetAllocation
from manypeaks.engine.algorithms.peaks.recombination import Recombination, is_coupled
from manypeaks.engine.algorithms.peaks.sample import Sample
from manypeaks.engine.algorithms.peaks.situation import Points, Situation
from manypeaks.engine.algorithms.peaks.symmetry import SUGGESTIONS, Symmetries
from manypeaks.engine.algorithms.peaks.unexplained import PATIENCE, UnexplainedStarts
from manypeaks.engine.algorithms.peaks.valleys import Valleys
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import ADDED, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import (
    BASIN_HOP,
    MAXIMIN,
    PROMISING,
    RECOMBINATION,
    REFINEMENT,
    SAMPLE,
    UNEXPLAINED,
    VALLEY_TRACE,
    ZOOM,
    Start,
)

RECOMBINANTS_A_TURN = 2
NEW_PARENT = 24
"""Every new one of the best optima earns recombination this many trials, once a recombinant has led
to one. Until then it earns D², and at most half as many, but none if all parameters interact."""
MAX_PRIORITY_STARTS = 32
NARROW = 100
"""A basin is narrow if its largest and smallest variances differ by this factor. It may then lie in
a valley with more optima, so niches are started between it and its neighbours."""
VERY_NARROW = 1e3
TRACE_SHARE = 0.25
"""A niche whose variances differ by `VERY_NARROW` earns valley traces this share of its trials."""
RESTARTS_FROM = 3
"""From this many parameters on, maximin restarts join in as soon as a round of the sample has shown
no promising point. A sample must then grow a great deal before it shows another basin."""
PRESELECTED_RESTARTS = 4
"""Where preselection has a region, a maximin restart is the remotest of this many points inside it.
With more, it would begin at the region's rim, where trials fail."""
FUTILE_RESTART = 8.0
DENSE_UP_TO = 4
"""While nearly all searches end in one basin, each trial of a restart counts as FUTILE_RESTART. The
even sample then gets about half of the trials, and is likelier to meet a small basin. With more
parameters than DENSE_UP_TO, no sample is dense enough for that."""
VAGUE_PLACE = 0.05
"""A noisy optimum whose place is less certain than this many box widths may lie in a valley."""
BASIN_SIZE = "basin size"
"""The source named in the `Points` that measure a basin for the zoom."""
ZOOM_AFTER = 5
"""The zoom begins once niches stop finding new optima, or once a sample of ZOOM_AFTER·D² points has
no promising point left. An earlier start wastes more trials where the ranges are right."""
SMALL_BASIN = 0.005
"""It begins at once if the first optimum's curvature holds within fewer box widths than this."""
ZOOM_APPROACH = 0.15
"""Where the box is too wide, no niche is stopped farther from a known optimum than this share of
the zoom's half-width, for each coordinate."""
DOUBTFUL_ZOOM = 20.0
"""If n basins are known far from its region, the ranges are probably not too wide. Each trial of
the zoom then counts as (1 + n)² trials, up to this many."""


@stored_as(recombination="mixes", maximin="roams", allocation="ledger", priority_starts="urgent")
class Sources:
    """The state of every source, and the budget allocation among them."""

    sample: Sample
    recombination: Recombination
    maximin: restarts.MaximinRestarts
    allocation: BudgetAllocation
    valleys: Valleys = field(default_factory=Valleys)
    priority_starts: list[Start] = field(default_factory=list)
    """Starts that do not wait for a turn. The best is last."""
    zoomed: zoom.Zoom | None = field(default=None, metadata=ADDED)
    zoom_cost: float = field(default=1.0, metadata=ADDED)
    """The number of trials that each trial of the zoom counts as."""
    approach: float = field(default=math.inf, metadata=ADDED)
    """The `approach` of new starts, which is short where the box is too wide."""
    unexplained: UnexplainedStarts = field(default_factory=UnexplainedStarts, metadata=ADDED)
    symmetries: Symmetries = field(default_factory=Symmetries, metadata=ADDED)

    @classmethod
    def empty(cls, dimension: int, seed: int) -> Self:
        """Return the sources at the start of a search. `seed` scrambles the sample."""
        maximin = restarts.MaximinRestarts(np.empty((0, dimension)))
        return cls(
            Sample.empty(dimension, seed),
            Recombination.empty(dimension),
            maximin,
            BudgetAllocation.opening(dimension),
        )

    def prioritise(self, start: Start) -> None:
        """Queue a start to go ahead of the turns. If there are too many, the worst is dropped."""
        starts = sorted([*self.priority_starts, start], key=lambda each: -each.loss)
        self.priority_starts = starts[-MAX_PRIORITY_STARTS:]

    def next_work(self, now: Situation, room: bool, count: int) -> Start | Points:
        """Return the work of the first source in turn that has any.

        It is a start only if there is `room` for another niche. The sample always has work, and
        gives `count` points.
        """
        turns = self.allocation.in_turn()
        # Priority starts multiply along a valley, so a valley trace that is due goes before them.
        if room and turns[0] == VALLEY_TRACE and (segment := self._start(turns.pop(0), now)):
            return segment
        while room and self.priority_starts:
            if not now.covers(start := self.priority_starts.pop()):
                return start
        if len(images := self._images(now)):
            return Points(RECOMBINATION, images)
        for source in turns[: turns.index(SAMPLE)]:
            if work := self._work_of(source, now, room, count):
                return work
        return self._sample_points(now, count)

    @property
    def too_wide(self) -> bool:
        """Whether the zoom holds every known basin, so that the rest of the box is one funnel."""
        return self.approach < math.inf

    def is_young(self, loss_scale: LossScale) -> bool:
        """Say whether the only niche so far is the one that began from the first few trials."""
        return self._uses_unexplained(loss_scale) and self.unexplained.starts == 1

    def has_leads(self, loss_scale: LossScale) -> bool:
        """Say whether there are starts that are likelier than most to lead to a new optimum."""
        paying = self._uses_unexplained(loss_scale) and self.unexplained.misses < PATIENCE
        return bool(self.sample.queue or self.priority_starts or paying)

    def after_round(self, space: Space, archive: Archive) -> None:
        """Let maximin restarts join in, if the sample's last round has shown no promising point."""
        exhausted = not self.sample.queue and len(archive) and space.dimension >= RESTARTS_FROM
        if exhausted and not self.too_wide:
            self.allocation.end_delay(MAXIMIN)

    def charge(self, start: Start, trials: int, archive: Archive) -> None:
        """Count a niche's trials against the source of its start."""
        if start.source == ZOOM and self.zoomed:
            self.zoomed.restart_trials += trials * (start.loss == math.inf)
        if start.source != REFINEMENT:
            cost = {ZOOM: self.zoom_cost, UNEXPLAINED: self.unexplained.cost}.get(start.source, 1)
            restart = start.source in (MAXIMIN, BASIN_HOP) and len(start.point) <= DENSE_UP_TO
            if restart and archive.has_dominant_basin:
                cost = FUTILE_RESTART
            self.allocation.charge(start.source, cost * trials)
        if chooser := self.chooser_of(start):
            chooser.charge(trials)

    def chooser_of(self, start: Start) -> UnexplainedStarts | None:
        """Return the source that chose a start for being unexplained, if any did."""
        if start.source == ZOOM and start.unexplained and self.zoomed:
            return self.zoomed.unexplained
        return self.unexplained if start.source == UNEXPLAINED else None

    def sample_of(self, start: Start) -> Sample | None:
        """Return the sample that a start was taken from, if any."""
        if start.source == ZOOM and start.loss < math.inf and self.zoomed:
            return self.zoomed.sample
        return self.sample if start.source in (PROMISING, UNEXPLAINED) else None

    def typical(self) -> float:
        """Return an ordinary loss: of the zoom's region if the box is too wide, or of the box."""
        zoomed = self.zoomed.sample.typical if self.zoomed and self.zoom_cost == 1 else math.inf
        return min(zoomed, self.sample.typical)

    def credit(self, now: Situation, niche: Niche, row: int) -> None:
        """Reward the niche's source for the optimum that it has just put in this row.

        Only a new one of the best optima earns a reward. If it may lie in a valley, this also
        brings forward the work that would find that out.
        """
        space, archive, loss_scale = now.space, now.archive, now.loss_scale
        if unexplained.suits(space):
            self.unexplained.basins.add(space, niche, archive, row)
        self._bring_forward(now, niche)
        if self.valleys.suspect(archive, loss_scale)[row]:
            self.allocation.favour(VALLEY_TRACE)
        elif niche.best.loss <= loss_scale.threshold and not niche.basin.replaces:
            if niche.start.source != REFINEMENT:
                self.allocation.reward(niche.start.source, len(niche.best.point))
            if niche.start.source == UNEXPLAINED:
                self.unexplained.reward()
            elif niche.start.source == ZOOM and self.zoomed:
                self.zoomed.unexplained.reward()
            self._add_parent(now, niche, row)
            # Many new optima may be points of one valley, above all if their basins are narrow.
            aspect = float(np.linalg.cond(niche.cmsa.covariance))
            generations = niche.convergence.generation if aspect > VERY_NARROW else 0
            earned = TRACE_SHARE * generations * niche.population
            self.allocation.charge(VALLEY_TRACE, -1 - earned)
            vague = (accuracy := niche.finish.accuracy) and accuracy.resolution > VAGUE_PLACE
            flat = (
                niche.finish.may_be_flat or self.valleys.unproven(space, archive, loss_scale)[row]
            )
            if niche.start.midpoint or flat or (vague and loss_scale.noise):
                self.allocation.favour(VALLEY_TRACE)
            if aspect > NARROW and now.settings.uses("midpoints"):
                for start in restarts.midpoints(space, archive, row, loss_scale.threshold):
                    self.prioritise(start)

    def end_segment(
        self, space: Space, archive: Archive, loss_scale: LossScale, end: Evaluated | None
    ) -> None:
        """Take the point where a valley trace's niche converged, or None if it was stopped."""
        onward = self.valleys.end_segment(space, archive, loss_scale, end)
        if onward or self.valleys.unproven(space, archive, loss_scale).any():
            self.allocation.favour(VALLEY_TRACE)

    def _uses_unexplained(self, loss_scale: LossScale) -> bool:
        return bool(self.unexplained.starts) and not (loss_scale.noise or self.too_wide)

    def _bring_forward(self, now: Situation, niche: Niche) -> None:
        """Let the zoom or basin hops begin early, if the archive now shows a need for them."""
        space, archive, loss_scale = now.space, now.archive, now.loss_scale
        small = len(archive) == 1 and niche.finish.smooth_radius < SMALL_BASIN
        clustered = len(archive) == 2 and space.distance(*archive.points) < zoom.CLUSTER
        if small or clustered:
            seed = self.sample.seed + 1
            self.zoomed = self.zoomed or zoom.Zoom.begin(space, archive, loss_scale, seed)
            self.allocation.favour(ZOOM)
        if restarts.is_rugged(archive, loss_scale):
            self.allocation.end_delay(BASIN_HOP)

    def _add_parent(self, now: Situation, niche: Niche, row: int) -> None:
        """Let symmetries and recombination use a new one of the best optima."""
        space, recombination, finish = now.space, self.recombination, niche.finish
        image, threshold = False, now.loss_scale.threshold
        if now.settings.uses("symmetry") and (ordinary := self.sample.ordinary()):
            image = self.symmetries.learn(space, now.archive, row, threshold, ordinary)
        recombination.paid |= niche.start.source == RECOMBINATION and not image
        if finish.curvature is not None and not finish.tied:
            recombination.coupled = is_coupled(finish.curvature)
        unproven = 0 if recombination.coupled else min(space.dimension**2, NEW_PARENT // 2)
        self.allocation.charge(RECOMBINATION, -(NEW_PARENT if recombination.paid else unproven))

    def _images(self, now: Situation) -> Matrix:
        """Return the next point that a symmetry calls for as a row, or else no rows."""
        space, symmetries = now.space, self.symmetries
        exact = now.settings.uses("symmetry") and not (space.has_levels or now.loss_scale.noise)
        if exact and symmetries.suggested < len(SUGGESTIONS) and now.archive.evidence.shown.any():
            symmetries.suggest(space, self.sample.ordinary())
        if now.archive.has_valley():  # Each image of one of its points would need a trace.
            return np.empty(0)
        return symmetries.draw(space, now.archive, now.trials)

    def _work_of(
        self, source: str, now: Situation, room: bool, count: int
    ) -> Start | Points | None:
        if source == UNEXPLAINED:
            return self._unexplained_work(now, room, count)
        if source == RECOMBINATION:
            recombinants = self._recombinants(now)
            return Points(RECOMBINATION, recombinants) if len(recombinants) else None
        if source == ZOOM:
            if not (work := self._zoom_work(now, room, count)):
                self.allocation.keep_level(ZOOM)
            return work
        return self._start(source, now) if room else None

    def _unexplained_work(self, now: Situation, room: bool, count: int) -> Start | Points | None:
        """Return a start at an unexplained point, or the sample points that are due before it."""
        if self.too_wide:
            return None
        due = self.unexplained.next_work(now, self.sample, self.unexplained.basins, room, count)
        if not isinstance(due, int):
            return due
        self.allocation.charge(UNEXPLAINED, self.unexplained.cost * due)
        first, work = not self.sample.drawn, self._sample_points(now, due)
        if first:
            work.points[0] = unexplained.towards_centre(now.space, work.points[0])
        return work

    def _sample_points(self, now: Situation, count: int) -> Points:
        self.allocation.charge(SAMPLE, count)
        self.sample.preselect(now.space, now.archive, now.settings)
        return Points(SAMPLE, self.sample.draw(now.space, count, now.rng))

    def _zoom_work(self, now: Situation, room: bool, count: int) -> Start | Points | None:
        space, archive, scale = now.space, now.archive, now.loss_scale
        sampled = not self.sample.queue and self.sample.drawn >= ZOOM_AFTER * space.dimension**2
        missed = archive.any_found_again() or (self.unexplained.misses > 1 and not now.niche_bests)
        if not (now.settings.uses("zoom") and (self.zoomed or sampled or missed)):
            return None
        if not self.zoomed or self.zoomed.outdated(space, archive, scale):
            self.zoomed = zoom.Zoom.begin(
                space, archive, scale, self.sample.seed + len(archive) + 1
            )
        if not (zoomed := self.zoomed):
            return None
        if len(points := zoomed.size.draw(space)):
            self.allocation.charge(ZOOM, self.zoom_cost * len(points))
            return Points(BASIN_SIZE, points)
        if not now.measuring:
            zoomed.observe_size(space, None)
        self.zoom_cost, self.approach = DOUBTFUL_ZOOM, math.inf
        if not (region := zoomed.region(space, archive, scale)):
            return None
        far = zoom.far_basins(space, region, archive)
        self.zoom_cost = min(DOUBTFUL_ZOOM, (1.0 + far) ** 2)
        if not far:
            self.approach = ZOOM_APPROACH * float(region.half_widths.min())
        work = zoomed.next_work(now, region, self.unexplained.basins, room, count)
        if isinstance(work, Points):
            self.allocation.charge(ZOOM, self.zoom_cost * len(work.points))
        return work

    def _recombinants(self, now: Situation) -> Matrix:
        if not now.settings.uses("mixes") or min(len(now.archive), now.space.dimension) < 2:
            return np.empty(0)
        recombinants = self.recombination.draw(
            now.space, now.archive, now.loss_scale.threshold, RECOMBINANTS_A_TURN, now.rng
        )
        # The source is charged even if it found none, so that an exhausted source is seldom asked.
        self.allocation.charge(RECOMBINATION, RECOMBINANTS_A_TURN)
        return recombinants

    def _start(self, source: str, now: Situation) -> Start | None:
        if source == PROMISING:
            while start := self.sample.next_start():
                if not now.covers(start):
                    return start
        elif source == BASIN_HOP and now.settings.uses("hops"):
            return restarts.basin_hop(now.space, now.archive, now.loss_scale, now.rng)
        elif source == MAXIMIN and now.settings.uses("roams"):
            among = self.sample.preselection.inside(now.space, PRESELECTED_RESTARTS, now.rng)
            return self.maximin.next_start(
                now.space, now.archive, now.loss_scale.threshold, now.rng, among=among
            )
        elif source == VALLEY_TRACE and self.valleys.ready(now.archive):
            self.allocation.charge(VALLEY_TRACE, 1)
            return self.valleys.next_segment(now.space, now.archive, now.loss_scale)
        return None
