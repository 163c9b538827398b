"""`peaks` starts niches where optima may be, runs each to its end, and archives each basin once.

This module connects the parts. `sources` decides where the next niche starts, `taboo` keeps its
children away from known optima, and `basin_tests` decides when it must show that its basin is new.
"""

import math
from dataclasses import field
from functools import partial
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.peaks import basin_tests, findings, recombination, taboo
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.peaks.sources import Situation, Sources
from manypeaks.engine.basins import admission
from manypeaks.engine.basins.admission import Verdict
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import HillValley, Probe
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.pending import PendingProposals
from manypeaks.engine.core.problem import Options
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import PROMISING, RECOMBINATION, SAMPLE, VALLEY_TRACE, Start
from manypeaks.engine.local.surrogate import ModelStep, points_wanted

MAX_NICHES = 64
MAX_COVARIANCE_ENTRIES = 2**18
"""The most entries in the covariances of all niches. With `MAX_NICHES`, it bounds the state."""
STRAGGLERS = 0.5
"""While several niches run, a generation may end with this share of its results still to come. A
larger share keeps more workers busy, but selects among fewer children."""
SAMPLE_BATCH = 64
"""While no niche runs, up to this many sample points are proposed at a time. A larger batch makes
fewer and longer engine steps."""
_OWNERS = {SAMPLE: 0, RECOMBINATION: -1}
"""The owners of the pending proposals that belong to no niche. Niches have ids from 1."""

Item = Child | ModelStep | Probe | Evaluated
Work = list[tuple[int, Item]]


