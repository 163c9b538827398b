"""`peaks` starts niches where optima may be, runs each to its end, and archives each basin once.

This module connects the parts. `sources` decides where the next niche starts, and `niches` runs it.
"""

import math
from dataclasses import field
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.peaks import basin_tests, findings, recombination, ties
from manypeaks.engine.algorithms.peaks.niches import Niches, Work
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.peaks.situation import Situation
from manypeaks.engine.algorithms.peaks.sources import BASIN_SIZE, Sources
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core.codec import ADDED, stored
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.problem import Options
from manypeaks.engine.core.ranking import INFEASIBLE
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import (
    PROMISING,
    RECOMBINATION,
    SAMPLE,
    VALLEY_TRACE,
    ZOOM,
    Start,
)
from manypeaks.engine.local.surrogate import points_wanted
from manypeaks.engine.local.taboo_descent import TabooDescent

POLISHING_WAIT = 2
"""A niche that only adds digits to the best loss lets this many times its own trials go first. It
may be in a ripple, and would end at once if another search found a better basin."""
SAMPLE_BATCH = 64
"""While no niche runs, up to this many sample points are proposed at a time. A larger batch makes
fewer and longer engine steps."""
FEW_DESCENTS = 8
"""Once this many trust regions are under way, another niche starts only if there are D + 1 workers
for each. More would mostly head for the same optima, and each would need more steps in turn."""
STRAY_SIGMA = 0.05
"""A niche at a best point that no search has followed up takes first steps of this share of the
distance to the nearest archived point."""
_OWNERS = {SAMPLE: 0, RECOMBINATION: -1, ZOOM: -3, BASIN_SIZE: -4}
"""The owners of the pending proposals that belong to no niche."""


