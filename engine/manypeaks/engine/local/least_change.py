"""A quadratic model that fits the latest points, and changes its curvature as little as it can.

This is the idea of Powell's NEWUOA (2006). The curvature carries what earlier points showed, so a
model needs far fewer points than it has terms. Here it is the mean of a Gaussian process, whose
variance also shows in which direction the slope is least known. Its likelihood chooses a transform
of the losses (`warping.py`), so that f, exp(f) and f³ take about as many trials.

Lengths are in the metric of a trust region, whose radius is 1.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.local import quadratic, warping
from manypeaks.engine.local.warping import Warp

# These are prior variances at distance 1, where that of a change in the curvature is 1. The even
# part of that change is the same in all directions.
SLOPE = 1e3
EVEN_CURVATURE = 10.0
CUBIC = 2e-4
NOISE = 1e-7
NOISE_POWER = 3.5
"""A point's error grows with this power of its squared distance, so far points count for less."""
SPARE_POINTS = 4
WARP_MARGIN = 6.0
"""The losses are transformed only with `SPARE_POINTS` more points than coordinates, and only if
that adds `WARP_MARGIN` to the logarithm of their likelihood. A smaller margin follows chance."""
WARPS_UP_TO = 12
"""With more coordinates than this, a model has so few points for its terms that a transform would
only make up for its own errors."""


class LeastChange(NamedTuple):
    """A model of the rise in loss after a move z: gradient·z + z·curvature·z / 2."""

    gradient: Vector
    curvature: Matrix
    whitened: Matrix
    """The moves, multiplied by the inverse of the kernel's Cholesky factor."""
    warp: Warp
    """The transform of the rises that the model describes."""

    @classmethod
    def fit(
        cls,
        moves: Matrix,
        rises: Vector,
        curvature: Matrix,
        warped: bool,
        first: Warp = warping.NONE,
    ) -> Self:
        """Return the model of these rises whose curvature is nearest to the given one.

        That curvature may have been fitted to `warped` rises. The transform `first` is used unless
        another is clearly better.
        """
        count, dimension = moves.shape
        inner = moves @ moves.T
        squares, even = inner.diagonal(), EVEN_CURVATURE / dimension
        kernel = inner * (SLOPE + inner * (1 + CUBIC * inner)) + even * squares[:, None] * squares
        kernel.flat[:: count + 1] += (
            NOISE * squares**NOISE_POWER + 1e-11 * kernel.diagonal() + 1e-14
        )
        inverse = quadratic.inverse_factor(kernel)
        expected = inverse @ ((moves @ curvature) * moves).sum(axis=1) / 2
        plain = rises if first is warping.NONE else np.array([*map(first.of, rises.tolist())])
        warp, seen, scale = first, inverse @ plain, 1.0
        if count >= dimension + SPARE_POINTS and dimension <= WARPS_UP_TO:
            warp, seen, scale = _likeliest(
                inverse, rises, expected, count - dimension, warped, first
            )
        weights = (seen - scale * expected) @ inverse
        curvature = scale * curvature + 2 * (moves.T * weights) @ moves
        curvature.flat[:: dimension + 1] += 2 * even * (weights @ squares)
        return cls(SLOPE * weights @ moves, curvature, inverse @ moves, warp)

    def rise(self, move: Vector) -> float:
        """Return the rise in loss that the model predicts for this move."""
        return float(move @ (self.gradient + self.curvature @ move / 2))

    def least_known(self) -> tuple[float, Vector]:
        """Return the greatest variance that the slope has along a unit vector, and that vector."""
        known, axes = np.linalg.eigh(self.whitened.T @ self.whitened)
        return SLOPE * (1 - SLOPE * float(known[0])), axes[:, 0]


def _likeliest(
    inverse: Matrix, rises: Vector, expected: Vector, freedom: int, warped: bool, first: Warp
) -> tuple[Warp, Vector, float]:
    """Return the likeliest transform, the whitened rises under it, and the old curvature's factor.

    A transform leaves the contours as they were, so only the size of the curvature is fitted anew.
    Without one, now and last time, that size is kept too.
    """
    usual = float(np.sort(rises)[len(rises) // 2])
    if not usual > 0:
        return warping.NONE, inverse @ rises, 1.0
    values, log_slopes = warping.FINE.apply(rises / usual)
    if first is not warping.NONE:
        own = warping.Warps({first.power: [first.shift / usual]})
        [values[0]], [log_slopes[0]] = own.apply(rises / usual)
    seen = usual * values @ inverse.T
    scales = np.maximum(0.0, seen @ expected / (expected @ expected or math.inf))
    if not warped:
        scales[0] = 1.0
    misfits = seen - scales[:, None] * expected
    costs = freedom * (np.log(np.einsum("ij,ij->i", misfits, misfits)) / 2 - log_slopes)
    costs[0] -= WARP_MARGIN
    row = int(np.where(costs < math.inf, costs, math.inf).argmin())
    power, shift = warping.FINE.warps[row]
    return Warp(power, shift * usual) if row else first, seen[row], float(scales[row])


def bounded_step(gradient: Vector, curvature: Matrix, metric: Matrix, room: Matrix) -> Vector:
    """Return a move that minimises a model within the box, and within about the trust region.

    Everything is in box widths here. The region holds the moves with move·metric·move ≤ 1, and the
    rows of `room` are the lowest and highest moves that the bounds allow. Raises `LinAlgError` if
    the model gives no finite move.
    """
    move = np.zeros(len(gradient))
    held: Mask = ((room[0] == 0) & (gradient > 0)) | ((room[1] == 0) & (gradient < 0))
    while not held.all():
        free = np.ix_(~held, ~held)
        root = np.linalg.inv(np.linalg.cholesky(metric[free])).T
        bends, axes = np.linalg.eigh(root.T @ curvature[free] @ root)
        slopes = (gradient + curvature @ move)[~held] @ root @ axes
        wanted = move.copy()
        wanted[~held] = -root @ (axes @ (slopes / (bends + quadratic.damping(bends, slopes, 1.0))))
        if not np.isfinite(wanted).all():
            raise np.linalg.LinAlgError("the model has overflowed")
        inside = np.minimum(np.maximum(wanted, room[0]), room[1])
        if not (outside := inside != wanted).any():
            return wanted
        # Only the bound that is met first holds its coordinate. The others may then be clear.
        first = int(np.where(outside, inside / np.where(outside, wanted, 1.0), math.inf).argmin())
        held[first], move[first] = True, inside[first]
    return move