@stored_as(loss_scale="yardstick", pending="tickets")
class Peaks(Part):
    """The default `Algorithm`. `docs/algorithms.md` describes the method."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("population", "preselection")
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    settings: Settings
    loss_scale: LossScale
    sources: Sources
    archive: Archive
    niches: dict[int, Niche] = field(default_factory=dict)
    """The running niches by id. A niche's optimum is archived under the same id."""
    pending: PendingProposals[Item] = field(default_factory=PendingProposals)
    last_id: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        """Begin a search with an empty archive. Raises `SpecError` for a wrong option."""
        dimension = max(1, space.dimension)
        settings = Settings.of(options, dimension)
        sources = Sources.empty(dimension, seed=int(rng.integers(2**63)))
        return cls(rng, settings, LossScale(tolerance), sources, Archive.empty(dimension))

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return what the running niches need, and start new work if workers are still idle."""
        self.pending.expire()
        if len(self.niches) > 1:
            for owner in list(self.niches):
                self._advance(space, owner, STRAGGLERS)
        if (sample := self.sources.sample).due:
            sample.end_round(space, self.archive, self.settings)
            self.loss_scale.typical = sample.typical
        work: Work = []
        for owner in self.niches:
            work += self._needs(space, owner)
        while len(work) < wanted:
            work += self._new_work(space, wanted - len(work))
        return self.pending.add(work)

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Pass a result to the sample or niche that asked for it, and move that niche on."""
        proposal = self.pending.resolve(key)
        item, niche = proposal.item, self.niches.get(proposal.owner)
        item.loss = loss
        self.loss_scale.best = min(self.loss_scale.best, loss)
        if isinstance(item, Evaluated):
            if proposal.owner == _OWNERS[SAMPLE]:
                self.sources.sample.add(item)
            elif start := recombination.start_from(space, item, self.archive, self.loss_scale):
                self.sources.prioritise(start)
        elif not niche:
            return
        elif isinstance(item, Child):
            niche.observe_child(item, space)
        elif isinstance(item, ModelStep):
            niche.observe_model_step(item, space, self.loss_scale)
            if not niche.basin.test:
                self._review(space, proposal.owner)
        elif niche.basin.test and niche.basin.test.id == item.test:
            niche.basin.test.probes.append(item)
        self._advance(space, proposal.owner)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Add an outside result to the sample. One that is among the best may start a niche."""
        self.loss_scale.best = min(self.loss_scale.best, result.loss)
        self.sources.sample.add(result, notable=result.loss <= self.loss_scale.threshold < math.inf)

    def findings(self, space: Space) -> Findings:
        """Report the archived optima, and the unfinished searches as candidates."""
        niches = self.niches.values()
        return findings.report(space, self.archive, self.sources, niches, self.loss_scale)

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def _new_work(self, space: Space, idle: int) -> Work:
        sample, niche_bests = self.sources.sample, [niche.best for niche in self.niches.values()]
        now = Situation(space, self.settings, self.archive, self.loss_scale, niche_bests, self.rng)
        room = len(self.niches) < min(MAX_NICHES, MAX_COVARIANCE_ENTRIES // space.dimension**2)
        count = min(idle, self.settings.population)
        if idle == 1 and not self.niches:
            missing = sample.missing - self.pending.outstanding(_OWNERS[SAMPLE])
            count = max(1, min(SAMPLE_BATCH, missing))
        work = self.sources.next_work(now, room, count)
        if not isinstance(work, Start):
            return [(_OWNERS[work.source], Evaluated(point, math.inf)) for point in work.points]
        owner = self._new_id()
        niche = self.niches[owner] = Niche.at(
            work,
            self.settings.population,
            adapts=self.settings.uses("covariance"),
            bounded=self.settings.uses("step-bounds"),
            modelled=self.settings.uses("model"),
        )
        if (surrogate := niche.model.surrogate) and work.source == PROMISING:
            surrogate.remember(sample.around(space, work.point, points_wanted(space.dimension)))
        return self._needs(space, owner)

    def _sample_children(self, space: Space, niche: Niche, count: int) -> list[Child]:
        allowed = None
        if self.settings.uses("taboo") and niche.start.source != VALLEY_TRACE:
            others = [other.best for other in self.niches.values() if other is not niche]
            allowed = taboo.outside(space, niche, self.archive, others, self.loss_scale.threshold)
        return niche.cmsa.sample(space, count, self.rng, allowed)

    def _needs(self, space: Space, owner: int) -> Work:
        """Return what the niche must have evaluated next, and charge its source for that."""
        niche, outstanding = self.niches[owner], self.pending.outstanding(owner)
        items: list[Item] = []
        if niche.basin.test:
            items += niche.basin.test.draw(space, outstanding)
        else:
            items += niche.needs(outstanding, partial(self._sample_children, space, niche))
        self.sources.allocation.charge(niche.start.source, len(items))
        return [(owner, item) for item in items]

    def _advance(self, space: Space, owner: int, stragglers: float = 0.0) -> None:
        """Move a niche on, if the results that it waits for are in."""
        if not (niche := self.niches.get(owner)):
            return
        if niche.basin.test:
            if (same := niche.basin.test.same_basin()) is not None:
                self._settle(space, owner, niche.basin.test, same)
        elif len(niche.children) >= (1 - stragglers) * niche.population:
            niche.end_generation(space, self.loss_scale)
            self._review(space, owner)

    def _review(self, space: Space, owner: int) -> None:
        """Begin the niche's next hill-valley test. If none is left, archive a converged niche."""
        niche, archive, scale = self.niches[owner], self.archive, self.loss_scale
        if niche.converged and (niche.start.source == VALLEY_TRACE or niche.best.loss == math.inf):
            self._close(space, owner, niche.best)
        elif neighbour := basin_tests.next_neighbour(space, niche, archive, self.settings, scale):
            niche.basin.neighbour = neighbour.id
            niche.basin.test = basin_tests.begin(self._new_id(), niche, neighbour, archive, scale)
            self._advance(space, owner)
        elif niche.converged:
            self._close(space, owner, niche.best)
            basin_scale = niche.convergence.basin_scale(niche.start, niche.best.loss, scale)
            archive.add(space, owner, niche.best, basin_scale)
            self.sources.credit(space, niche, archive, scale)
            archive.prune(scale.threshold)

    def _settle(self, space: Space, owner: int, test: HillValley, same: bool) -> None:
        """Act on a finished test. Of a niche and an optimum in one basin, the better one stays."""
        niche, neighbour = self.niches[owner], self.niches[owner].basin.neighbour
        niche.basin.test = None
        niche.basin.separated_from.append(neighbour)
        if start := basin_tests.better_probe(space, test, self.loss_scale):
            self.sources.prioritise(start)
        loss = niche.best.loss
        slack = self.loss_scale.precision(loss)
        verdict = admission.judge(self.archive, neighbour, same, loss, slack)
        if verdict is Verdict.DUPLICATE:
            if neighbour != niche.start.parent:
                self.archive.found_again(neighbour)
            self._close(space, owner, None)
            return
        if verdict is Verdict.SUPERSEDES and niche.converged:
            niche.basin.replaces |= self.archive[neighbour].loss <= self.loss_scale.threshold
            self.archive.remove(neighbour)
        self._review(space, owner)

    def _close(self, space: Space, owner: int, end: Evaluated | None) -> None:
        niche = self.niches.pop(owner)
        if niche.start.source == VALLEY_TRACE:
            self.sources.end_segment(space, self.archive, self.loss_scale, end)
