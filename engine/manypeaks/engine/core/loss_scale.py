"""The scale of the objective, from which an algorithm derives every threshold on a loss.

The *loss scale* is the distance from the best loss seen to a typical one. It guides the choice of
where to search. What is *reported* must not depend on values far from any optimum, so the default
tolerance comes from the depth of the best basin instead. Both are differences of losses, so a
search behaves the same if the objective is multiplied by a constant or has one added.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import ADDED, stored_as
from manypeaks.engine.core.noise import NoiseModel
from manypeaks.engine.core.space import Space

RELATIVE_TOLERANCE = 1e-6
"""The default tolerance, as a share of the best basin's depth or of the loss scale, if less."""
PRECISION = 0.03
"""A niche converges to within this share of the tolerance. A smaller share costs more trials, and a
larger one may stop short of the optimum."""
REFINED_PRECISION = 0.15
"""The same share where a refinement follows, and would notice a search that had stopped short."""
COARSEST = 1e-5
"""However wide the tolerance is, a niche converges as if it were at most this share of the loss
scale."""
LOCAL_PRECISION = 3e-3
"""A worse basin needs less precision: this share of the gap between its loss and the best."""
NOISE_PRECISION = 2.0
"""A noisy niche has converged once its best children agree to this many standard deviations."""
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
    """The best loss seen. If the objective is noisy, it is the best mean of repeats."""
    typical: float = math.inf
    """An ordinary loss in an even sample of the box. It is infinite until there is such a
    sample."""
    relative_tolerance: float = RELATIVE_TOLERANCE
    window: float | None = field(default=None, metadata=ADDED)
    """How much worse than the best a basin may be and still be wanted, if the user has said."""
    depth: float = field(default=math.inf, metadata=ADDED)
    """A rise in loss that is typical of the best basin. It is infinite if it is not measured."""
    uncertainty: float = field(default=0.0, metadata=ADDED)
    """The difference up to which the losses of the best optima cannot be told apart."""
    noise: NoiseModel | None = field(default=None, metadata=ADDED)
    """None unless repeats are known to differ."""
    rippled: bool | None = field(default=None, metadata=ADDED)
    """Whether fine ripples have been found around any optimum, or None until one is surveyed."""
    kinks: float = field(default=0.0, metadata=ADDED)
    """The number of times that cutting planes have shown an optimum, less their failures."""
    power: float = field(default=1.0, metadata=ADDED)
    """The power of the rise that is a smooth bowl around the best optimum. For a cone it is 2."""
    flatness: float = field(default=1.0, metadata=ADDED)
    """The least curvature there as a share of the greatest, if Newton steps have measured it."""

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
        if self.given_tolerance is not None:
            return self.given_tolerance
        share = self.share(self.relative_tolerance)
        if self.depth == math.inf:
            return max(share, self.uncertainty)
        if self.typical == math.inf:
            share = math.inf
        rounding = 16 * math.ulp(self.best) if self.best < math.inf else 0.0
        return max(min(share, self.relative_tolerance * self.depth), self.uncertainty, rounding)

    @property
    def wanted_within(self) -> float:
        """How much worse than the best a loss may be and still be wanted.

        It is never so small that it would leave out an optimum which may be the best one.
        """
        if self.window is None:
            return max(self.tolerance, self.uncertainty) if self.noise else self.tolerance
        return max(self.window, self.uncertainty)

    @property
    def threshold(self) -> float:
        """The highest loss that is wanted."""
        return self.best + self.wanted_within

    def precision(self, loss: float) -> float:
        """Return how near a niche at `loss` must come to the lowest loss of its basin."""
        tolerance = self.tolerance or min(
            self.share(RELATIVE_TOLERANCE), RELATIVE_TOLERANCE * self.depth
        )
        refined = self.depth < math.inf
        fine = (REFINED_PRECISION if refined else PRECISION) * min(tolerance, self.share(COARSEST))
        if self.noise:
            fine = NOISE_PRECISION * self.noise.at(loss)
        return max(fine, LOCAL_PRECISION * self.gap_to_best(loss))

    def enough(self, depth: float) -> float:
        """Return a gain that does not matter in a basin of this depth, or 0 with no tolerance."""
        return REFINED_PRECISION * min(self.given_tolerance or 0.0, COARSEST * depth)

    def gap_to_best(self, loss: float) -> float:
        """Return how far `loss` is above the threshold. A penalty counts as a typical loss."""
        return min(loss, self.typical) - self.threshold
