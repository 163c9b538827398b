"""The scale of the objective, from which an algorithm derives every threshold on a loss.

The *loss scale* is the distance from the best loss seen to a typical one. Thresholds are shares of
it, so a search behaves the same if the objective is multiplied by a constant or has one added.
"""

import math

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.space import Space

RELATIVE_TOLERANCE = 1e-6
"""The default tolerance, as a share of the loss scale."""
PRECISION = 0.03
"""A niche converges to within this share of the tolerance. A smaller share costs more trials, and a
larger one may stop short of the optimum."""
COARSEST = 1e-5
"""However wide the tolerance is, a niche converges as if it were at most this share of the loss
scale."""
LOCAL_PRECISION = 3e-3
"""A worse basin needs less precision: this share of the gap between its loss and the best."""
PLATEAU_SHARE = 0.1
"""A loss belongs to a plateau if at least this share of a sample has exactly that loss."""
TYPICAL_QUANTILE = 0.25
"""The quantile of the distinct losses that counts as typical. It is low, so that the large values
which users return as penalties do not set the scale."""


def typical_loss(sample: Vector) -> float:
    """Return an ordinary loss of the sample, or infinity if every trial failed."""
    values = np.unique(sample[sample < math.inf])
    return (
        float(values[math.ceil(TYPICAL_QUANTILE * (len(values) - 1))]) if len(values) else math.inf
    )


def plateau_losses(sample: Vector, space: Space) -> list[float]:
    """Return the losses that so much of the sample shares that they mark flat regions.

    A point on a plateau is not an optimum. A discrete space has no plateaus, because equal losses
    are ordinary there.
    """
    values, counts = np.unique(sample[sample < math.inf], return_counts=True)
    return [] if space.size else values[counts >= max(3, PLATEAU_SHARE * len(sample))].tolist()


@stored_as("Yardstick")
class LossScale:
    """The best and typical losses so far, and the thresholds that follow from them."""

    given_tolerance: float | None
    """The user's tolerance, or None if it is to be derived."""
    best: float = math.inf
    typical: float = math.inf
    """An ordinary loss in an even sample of the box. It is infinite until there is such a
    sample."""
    relative_tolerance: float = RELATIVE_TOLERANCE

    def share(self, fraction: float) -> float:
        """Return a fraction of the loss scale, or 0 if the scale is not yet known.

        The result is never so small that it would vanish in rounding beside the best loss.
        """
        if self.typical == math.inf:
            return 0.0
        return max(fraction * self.typical - fraction * self.best, 16 * math.ulp(self.best))

    @property
    def tolerance(self) -> float:
        """The difference up to which two losses are equally good."""
        given = self.given_tolerance
        return self.share(self.relative_tolerance) if given is None else given

    @property
    def threshold(self) -> float:
        """The highest loss that counts as being as good as the best."""
        return self.best + self.tolerance

    def precision(self, loss: float) -> float:
        """Return how near a niche at `loss` must come to the lowest loss of its basin."""
        tolerance = self.tolerance or self.share(RELATIVE_TOLERANCE)
        fine = PRECISION * min(tolerance, self.share(COARSEST))
        return max(fine, LOCAL_PRECISION * self.gap_to_best(loss))

    def gap_to_best(self, loss: float) -> float:
        """Return how far `loss` is above the threshold. A penalty counts as a typical loss."""
        return min(loss, self.typical) - self.threshold
