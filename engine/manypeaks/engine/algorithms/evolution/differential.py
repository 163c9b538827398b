"""Differential evolution: `de-eda` and `jade`."""

import math
from dataclasses import field
from typing import ClassVar

import numpy as np

from manypeaks.engine.algorithms.evolution.converging import Converging
from manypeaks.engine.algorithms.evolution.generation import Generation
from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space

DE_FACTOR = 0.5
"""F, the factor by which `de-eda` scales a difference between members."""
DE_SHARE = 0.9
"""δ, the share of a child's coordinates that come from differences in `de-eda`. The rest come from
the fitted normal. A smaller share converges sooner, and more often prematurely."""
ELITE_SHARE = 0.05
"""p: each JADE child moves towards a member from this share of the best."""
LEARNING_RATE = 0.1
"""c, the rate at which JADE's means of F and CR follow the values that succeeded."""
CONTROL_SPREAD = 0.1
"""The scale of the distributions from which JADE draws each child's F and CR."""


def two_others(size: int, pool: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """For each of `size` rows, draw a second from those and a third from the first `pool`.

    The three rows are all different.
    """
    own = np.arange(size)
    first = (own + rng.integers(1, size, size)) % size
    second = rng.integers(pool - 2, size=size)
    second += second >= np.minimum(own, first)
    second += second >= np.maximum(own, first)
    return first, second


def two_differences(space: Space, a: Matrix, b: Matrix, c: Matrix, d: Matrix) -> Matrix:
    """Return (a − b) + (c − d). Each difference takes the short way round, but the sum need not."""
    return space.offsets(a, b) + space.unwrap(c, d) - d


@stored
class DeEda(Converging):
    """DE/EDA (Sun, Zhang and Tsang, 2005) mixes differences with draws from a fitted normal."""

    POPULATION: ClassVar[int] = 100

    def breed(self, space: Space) -> tuple[Matrix, None]:
        """Breed a child of each member. The normal is fitted to the better half of them."""
        x, size, rng = self.members, self.population, self.rng
        order = np.argsort(self.losses, kind="stable")
        as_good = np.searchsorted(self.losses[order], self.losses, side="right")
        d = x[order[rng.integers(as_good)]]
        b, c = two_others(size, size, rng)
        points = space.midpoint(x, d) + DE_FACTOR * two_differences(space, d, x, x[b], x[c])

        half = x[order[: size // 2]]
        rows, columns = np.nonzero(rng.random(x.shape) >= DE_SHARE)
        points[rows, columns] = rng.normal(space.mean(half)[columns], space.std(half)[columns])
        return space.halfway_back(points, x), None

    def select(self, space: Space, offspring: Generation) -> None:
        """Replace each member whose child is at least as good."""
        offspring = offspring.best_for(offspring.slots)
        self.replace(offspring.only(offspring.losses <= self.losses[offspring.slots]))


@stored
class Jade(Converging):
    """JADE (Zhang and Sanderson, 2009) learns its factor F and crossover rate CR from successes."""

    POPULATION: ClassVar[int] = 50

    mean_factor: float = 0.5
    mean_rate: float = 0.5
    retired: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """The parents that lost to their children, which the publication calls the archive."""

    def begin_run(self, space: Space, sample: Vector) -> None:
        """Forget what the last run learned."""
        self.mean_factor, self.mean_rate, self.retired = 0.5, 0.5, self.members[:0]

    def breed(self, space: Space) -> tuple[Matrix, Matrix]:
        """Breed a child of each member by current-to-p-best mutation, with its own F and CR."""
        x, size, rng = self.members, self.population, self.rng
        factors = self._factors()
        rates = np.clip(rng.normal(self.mean_rate, CONTROL_SPREAD, (size, 1)), 0, 1)
        elite = np.argsort(self.losses, kind="stable")[: math.ceil(ELITE_SHARE * size)]
        pool = np.concatenate([x, self.retired])
        first, second = two_others(size, len(pool), rng)
        elites = x[elite[rng.integers(len(elite), size=size)]]
        mutants = x + factors * two_differences(space, elites, x, x[first], pool[second])

        crossed = rng.random(x.shape) < rates
        crossed[np.arange(size), rng.integers(space.dimension, size=size)] = True
        return space.halfway_back(np.where(crossed, mutants, x), x), np.hstack([factors, rates])

    def select(self, space: Space, offspring: Generation) -> None:
        """Learn from the children that improved, and keep each that is at least as good."""
        offspring = offspring.best_for(offspring.slots)
        if (won := offspring.losses < self.losses[offspring.slots]).any():
            retired = np.concatenate([self.retired, self.members[offspring.slots[won]]])
            self.retired = retired[self.rng.permutation(len(retired))[: self.population]]
            factors, rates = offspring.strategy_parameters[won].T
            lehmer_mean = float(factors @ factors / factors.sum())
            self.mean_factor += LEARNING_RATE * (lehmer_mean - self.mean_factor)
            self.mean_rate += LEARNING_RATE * (float(rates.mean()) - self.mean_rate)
        self.replace(offspring.only(offspring.losses <= self.losses[offspring.slots]))

    def _factors(self) -> Matrix:
        """Draw each F from a Cauchy distribution, given that it is positive. It is at most 1."""
        zero = math.atan(-self.mean_factor / CONTROL_SPREAD)
        angles = self.rng.uniform(zero, math.pi / 2, (self.population, 1))
        return np.clip(self.mean_factor + CONTROL_SPREAD * np.tan(angles), 1e-9, 1)
