"""The edge of a region in which trials fail, fitted by logistic regression.

The log-odds of lying beyond the edge are a quadratic in the move. A trial may also fail by chance
anywhere, at a rate that is fitted too, so that such failures make no edge and do not shift one.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.local.noisy.polynomial import Terms, terms_for

SHARPNESS = 60.0
"""The prior deviation of the log-odds' slope across the region. A sharper edge can be approached
more closely, but follows single trials more."""
BEND = 0.3
"""The prior deviation of the quadratic terms, as a share of `SHARPNESS`."""
MARGIN = 1.5
"""A centre keeps to where the log-odds of failing are below minus this. A wider margin wastes fewer
repeats, but stops further from an optimum on the edge."""
EVIDENCE = 3.0
"""An edge must raise the log-likelihood by this much, and by 1 more for each coordinate."""
_ITERATIONS = 30


class Edge(NamedTuple):
    """A constraint on moves, which holds where `excess` is at most 0."""

    terms: Terms
    coefficients: Vector

    def excess(self, moves: Matrix) -> Vector:
        """Return by how much the log-odds of failing at each move are above the safe level."""
        return self.terms.at(moves)[:, : self.terms.quadratic] @ self.coefficients + MARGIN

    def gradients(self, moves: Matrix) -> Matrix:
        """Return the gradient of `excess` at each move."""
        return self.terms.gradients(self.coefficients, moves)

    def project(self, moves: Matrix, excess: Vector) -> Matrix:
        """Return the moves, each shifted across the edge until it has about the given `excess`."""
        for _ in range(3):
            gradients = self.gradients(moves)
            slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1.0)
            lengths = np.clip((self.excess(moves) - excess) / slopes, -0.5, 0.5)
            moves = moves - gradients * (lengths / slopes)[:, None]
        return moves

    def inside(self, moves: Matrix) -> Matrix:
        """Return the moves, with those beyond the edge brought back to it."""
        return self.project(moves, np.minimum(self.excess(moves), 0.0))

    def design(self, moves: Matrix, rng: np.random.Generator) -> Matrix:
        """Return a design in which the moves beyond the edge, which would fail, locate it."""
        excess = self.excess(moves)
        near = MARGIN * (1 + 1.5 * rng.standard_normal(len(moves)))
        return self.project(moves, np.minimum(excess, near))


def find_edge(moves: Matrix, failed: Mask) -> Edge | None:
    """Return the edge that explains the failures, or None if chance explains them as well."""
    count, failures = len(failed), int(failed.sum())
    if not 1 < failures < count:
        return None
    terms = terms_for(moves.shape[1])
    values = terms.at(moves)[:, : terms.quadratic]
    by_chance = failures * math.log(failures / count) + (count - failures) * math.log1p(
        -failures / count
    )
    # A plane has too few terms to fit chance failures, so it decides whether there is an edge.
    priors = np.full(terms.size + 1, SHARPNESS)
    plane, rate, likelihood = _logistic(
        values[:, : len(priors)], failed, priors, np.zeros(len(priors)), failures / count / 4
    )
    if likelihood - by_chance < EVIDENCE + terms.size:
        return None
    bends = terms.quadratic - len(priors)
    priors = np.append(priors, np.full(bends, BEND * SHARPNESS))
    return Edge(terms, _logistic(values, failed, priors, np.pad(plane, (0, bends)), rate)[0])


def _logistic(
    values: Matrix, failed: Mask, priors: Vector, start: Vector, rate: float
) -> tuple[Vector, float, float]:
    """Return the likeliest coefficients, the rate of chance failures, and the log-likelihood.

    This is the EM algorithm, with one damped Newton step for each maximisation.
    """
    from scipy.special import expit  # SciPy is slow to import, so it is imported on demand.

    def log_likelihood(coefficients: Vector) -> float:
        odds = values @ coefficients
        chances = np.where(failed, rate + (1 - rate) * expit(odds), 1 - rate)
        return float(np.log(chances).sum() - np.logaddexp(0, odds[~failed]).sum())

    def merit(coefficients: Vector) -> float:
        return log_likelihood(coefficients) - float(((coefficients / priors) ** 2).sum()) / 2

    coefficients = start
    for _ in range(_ITERATIONS):
        beyond = expit(values @ coefficients)
        blamed = failed * beyond / (rate + (1 - rate) * beyond)
        rate = float(((failed - blamed).sum() + 0.01) / ((1 - blamed).sum() + 1))
        curvature = (values.T * (beyond * (1 - beyond))) @ values + np.diag(priors**-2)
        step = np.linalg.solve(curvature, (blamed - beyond) @ values - coefficients / priors**2)
        before = merit(coefficients)
        while (gain := merit(coefficients + step) - before) < -1e-6:
            step /= 2
        coefficients = coefficients + step
        if gain < 1e-2:
            break
    return coefficients, rate, log_likelihood(coefficients)
