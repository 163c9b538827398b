"""Evaluates one point of a noisy objective several times, for a mean that owes nothing to luck."""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Check


@stored
class Repeats:
    """Fresh trials at one point. It is driven like a `Refinement`."""

    point: Vector
    wanted: int
    losses: list[float] = field(default_factory=list)
    failures: int = 0

    @property
    def done(self) -> bool:
        """Whether `wanted` trials have succeeded, or twice as many have failed."""
        return len(self.losses) >= self.wanted or self.failures >= 2 * self.wanted

    def mean(self, guess: float) -> Mean | None:
        """Return the mean, or None if every trial failed. `guess` is a standard deviation."""
        return Mean.of(self.point, self.losses, guess) if self.losses else None

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the repeats that are neither in nor among the `outstanding` ones."""
        missing = self.wanted - len(self.losses) - outstanding
        return [Check(self.point, 0, replicate=True) for _ in range(missing)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a repeat whose loss has been filled in."""
        if check.loss < math.inf:
            self.losses.append(check.loss)
        else:
            self.failures += 1
