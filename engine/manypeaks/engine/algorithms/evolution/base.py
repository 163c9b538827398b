"""Runs the generations of a population method, whose results may come late or never.

Nothing waits. A generation ends once enough results are in, whenever their trials were bred, and
an idle worker gets another child of the population as it stands. With one worker, this is the
published generational method.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import field
from typing import Any, ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.evolution.generation import Brood, Offspring
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.archive_update import Census
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated, Proposal
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.pending import Tickets
from manypeaks.engine.core.problem import Options, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection import preselection
from manypeaks.engine.preselection.preselection import Preselection

MAX_POPULATION = 1000
FEWEST_FOUNDERS = 16
"""A smaller population is the best of this many uniform points, which show the values' scale."""
_CENSUS = 0
"""The owner of the census's tickets. Runs count up from 1, and errands down from -1."""
_FOUNDER = -1
"""The slot of a uniform point."""

Work = list[tuple[int, Any]]
"""Owners and their items, each of which has a `point` and a `loss`."""


@stored
class Evolution(Part):
    """A method subclasses this, and supplies `breed` and `select`."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("population", *preselection.OPTIONS)
    TAKES_CHOICES: ClassVar[bool] = False
    POPULATION: ClassVar[int]
    LEAST_POPULATION: ClassVar[int] = 4
    CHILDREN_A_MEMBER: ClassVar[int] = 1

    rng: np.random.Generator
    population: int
    preselection: Preselection | None
    census: Census
    members: Matrix
    """Empty while the founders are being evaluated."""
    losses: Vector
    arrived: list[Offspring] = field(default_factory=list)
    tickets: Tickets[Any] = field(default_factory=Tickets)
    run: int = 1
    generation: int = 0
    """Counted within the run."""
    next_slot: int = 0
    repeats: int = 0
    """How many of `arrived` were at points already known."""
    trials: int = 0
    probes: int = 0
    """How many of the trials went to the census."""

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        size = options.get("population", cls.POPULATION)
        size = whole_number("algorithm.population", size, cls.LEAST_POPULATION, MAX_POPULATION)
        census = Census(Yardstick(tolerance), Archive.empty(space.dimension))
        nobody = np.empty((0, space.dimension)), np.empty(0)
        method = cls(rng, size, Preselection.of(options, space), census, *nobody)
        method.configure(space, options)
        return method

    def configure(self, space: Space, options: Options) -> None:
        """Read the method's own options."""

    def found(self, space: Space, sample: Vector) -> None:
        """Begin a run, now that there are members. `sample` has the founders' losses."""

    def breed(self, space: Space) -> tuple[Matrix, Matrix | None]:
        """A whole generation's points and traits, with a row for each slot."""
        raise NotImplementedError

    def select(self, space: Space, brood: Brood) -> None:
        raise NotImplementedError

    def review(self, space: Space, repeated: float) -> None:
        """Look at the population after a generation, of which the share `repeated` was known."""

    def errands(self, space: Space) -> Work:
        """Trials other than children, under negative owners. Their results go to `hear`."""
        return []

    def hear(self, space: Space, owner: int, item: Any) -> None:
        raise NotImplementedError

    def welcome(self, space: Space, result: Evaluated) -> None:
        """Take a point that was not bred."""
        if result.loss < self.losses[worst := self.losses.argmax()]:
            self.members[worst], self.losses[worst] = result.point, result.loss

    @property
    def brood_size(self) -> int:
        if len(self.losses):
            return self.CHILDREN_A_MEMBER * self.population
        return max(self.population, FEWEST_FOUNDERS)

    def member(self, row: int) -> Evaluated:
        return Evaluated(self.members[row].copy(), float(self.losses[row]))

    def replace(self, winners: Brood) -> None:
        self.members[winners.slots], self.losses[winners.slots] = winners.points, winners.losses

    def restart(self) -> None:
        self.members, self.losses = self.members[:0], self.losses[:0]
        self.run, self.generation = self.run + 1, 0
        self.preselection = self.preselection and self.preselection.afresh()

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        tickets = self.tickets
        tickets.expire()
        probes = self.census.draw(space, tickets.outstanding(_CENSUS))
        work: Work = [*((_CENSUS, probe) for probe in probes), *self.errands(space)]
        if (count := wanted - len(work)) > 0:
            # While errands are out, more children than needed now would hold up what follows them.
            if not work and (out := tickets.outstanding(self.run)) == tickets.all_outstanding():
                count = max(count, self.brood_size - len(self.arrived) - out)
            work += [(self.run, child) for child in self._children(space, count)]
        keys = tickets.issue(work)
        return [Proposal(key, item.point) for key, (_, item) in zip(keys, work, strict=True)]

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        ticket = self.tickets.redeem(key)
        item = ticket.item
        item.loss = loss
        self.trials += not repeat
        if ticket.owner == _CENSUS:
            self.probes += not repeat
            self.census.hear(space, item)
        elif ticket.owner < 0:
            self.census.note(loss)
            self.hear(space, ticket.owner, item)
        elif item.slot == _FOUNDER:
            self.adopt(space, Evaluated(item.point, loss))
        elif ticket.owner == self.run:
            self.arrived.append(item)
            self.repeats += repeat
            if len(self.arrived) == self.CHILDREN_A_MEMBER * self.population:
                self._end_generation(space)

    def adopt(self, space: Space, result: Evaluated) -> None:
        self.census.note(result.loss)
        if len(self.losses):
            self.welcome(space, result)
            return
        self.arrived.append(Offspring(_FOUNDER, result.point, None, result.loss))
        if len(self.arrived) < self.brood_size:
            return
        founders, self.arrived = Brood.of(self.arrived), []
        if founders.losses.min() < math.inf:
            self.census.calibrate(space, founders.losses)
            rows = np.sort(np.argsort(founders.losses, kind="stable")[: self.population])
            self.members, self.losses = founders.points[rows], founders.losses[rows]
            self.next_slot = 0
            self.found(space, founders.losses)

    def _children(self, space: Space, count: int) -> Sequence[Offspring]:
        if not len(self.losses):
            return [Offspring(_FOUNDER, point) for point in space.uniform(count, self.rng)]
        children: list[Offspring] = []
        while len(children) < count:
            points, traits = self._preselected(space)
            first, end = self.next_slot, min(len(points), self.next_slot + count - len(children))
            self.next_slot = end % len(points)
            kept = itertools.repeat(None) if traits is None else traits[first:end]
            children += map(Offspring, range(first, end), points[first:end], kept)
        return children

    def _preselected(self, space: Space) -> tuple[Matrix, Matrix | None]:
        if not (self.preselection and (model := self.preselection.adviser())):
            return self.breed(space)
        drawn = (self.breed(space) for _ in range(self.preselection.candidates))
        points, traits = zip(*drawn, strict=True)
        groups = np.array(points).swapaxes(0, 1)
        slots, picks = np.arange(len(groups)), model.choose(groups)
        return groups[slots, picks], None if traits[0] is None else np.array(traits)[picks, slots]

    def _end_generation(self, space: Space) -> None:
        brood, repeated = Brood.of(self.arrived), self.repeats / len(self.arrived)
        self.arrived, self.repeats = [], 0
        self.census.note(min(brood.losses.tolist()))
        self.select(space, brood)
        self.generation += 1
        if self.preselection:
            self.preselection.learn(self.members, self.losses, brood.points, brood.losses)
        self.review(space, repeated)
