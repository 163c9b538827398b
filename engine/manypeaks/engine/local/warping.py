"""Monotone transforms of the loss, under which a basin may be closer to a quadratic.

A user may minimise f, its logarithm or its cube, and the search should cost about the same. These
are the power transforms of Box and Cox (1964), applied to the rise above a niche's best loss.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector


class Warp(NamedTuple):
    """The transform of a rise r to c·((1 + r/c)^p − 1)/p, whose slope is 1 where r is 0."""

    power: float
    """p. Where it is 0, the transform is c·log(1 + r/c)."""
    shift: float
    """c, which is the guess of how far the best loss is above the basin's lowest."""

    def gain(self, warped: float) -> float:
        """Return the fall in loss that a transformed fall of this size stands for."""
        if self.power == 1 or warped <= 0:
            return warped
        if self.power == 0:
            return -self.shift * math.expm1(-warped / self.shift)
        left = max(0.0, 1 - self.power * warped / self.shift)
        return self.shift * (1 - math.pow(left, 1 / self.power))


NONE = Warp(1.0, 1.0)
WARPS = [
    *(Warp(0.0, shift) for shift in (1.0, 0.1, 0.01)),
    *(Warp(1 / 3, shift) for shift in (0.1, 1e-2, 1e-3, 1e-5)),
    *(Warp(0.5, shift) for shift in (0.03, 1e-3)),
    *(Warp(2.0, shift) for shift in (3.0, 1.0, 0.4, 0.15)),
]
"""The transforms that are tried, for rises whose usual size is 1. They undo an exponential, a cube
and a square, and round off a cone. More would fit by chance too often."""
_POWERS, _SHIFTS = np.array(WARPS).T[:, :, None]


def warped(rises: Vector) -> Matrix:
    """Return the rises under each of the `WARPS`, with a row for each."""
    logs = np.log1p(np.maximum(rises, 0.0) / _SHIFTS)
    powers = np.expm1(_POWERS * logs) / np.where(_POWERS == 0, 1.0, _POWERS)
    return np.asarray(_SHIFTS * np.where(_POWERS == 0, logs, powers))
