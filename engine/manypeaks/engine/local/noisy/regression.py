"""A weighted Bayesian regression of noisy losses on the moves within a region.

The quadratic terms are free. The cubic and quartic ones have a normal prior whose scale is chosen
by the restricted likelihood, so they cost precision only where the data call for them. The noise
may rise or fall linearly with the fitted loss.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.local.noisy.polynomial import Terms, terms_for

HIGHER_SCALES = np.geomspace(1.1, 800, 16)
"""The scales that the higher terms may have, in standard deviations of the noise. A larger first
one allows for more bias that the data do not show, and so ends the search later."""
NOISE_RATIOS = np.array([1.0, 0.3, 0.6, 1.7, 3.0, 6.0, 15.0, 50.0])
"""The ratios that the noise at the highest fitted loss may have to the noise at the lowest."""
UNEVEN_NOISE_EVIDENCE = 2.0
"""The log-likelihood by which another ratio must beat 1. Less would fit chance patterns."""
HUBER = 3.0
"""A residual beyond this many standard deviations loses weight (Huber, 1964). A lower limit resists
heavy tails better, but moves the fit from the mean of skewed noise towards its median."""
_RIDGE = 1e-9
_REWEIGHTINGS = 2


class Surface(NamedTuple):
    """A fitted model of the mean loss."""

    terms: Terms
    coefficients: Vector
    root: Matrix
    """The posterior covariance of the coefficients is `root @ root.T`."""
    hessian: Matrix
    """The curvature of the best quadratic, which is an average over the region."""
    hessian_error: float
    """The standard error of that curvature along a typical direction."""
    scatter: float
    """The standard deviation of the residuals where the fitted loss is lowest."""
    lowest: float
    growth: float
    """The share by which that deviation grows with each unit of loss above `lowest`."""
    relative: Vector
    """The deviation of each point, as a multiple of `scatter`."""
    kurtosis: float
    """The excess kurtosis of the residuals, which is 0 for normal noise."""
    freedom: float
    """The degrees of freedom of the residuals."""
    excess: float
    """The variance that the higher terms explain, as a share of that of the residuals."""
    chance: float
    """The p-value of the F-test that the loss is the same everywhere."""

    def at(self, moves: Matrix) -> Vector:
        """Return the mean loss at each move."""
        return self.terms.at(moves) @ self.coefficients

    def gradients(self, moves: Matrix) -> Matrix:
        """Return the gradient at each move."""
        return self.terms.gradients(self.coefficients, moves)

    def rises(self, moves: Matrix, origin: Vector) -> tuple[Vector, Matrix]:
        """Return the rise from `origin` to each move, and a root of the rises' covariance."""
        change = self.terms.at(moves) - self.terms.at(origin[None])
        return change @ self.coefficients, change @ self.root

    def relative_at(self, loss: float) -> float:
        """Return the deviation at this mean loss, as a multiple of `scatter`."""
        return max(1 + self.growth * max(loss - self.lowest, 0.0), float(self.relative.min()))


class _Solution(NamedTuple):
    coefficients: Vector
    root: Matrix
    """A root of the covariance, for noise of variance 1."""
    quadratic: Vector
    quadratic_root: Matrix
    variance: float
    freedom: float
    excess: float
    chance: float


