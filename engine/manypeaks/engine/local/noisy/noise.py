"""Estimates the noise at the centre of a region, and tells it apart from a model's lack of fit."""

import math

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.noisy.regression import Surface

LEAST_SHARE = 1e-9
"""Noise that vanishes at the optimum counts as at least this share of the noise at the start. Each
further factor of ten costs about one batch."""
DOUBTFUL_CHANCE = 0.1
MISFIT_CHANCE = 0.01
RUGGED_CHANCE = 1e-3
"""The three levels of the lack-of-fit test. Higher ones hold back the region more often for no
reason, above all when the noise has heavy tails."""
MISFIT_RATIO = 1.3
"""Residuals up to this many times the noise are accepted, however significant the excess is."""
_MOST_KURTOSIS = 4.0
_SMALLEST = 1e-150  # Its square is still a normal float.


@stored
class LocalNoise:
    """The standard deviation of the loss near one point."""

    deviation: float
    least: float = 0.0
    """The floor for noise that vanishes."""
    misfit: bool = False
    """Whether the last model left residuals that are too large to be noise alone."""
    doubtful: bool = False
    """Whether they may have been. More repeats will tell."""
    rugged: bool = False
    """Whether they certainly were, as when a region spans many basins and looks like noise."""

    def set_floor(self) -> None:
        """Take the present deviation as the one at the start."""
        self.least = LEAST_SHARE * self.deviation

    def adopt(self, estimate: float, losses: Vector) -> None:
        """Take an estimate, but none that is finer than the `losses` can show. 0 is no estimate."""
        values, counts = np.unique(losses[np.isfinite(losses)], return_counts=True)
        floor = max(self.least, _SMALLEST)
        if len(values):
            floor = max(floor, 4 * math.ulp(np.abs(values).min()))
        if len(values) > 1 and counts.max() > 2:
            # Counts often repeat exactly, which does not mean that they have no noise.
            floor = max(floor, float(np.diff(values).min()) / 3)
        self.deviation = max(estimate or self.deviation, floor)

    def measure(self, surface: Surface, points: Matrix, losses: Vector, level: float) -> None:
        """Estimate the noise where the mean loss is `level`, from the data behind a fit.

        The residuals are many, but include any lack of fit. The repeats are few, but are pure
        noise. The first are used unless an F-test against the second rejects them.
        """
        from scipy.special import fdtrc  # SciPy is slow to import, so it is imported on demand.

        relative = surface.relative_at(level)
        pure, freedom = pure_error(points, losses, surface.relative / relative)
        scatter = surface.scatter * relative
        self.adopt(pure, losses)
        ratio = min(scatter / self.deviation, 1 / _SMALLEST)
        # Heavy tails make a variance less certain, as if it had fewer degrees of freedom.
        share = 1 / (1 + min(max(surface.kurtosis, 0.0), _MOST_KURTOSIS) / 2)
        chance = float(fdtrc(share * surface.freedom, max(share * freedom, 1), ratio**2))
        self.doubtful = ratio > MISFIT_RATIO and chance < DOUBTFUL_CHANCE
        self.misfit = self.doubtful and chance < MISFIT_CHANCE
        self.rugged = self.doubtful and chance < RUGGED_CHANCE
        if not self.misfit:
            # The estimate stays within what the repeats allow.
            error = 1 / math.sqrt(freedom + 1)
            most = self.deviation * (1 + 2.5 * error) if pure else math.inf
            self.adopt(min(max(scatter, pure * (1 - error)), most), losses)


def pure_error(points: Matrix, losses: Vector, relative: Vector) -> tuple[float, int]:
    """Return the deviation among repeats of the same point, and its degrees of freedom.

    Each loss is taken to have `relative` times that deviation.
    """
    keys: dict[bytes, int] = {}
    groups = np.array([keys.setdefault(point.tobytes(), len(keys)) for point in points], dtype=int)
    if not (freedom := len(points) - len(keys)):
        return 0.0, 0
    means = np.bincount(groups, losses) / np.bincount(groups)
    return math.hypot(*((losses - means[groups]) / relative).tolist()) / math.sqrt(freedom), freedom
