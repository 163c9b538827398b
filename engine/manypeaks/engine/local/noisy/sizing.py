"""Finds the first size of a region, at which the loss just begins to differ from the centre's.

The centre does not move meanwhile. A region that spans several basins can fit a model well, so no
model is trusted until the region has been seen to be small.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.noisy.noise import LocalNoise
from manypeaks.engine.local.noisy.region import NoisyRegion

VISIBLE = 2.0
"""The loss differs visibly when its typical change is this many standard deviations. A larger
figure saves batches of the descent, but may accept a region that spans a low ridge."""
RUNG = 2.5
"""The factor between one size and the next, unless the loss shows that it is far too large."""
LEAST_FACTOR = 0.02
"""The most that the region shrinks at once, because the loss may rise faster than a quadratic."""
RIM_POINTS = 6
"""The trials at each size. More judge it better, but few of them are of use later."""
FIRST_REPEATS = 6
"""The repeats of the centre in the first batch, which give the first estimate of the noise."""
MOST_RUNGS = 40
"""Sizing ends after this many batches, whatever they showed."""


@stored
class RegionSizing:
    """The repeats at the starting point, and what the sizes tried so far have shown."""

    repeats: list[float] = field(default_factory=list)
    unchanged: list[float] = field(default_factory=list)
    """The losses at the sizes that showed no visible change, which are nearly repeats too."""
    rungs: int = 0
    last_batch: int = 0
    """The last batch that was judged. Its late results belong to another size."""
    was_small: bool = False
    """Whether some size has shown no visible change."""
    was_large: bool = False
    ended: bool = False

    def design(self, space: Space, region: NoisyRegion, rng: np.random.Generator) -> Matrix:
        """Return repeats of the centre, and points on the rim of the region."""
        repeats = np.tile(region.centre, (max(FIRST_REPEATS - len(self.repeats), 1), 1))
        if not region.size:
            return repeats
        moves = region.design(RIM_POINTS, rng, paired=True)
        moves /= np.linalg.norm(moves, axis=1, keepdims=True)
        return np.vstack([repeats, region.points_at(space, region.snapped(space, moves))])

    def update(self, region: NoisyRegion, noise: LocalNoise, results: list[Evaluated]) -> None:
        """Take a batch's results, estimate the `noise`, and scale the `region`."""
        losses = np.array([result.loss for result in results])
        central = np.array([(result.point == region.centre).all() for result in results])
        self.repeats += losses[central & np.isfinite(losses)].tolist()
        # Too high an estimate would let the region grow over a ridge, so the lower one is taken.
        samples = [self.repeats, self.repeats + self.unchanged] if len(self.repeats) > 1 else []
        deviation = min((float(np.std(sample, ddof=1)) for sample in samples), default=0.0)
        noise.adopt(deviation, np.append(self.repeats, losses[~central]))
        volume = region.log_volume()
        # Moves that were all too short to change an integer have shown no change in the loss.
        region.scale(self._factor(losses if central.all() else losses[~central], noise.deviation))
        self.rungs += 1
        self.ended |= self.rungs >= MOST_RUNGS or abs(region.log_volume() - volume) < 0.1

    def _factor(self, losses: Vector, noise: float) -> float:
        """Return the factor for the next size, given the losses at the rim of the present one."""
        finite = losses[np.isfinite(losses)]
        if not len(finite):
            self.ended, self.was_large = self.was_small, True
            return 1 / RUNG
        level = np.mean(self.repeats) if self.repeats else np.median(finite)
        # The largest changes are left out, because a steep wall on one side would decide alone.
        changes = np.sort(np.abs(finite - level))[: math.ceil(0.8 * len(finite))]
        change = 1.5 * float(changes.mean()) / noise
        if change < VISIBLE:
            self.ended, self.was_small = self.was_large, True
            self.unchanged += finite.tolist()
            return math.sqrt(RUNG) if self.was_large else RUNG
        self.ended, self.was_large = self.was_small, True
        if self.was_small:
            return max(1 / RUNG, math.sqrt(VISIBLE / change))
        return max(LEAST_FACTOR, min(1 / RUNG, math.sqrt(1 / change)))
