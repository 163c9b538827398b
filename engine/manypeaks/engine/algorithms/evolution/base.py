"""Runs the generations of a population method, whose results may come late or never.

No worker waits for another. A generation ends once enough results are in, whenever their children
were bred, and an idle worker gets another child of the population as it stands. With one worker,
this is the published generational method.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import field
from typing import Any, ClassVar, Self

import numpy as np

from manypeaks.engine.algorithms.evolution.generation import Generation, Offspring
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.archive_update import ArchiveUpdate
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.pending import PendingProposals
from manypeaks.engine.core.problem import Options, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection import preselection
from manypeaks.engine.preselection.preselection import Preselection

MAX_POPULATION = 1000
MIN_INITIAL_SAMPLE = 16
"""At least this many uniform points are evaluated first, to show the scale of the losses. A smaller
population starts with the best of them."""
_ARCHIVE_UPDATE = 0
"""The owner of the pending hill-valley probes. The children of each run have an owner that counts
up from 1, and auxiliary trials have negative ones."""
_INITIAL = -1
"""The slot of a uniform point of the initial population."""

Work = list[tuple[int, Any]]
"""Pairs of an owner and an item. Each item has a `point` and a `loss`."""


@stored_as(archive_update="census", pending="tickets")
class Evolution(Part):
    """The part of an `Algorithm` that all population methods share.

    A method subclasses this, and supplies `breed`, `select` and `findings`. A *run* lasts from one
    initial population until the next restart.
    """

    OPTIONS: ClassVar[tuple[str, ...]] = ("population", *preselection.OPTIONS)
    TAKES_CHOICES: ClassVar[bool] = False
    POPULATION: ClassVar[int]
    LEAST_POPULATION: ClassVar[int] = 4
    CHILDREN_A_MEMBER: ClassVar[int] = 1

    rng: np.random.Generator
    population: int
    preselection: Preselection | None
    archive_update: ArchiveUpdate
    members: Matrix
    """The population's points. It is empty while the initial population is being evaluated."""
    losses: Vector
    arrived: list[Offspring] = field(default_factory=list)
    """The children of this generation whose results are in."""
    pending: PendingProposals[Any] = field(default_factory=PendingProposals)
    run: int = 1
    generation: int = 0
    """The number of generations since the run began."""
    next_slot: int = 0
    repeats: int = 0
    """The number of `arrived` children that were at points already known."""
    trials: int = 0
    probes: int = 0
    """The number of `trials` that were hill-valley probes."""

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        """Begin a search with no population. Raises `SpecError` for a wrong option."""
        size = options.get("population", cls.POPULATION)
        size = whole_number("algorithm.population", size, cls.LEAST_POPULATION, MAX_POPULATION)
        archive_update = ArchiveUpdate(LossScale(tolerance), Archive.empty(space.dimension))
        nobody = np.empty((0, space.dimension)), np.empty(0)
        method = cls(rng, size, Preselection.of(options, space), archive_update, *nobody)
        method.configure(space, options)
        return method

    def configure(self, space: Space, options: Options) -> None:
        """Read the method's own options, and raise `SpecError` for a wrong one."""

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Prepare for a run that now has members. `sample` has the losses of its initial points."""

    def breed(self, space: Space) -> tuple[Matrix, Matrix | None]:
        """Return a whole generation's points and strategy parameters, with a row for each slot.

        It may be called several times between selections, so it must change nothing but the
        generator.
        """
        raise NotImplementedError

    def select(self, space: Space, offspring: Generation) -> None:
        """Update the population from a generation of evaluated children."""
        raise NotImplementedError

    def after_generation(self, space: Space, repeated: float) -> None:
        """Review the population after selection. `repeated` is the share of known children."""

    def auxiliary_trials(self, space: Space) -> Work:
        """Return the trials other than children that the method needs now, with negative owners."""
        return []

    def observe_auxiliary(self, space: Space, owner: int, item: Any) -> None:
        """Take an item from `auxiliary_trials`, whose loss has been filled in."""
        raise NotImplementedError

    def inject(self, space: Space, result: Evaluated) -> None:
        """Put an outside result in place of the worst member, if it is better."""
        if result.loss < self.losses[worst := self.losses.argmax()]:
            self.members[worst], self.losses[worst] = result.point, result.loss

    @property
    def generation_size(self) -> int:
        """The number of results that complete this generation, or the initial population."""
        if len(self.losses):
            return self.CHILDREN_A_MEMBER * self.population
        return max(self.population, MIN_INITIAL_SAMPLE)

    def member(self, row: int) -> Evaluated:
        """Return a copy of the member in this row, with its loss."""
        return Evaluated(self.members[row].copy(), float(self.losses[row]))

    def replace(self, winners: Generation) -> None:
        """Put each of the winners in place of the member that its slot names."""
        self.members[winners.slots], self.losses[winners.slots] = winners.points, winners.losses

    def restart(self) -> None:
        """Drop the population and begin a new run. Late children of the old run are ignored."""
        self.members, self.losses = self.members[:0], self.losses[:0]
        self.run, self.generation = self.run + 1, 0
        self.preselection = self.preselection and self.preselection.fresh_copy()

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return hill-valley probes and auxiliary trials, and then children for idle workers."""
        pending = self.pending
        pending.expire()
        probes = self.archive_update.draw(space, pending.outstanding(_ARCHIVE_UPDATE))
        work: Work = [
            *((_ARCHIVE_UPDATE, probe) for probe in probes),
            *self.auxiliary_trials(space),
        ]
        if (count := wanted - len(work)) > 0:
            # The rest of the generation is bred at once only if nothing else is awaited. Otherwise
            # those children would delay the trials that follow from a probe or an auxiliary trial.
            if not work and (out := pending.outstanding(self.run)) == pending.all_outstanding():
                count = max(count, self.generation_size - len(self.arrived) - out)
            work += [(self.run, child) for child in self._children(space, count)]
        return pending.add(work)

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Pass a result to whatever asked for it, and select if it completes a generation."""
        proposal = self.pending.resolve(key)
        item = proposal.item
        item.loss = loss
        self.trials += not repeat
        if proposal.owner == _ARCHIVE_UPDATE:
            self.probes += not repeat
            self.archive_update.observe(space, item)
        elif proposal.owner < 0:
            self.archive_update.note(loss)
            self.observe_auxiliary(space, proposal.owner, item)
        elif item.slot == _INITIAL:
            self.adopt(space, Evaluated(item.point, loss))
        elif proposal.owner == self.run:
            self.arrived.append(item)
            self.repeats += repeat
            if len(self.arrived) == self.CHILDREN_A_MEMBER * self.population:
                self._end_generation(space)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Count a result towards the initial population, or inject it if there is a population."""
        self.archive_update.note(result.loss)
        if len(self.losses):
            self.inject(space, result)
            return
        self.arrived.append(Offspring(_INITIAL, result.point, None, result.loss))
        if len(self.arrived) < self.generation_size:
            return
        initial, self.arrived = Generation.of(self.arrived), []
        if initial.losses.min() < math.inf:
            self.archive_update.calibrate(space, initial.losses)
            rows = np.sort(np.argsort(initial.losses, kind="stable")[: self.population])
            self.members, self.losses = initial.points[rows], initial.losses[rows]
            self.next_slot = 0
            self.begin_run(space, initial.losses)

    def _children(self, space: Space, count: int) -> Sequence[Offspring]:
        if not len(self.losses):
            return [Offspring(_INITIAL, point) for point in space.uniform(count, self.rng)]
        children: list[Offspring] = []
        while len(children) < count:
            first = self.next_slot
            slots = range(first, min(self.generation_size, first + count - len(children)))
            self.next_slot = slots.stop % self.generation_size
            points, parameters = self._preselected(space, slots)
            kept = itertools.repeat(None) if parameters is None else parameters
            children += map(Offspring, slots, points, kept)
        return children

    def _preselected(self, space: Space, slots: range) -> tuple[Matrix, Matrix | None]:
        """Like `breed` for some slots, but with preselection each child is picked from several."""
        if not (self.preselection and self.preselection.active):
            return self._candidates(space, slots, 1)
        points, parameters = self._candidates(space, slots, self.preselection.candidates)
        rows = self.preselection.pick(points)
        return points[rows], None if parameters is None else parameters[rows]

    def _candidates(self, space: Space, slots: range, count: int) -> tuple[Matrix, Matrix | None]:
        """Breed `count` children for each of these slots, with those of one slot together.

        They are copied out, since a view would keep its whole generation in memory.
        """
        points, parameters = np.empty((len(slots) * count, space.dimension)), None
        for turn in range(count):
            bred, controls = self.breed(space)
            points[turn::count] = bred[slots.start : slots.stop]
            if controls is not None:
                if parameters is None:
                    parameters = np.empty((len(points), controls.shape[1]))
                parameters[turn::count] = controls[slots.start : slots.stop]
        return points, parameters

    def _end_generation(self, space: Space) -> None:
        offspring, repeated = Generation.of(self.arrived), self.repeats / len(self.arrived)
        self.arrived, self.repeats = [], 0
        self.archive_update.note(min(offspring.losses.tolist()))
        self.select(space, offspring)
        self.generation += 1
        if self.preselection:
            self.preselection.learn(self.members, self.losses, offspring.points, offspring.losses)
        self.after_generation(space, repeated)
