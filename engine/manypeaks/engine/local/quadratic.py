"""A quadratic model of the loss around one point, and the step to its minimum.

The fit is a Gaussian process whose prior is a Taylor series. Each further order is less likely
than the last, so near points decide the gradient and far ones only the curvature. With few points
the curvature is taken to be the same in all directions, so D + 3 of them are enough to begin.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector

FULL_UP_TO = 24
"""With more parameters than this, the model has no cross terms, because a niche has too few points
to fit them."""
# These are the prior variances of the terms at distance 1. The part of the curvature that differs
# between directions has variance 1, and the part that is the same in all is called even.
LEVEL = 1e4
SLOPE = 1e3
EVEN_CURVATURE = 1e2
CUBIC = 1e-2
QUARTIC = 1e-4
NOISE = 1e-7
_DAMPINGS = np.append(0.0, np.geomspace(1e-4, 1, 40))


class Quadratic(NamedTuple):
    """A model of the rise in loss after a move x: gradient·x + x·curvature·x / 2."""

    gradient: Vector
    curvature: Matrix
    residuals: Vector
    """For each point, the error of a model fitted to all the others."""

    def gain(self, move: Vector) -> float:
        """Return the fall in loss that the model predicts for this move."""
        return -float(move @ (self.gradient + 0.5 * self.curvature @ move))


class Design(NamedTuple):
    """The part of a fit that depends only on where the points are. Make one with `of`."""

    moves: Matrix
    inverse: Matrix
    """The inverse of the Cholesky factor of the kernel."""

    @classmethod
    def of(cls, moves: Matrix) -> "Design":
        """Prepare to fit models to the rises in loss at these `moves` from the centre.

        The moves must be scaled so that the region of interest has a radius of about 1.
        """
        return cls(moves, inverse_factor(_kernel(moves)))

    def residuals(self, rises: Matrix) -> Matrix:
        """Return the leave-one-out errors of a fit to `rises`, or to each of its rows."""
        inverse = self.inverse
        return np.asarray((rises @ inverse.T) @ inverse / np.einsum("ij,ij->j", inverse, inverse))

    def fit(self, rises: Vector) -> Quadratic:
        """Return the model of these rises."""
        moves, inverse = self
        dimension, weights = moves.shape[1], (inverse @ rises) @ inverse
        if dimension <= FULL_UP_TO:
            uneven = (moves.T * weights) @ moves
        else:
            uneven = np.diag(dimension * weights @ moves**2)
        squares = np.einsum("ij,ij->i", moves, moves)
        uneven.flat[:: dimension + 1] += EVEN_CURVATURE * (weights @ squares)
        residuals = weights / np.einsum("ij,ij->j", inverse, inverse)
        return Quadratic(SLOPE * weights @ moves, 2 * uneven, residuals)


def inverse_factor(kernel: Matrix) -> Matrix:
    """Return the inverse of a kernel's lower Cholesky factor, which whitens what it describes."""
    from scipy.linalg import lapack  # SciPy is slow to import, so it is imported on demand.

    return np.asarray(lapack.dtrtri(lapack.dpotrf(kernel, lower=1)[0], lower=1)[0])


def _kernel(moves: Matrix) -> Matrix:
    count, dimension = moves.shape
    full = dimension <= FULL_UP_TO
    inner = moves @ moves.T
    squares = inner.diagonal().copy()
    cross = inner * inner
    kernel = LEVEL + SLOPE * inner + EVEN_CURVATURE * squares[:, None] * squares
    if full:
        kernel += cross * (1 + CUBIC * inner + QUARTIC * cross)
    else:
        kernel += dimension * (moves**2) @ (moves**2).T + CUBIC * cross
    kernel.flat[:: count + 1] += NOISE * (1 + squares) ** 5
    return np.asarray(kernel)


def damping(eigenvalues: Vector, slopes: Vector, radius: float) -> float:
    """Return what to add to the curvature's diagonal for the minimum to lie within `radius`.

    This is Levenberg's damping (1944). `eigenvalues` are those of the curvature in rising order,
    and `slopes` is the gradient along their eigenvectors.
    """
    enough = math.sqrt(slopes @ slopes) / radius + 1e-9 * abs(eigenvalues[-1]) + 1e-100
    # No damping is an option only if the curvature is clearly positive in every direction.
    shares = _DAMPINGS[1:] if eigenvalues[0] <= 1e-9 * enough else _DAMPINGS
    shifts = max(0.0, -1.001 * eigenvalues[0]) + enough * shares
    lengths = ((slopes / (eigenvalues + shifts[:, None])) ** 2).sum(axis=1)
    return float(shifts[np.argmax(lengths <= radius**2 * 1.001)])


def minimum_with(gradient: Vector, curvature: Matrix, move: Vector, held: Mask) -> Vector:
    """Return the move to the model's minimum that keeps the `held` coordinates of `move`."""
    free, move = ~held, np.where(held, move, 0.0)
    if free.any():
        pull = gradient[free] + curvature[free] @ move
        move[free] = -np.linalg.solve(curvature[np.ix_(free, free)], pull)
    return move
