"""An evolution strategy that adapts its distribution to a quadratic regression on ranks.

CMA-ES estimates how to move and reshape its distribution by a weighted sum over one generation.
This strategy estimates the same natural gradient by ridge regression over several, which removes
much of the sampling error. It can therefore learn the shape of an edge or a kink in fewer trials.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored

MAX_GENERATION = 40
MAX_WINDOW = 150
MAX_STD = 0.1
CURVATURE_PRIOR = 0.95
RADIAL_PRIOR = 0.28
RIDGE = 0.2
RANK_POWER = 0.7
MEAN_RATE = 4.0
MEAN_DAMPING = 2.5
SHAPE_RATE = 1.12
PATH_RATE = 0.18
STRETCH_RATE = 0.09
PATH_GROWTH = 0.137
SUCCESS_GROWTH = 0.69
SUCCESS_SHARE = 0.2
DRIFT = 0.011
MAX_CHANGE = 0.7
BOUND_PENALTY = 0.3


def generation_size(dimension: int) -> int:
    """Return the number of samples between two updates."""
    return min(MAX_GENERATION, max(4, round(0.75 * (3 + dimension))))


@stored
class RankStrategy:
    """A normal distribution, and the recent samples from which it is adapted.

    A sample is held as a row z of standard coordinates, which stands for `mean + z @ root`.
    """

    mean: Vector
    root: Matrix
    whitening: Matrix
    """The inverse of `root`."""
    samples: Matrix
    losses: Vector
    excesses: Vector
    """How far each sample was outside the box, in standard deviations."""
    path: Vector
    """The moving average of the mean's steps."""
    anchor: Vector
    """The best sample so far, which the mean may not leave far behind."""

    @classmethod
    def around(cls, mean: Vector, root: Matrix) -> Self:
        """Return a distribution with no samples yet, whose mean is the best known point."""
        zero, none = np.zeros(len(mean)), np.zeros(0)
        samples = np.zeros((0, len(mean)))
        whitening = np.asarray(np.linalg.inv(root), dtype=float)
        return cls(mean, root, whitening, samples, none, none, zero, zero)

    def length(self) -> float:
        """Return the root mean square distance of a sample from the mean."""
        return math.sqrt(np.vdot(self.root, self.root))

    def thickness(self) -> float:
        """Return about the least standard deviation that any direction has."""
        return 1 / math.sqrt(np.vdot(self.whitening, self.whitening))

    def update(self, samples: Matrix, losses: Vector, excesses: Vector, successes: float) -> None:
        """Adapt to a generation, of which the share `successes` beat the best earlier point."""
        dimension = len(self.mean)
        window = min(MAX_WINDOW, round(0.36 * dimension * (dimension + 1) + 3.3 * (dimension + 2)))
        self.samples = np.concatenate([self.samples, samples])[-window:]
        self.losses = np.concatenate([self.losses, losses])[-window:]
        self.excesses = np.concatenate([self.excesses, excesses])[-window:]
        scores = rank_scores(self.losses) + BOUND_PENALTY * self.excesses
        slope, curvature = fit_quadratic(self.samples, scores)

        bend = max(0.0, float(slope @ curvature @ slope)) / (float(slope @ slope) + math.ulp(1.0))
        step = -MEAN_RATE / (1 + MEAN_DAMPING * bend) * slope
        self.path = self.path + PATH_RATE * (4 / dimension) ** 0.25 * (step - self.path)
        change = STRETCH_RATE * self.path[:, None] * self.path - SHAPE_RATE * curvature
        growth = (PATH_GROWTH * min(3.0, float(self.path @ self.path)) + DRIFT) * 4 / dimension
        change.flat[:: dimension + 1] += growth + SUCCESS_GROWTH * max(0, successes - SUCCESS_SHARE)

        lead = step - self.anchor
        reach = 3 + 2 * math.sqrt(dimension)
        if (distance := math.sqrt(lead @ lead)) > reach:
            step = self.anchor + lead * (reach / distance)
        self.move(step)
        logs, axes = np.linalg.eigh(change)
        self._stretch(axes, np.exp(np.minimum(np.maximum(logs, -MAX_CHANGE), MAX_CHANGE)))

    def move(self, step: Vector) -> None:
        """Move the mean by a step in standard coordinates."""
        self.mean = self.mean + step @ self.root
        self.samples, self.anchor = self.samples - step, self.anchor - step

    def scale(self, factor: float) -> None:
        """Multiply the standard deviation in every direction by `factor`."""
        self.root, self.whitening = self.root * factor, self.whitening / factor
        self.samples, self.anchor = self.samples / factor, self.anchor / factor

    def limit(self) -> None:
        """Shorten each axis that is longer than `MAX_STD`."""
        if self.length() > MAX_STD:
            axes, lengths, _ = np.linalg.svd(self.root)
            self._stretch(axes, MAX_STD / np.maximum(lengths, MAX_STD))

    def _stretch(self, axes: Matrix, factors: Vector) -> None:
        inverse = (axes / factors) @ axes.T
        self.root, self.whitening = (axes * factors) @ axes.T @ self.root, self.whitening @ inverse
        self.samples, self.anchor = self.samples @ inverse, self.anchor @ inverse


def rank_scores(losses: Vector) -> Vector:
    """Return scores of mean 0 and variance 1 that rise with the rank. Ties share a score."""
    ordered = np.sort(losses)
    scores = (ordered.searchsorted(losses) + ordered.searchsorted(losses, "right")) ** RANK_POWER
    scores -= scores.sum() / len(scores)
    standard: Vector = scores / (math.sqrt(scores @ scores / len(scores)) + 1e-9)
    return standard


def fit_quadratic(samples: Matrix, scores: Vector) -> tuple[Vector, Matrix]:
    """Return g and H of the model c + g·z + zᵀ·H·z, fitted by kernel ridge regression."""
    count, dimension = samples.shape
    products = samples @ samples.T
    squares = products.diagonal()
    radial = squares - dimension
    shape = CURVATURE_PRIOR / dimension**2
    size = (RADIAL_PRIOR / 2 - shape) / dimension
    kernel = products * (1 / dimension + shape * products)
    kernel += radial[:, None] * (size * radial - shape) + (1 - shape * squares)
    kernel.flat[:: count + 1] += RIDGE * (1 + 0.7 * (squares / dimension) ** 2)
    weights = np.linalg.solve(kernel, scores)
    curvature = (samples.T * (shape * weights)) @ samples
    curvature.flat[:: dimension + 1] += weights @ (size * radial - shape)
    return weights @ samples / dimension, curvature
