"""Evolutionary programming (Yao, Liu and Lin, 1999): `fep` and `ifep`."""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.converging import Converging
from manypeaks.engine.algorithms.evolution.generation import Generation
from manypeaks.engine.algorithms.evolution.step_bounds import RULES, StepBound
from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.problem import Options, one_of, real_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import mutate_discrete

OPPONENTS = 10
"""The number of random opponents that each point meets in the tournament."""
FIRST_STEP = 0.02
"""The first η, in box widths. A larger step averages over ripples, but with it no child may ever
win, and η then cannot adapt."""
LEAST_STEP = 1e-6
"""The first lower bound on η, in box widths."""


def tournament(losses: Vector, places: int, rng: np.random.Generator) -> Indices:
    """Return the `places` rows that lose to the fewest random opponents. Ties go to the better."""
    opponents = rng.uniform(0, len(losses), (OPPONENTS, len(losses))).astype(np.int64)
    defeats = np.add.reduce(losses > losses.take(opponents))
    return np.lexsort((losses, defeats))[:places]


@stored
class Fep(Converging):
    """Fast evolutionary programming, in which each member has one child by Cauchy mutation.

    Each member carries a step size η for each coordinate, which mutates with it.
    """

    OPTIONS: ClassVar[tuple[str, ...]] = (
        *Converging.OPTIONS,
        "step_bound",
        "first_step",
        "least_step",
    )
    POPULATION: ClassVar[int] = 100
    LEAST_POPULATION: ClassVar[int] = 2
    STEP_BOUND: ClassVar[str] = "fixed"

    first_step: float = FIRST_STEP
    least_step: float = LEAST_STEP
    bound: StepBound = field(default_factory=lambda: StepBound.first("none", 0.0, 0))
    steps: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """The η of each member and coordinate."""

    def configure(self, space: Space, options: Options) -> None:
        """Read the `step_bound`, `first_step` and `least_step` options."""
        rule = options.get("step_bound", self.STEP_BOUND)
        self.bound.rule = one_of("algorithm.step_bound", rule, RULES)
        first, least = options.get("first_step", FIRST_STEP), options.get("least_step", LEAST_STEP)
        self.first_step = real_number("algorithm.first_step", first, 1e-100, 10)
        self.least_step = real_number("algorithm.least_step", least, 1e-100, 1)

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Reset every η and its lower bound."""
        self.bound = StepBound.first(self.bound.rule, self.least_step, space.dimension)
        self.steps = np.full(self.members.shape, self.first_step)

    def rates(self, dimension: int) -> tuple[float, float]:
        """Return how much ln η varies from parent to child: for all coordinates, and for each."""
        return 1 / math.sqrt(2 * dimension), 1 / math.sqrt(2 * math.sqrt(dimension))

    def breed(self, space: Space) -> tuple[Matrix, Matrix]:
        """Return the children and their η. The Cauchy ones come first, then any Gaussian ones."""
        rng, (common, own) = self.rng, self.rates(space.dimension)
        shape = (self.CHILDREN_A_MEMBER, *self.members.shape)
        noise = rng.normal(0, common, (*shape[:2], 1)) + rng.normal(0, own, shape)
        steps = self.bound.enforce(self.steps * np.exp(noise))
        moves = steps * rng.standard_normal(shape)
        # The ratio of two normal numbers is a Cauchy number.
        moves[0] /= rng.standard_normal(shape[1:])
        self.bound.lift(moves[0], steps[0], rng)
        points = space.redraw_outside(self.members + moves, self.members, rng)
        if space.has_levels:
            mutates = self.bound.rule != "none"
            points = space.snap(mutate_discrete(points, space, rng) if mutates else points)
        return points.reshape(-1, shape[2]), steps.reshape(-1, shape[2])

    def select(self, space: Space, offspring: Generation) -> None:
        """Hold a tournament among the members and the best child of each, and update the bound."""
        offspring = offspring.best_for(offspring.slots % self.population)
        # Children come first, so that they win ties and the population can cross a flat region.
        losses = np.concatenate([offspring.losses, self.losses])
        rows = tournament(losses, self.population, self.rng)
        self.members = np.concatenate([offspring.points, self.members]).take(rows, axis=0)
        self.steps = np.concatenate([offspring.strategy_parameters, self.steps]).take(rows, axis=0)
        gained, self.losses = losses[rows[0]] < self.losses[0], losses[rows]
        self.bound.update(self.steps, gained)


@stored
class Ifep(Fep):
    """Improved FEP, in which a member has a Cauchy child and a Gaussian one. The better counts."""

    POPULATION: ClassVar[int] = 3
    CHILDREN_A_MEMBER: ClassVar[int] = 2
    STEP_BOUND: ClassVar[str] = "adaptive"

    def rates(self, dimension: int) -> tuple[float, float]:
        """Return FEP's two rates exchanged. In the usual order, so small a population stalls."""
        common, own = super().rates(dimension)
        return own, common
