"""Finds the first size of a region, at which the loss just begins to differ from the centre's.

The centre does not move meanwhile. A region that spans several basins can fit a model well, so no
model is trusted until the region has been seen to be small.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored

VISIBLE = 2.0
"""The loss differs visibly when its typical change is this many standard deviations. A larger
figure saves batches of the regression, but may take a region that spans a low ridge."""
RUNG = 2.5
"""The factor between one size and the next, unless the loss shows that it is far too large."""
LEAST_FACTOR = 0.02
"""The most that the region shrinks at once, because the loss may rise faster than a quadratic."""
MOST_RUNGS = 40
"""Sizing ends after this many batches, whatever they showed."""


@stored
class RegionSizing:
    """The repeats at the starting point, and what the sizes tried so far have shown."""

    repeats: list[float] = field(default_factory=list)
    rungs: int = 0
    was_small: bool = False
    """Whether some size has shown no visible change."""
    was_large: bool = False
    ended: bool = False

    def deviation(self) -> float:
        """Return the standard deviation of the repeats, or 0 if there are too few."""
        return float(np.std(self.repeats, ddof=1)) if len(self.repeats) > 1 else 0.0

    def factor(self, losses: Vector, noise: float) -> float:
        """Return the factor for the next size, given the losses at the rim of the present one."""
        self.rungs += 1
        self.ended = self.rungs >= MOST_RUNGS
        finite = losses[np.isfinite(losses)]
        if 4 * len(finite) < len(losses) or not len(finite):
            return 1.0 if self.was_small and self._end() else 1 / RUNG
        level = np.mean(self.repeats) if self.repeats else np.median(finite)
        # The mean of the smaller changes is blind to a steep wall on one side.
        changes = np.sort(np.abs(finite - level))[: math.ceil(0.8 * len(finite))]
        change = 1.5 * float(changes.mean()) / noise
        if change < VISIBLE:
            self.ended |= self.was_large
            self.was_small = True
            return math.sqrt(RUNG) if self.was_large else RUNG
        self.was_large = True
        if self.was_small:
            self.ended = True
            return max(1 / RUNG, min(1.0, math.sqrt(VISIBLE / change)))
        return max(LEAST_FACTOR, min(1 / RUNG, math.sqrt(1 / change)))

    def _end(self) -> bool:
        self.ended = True
        return True
