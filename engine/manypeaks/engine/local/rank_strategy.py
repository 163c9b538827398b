"""An evolution strategy that adapts its distribution to a quadratic regression on ranks.

CMA-ES estimates how to move and reshape its distribution by weighted sums over one generation. This
strategy estimates the same slope and curvature by ridge regression over several, which removes much
of the sampling error. It therefore learns the shape of an edge or a kink in fewer trials.

Its rates were tuned together on edges, corners and kinks in 2, 4 and 9 dimensions. Each is given
for 4 dimensions, and `Rates.of` scales it to others.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored

MAX_GENERATION = 40
MAX_WINDOW = 150
"""The most samples that a generation and the regression have. More learn a shape better in many
dimensions, but take more memory and time."""
MAX_STD = 0.1
"""The longest axis, in box widths. Only a direction that has no effect grows this far."""
SHAPE_PRIOR = 0.3
SIZE_PRIOR = 0.14
"""The variance of the scores that is expected from the curvature's shape and from its trace, where
that from the slope is 1. Larger values learn faster, but follow chance more."""
RIDGE = 0.28
"""The variance of a score that a quadratic is not expected to explain."""
FAR_RIDGE = 0.2
"""How fast that variance grows for samples that the distribution has left behind."""
WORST_RIDGE = 10.0
WORST_POWER = 6
"""It grows by the first times the rank's quantile to the power of the second. A quadratic fits the
worst samples least, as they include the failures, but they alone show where an edge is."""
MEAN_RATE = 2.5
SHAPE_RATE = 3.3
"""The multiples of the slope and of the curvature by which the mean and the axes' logarithms move.
Higher rates descend faster until their errors dominate."""
PATH_RATE = 0.27
"""The weight of the latest step in the path. A lower one averages over more generations."""
MOMENTUM = 0.6
"""The share of the path that is added to each step. It helps along valleys, but can overshoot."""
PATH_GROWTH = 0.41
SUCCESS_GROWTH = 0.38
STEADY_GROWTH = 0.076
"""How much the distribution grows in a generation: with the squared length of its path, with its
share of successes, and regardless. More growth stalls less, but converges more slowly."""
LONGEST_PATH = 1.5
SUCCESS_SHARE = 0.2
"""A squared path above the first adds no more growth, and a share below the second adds none."""
MAX_CHANGE = 1.2
"""The most that the logarithm of an axis changes in a generation, which limits a bad fit's harm."""
MANY_DIMENSIONS = 12
"""Above this, the window no longer grows with the model, and other scaling laws hold. They were
tuned in 64 dimensions."""


class Rates(NamedTuple):
    """The sizes and rates of a strategy, which depend on its number of coordinates."""

    generation: int
    window: int
    mean: float
    shape: float
    path: float
    path_growth: float
    success_growth: float
    steady_growth: float

    @staticmethod
    @functools.cache
    def of(dimension: int) -> "Rates":
        """Return the rates for this number of coordinates."""
        ratio, excess = max(2, dimension) / 4, max(1.0, dimension / MANY_DIMENSIONS)
        return Rates(
            min(MAX_GENERATION, round(3.5 + 0.6 * dimension)),
            min(MAX_WINDOW, round(dimension**2 / 2 + 4 * (dimension + 2))),
            MEAN_RATE * ratio**0.55,
            SHAPE_RATE * ratio**-0.25 * excess**1.1,
            PATH_RATE * ratio**-0.33,
            PATH_GROWTH * ratio**-0.22 * excess**-1.3,
            SUCCESS_GROWTH * ratio**-0.15,
            STEADY_GROWTH * ratio**-0.15 * excess**-0.35,
        )


