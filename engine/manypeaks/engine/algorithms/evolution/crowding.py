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
"""The default radius within which members share fitness, as a share of the box's diagonal."""


def wins_by_chance(fitness: Vector, member_fitness: Vector, rng: np.random.Generator) -> Mask:
    """Draw which children win, each with probability fitness / (fitness + its member's)."""
    return rng.random(len(fitness)) * (fitness + member_fitness) < fitness


@stored
class DeterministicCrowding(Genetic):
    """A child is matched with the parent that it resembles, and replaces it if it is better."""

    def breed(self, space: Space) -> tuple[Matrix, None]:
        """Mate the members in random pairs, and put each child in its matched parent's slot."""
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
        """Replace each member whose child wins against it."""
        offspring = offspring.best_for(offspring.slots)
        self.replace(offspring.only(self._wins(offspring.losses, self.losses[offspring.slots])))

    def _wins(self, losses: Vector, member_losses: Vector) -> Mask:
        return losses < member_losses


@stored
class ProbabilisticCrowding(DeterministicCrowding):
    """The same matching, but a child wins with a probability that grows with its fitness."""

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
        """Read the options of every genetic algorithm, and the sharing `radius`."""
        super().configure(space, options)
        usual = SHARING_RADIUS * math.sqrt(max(1, space.dimension))
        self.radius = real_number("algorithm.radius", options.get("radius", usual), 1e-9, 16)

    def breed(self, space: Space) -> tuple[Matrix, None]:
        """Choose parents in proportion to their shared fitness, and mate them."""
        gaps = space.mixed_distances(self.members, self.members)
        fitness = self.fitness(self.losses)
        if not fitness.any():
            fitness = 1.0 * (self.losses == self.losses.min())
        wheel = np.cumsum(fitness / np.maximum(0.0, 1 - gaps / self.radius).sum(axis=1))
        # This is stochastic universal sampling, which spins a wheel with even pointers once.
        count = 2 * math.ceil(self.population / 2)
        pointers = (self.rng.permutation(count) + self.rng.random()) / count
        parents = np.searchsorted(wheel / wheel[-1], pointers)
        return self.children_of(space, parents)[: self.population], None

    def select(self, space: Space, offspring: Generation) -> None:
        """Replace each member with the child in its slot, unless that child failed."""
        offspring = offspring.best_for(offspring.slots)
        self.replace(offspring.only(offspring.losses < math.inf))


@stored_as("Duel", member_loss="rival", wins_draw="lucky")
class MidpointTest:
    """A trial half way between a child and its nearest member, to see if they share a peak."""

    child: Evaluated
    row: int
    """The member's row in the population."""
    member_loss: float
    """The member's loss when they were matched."""
    wins_draw: bool
    """Whether the child wins if they are on different peaks."""
    point: Vector
    loss: float = math.inf


@stored_as(midpoint_tests="duels")
class ClusteringCrowding(Genetic):
    """A child competes with its nearest member, and chance decides only between peaks.

    This is the method of Tan, Yu and Guo. Their pseudo-code also lets a worse child win on the same
    peak, but their prose does not, and this class follows the prose.
    """

    midpoint_tests: list[MidpointTest] = field(default_factory=list)
    """The tests that have yet to be proposed."""

    def breed(self, space: Space) -> tuple[Matrix, None]:
        """Mate the members in random pairs."""
        return self.children_of(space, self.shuffled())[: self.population], None

    def select(self, space: Space, offspring: Generation) -> None:
        """Match each child with its nearest member, and replace the members that clearly lose.

        Where the winner depends on whether the two share a peak, a midpoint test is queued instead.
        """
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
        """Return the queued midpoint tests."""
        midpoint_tests, self.midpoint_tests = self.midpoint_tests, []
        return [(-1, test) for test in midpoint_tests]

    def observe_auxiliary(self, space: Space, owner: int, item: MidpointTest) -> None:
        """Settle a match: by the earlier draw if the midpoint is a hill, and otherwise by loss."""
        child, present = item.child, self.losses[item.row]
        apart = item.loss > max(child.loss, item.member_loss)
        # If another child has replaced the member meanwhile, the draw no longer applies.
        if item.wins_draw if apart and present == item.member_loss else child.loss < present:
            self.put(item.row, child.point, child.loss)
