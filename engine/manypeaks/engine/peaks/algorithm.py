"""`peaks`: sample evenly, search a niche from each promising point, archive each basin once."""

import math
from collections import Counter
from dataclasses import field
from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.archive import FIRST_TABOO, Archive
from manypeaks.engine.cmsa import Child
from manypeaks.engine.codec import Part, stored
from manypeaks.engine.contract import Evaluated, Findings, Proposal
from manypeaks.engine.hill_valley import HillValley, Probe
from manypeaks.engine.peaks.niche import Niche, Taboo
from manypeaks.engine.peaks.sample import Sample, Start
from manypeaks.engine.problem import Options, whole_number
from manypeaks.engine.space import Space
from manypeaks.engine.tickets import Tickets

RELATIVE_TOLERANCE = 1e-6
"""The default tolerance, as a share of the distance from the best loss to a typical one."""
PRECISION = 0.003
"""How finely a niche converges, in tolerances. Finer costs trials; coarser stops short."""
LOCAL_PRECISION = 1e-5
"""A worse basin needs less: this share of its distance in loss from the best."""
RIVALS = 3
"""A converged niche is tested against this many of the nearest optima."""
MERGE_EVERY = 4
"""Generations between checks on whether a niche is heading for a known optimum."""
MAX_NICHES = 64
MAX_STARTS = 1000
"""With `MAX_NICHES`, bounds the state."""
MAX_WIDENING = 4
"""Idle workers may take this many populations from one niche, which hurries it at some cost."""
STRAGGLERS = 2
"""When workers are idle, a generation ends with this many children still out for each one in."""
SAMPLE_BATCH = 128
"""Sample points proposed at a time while no niche runs. More make fewer, longer steps."""
MAX_CANDIDATES = 20
_SAMPLE = 0
"""The owner of the sample's tickets. Niches own theirs under ids from 1."""

Work = list[tuple[int, Child | Probe | Evaluated]]


