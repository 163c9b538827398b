"""Four genetic algorithms that keep a population on many peaks, local ones included."""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Work
from manypeaks.engine.algorithms.evolution.generation import Generation
from manypeaks.engine.algorithms.evolution.genetic import Genetic
from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Options, real_number
from manypeaks.engine.core.space import Space

SHARING_RADIUS = 0.1
"""Of the box's diagonal."""


def wins_by_chance(fitness: Vector, member_losses: Vector, rng: np.random.Generator) -> Mask:
    """With probability fitness ÷ (fitness + the rival's)."""
    return rng.random(len(fitness)) * (fitness + member_losses) < fitness


@stored
class DeterministicCrowding(Genetic):
    """A child replaces the parent that it is matched with, if it is better."""

    def breed(self, space: Space) -> tuple[Matrix, None]:
        parents = self.shuffled()
        children, rows = self.children_of(space, parents), np.arange(len(parents))
        siblings = np.roll(rows, len(rows) // 2)
        gaps = space.mixed_distances(children, self.members[parents])
        own, crossed = gaps[rows, rows], gaps[rows, siblings]
        swapped = crossed + crossed[siblings] < own + own[siblings]
        matched = np.empty_like(self.members)
        matched[parents] = children[np.where(swapped, siblings, rows)]
        return matched, None

    def select(self, space: Space, offspring: Generation) -> None:
        offspring = offspring.best_for(offspring.slots)
        self.replace(offspring.only(self._wins(offspring.losses, self.losses[offspring.slots])))

    def _wins(self, losses: Vector, member_losses: Vector) -> Mask:
        return losses < member_losses


@stored
class ProbabilisticCrowding(DeterministicCrowding):
    """The same matching, but a child wins by chance."""

    def _wins(self, losses: Vector, member_losses: Vector) -> Mask:
        fitness, theirs = self.fitness(losses), self.fitness(member_losses)
        wins_draw = wins_by_chance(fitness, theirs, self.rng)
        return np.where(fitness + theirs > 0, wins_draw, losses < member_losses)


@stored
class FitnessSharing(Genetic):
    """Members near one another divide their fitness, and children replace the whole population."""

    OPTIONS: ClassVar[tuple[str, ...]] = (*Genetic.OPTIONS, "radius")

    radius: float = SHARING_RADIUS

    def configure(self, space: Space, options: Options) -> None:
        super().configure(space, options)
        usual = SHARING_RADIUS * math.sqrt(max(1, space.dimension))
        self.radius = real_number("algorithm.radius", options.get("radius", usual), 1e-9, 16)

    def breed(self, space: Space) -> tuple[Matrix, None]:
        gaps = space.mixed_distances(self.members, self.members)
        fitness = self.fitness(self.losses)
        if not fitness.any():
            fitness = 1.0 * (self.losses == self.losses.min())
        wheel = np.cumsum(fitness / np.maximum(0.0, 1 - gaps / self.radius).sum(axis=1))
        # Stochastic universal sampling: one spin of a wheel with evenly spaced pointers.
        count = 2 * math.ceil(self.population / 2)
        pointers = (self.rng.permutation(count) + self.rng.random()) / count
        parents = np.searchsorted(wheel / wheel[-1], pointers)
        return self.children_of(space, parents)[: self.population], None

    def select(self, space: Space, offspring: Generation) -> None:
        offspring = offspring.best_for(offspring.slots)
        self.replace(offspring.only(offspring.losses < math.inf))


@stored_as("Duel", member_loss="rival", wins_draw="lucky")
class MidpointTest:
    """A child against its nearest member. The trial is at their midpoint."""

    child: Evaluated
    row: int
    member_loss: float
    """The member's loss when they were matched."""
    wins_draw: bool
    """Whether the child wins if they are on different peaks."""
    point: Vector
    loss: float = math.inf


@stored_as(midpoint_tests="duels")
class ClusteringCrowding(Genetic):
    """Tan, Yu and Guo: a child meets its nearest member, and chance decides only between peaks.

    Their pseudo-code also lets a worse child win on the same peak. This follows their prose.
    """

    midpoint_tests: list[MidpointTest] = field(default_factory=list)

    def breed(self, space: Space) -> tuple[Matrix, None]:
        return self.children_of(space, self.shuffled())[: self.population], None

    def select(self, space: Space, offspring: Generation) -> None:
        nearest = space.mixed_distances(offspring.points, self.members).argmin(axis=1)
        members, member_losses = self.members[nearest], self.losses[nearest]
        wins_draw = wins_by_chance(
            self.fitness(offspring.losses), self.fitness(member_losses), self.rng
        )
        # Two strings of bits or choices have no midpoint. There the child wins unless it is worse.
        has_midpoint = ~space.no_level_between(offspring.points, members).any(axis=1)
        better = np.where(
            has_midpoint, offspring.losses < member_losses, offspring.losses <= member_losses
        )
        # A midpoint is worth a trial only if it decides the winner.
        unsure = has_midpoint & (wins_draw != better) & (member_losses < math.inf)
        midpoints = space.between(offspring.points, members, 0.5)
        for index in np.flatnonzero(unsure).tolist():
            child = Evaluated(offspring.points[index], float(offspring.losses[index]))
            match = int(nearest[index]), float(member_losses[index]), bool(wins_draw[index])
            self.midpoint_tests.append(MidpointTest(child, *match, midpoints[index]))
        sure = better & ~unsure
        self.replace(offspring.only(sure).best_for(nearest[sure]))

    def auxiliary_trials(self, space: Space) -> Work:
        midpoint_tests, self.midpoint_tests = self.midpoint_tests, []
        return [(-1, test) for test in midpoint_tests]

    def observe_auxiliary(self, space: Space, owner: int, item: MidpointTest) -> None:
        child, present = item.child, self.losses[item.row]
        apart = item.loss > max(child.loss, item.member_loss)
        # If another child has taken the place meanwhile, luck against the old member is void.
        if item.wins_draw if apart and present == item.member_loss else child.loss < present:
            self.put(item.row, child.point, child.loss)