@stored
class Peaks(Niches):
    """The default `Algorithm`. `docs/algorithms.md` describes the method."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("population", "preselection")
    TAKES_CHOICES: ClassVar[bool] = True

    sources: Sources = field(kw_only=True)
    stray: Evaluated | None = field(default=None, metadata=ADDED)
    """The best point found outside the sample, until it is clear that a search has it."""

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        """Begin a search with an empty archive. Raises `SpecError` for a wrong option."""
        dimension = max(1, space.dimension)
        settings = Settings.of(options, dimension)
        sources = Sources.empty(dimension, seed=int(rng.integers(2**63)))
        loss_scale = LossScale(tolerance, depth=0.0)
        return cls(rng, settings, loss_scale, Archive.empty(dimension), sources=sources)

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return what the running niches need, and start new work if workers are still idle."""
        if (sample := self.sources.sample).due:
            sample.end_round(space, self.archive)
            self.sources.after_round(space, self.archive)
        if (typical := self.sources.typical()) != self.loss_scale.typical:
            self.loss_scale.typical = typical
            if len(self.archive):
                ties.withdraw(self.loss_scale, self.archive)
        work = self.running_work(space, self.pending.added)
        measuring = self.pending.outstanding(_OWNERS[BASIN_SIZE]) > 0
        while len(work) < wanted:
            new = self._new_work(space, wanted - len(work), measuring)
            measuring |= any(owner == _OWNERS[BASIN_SIZE] for owner, _ in new)
            work += new
        return self.proposals_for(work)

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Pass a result to the sample or niche that asked for it, and move that niche on."""
        proposal = self.pending.resolve(key)
        item = proposal.item
        item.loss = loss
        if loss < self.loss_scale.best and proposal.owner != _OWNERS[SAMPLE] and not self.averaging:
            self.stray = Evaluated(item.point, loss)
        self.note(item)
        if not isinstance(item, Evaluated):
            self.pass_on(space, proposal.owner, item)
        elif proposal.owner == _OWNERS[SAMPLE]:
            self.sources.sample.add(item)
        elif proposal.owner != _OWNERS[RECOMBINATION]:
            self._observe_zoom(space, proposal.owner, item)
        else:
            self.sources.symmetries.observe(space, item, self.archive, self.loss_scale)
            if start := recombination.start_from(space, item, self.archive, self.loss_scale):
                self.sources.prioritise(start)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Add an outside result to the sample. One that is among the best may start a niche."""
        self.note(result)
        notable = result.loss <= self.loss_scale.threshold < math.inf
        self.sources.sample.adopt(space, result, notable)

    def findings(self, space: Space) -> Findings:
        """Report the optima that have been shown, and every other search as a candidate."""
        return findings.report(space, self, self.sources)

    def spare_workers(self) -> int:
        """Return how many workers have points of the sample, for want of anything better."""
        return self.pending.outstanding(_OWNERS[SAMPLE])

    def explaining(self, space: Space, niche: Niche) -> int | None:
        """Return the id of a better optimum whose basin's model predicts the niche's losses.

        From afar, two optima that lie close together look like one. Niches from the other sources
        therefore go nearer before they are stopped. So do those of a zoom that has only one
        optimum, and so may be far too wide itself.
        """
        unsized = niche.start.source == ZOOM and len(self.archive) == 1
        if unsized or not self.sources.chooser_of(niche.start):
            return None
        return self.sources.unexplained.basins.explaining(space, self.archive, niche)

    def taboo_descent(self, space: Space, start: Start) -> TabooDescent | None:
        """Return a taboo descent for an unexplained start, if the last such niche found nothing."""
        niches, sources = self.niches.values(), self.sources
        chooser, sample = sources.chooser_of(start), sources.sample_of(start)
        if (
            not (chooser and sample)
            or chooser.misses <= sum(sources.chooser_of(each.start) is chooser for each in niches)
            or start.loss >= INFEASIBLE
            or any(each.taboo_descent for each in niches)
            or not (self.settings.uses("taboo") and self.settings.uses("model"))
            or not (known := sources.unexplained.basins.near(space, self.archive, start.point))
        ):
            return None
        known.fit(space, sample.points, sample.losses)
        return TabooDescent.start(space, start, known)

    def postpones(self) -> bool:
        """Say whether the best point is merely that of the first niche, whose start was poor."""
        return self.sources.is_young(self.loss_scale)

    def charge(self, niche: Niche, trials: int) -> None:
        """Count a niche's new trials against its source."""
        super().charge(niche, trials)
        self.sources.charge(niche.start, trials, self.archive)

    def after_archiving(self, space: Space, niche: Niche, row: int) -> None:
        """Reward the source of a niche that has found one of the best optima."""
        self.sources.credit(self._situation(space), niche, row)

    def after_closing(self, space: Space, niche: Niche, end: Evaluated | None) -> None:
        """Move a valley trace on, if the niche was one of its segments."""
        if niche.start.source == VALLEY_TRACE:
            self.sources.end_segment(space, self.archive, self.loss_scale, end)

    def after_generation(self, niche: Niche) -> None:
        """Let other work go first, if the niche is only adding digits on rough ground."""
        if niche.polishing and niche.best.loss < self.archive.losses.min(initial=math.inf):
            niche.waits_until = self.pending.added + POLISHING_WAIT * niche.population

    def after_test(self, space: Space, test: HillValley) -> None:
        """Start a niche at a probe that has beaten both ends of its test."""
        if start := basin_tests.better_probe(space, test, self.loss_scale):
            self.sources.prioritise(start)

    def _observe_zoom(self, space: Space, owner: int, result: Evaluated) -> None:
        if (zoomed := self.sources.zoomed) and owner == _OWNERS[ZOOM]:
            zoomed.sample.add(result)
        elif zoomed:
            zoomed.observe_size(space, result)

    def _situation(self, space: Space, measuring: bool = False) -> Situation:
        known = self.settings, self.archive, self.loss_scale, self.bests()
        return Situation(space, *known, self.rng, self.pending.added, measuring)

    def _new_work(self, space: Space, idle: int, measuring: bool) -> Work:
        sample, now = self.sources.sample, self._situation(space, measuring)
        if room := self.has_room(space) and not self._is_crowded(space, idle):
            trials = 0 if self.sources.has_leads(self.loss_scale) else self.pending.added
            if start := self._stray_start(now) or self.next_refinement(trials):
                return self.begin(space, start)
        count = min(idle, self.settings.population)
        if idle == 1 and not self.niches:
            missing = sample.missing - self.pending.outstanding(_OWNERS[SAMPLE])
            count = max(1, min(SAMPLE_BATCH, missing))
        work = self.sources.next_work(now, room, count)
        if not isinstance(work, Start):
            return [(_OWNERS[work.source], Evaluated(point, math.inf)) for point in work.points]
        shortest = 1.0 if work.shape is None else float(work.shape.min())
        work.approach = self.sources.approach / shortest
        if not (source := self.sources.sample_of(work)):
            return self.begin(space, work)
        known = source.around(space, work.point, points_wanted(space.dimension))
        return self.begin(space, work, known)

    def _is_crowded(self, space: Space, idle: int) -> bool:
        """Say whether `idle` workers are of more use to the trust regions than to a new niche."""
        running = sum(bool(niche.trust_region) for niche in self.niches.values())
        return running >= max(FEW_DESCENTS, (len(self.pending.open) + idle) / (space.dimension + 1))

    def _stray_start(self, now: Situation) -> Start | None:
        """Return a start at the best point, if no archived point or running niche is as good."""
        if not (stray := self.stray):
            return None
        limit = stray.loss + max(self.loss_scale.tolerance, self.loss_scale.uncertainty)
        if any(best.loss <= limit for best in now.niche_bests):
            return None
        self.stray = None
        if (self.archive.losses <= limit).any():
            return None
        gap = now.space.distances_to(self.archive.points, stray.point).min(initial=0.1)
        return Start(PROMISING, stray.point, stray.loss, STRAY_SIGMA * float(gap))