@stored
class Peaks(Part):
    OPTIONS: ClassVar[tuple[str, ...]] = ("population",)

    rng: np.random.Generator
    population: int
    given_tolerance: float | None
    sample: Sample
    archive: Archive
    starts: list[Start] = field(default_factory=list)
    niches: dict[int, Niche] = field(default_factory=dict)
    tickets: Tickets[Child | Probe | Evaluated] = field(default_factory=Tickets)
    last_id: int = _SAMPLE
    best_loss: float = math.inf

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        dimension = max(1, space.dimension)
        usual = round(4 + 3 * math.log(dimension))
        population = whole_number("algorithm.population", options.get("population", usual), 4, 1000)
        sample = Sample.empty(dimension, seed=int(rng.integers(2**63)))
        return cls(rng, population, tolerance, sample, Archive.empty(dimension))

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Running niches come first. Idle workers get new niches, extra children, then sample."""
        self.tickets.expire()
        for owner in list(self.niches):
            self._advance(space, owner, stragglers=STRAGGLERS)
        if self.sample.missing <= 0:
            self._end_round(space)
        work: Work = []
        for owner in self.niches:
            work += self._needs(space, owner)
        while len(work) < wanted and (opened := self._open_niche()):
            work += self._needs(space, opened)
        work += self._widen(space, work, wanted - len(work))
        if (count := wanted - len(work)) > 0:
            if not self.niches:
                unasked = self.sample.missing - self.tickets.outstanding(_SAMPLE)
                count = max(count, min(unasked, SAMPLE_BATCH))
            work += [(_SAMPLE, Evaluated(p, math.inf)) for p in self.sample.draw(space, count)]
        keys = self.tickets.issue(work)
        return [Proposal(key, item.point) for key, (_, item) in zip(keys, work, strict=True)]

    def observe(self, space: Space, key: int, loss: float) -> None:
        ticket = self.tickets.redeem(key)
        item, niche = ticket.item, self.niches.get(ticket.owner)
        item.loss = loss
        self.best_loss = min(self.best_loss, loss)
        if isinstance(item, Evaluated):
            self.sample.add(item, space)
        elif niche and isinstance(item, Child):
            niche.record(item, space)
        elif niche and isinstance(item, Probe) and niche.test and niche.test.id == item.test:
            niche.test.probes.append(item)
        self._advance(space, ticket.owner)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self.best_loss = min(self.best_loss, result.loss)
        self.sample.add(result, space)

    def findings(self, space: Space) -> Findings:
        optima = [each for each in self.archive.all() if each.loss not in self.sample.plateaus]
        running = [Start(n.best, n.strategy.reach()) for n in self.niches.values()]
        waiting = self.starts
        if not (optima or running or waiting):
            waiting = list(self.sample.promising([]).values())
        candidates: list[Evaluated] = []
        for start in sorted(running + waiting, key=lambda start: start.origin.loss):
            if len(candidates) < MAX_CANDIDATES and not _shadowed(start, optima + candidates):
                candidates.append(start.origin)
        return Findings(optima, candidates, self._tolerance())

    def _derived_tolerance(self) -> float:
        typical = self.sample.typical
        if typical == math.inf and (typical := self.sample.measure_typical()) == math.inf:
            return 0.0
        spread = RELATIVE_TOLERANCE * typical - RELATIVE_TOLERANCE * self.best_loss
        return max(spread, 16 * math.ulp(self.best_loss))

    def _tolerance(self) -> float:
        return self._derived_tolerance() if self.given_tolerance is None else self.given_tolerance

    def _precision(self, niche: Niche) -> float:
        fine = PRECISION * min(self._tolerance() or math.inf, self._derived_tolerance())
        return max(fine, LOCAL_PRECISION * (niche.best.loss - self.best_loss - self._tolerance()))

    def _known(self) -> list[Evaluated]:
        running = [niche.best for niche in self.niches.values()]
        return self.archive.all() + running

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def _end_round(self, space: Space) -> None:
        starts = self.starts + self.sample.end_round(space, self._known())
        self.starts = sorted(starts, key=lambda start: start.origin.loss)[:MAX_STARTS]

    def _open_niche(self) -> int | None:
        while self.starts and len(self.niches) < MAX_NICHES:
            start = self.starts.pop(0)
            if not _shadowed(start, self._known()):
                self.niches[self._new_id()] = Niche.at(start)
                return self.last_id
        return None

    def _needs(self, space: Space, owner: int) -> Work:
        """What the niche must have evaluated before it can go on."""
        niche, outstanding = self.niches[owner], self.tickets.outstanding(owner)
        if niche.test:
            return [(owner, probe) for probe in niche.test.draw(space, outstanding)]
        return self._breed(space, owner, self.population - len(niche.children) - outstanding)

    def _widen(self, space: Space, work: Work, idle: int) -> Work:
        """Give idle workers extra children, from the niches that have the fewest under way."""
        if idle <= 0:
            return []
        busy = Counter(self.tickets.awaited) + Counter(owner for owner, _ in work)
        extra = {owner: 0 for owner, niche in self.niches.items() if not niche.test}
        for _ in range(idle if extra else 0):
            owner = min(extra, key=lambda each: busy[each] + extra[each])
            if busy[owner] + extra[owner] >= MAX_WIDENING * self.population:
                break
            extra[owner] += 1
        return [child for owner in extra for child in self._breed(space, owner, extra[owner])]

    def _breed(self, space: Space, owner: int, count: int) -> Work:
        if count <= 0:
            return []
        niche = self.niches[owner]
        better = self.archive.losses < niche.best.loss
        ahead = [
            other.best.point for other in self.niches.values() if other.best.loss < niche.best.loss
        ]
        taboo = Taboo(
            np.vstack([self.archive.points[better], *ahead]),
            np.append(self.archive.taboo[better], [FIRST_TABOO] * len(ahead)),
        )
        return [(owner, child) for child in niche.breed(space, count, taboo, self.rng)]

    def _advance(self, space: Space, owner: int, stragglers: int = 0) -> None:
        """Move a niche on, if the results that it waits for are in."""
        if not (niche := self.niches.get(owner)):
            return
        if niche.test:
            if (same := niche.test.same_basin()) is not None:
                self._settle(space, owner, niche.test, same)
        elif (count := len(niche.children)) >= self.population and (
            self.tickets.outstanding(owner) <= stragglers * count
        ):
            niche.end_generation(space, self._precision(niche))
            if niche.converged or niche.generation % MERGE_EVERY == 0:
                niche.apart_from = []
                self._review(space, owner)

    def _review(self, space: Space, owner: int) -> None:
        """Test the niche against its next rival. With none left, a converged niche is archived."""
        niche = self.niches[owner]
        rivals = self._rivals(space, niche)
        if rival := next((each for each in rivals if each not in niche.apart_from), None):
            worse, better = sorted([niche.best, self.archive[rival]], key=lambda end: -end.loss)
            noise = niche.unrest() if niche.converged else 0.0
            margin = max(self._tolerance(), noise if noise < math.inf else 0.0)
            niche.rival, niche.test = rival, HillValley(self._new_id(), worse, better, margin)
            self._advance(space, owner)
        elif niche.converged:
            self.archive.add(owner, self.niches.pop(owner).best)

    def _rivals(self, space: Space, niche: Niche) -> list[int]:
        """The optima whose basin it may be in. Among several, a running niche has yet to choose."""
        if niche.converged:
            return self.archive.nearest(niche.best.point, RIVALS)
        moves = (self.archive.points - niche.strategy.mean) @ niche.strategy.whitening(space)
        reach = self.archive.taboo + 1 + math.sqrt(space.dimension)
        near = (np.linalg.norm(moves, axis=1) < reach) & (self.archive.losses <= niche.best.loss)
        return self.archive.ids[near].tolist() if near.sum() == 1 else []

    def _settle(self, space: Space, owner: int, test: HillValley, same: bool) -> None:
        """Act on a test's verdict: of two in one basin, the better stays."""
        niche = self.niches[owner]
        niche.test = None
        niche.apart_from.append(niche.rival)
        if found := test.discovery():
            length = float(np.linalg.norm(test.better.point - test.worse.point))
            self.starts.insert(0, Start(found, 0.2 * length / math.sqrt(space.dimension)))
        if same and niche.rival in self.archive:
            if self.archive[niche.rival].loss <= niche.best.loss:
                self.archive.found_again(niche.rival)
                del self.niches[owner]
                return
            if niche.converged:
                self.archive.remove(niche.rival)
        self._review(space, owner)


def _shadowed(start: Start, others: list[Evaluated]) -> bool:
    """Whether a point at least as good lies within the first reach of a niche from `start`."""
    ahead = [other.point for other in others if other.loss <= start.origin.loss]
    if not ahead:
        return False
    reach = start.step * math.sqrt(len(start.origin.point))
    return bool(np.linalg.norm(np.array(ahead) - start.origin.point, axis=1).min() <= reach)
