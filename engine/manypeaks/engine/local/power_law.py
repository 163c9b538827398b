"""Shows in a few trials that a point is the bottom of a cone, or of the cube of a smooth bowl.

Newton steps fail where the loss is a power of a quadratic, as a root mean square error is where the
fit is exact. A niche's model can still find such a point. If some power of the rises around it fits
a bowl that is centred there, then the loss rises in every direction, also in those not tried.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Accuracy, Check

MOST_COORDINATES = 12
"""With more real coordinates than this, the check would cost as much as a direct search."""
RADII = (1e-8, 1e-5)
"""The least and the greatest distance of the trials, in box widths."""
WIDENING = 30
"""Within those limits, they lie this many of the niche's standard deviations away."""
INNER = 0.4
"""Every second trial lies at this share of the distance, which shows the power."""
SPARE = 6
"""The check has this many trials, and one more for each coordinate, beyond what a fit needs."""
MISFIT = 0.04
"""The largest relative error of the fit that is accepted."""
FLATTEST = 0.05
"""The bowl's least curvature must be this share of its greatest. A flatter one may be a ridge."""
OFF_CENTRE = 0.1
"""The bowl's centre must be within this share of the distance of the trials."""
_POWERS = np.geomspace(1 / 8, 8, 121)


@stored
class PowerLawCheck:
    """A `Refinement` that never moves its point. It sets `failed` if it cannot show it."""

    best: Evaluated
    root: Matrix
    """A row of standard coordinates times this is a move of the real coordinates."""
    enough: float
    draws: list[Vector] = field(default_factory=list)
    """The standard coordinates of each trial that has been asked for."""
    rises: dict[int, float] = field(default_factory=dict)
    failures: int = 0
    accuracy: Accuracy | None = None
    failed: bool = False
    power: float = field(default=1.0, metadata=ADDED)
    """The power of the rises that fits a bowl, once the point has been shown."""

    @classmethod
    def start(
        cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix, enough: float
    ) -> Self | None:
        """Begin at the best point of a niche. Return None if the check cannot be used there."""
        reals = ~space.discrete
        covariance = covariance[np.ix_(reals, reals)]
        widest = math.sqrt(covariance.diagonal().max())
        radius = min(max(WIDENING * sigma * widest, RADII[0]), RADII[1])
        room = np.minimum(best.point - space.lower, space.upper - best.point)
        if reals.sum() > MOST_COORDINATES or (room[reals & ~space.periodic_mask] < radius).any():
            return None
        root = np.linalg.cholesky(covariance).T * (radius / widest)
        return cls(best, np.ascontiguousarray(root), enough)

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return trials in random directions, until there are enough results."""
        checks = []
        for _ in range(self._wanted() - len(self.rises) - outstanding):
            draw, point = rng.standard_normal(len(self.root)), self.best.point.copy()
            draw *= (INNER if len(self.draws) % 2 else 1.0) / math.sqrt(draw @ draw)
            point[~space.discrete] += draw @ self.root
            checks.append(Check(space.snap(point), 0, len(self.draws)))
            self.draws.append(draw)
        return checks

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and give the verdict once there are enough."""
        if self.failed or self.accuracy:
            return
        if (rise := check.loss - self.best.loss) == math.inf:
            self.failures += 1
            self.failed = self.failures > self._wanted() / 4
        elif rise <= 0:
            self.failed = True
        else:
            self.rises[check.slot] = rise
            if len(self.rises) >= self._wanted():
                self._judge()

    def _wanted(self) -> int:
        count = len(self.root)
        return count * (count + 3) // 2 + count + SPARE

    def _judge(self) -> None:
        draws = np.array([self.draws[slot] for slot in self.rises])
        logs, count = np.log(list(self.rises.values())), draws.shape[1]
        one, other = np.triu_indices(count)
        squares = np.einsum("ij,ij->i", draws, draws)[:, None]
        terms = np.hstack([draws, draws[:, one] * draws[:, other]]) / squares
        targets = np.exp((logs - logs.max())[:, None] * _POWERS) / squares
        fits = np.linalg.lstsq(terms, targets, rcond=None)[0]
        misfits = np.abs(terms @ fits - targets).max(axis=0) / targets.mean(axis=0)
        fit, power = fits[:, misfits.argmin()], float(_POWERS[misfits.argmin()])
        curvature = np.zeros((count, count))
        curvature[one, other] = fit[count:]
        bends = np.linalg.eigvalsh(curvature := curvature + curvature.T)
        self.failed = not (misfits.min() < MISFIT and bends[0] > FLATTEST * bends[-1])
        if self.failed:
            return
        off_centre = float(np.linalg.norm(np.linalg.solve(curvature, fit[:count])))
        precision = math.exp(logs.max()) * (2 * max(off_centre, MISFIT)) ** (1 / power)
        self.failed = off_centre > OFF_CENTRE or precision > 10 * self.enough > 0
        if not self.failed:
            self.power = power
            self.accuracy = Accuracy(precision, float(np.linalg.norm(self.root, 2)))
