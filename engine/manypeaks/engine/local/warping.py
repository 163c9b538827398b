"""Monotone transforms of the loss, under which a basin may be closer to a quadratic.

A user may minimise f, its logarithm or its cube, and the search should cost about the same. These
are the power transforms of Box and Cox (1964), applied to the rise above a niche's best loss.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector


class Warp(NamedTuple):
    """The transform of a rise r to c·((1 + r/c)^p − 1)/p, whose slope is 1 where r is 0."""

    power: float
    """p. Where it is 0, the transform is c·log(1 + r/c)."""
    shift: float
    """c, which is the guess of how far the best loss is above the basin's lowest."""

    def of(self, rise: float) -> float:
        """Return the transform of one rise. A fall past the guessed bottom only reaches it."""
        if self.power == 1:
            return rise
        log = math.log1p(max(rise / self.shift, -0.999999))
        if self.power == 0:
            return self.shift * log
        return self.shift * math.expm1(min(700.0, self.power * log)) / self.power

    def gain(self, warped: float) -> float:
        """Return the fall in loss that a transformed fall of this size stands for."""
        if self.power == 1 or warped <= 0:
            return warped
        if self.power == 0:
            return -self.shift * math.expm1(-warped / self.shift)
        left = max(0.0, 1 - self.power * warped / self.shift)
        return self.shift * (1 - math.pow(left, 1 / self.power))


class Warps:
    """Transforms that are tried together, for rises whose usual size is 1."""

    def __init__(self, shifts_by_power: dict[float, Iterable[float]]) -> None:
        self.warps = [
            Warp(power, float(shift))
            for power, shifts in shifts_by_power.items()
            for shift in shifts
        ]
        self._powers, self._shifts = np.array(self.warps).T[:, :, None]
        self._is_log = self._powers == 0
        self._factors = self._shifts / np.where(self._is_log, 1.0, self._powers)

    def apply(self, rises: Vector) -> tuple[Matrix, Vector]:
        """Return a row of transformed rises for each warp, and the mean logarithm of its slope."""
        logs = np.log1p(np.maximum(rises, 0.0) / self._shifts)
        values = self._factors * np.where(self._is_log, logs, np.expm1(self._powers * logs))
        return values, (self._powers[:, 0] - 1) * logs.sum(axis=1) / len(rises)


NONE = Warp(1.0, 1.0)
COARSE = Warps(
    {
        0.0: (1.0, 0.1, 0.01),
        1 / 3: (0.1, 1e-2, 1e-3, 1e-5),
        0.5: (0.03, 1e-3),
        2.0: (3.0, 1.0, 0.4, 0.15),
    }
)
"""The transforms for the surrogate of CMSA-ES. They undo an exponential, a cube and a square, and
round off a cone. Among ripples, more would fit by chance too often."""
FINE = Warps(
    {
        NONE.power: [NONE.shift],
        0.0: np.geomspace(1e-4, 10, 11),
        1 / 3: np.geomspace(1e-7, 1, 15),
        0.5: np.geomspace(1e-4, 1, 9),
        2.0: np.geomspace(1e-3, 10, 17),
        30.0: np.geomspace(3, 120, 9),
    }
)
"""The transforms for a trust region. The first changes nothing, and the last undo a logarithm."""