def fit(moves: Matrix, losses: Vector) -> Surface:
    """Fit finite losses, which must outnumber the quadratic terms."""
    terms = terms_for(moves.shape[1])
    values = terms.at(moves)
    shift = float(np.median(losses))
    unit = float(np.abs(losses - shift).max()) or 1.0
    targets = (losses - shift) / unit
    relative = weights = np.ones(len(losses))
    lowest = growth = 0.0
    solution = _solve(values, targets, weights, terms.quadratic)
    for _ in range(_REWEIGHTINGS):
        fitted = values @ solution.coefficients
        leverages = ((values @ solution.root) ** 2).sum(axis=1) * weights**2
        residuals = (targets - fitted) / np.sqrt(np.maximum(1 - leverages, 0.05))
        lowest, span = float(fitted.min()), float(np.ptp(fitted)) or 1.0
        growth = (_noise_ratio((fitted - lowest) / span, residuals) - 1) / span
        relative = 1 + growth * (fitted - lowest)
        sizes = np.abs(residuals / relative)
        limit = HUBER * math.sqrt(np.mean(sizes**2)) or 1.0
        last, weights = weights, np.sqrt(limit / np.maximum(sizes, limit)) / relative
        if np.abs(weights / last - 1).max() < 0.1:
            break
        solution = _solve(values, targets, weights, terms.quadratic)

    squared = ((targets - values @ solution.coefficients) / relative) ** 2
    scatter = unit * math.sqrt(solution.variance)
    coefficients = unit * solution.coefficients
    coefficients[0] += shift
    first, second = terms.factors[: terms.quadratic, :2].T
    squares = solution.quadratic_root[(first == second) & (first < terms.size)]
    return Surface(
        terms,
        coefficients,
        scatter * solution.root,
        unit * terms.hessian(solution.quadratic),
        2 * scatter * float(np.median(np.linalg.norm(squares, axis=1))),
        scatter,
        shift + unit * lowest,
        growth / unit,
        relative,
        float(np.mean(squared**2) / (np.mean(squared) ** 2 or 1.0)) - 3,
        solution.freedom,
        solution.excess,
        solution.chance,
    )


def _noise_ratio(heights: Vector, residuals: Vector) -> float:
    """Return the likeliest of `NOISE_RATIOS`, given each point's fitted height from 0 to 1."""
    relative = 1 + (NOISE_RATIOS[:, None] - 1) * heights
    # The likelihood is that of Laplace's distribution, which one outlier sways less.
    sizes = np.abs(residuals / relative).mean(axis=1) + np.finfo(float).tiny
    costs = len(heights) * np.log(sizes) + np.log(relative).sum(axis=1)
    costs[0] -= UNEVEN_NOISE_EVIDENCE
    return float(NOISE_RATIOS[costs.argmin()])


def _solve(values: Matrix, targets: Vector, weights: Vector, free: int) -> _Solution:
    """Regress with no prior on the first `free` terms, and a normal prior on the others."""
    from scipy.linalg import lapack  # SciPy is slow to import, so it is imported on demand.
    from scipy.special import fdtrc

    values, targets = values * weights[:, None], targets * weights
    low, high = values[:, :free], values[:, free:]
    gram = low.T @ low
    gram.flat[:: free + 1] += _RIDGE * (gram.diagonal() + gram[0, 0] / free**2)
    low_root = lapack.dtrtri(np.linalg.cholesky(gram), lower=1)[0].T
    quadratic = low_root @ (targets @ low @ low_root)
    aliases = low_root @ (low_root.T @ (low.T @ high))
    rest, high = targets - low @ quadratic, high - low @ aliases

    strengths, vectors = np.linalg.eigh(high.T @ high)
    strengths, pulls = np.maximum(strengths, 0.0), rest @ high @ vectors
    spare, total = len(targets) - free, float(rest @ rest) + math.ulp(1.0) ** 2
    # The prior is in units of the typical noise, so that it does not depend on the weights' scale.
    scales = HIGHER_SCALES / np.median(weights)
    precisions = strengths + scales[:, None] ** -2
    squares = np.maximum(total - (pulls**2 / precisions).sum(axis=1), _RIDGE * total)
    costs = spare * np.log(squares) + np.log(precisions * scales[:, None] ** 2).sum(axis=1)
    odds = np.exp((costs.min() - costs) / 2) / np.sqrt(scales)
    precision = strengths + math.exp(odds @ np.log(scales) / odds.sum()) ** -2

    higher, high_root = vectors @ (pulls / precision), vectors / np.sqrt(precision)
    root = np.block([[low_root, -aliases @ high_root], [np.zeros((len(higher), free)), high_root]])
    variance = max(total - float(pulls**2 @ (1 / precision)), _RIDGE * total) / spare
    level = weights * (weights @ targets) / (weights @ weights)
    explained = max(float(((targets - level) ** 2).sum()) - total, 0.0)
    return _Solution(
        np.concatenate([quadratic - aliases @ higher, higher]),
        root,
        quadratic,
        low_root,
        variance,
        max(spare - float((strengths / precision).sum()), 1.0),
        total / spare / variance - 1,
        float(fdtrc(free - 1, spare, explained / (free - 1) / (total / spare))),
    )