@stored
class RankStrategy:
    """A distribution, and the recent samples from which it is adapted. Make one with `around`.

    Samples and steps are in *standard coordinates*: a row z stands for `mean + z @ root`.
    """

    mean: Vector
    root: Matrix
    whitening: Matrix
    """The inverse of `root`."""
    samples: Matrix
    losses: Vector
    path: Vector
    """The moving average of the mean's steps."""
    anchor: Vector
    """The best sample so far. The mean stays near it, and so in its basin."""

    @classmethod
    def around(cls, mean: Vector, std: float) -> Self:
        """Return a round distribution with no samples yet, whose mean is the best known point."""
        zero, identity = np.zeros(len(mean)), np.eye(len(mean))
        return cls(mean, identity * std, identity / std, identity[:0], zero[:0], zero, zero)

    @property
    def rates(self) -> Rates:
        """The sizes and rates for its dimension."""
        return Rates.of(len(self.mean))

    def length(self) -> float:
        """Return the root mean square distance of a sample from the mean."""
        return math.sqrt(np.vdot(self.root, self.root))

    def thickness(self) -> float:
        """Return a lower bound on the standard deviation in any direction, good to within √D."""
        return 1 / math.sqrt(np.vdot(self.whitening, self.whitening))

    def stds(self) -> Vector:
        """Return the standard deviation of each coordinate."""
        return np.asarray(np.sqrt((self.root * self.root).sum(axis=0)))

    def away_from_worst(self) -> Vector:
        """Return the normal of a plane that has the failed or worse samples behind it.

        This is Fisher's discriminant. It is zero if the samples are all alike.
        """
        worst = self.losses == math.inf
        if not worst.any():
            worst = self.losses > np.sort(self.losses)[len(worst) // 2 - 1]
        normal: Vector = self.whitening @ ((worst.mean() - worst) @ self.samples)
        return normal

    def draw(self, count: int, rng: np.random.Generator) -> Matrix:
        """Return samples in random directions, at a distance of about √D.

        Samples near the mean, which a normal distribution would give, say little about the shape.
        """
        samples = rng.standard_normal((count, len(self.mean)))
        squares = (samples * samples).sum(axis=1) * (0.8 + 0.4 * rng.random(count))
        scaled: Matrix = samples * np.sqrt(len(self.mean) / squares)[:, None]
        return scaled

    def update(self, samples: Matrix, losses: Vector, successes: float) -> None:
        """Adapt to a generation, of which the share `successes` beat the best earlier point."""
        dimension, rates = len(self.mean), self.rates
        self.samples = np.concatenate([self.samples, samples])[-rates.window :]
        self.losses = np.concatenate([self.losses, losses])[-rates.window :]
        slope, curvature = fit_quadratic(self.samples, *rank_scores(self.losses))

        step = MOMENTUM * self.path - rates.mean * slope
        self.path = self.path + rates.path * (step - self.path)
        lead, reach = step - self.anchor, 1.5 + math.sqrt(dimension)
        if (distance := math.sqrt(lead @ lead)) > reach:
            step = self.anchor + lead * (reach / distance)
        self.move(step)

        growth = (
            rates.path_growth * min(LONGEST_PATH, float(self.path @ self.path))
            + rates.success_growth * max(0.0, successes - SUCCESS_SHARE)
            + rates.steady_growth
        )
        bends, axes = np.linalg.eigh(curvature)
        changes = np.minimum(np.maximum(growth - rates.shape * bends, -MAX_CHANGE), MAX_CHANGE)
        self._stretch(axes, np.exp(changes))
        self._limit()

    def move(self, step: Vector) -> None:
        """Move the mean by a step in standard coordinates."""
        self.mean = self.mean + step @ self.root
        self.samples, self.anchor = self.samples - step, self.anchor - step

    def scale(self, factor: float) -> None:
        """Multiply the standard deviation in every direction by `factor`, up to `MAX_STD`."""
        self.root, self.whitening = self.root * factor, self.whitening / factor
        self.samples, self.anchor = self.samples / factor, self.anchor / factor
        self._limit()

    def contract(self, factor: float) -> None:
        """Go back to the best sample, and scale the distribution by `factor`."""
        self.move(self.anchor)
        self.scale(factor)

    def thicken(self, factor: float) -> None:
        """Lengthen the shortest axis by about `factor`, and the others by less."""
        axes, lengths, _ = np.linalg.svd(self.root)
        self._stretch(axes, np.hypot(1.0, factor * lengths[-1] / lengths))

    def reflect(self, moves: Vector) -> None:
        """Reflect the distribution in each coordinate whose mean `moves` changes, by that much."""
        signs = np.where(moves, -1.0, 1.0)
        self.mean = self.mean + moves
        self.root, self.whitening = self.root * signs, self.whitening * signs[:, None]

    def _limit(self) -> None:
        if self.length() > MAX_STD:
            axes, lengths, _ = np.linalg.svd(self.root)
            self._stretch(axes, MAX_STD / np.maximum(lengths, MAX_STD))

    def _stretch(self, axes: Matrix, factors: Vector) -> None:
        """Scale the distribution by one of `factors` along each column of `axes`."""
        inverse = (axes / factors) @ axes.T
        self.root, self.whitening = (axes * factors) @ axes.T @ self.root, self.whitening @ inverse
        self.samples, self.anchor = self.samples @ inverse, self.anchor @ inverse


def rank_scores(losses: Vector) -> tuple[Vector, Vector]:
    """Return scores of mean 0 and variance 1 that rise with the rank, and the ridge of each.

    Ties share a score. The square root spreads out the best ranks, which matter most.
    """
    ordered, count = np.sort(losses), len(losses)
    ranks = (ordered.searchsorted(losses) + ordered.searchsorted(losses, "right")) / (2 * count)
    scores = np.sqrt(ranks)
    scores -= scores.sum() / count
    scores /= math.sqrt(scores @ scores / count) + 1e-9
    return scores, RIDGE + RIDGE * WORST_RIDGE * ranks**WORST_POWER


def fit_quadratic(samples: Matrix, scores: Vector, ridges: Vector) -> tuple[Vector, Matrix]:
    """Return g and H of the model c + g·z + zᵀ·H·z, fitted by kernel ridge regression.

    The kernel is the covariance of two scores under independent priors on c, on g, on the trace of
    H and on the rest of H. Its size is that of the window, however many terms the model has.
    """
    count, dimension = samples.shape
    products = samples @ samples.T
    squares = products.diagonal()
    radial = squares - dimension
    shape = SHAPE_PRIOR / dimension**2
    trace = (SIZE_PRIOR / 2 - shape) / dimension * radial - shape
    kernel = products * (1 / dimension + shape * products)
    kernel += radial[:, None] * trace + (1 - shape * squares)
    kernel.flat[:: count + 1] += ridges * (1 + FAR_RIDGE * (squares / dimension) ** 2.6)
    weights = np.linalg.solve(kernel, scores)
    curvature = (samples.T * (shape * weights)) @ samples
    curvature.flat[:: dimension + 1] += weights @ trace
    return weights @ samples / dimension, curvature
