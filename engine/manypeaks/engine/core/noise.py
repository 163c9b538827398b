"""Means of repeated trials, and the size of the noise that those repeats show."""

import math
from collections.abc import Sequence
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated

POOLED_WITHIN = 3.0
"""Repeats at different points are pooled if their means are within this many standard deviations.
A wider range gives a steadier estimate, but blurs noise that grows with the value."""
ENOUGH_FREEDOM = 3
"""The nearest repeats are always pooled up to this many degrees of freedom."""
MAX_GROUPS = 48
"""The most sets of repeats that are remembered, which bounds the state."""


@stored
class Mean(Evaluated):
    """A point whose loss is the mean of `count` repeats. None was selected for its loss."""

    count: int
    deviation: float
    """The standard deviation of those repeats."""

    @classmethod
    def of(cls, point: Vector, losses: Sequence[float], guess: float) -> Self:
        """Return the mean of at least one loss. A single one gets `guess` as its deviation."""
        count = len(losses)
        mean = math.fsum(loss / count for loss in losses)
        spread = math.hypot(*(loss - mean for loss in losses))
        return cls(point, mean, count, spread / math.sqrt(count - 1) if count > 1 else guess)

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return self.deviation / math.sqrt(self.count)

    def joined(self, other: "Mean") -> "Mean":
        """Return the mean of these repeats and further ones at the same point."""
        count, shift = self.count + other.count, other.loss - self.loss
        spread = math.hypot(
            self.deviation * math.sqrt(self.count - 1),
            other.deviation * math.sqrt(other.count - 1),
            shift * math.sqrt(self.count * other.count / count),
        )
        loss = self.loss + shift * (other.count / count)
        return Mean(self.point, loss, count, spread / math.sqrt(count - 1))


@stored
class NoiseModel(Part):
    """The standard deviation of a noisy objective, which may vary with the loss."""

    given: float | None
    """The user's figure, which holds at every loss, or None if it is to be estimated."""
    groups: list[list[float]] = field(default_factory=list)
    """The mean, the standard deviation and the degrees of freedom of each set of repeats."""

    def learn(self, mean: Mean) -> None:
        """Take a set of repeats. Past the limit, the one nearest to it in loss is forgotten."""
        if mean.count < 2 or not math.isfinite(mean.deviation):
            return
        if len(self.groups) == MAX_GROUPS:
            self.groups.remove(min(self.groups, key=lambda group: abs(group[0] - mean.loss)))
        self.groups.append([mean.loss, mean.deviation, mean.count - 1])

    def at(self, loss: float) -> float:
        """Return the standard deviation of repeats whose mean is about `loss`."""
        if self.given is not None or not self.groups:
            return self.given or 0.0
        deviation, freedom = 0.0, 0.0
        for mean, own, degrees in sorted(self.groups, key=lambda group: abs(group[0] - loss)):
            if freedom >= ENOUGH_FREEDOM and abs(mean - loss) > POOLED_WITHIN * deviation > 0:
                break
            share = degrees / (freedom + degrees)
            deviation = float(np.hypot(deviation * (1 - share) ** 0.5, own * share**0.5))
            freedom += degrees
        return deviation
