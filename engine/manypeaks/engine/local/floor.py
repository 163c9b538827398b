"""Decides when a direct search has converged, from what it does at its smallest scale.

An evolution strategy contracts both at an optimum and on a ridge whose direction it has not yet
learned. To tell them apart, it is expanded again whenever it falls below a *floor*. At an optimum
it then contracts in every direction, time after time. On a ridge it contracts only across, so it
grows longer along the ridge, and soon gains again.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.refinement import Accuracy

EXPANSIONS = 3.0
"""The natural logarithm of the total expansion that a search must undo. More gives fewer false
optima, at about 10·D trials for each unit."""
FEWEST_TRIALS = 15
MOST_TRIALS = 80
"""A visit lasts between these multiples of D + 1 trials. The first protects a search among ties,
which is expanded quickly, and the second ends one that noise keeps from contracting."""
SHAPE_TRIALS = 3.5
"""The first multiple is at least this times D, because a shape has about D² terms to learn."""
GROWTH = 3.0
"""A visit begins anew when the distribution has grown this much longer. A smaller factor notices a
ridge more surely, but is more often reached by chance."""
CAUTION = 0.5
"""Each of the first two renewals makes a visit longer by this share, since the search may be on a
gentle slope."""
ROUGH_FLOOR = 10.0
ROUGH_CAUTION = 1.5
"""A visit whose spread is within the first multiple of the roughness is longer by the second share.
Its ranks are less reliable, so it takes longer to find the way along a ridge."""
GAIN = 1.0
"""A visit ends when the best loss has fallen by this many spreads."""
PRECISION = 3.0
RESOLUTION = 3.0
"""The accuracy that is claimed, as multiples of the spread and of the extent of the good points.
Larger values are wrong less often, but let more optima count as one."""
ROUNDING_ULPS = 16
"""Numbers that differ by this many units in the last place may differ only by their rounding."""


@stored
class FloorVisit:
    """The generations that a search has spent at its floor with neither a gain nor growth.

    A generation's *spread* is how far its better losses are above the best one.
    """

    loss: float
    """The best loss when the visit began."""
    whitening: Matrix
    """The inverse of the root of a distribution that covers those at the start of the visit."""
    renewals: int = 0
    """How many visits in a row ended in growth before this one."""
    trials: int = 0
    expansions: float = 0.0
    """The natural logarithm of the product of all expansions."""
    spreads: list[float] = field(default_factory=list)
    extent: float = 0.0
    """The greatest distance from the best point of a point that was almost as good."""

    def note(self, trials: int, spread: float, expansion: float) -> None:
        """Take a generation, after which the distribution was expanded by this factor."""
        self.trials += trials
        self.expansions += math.log(expansion)
        if spread < math.inf:
            self.spreads.append(spread)

    def spread(self) -> float:
        """Return the median spread, or 0 if too many trials have failed for there to be one."""
        return sorted(self.spreads)[(len(self.spreads) - 1) // 2] if self.spreads else 0.0

    def _excess(self, roughness: float) -> float:
        """Return the spread without the part that only keeps it clear of the roughness."""
        spread = self.spread()
        return max(spread - 2 * roughness, spread / 4)

    def gained(self, best: float, roughness: float) -> bool:
        """Return whether the best loss has fallen by more than it would at an optimum."""
        return self.loss - best > GAIN * self._excess(roughness)

    def outgrown(self, root: Matrix) -> bool:
        """Return whether the distribution with this root has found a direction that is flatter."""
        relative = root @ self.whitening
        return bool(np.vdot(relative, relative) > GROWTH**2 + len(root))

    def renewed(self, best: float, root: Matrix) -> "FloorVisit":
        """Return a new visit that covers this one's distribution and the one with this root.

        What must be outgrown therefore only grows, and chance cannot renew a visit for ever.
        """
        _, lengths, axes = np.linalg.svd(root @ self.whitening)
        whitening = self.whitening @ (axes.T / np.maximum(1.0, lengths))
        return FloorVisit(best, whitening, self.renewals + 1)

    def is_complete(self, dimension: int, roughness: float) -> bool:
        """Return whether the visit has lasted long enough to show an optimum."""
        caution = 1 + CAUTION * min(2, self.renewals)
        if self.spread() <= ROUGH_FLOOR * roughness:
            caution += ROUGH_CAUTION
        is_firm = self.expansions >= EXPANSIONS * caution
        fewest = caution * max(FEWEST_TRIALS, SHAPE_TRIALS * dimension)
        needed = min(fewest, MOST_TRIALS) if is_firm else MOST_TRIALS
        return self.trials >= needed * (dimension + 1)

    def accuracy(self, best: float, roughness: float, quantum: float, length: float) -> Accuracy:
        """Return the accuracy of a search that ends here, with a distribution of this length."""
        precision = max(
            PRECISION * self._excess(roughness), quantum, ROUNDING_ULPS * math.ulp(best)
        )
        resolution = RESOLUTION * (self.extent or length)
        return Accuracy(precision, resolution, max(roughness, quantum))
