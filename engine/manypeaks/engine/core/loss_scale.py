"""The scale of the objective, from which an algorithm derives every threshold on a loss."""

import math

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.space import Space

RELATIVE_TOLERANCE = 1e-6
"""The default tolerance, as a share of the distance from the best loss to a typical one."""
PRECISION = 0.03
"""How finely a niche converges, in tolerances. Finer costs trials; coarser stops short."""
COARSEST = 1e-5
"""However wide the tolerance, a niche converges as if it were this share of that distance."""
LOCAL_PRECISION = 3e-3
"""A worse basin needs less: this share of its distance in loss from the best."""
PLATEAU_SHARE = 0.1
"""A value that this much of a sample shares exactly is a plateau's."""
TYPICAL_QUANTILE = 0.25
"""Which of the distinct losses counts as typical. It is low, so that penalties do not count."""


def typical_loss(sample: Vector) -> float:
    """Infinite if every trial failed."""
    values = np.unique(sample[sample < math.inf])
    return (
        float(values[math.ceil(TYPICAL_QUANTILE * (len(values) - 1))]) if len(values) else math.inf
    )


def plateau_losses(sample: Vector, space: Space) -> list[float]:
    """A discrete space has none, since equal values are ordinary there."""
    values, counts = np.unique(sample[sample < math.inf], return_counts=True)
    return [] if space.size else values[counts >= max(3, PLATEAU_SHARE * len(sample))].tolist()


@stored_as("Yardstick")
class LossScale:
    given_tolerance: float | None
    best: float = math.inf
    typical: float = math.inf
    """An ordinary loss in the sample."""
    relative_tolerance: float = RELATIVE_TOLERANCE

    def share(self, fraction: float) -> float:
        """A fraction of the distance from the best loss to a typical one, or 0 if it is unknown."""
        if self.typical == math.inf:
            return 0.0
        return max(fraction * self.typical - fraction * self.best, 16 * math.ulp(self.best))

    @property
    def tolerance(self) -> float:
        given = self.given_tolerance
        return self.share(self.relative_tolerance) if given is None else given

    @property
    def threshold(self) -> float:
        """Losses up to this are as good as the best."""
        return self.best + self.tolerance

    def precision(self, loss: float) -> float:
        """How near to the bottom of its basin a niche at `loss` must come."""
        tolerance = self.tolerance or self.share(RELATIVE_TOLERANCE)
        fine = PRECISION * min(tolerance, self.share(COARSEST))
        return max(fine, LOCAL_PRECISION * self.gap_to_best(loss))

    def gap_to_best(self, loss: float) -> float:
        """How far a loss is from the best ones. A penalty counts as a typical loss."""
        return min(loss, self.typical) - self.threshold
