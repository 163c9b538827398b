"""`peaks`: start niches where optima may be, search each to its end, archive each basin once."""

import math
from dataclasses import field
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.peaks import basin_tests, findings, recombination, taboo
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.peaks.sources import Situation, Sources
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import HillValley, Probe
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.pending import Tickets
from manypeaks.engine.core.problem import Options
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import MIX, PROMISING, SAMPLE, WALK, Start
from manypeaks.engine.local.surrogate import Jump, points_wanted

MAX_NICHES = 64
MAX_COVARIANCE_ENTRIES = 2**18
"""Over all niches. With `MAX_NICHES` it bounds the state."""
STRAGGLERS = 0.5
"""With several niches, a generation may end with this share of its children still out."""
SAMPLE_BATCH = 64
"""Sample points proposed at a time while no niche runs. More make fewer, longer steps."""
_OWNERS = {SAMPLE: 0, MIX: -1}
"""The owners of tickets for lone points. Niches own theirs under ids from 1."""

Item = Child | Jump | Probe | Evaluated
Work = list[tuple[int, Item]]


@stored
class Peaks(Part):
    OPTIONS: ClassVar[tuple[str, ...]] = ("population", "preselection")
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    settings: Settings
    yardstick: Yardstick
    sources: Sources
    archive: Archive
    niches: dict[int, Niche] = field(default_factory=dict)
    tickets: Tickets[Item] = field(default_factory=Tickets)
    last_id: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        dimension = max(1, space.dimension)
        settings = Settings.of(options, dimension)
        sources = Sources.empty(dimension, seed=int(rng.integers(2**63)))
        return cls(rng, settings, Yardstick(tolerance), sources, Archive.empty(dimension))

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        self.tickets.expire()
        if len(self.niches) > 1:
            for owner in list(self.niches):
                self._advance(space, owner, STRAGGLERS)
        if (sample := self.sources.sample).due:
            sample.end_round(space, self.archive, self.settings)
            self.yardstick.typical = sample.typical
        work: Work = []
        for owner in self.niches:
            work += self._needs(space, owner)
        while len(work) < wanted:
            work += self._new_work(space, wanted - len(work))
        keys = self.tickets.issue(work)
        return [Proposal(key, item.point) for key, (_, item) in zip(keys, work, strict=True)]

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        ticket = self.tickets.redeem(key)
        item, niche = ticket.item, self.niches.get(ticket.owner)
        item.loss = loss
        self.yardstick.best = min(self.yardstick.best, loss)
        if isinstance(item, Evaluated):
            if ticket.owner == _OWNERS[SAMPLE]:
                self.sources.sample.add(item)
            elif start := recombination.start_from(item, self.archive, self.yardstick):
                self.sources.hurry(start)
        elif not niche:
            return
        elif isinstance(item, Child):
            niche.record(item, space)
        elif isinstance(item, Jump):
            niche.land(item, space, self.yardstick)
            if not niche.test:
                self._review(space, ticket.owner)
        elif niche.test and niche.test.id == item.test:
            niche.test.probes.append(item)
        self._advance(space, ticket.owner)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self.yardstick.best = min(self.yardstick.best, result.loss)
        self.sources.sample.add(result, notable=result.loss <= self.yardstick.threshold < math.inf)

    def findings(self, space: Space) -> Findings:
        niches = self.niches.values()
        return findings.report(space, self.archive, self.sources, niches, self.yardstick)

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def _new_work(self, space: Space, idle: int) -> Work:
        sample, leaders = self.sources.sample, [niche.best for niche in self.niches.values()]
        now = Situation(space, self.settings, self.archive, self.yardstick, leaders, self.rng)
        room = len(self.niches) < min(MAX_NICHES, MAX_COVARIANCE_ENTRIES // space.dimension**2)
        count = min(idle, self.settings.population)
        if idle == 1 and not self.niches:
            missing = sample.missing - self.tickets.outstanding(_OWNERS[SAMPLE])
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
        if niche.guide and work.source == PROMISING:
            niche.guide.remember(sample.around(work.point, points_wanted(space.dimension)))
        return self._needs(space, owner)

    def _breed(self, space: Space, niche: Niche, count: int) -> list[Child]:
        allowed = None
        if self.settings.uses("taboo") and niche.start.source != WALK:
            others = [other.best for other in self.niches.values() if other is not niche]
            allowed = taboo.outside(space, niche, self.archive, others, self.yardstick.threshold)
        return niche.strategy.breed(space, count, self.rng, allowed)

    def _needs(self, space: Space, owner: int) -> Work:
        """What the niche must have evaluated before it can go on."""
        niche, outstanding = self.niches[owner], self.tickets.outstanding(owner)
        items: list[Item] = []
        if niche.test:
            items += niche.test.draw(space, outstanding)
        else:
            items += niche.needs(outstanding, lambda count: self._breed(space, niche, count))
        self.sources.ledger.charge(niche.start.source, len(items))
        return [(owner, item) for item in items]

    def _advance(self, space: Space, owner: int, stragglers: float = 0.0) -> None:
        """Move a niche on, if the results that it waits for are in."""
        if not (niche := self.niches.get(owner)):
            return
        if niche.test:
            if (same := niche.test.same_basin()) is not None:
                self._settle(space, owner, niche.test, same)
        elif len(niche.children) >= (1 - stragglers) * niche.population:
            niche.end_generation(space, self.yardstick)
            self._review(space, owner)

    def _review(self, space: Space, owner: int) -> None:
        """Test the niche against its next rival. With none left, a converged niche is archived."""
        niche = self.niches[owner]
        if niche.converged and (niche.start.source == WALK or niche.best.loss == math.inf):
            self._close(owner, niche.best)
        elif rival := basin_tests.next_rival(niche, self.archive, self.settings, self.yardstick):
            niche.rival = rival.id
            niche.test = basin_tests.test(
                self._new_id(), niche, rival, self.archive, self.yardstick
            )
            self._advance(space, owner)
        elif niche.converged:
            self._close(owner, niche.best)
            self.archive.add(owner, niche.best, niche.scale(self.yardstick))
            self.sources.credit(niche, self.archive, self.yardstick)
            self.archive.prune(self.yardstick.threshold)

    def _settle(self, space: Space, owner: int, test: HillValley, same: bool) -> None:
        """Act on a test's verdict: of two in one basin, the better stays."""
        niche, rival = self.niches[owner], self.niches[owner].rival
        niche.test = None
        niche.apart_from.append(rival)
        if start := basin_tests.discovery(test, self.yardstick):
            self.sources.hurry(start)
        if same and rival in self.archive:
            known = self.archive[rival].loss
            if known <= niche.best.loss + self.yardstick.precision(niche.best.loss):
                if rival != niche.start.parent:
                    self.archive.found_again(rival)
                self._close(owner, None)
                return
            if niche.converged:
                niche.replaces |= known <= self.yardstick.threshold
                self.archive.remove(rival)
        self._review(space, owner)

    def _close(self, owner: int, end: Evaluated | None) -> None:
        niche = self.niches.pop(owner)
        if niche.start.source == WALK:
            self.sources.end_leg(self.archive, self.yardstick, end)
