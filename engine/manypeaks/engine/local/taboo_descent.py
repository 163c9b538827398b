"""Descends away from the known basins, by making them taboo for a trust region.

A trust region draws no children that could be rejected. It instead minimises the *quotient* of the
rise in loss and the rise that the known basins predict. This is the deflation of root finding. The
quotient is about 1 throughout a known basin, and 0 at an unknown optimum that is as good. Any slope
that remains therefore points to another basin, even from deep inside a far larger one.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.basin_model import BasinModel
from manypeaks.engine.local.model_descent import ModelDescent
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.start import Start

FAR_POWERS = np.array([0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0])
KNEES = np.geomspace(1e-3, 3, 10)
NEARER = 2 / 3
"""Far from its bottom a basin may level off or soar. Beyond a knee, a prediction is therefore taken
to some power. Both are fitted to the `NEARER` share of the sample that has the lowest predictions.
The knees to choose from are multiples of the median prediction."""
SIGMA = 1.5
"""The first radius, as a multiple of that of a plain descent from the same start."""
ARRIVED = 0.15
"""The descent has reached another basin once the quotient has fallen to this share."""
PROMISING = 0.6
"""One that ends sooner is still followed up if the quotient has fallen to this share."""
LEVEL = 0.02
"""It ends at once if its first D + 2 quotients agree to within this share."""
PATIENCE = (1.5, 0.9)
MOST_TRIALS = 8
"""It also ends once the first number times D + 2 trials have not cut the quotient to the second
share, and after MOST_TRIALS·(D + 2) trials in all."""


@stored
class KnownBasins:
    """Predicts the rise above the `lowest` loss, as if there were no other basins than these."""

    bottoms: list[Evaluated]
    models: list[BasinModel]
    lowest: float
    far_power: float = 1.0
    knee: float = 1.0

    def fit(self, space: Space, points: Matrix, losses: Vector) -> None:
        """Choose the knee and the power beyond it, from a sample of the box."""
        usable = (losses > self.lowest) & (losses < math.inf)
        if not usable.any():
            return
        with np.errstate(all="ignore"):
            rises = self._blend(space, points[usable])
            rows = np.argsort(rises, kind="stable")[: math.ceil(NEARER * len(rises))]
            knees = np.median(rises) * KNEES
            fitted = _bend(rises[rows], FAR_POWERS[:, None, None], knees[:, None])
            errors = np.abs(np.log((losses[usable][rows] - self.lowest) / fitted)).sum(axis=2)
        power, knee = np.unravel_index(np.nan_to_num(errors, nan=math.inf).argmin(), errors.shape)
        self.far_power, self.knee = float(FAR_POWERS[power]), float(knees[knee])

    def quotient(self, space: Space, result: Evaluated) -> float:
        """Return a result's rise over the predicted one, or infinity if there is no such number."""
        with np.errstate(all="ignore"):
            [rise] = _bend(self._blend(space, result.point[None]), self.far_power, self.knee)
            quotient = float((result.loss - self.lowest) / rise)
        return quotient if math.isfinite(quotient) else math.inf

    def _blend(self, space: Space, points: Matrix) -> Vector:
        """Return a smooth minimum of the basins' rises, since a kink would stop the descent."""
        rises = [
            bottom.loss - self.lowest + model.rises(space.offsets(points, bottom.point))
            for bottom, model in zip(self.bottoms, self.models, strict=True)
        ]
        return np.asarray(1 / (1 / np.array(rises)).sum(axis=0))


def _bend(rises: Vector, far_power: float | Matrix, knee: float | Matrix) -> Matrix:
    return np.asarray(rises * (1 + rises / knee) ** (far_power - 1))


@stored
class TabooDescent:
    """One descent of the quotient, which is driven from outside as a `Refinement` is."""

    known: KnownBasins
    descent: ModelDescent
    results: list[Evaluated]
    """The start and each trial, with its own loss."""
    quotients: list[float] = field(default_factory=list)

    @classmethod
    def start(cls, space: Space, start: Start, known: KnownBasins) -> Self | None:
        """Begin at an evaluated start. Return None if the basins predict nothing there."""
        first = Evaluated(start.point, start.loss)
        if not 0 < (quotient := known.quotient(space, first)) < math.inf:
            return None
        shape = np.ones(space.dimension) if start.shape is None else start.shape
        around = Evaluated(start.point, quotient), SIGMA * start.sigma, np.diag(shape**2)
        return cls(known, ModelDescent.start(space, *around), [first], [quotient])

    @property
    def best(self) -> Evaluated:
        """The result with the lowest quotient."""
        return self.results[int(np.argmin(self.quotients))]

    @property
    def promising(self) -> bool:
        """Whether `best` probably lies in another basin."""
        return min(self.quotients) < PROMISING * self.quotients[0]

    @property
    def done(self) -> bool:
        """Whether it has reached another basin, or is getting no nearer to one."""
        quotients, unit = self.quotients, len(self.descent.root) + 2
        least, earlier = min(quotients), quotients[: -round(PATIENCE[0] * unit)]
        return (
            least <= ARRIVED * min(1.0, quotients[0])
            or (len(quotients) == unit and max(quotients) < (1 + LEVEL) * least)
            or least > PATIENCE[1] * min(earlier, default=math.inf)
            or len(quotients) >= MOST_TRIALS * unit
            or self.descent.failed
        )

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the next trials."""
        return self.descent.needs(space, rng, outstanding)

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and plan the next trial once none is awaited."""
        self.results.append(result := Evaluated(check.point, check.loss))
        self.quotients.append(quotient := self.known.quotient(space, result))
        self.descent.observe(space, Check(check.point, check.batch, check.slot, loss=quotient))
