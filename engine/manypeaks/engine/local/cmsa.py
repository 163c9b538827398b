"""CMSA-ES, the evolution strategy in one niche (Beyer and Sendhoff, 2008), with elites.

Each child draws its own step size σ, and then a point from a normal distribution around the mean
with covariance σ²·C. The best children set the next mean, σ and C.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

PARENT_SHARE = 0.5
"""The share of a generation that become parents. Fewer parents converge sooner, and more give a
better estimate of the covariance."""
ELITE_SHARE = 0.1
"""The best points are kept to compete in the next generation. Their number is this share of it."""
SIGMA_LEARNING_RATE = 0.6
"""The learning rate τ is this divided by √D. It sets how much the children's step sizes differ, and
therefore how fast σ can adapt."""
MAX_STD = 0.4
"""The largest standard deviation, in box widths. Beyond it most children would need repair."""
CONTRACTION = 0.6
"""The factor by which a search that has stopped gaining shrinks its step size. A smaller factor
ends the search sooner, but may end it short of the optimum."""
_RIDGE = 1e-13
"""The diagonal of the covariance grows by this share at each update, so that rounding leaves the
matrix positive definite."""
_TINY = 1e-100
"""The least step size and variance, which keeps the niche's metric from overflowing."""


Filter = Callable[[Matrix, int], Mask]
"""Says which points may become children, given how many rounds of drawing came before."""


@stored_as(sigma="step")
class Child:
    """One sampled point, with the step size and direction that produced it."""

    point: Vector
    direction: Vector
    """The move from the mean, divided by the child's own step size."""
    sigma: float
    loss: float = math.inf


@stored_as("Strategy", sigma="step")
class CmsaState:
    """The distribution that a niche samples from, and the elites of its last generation."""

    mean: Vector
    sigma: float
    covariance: Matrix
    elites: list[Child]
    adapts: bool = True
    """Whether the covariance is learned."""
    bounded: bool = True
    """Whether the step sizes of discrete coordinates have the lower bound η."""

    def max_std(self) -> float:
        """Return the largest standard deviation that any coordinate has, in box widths."""
        return self.sigma * math.sqrt(self.covariance.diagonal().max())

    def whitening(self, space: Space) -> Matrix:
        """Return the matrix W for which `move @ W` is in standard deviations of the children.

        The length of that product is the Mahalanobis distance, in which taboo regions are measured.
        """
        variance = self.covariance
        if space.has_levels:
            variance = variance + np.diag((step_bounds(space) / self.sigma) ** 2)
        return np.linalg.inv(np.linalg.cholesky(variance)).T / self.sigma

    def modelled_coordinates(self, space: Space) -> Mask:
        """Mark the coordinates that a smooth model can describe.

        These are the reals, and the integers whose standard deviation is still at least half a
        level.
        """
        if not space.has_levels:
            return ~space.discrete
        spread = self.sigma * np.sqrt(self.covariance.diagonal())
        return ~space.unordered & (spread >= step_bounds(space))

    def sample(
        self, space: Space, count: int, rng: np.random.Generator, allowed: Filter | None = None
    ) -> list[Child]:
        """Draw `count` children with snapped points.

        Those that the filter `allowed` rejects are drawn again, so it must relax as the rounds go
        on.
        """
        dimension, root = space.dimension, np.linalg.cholesky(self.covariance).T
        drawn, round_ = count if allowed is None else 2 * count, 0
        children: list[Child] = []
        while len(children) < count:
            noise = rng.standard_normal((drawn, dimension + 1))
            sigmas = self.sigma * np.exp(SIGMA_LEARNING_RATE / math.sqrt(dimension) * noise[:, :1])
            points = space.redraw_outside(
                self.mean + sigmas * (noise[:, 1:] @ root), self.mean, rng
            )
            directions = space.offsets(points, self.mean) / sigmas
            if space.has_levels:
                points = space.snap(mutate_discrete(points, space, rng) if self.bounded else points)
            if allowed:
                rows = np.flatnonzero(allowed(points, round_))[: count - len(children)]
                points, directions, sigmas = points[rows], directions[rows], sigmas[rows]
            children += map(Child, points, directions, sigmas[:, 0].tolist())
            round_ += 1
        return children

    def select(self, space: Space, children: list[Child]) -> None:
        """Update the mean, step size and covariance from a generation whose losses are in.

        Failed children are never parents, and nothing changes if there is no success to select.
        The covariance stays positive definite, and no standard deviation exceeds `MAX_STD`.
        """
        if factor := self._recombine(space, children, math.ceil(ELITE_SHARE * len(children))):
            if self.adapts:
                self.covariance = _with_ridge(self.covariance)
            self._scale_sigma(factor)

    def select_unguarded(self, space: Space, children: list[Child], elites: int) -> None:
        """Like `select`, but keep this many elites, and apply the bare equations.

        The step size has no cap. Rounding may leave the covariance singular, and `sample` then
        raises `numpy.linalg.LinAlgError`.
        """
        if factor := self._recombine(space, children, elites):
            self.sigma = max(_TINY, self.sigma * factor)

    def _recombine(self, space: Space, children: list[Child], elites: int) -> float | None:
        """Update all but the step size, and return its factor, or None if every trial failed."""
        pool = sorted(children + self.elites, key=lambda child: child.loss)
        succeeded = [child for child in pool if child.loss < math.inf]
        if not succeeded:
            return None
        parents = succeeded[: max(2, round(PARENT_SHARE * len(children)))]
        weights = rank_weights(len(parents))
        directions = np.array([parent.direction for parent in parents])
        log_sigmas = np.log([child.sigma for child in pool])

        self.mean = space.clip(space.mean(np.array([parent.point for parent in parents]), weights))
        if self.adapts:
            self.covariance = adapt_covariance(self.covariance, directions, weights)
        self.elites = succeeded[:elites]
        return math.exp(weights @ log_sigmas[: len(parents)] - log_sigmas.sum() / len(pool))

    def move_to(self, best: Evaluated, factor: float) -> None:
        """Make `best` the mean and the only elite, and scale the step size by `factor`."""
        self.mean = best.point
        self._scale_sigma(factor)
        self.elites = [Child(best.point, np.zeros(len(best.point)), self.sigma, best.loss)]

    def transform_covariance(self, transform: Matrix) -> None:
        """Replace the covariance C with T·C·Tᵀ, where T is `transform`."""
        root = transform @ np.linalg.cholesky(self.covariance)
        self.covariance = _with_ridge(root @ root.T)
        self._scale_sigma(1.0)

    def expand(self) -> None:
        """Lengthen the step size by as much as `contract` shortens it."""
        self._scale_sigma(1 / CONTRACTION)

    def contract(self, point: Vector, last_max_std: float) -> None:
        """Search more finely around a point that the children keep failing to beat.

        `last_max_std` is from before the last selection. Any growth since then is undone first.
        """
        self.mean = point
        self._scale_sigma(CONTRACTION * min(1.0, last_max_std / self.max_std()))

    def _scale_sigma(self, factor: float) -> None:
        self.sigma = max(_TINY, self.sigma * min(factor, MAX_STD / self.max_std()))


@functools.cache
def rank_weights(count: int) -> Vector:
    """Return the weights of `count` parents, best first: ln(count + 1) - ln(rank), scaled.

    They sum to 1. The array is cached, so the caller must not change it.
    """
    weights: Vector = math.log(count + 1) - np.log(np.arange(1.0, count + 1))
    return weights / float(weights.sum())


def adapt_covariance(covariance: Matrix, directions: Matrix, weights: Vector) -> Matrix:
    """Return the covariance with the parents' directions blended in.

    The past is forgotten over 1 + D·(D + 1)/(2·μ) generations, where μ is the effective number of
    parents under these `weights`.
    """
    dimension = len(covariance)
    horizon = 1 + dimension * (dimension + 1) * float(weights @ weights) / 2
    blended: Matrix = covariance + ((directions.T * weights) @ directions - covariance) / horizon
    return blended


def _with_ridge(covariance: Matrix) -> Matrix:
    covariance.flat[:: len(covariance) + 1] = covariance.diagonal() * (1 + _RIDGE) + _TINY
    return covariance


def step_bounds(space: Space) -> Vector:
    """Return η, the least step size of each coordinate: half a level if it is discrete, or 0.

    Without it, a discrete coordinate would stop changing as soon as σ fell below its spacing.
    """
    return np.where(space.discrete, 0.5 / space.width, 0.0)


def mutate_discrete(points: Matrix, space: Space, rng: np.random.Generator) -> Matrix:
    """Enforce η by changing a few discrete coordinates at random, whatever the step size is.

    An integer moves by one level, and a choice is drawn afresh. The result is not snapped.
    """
    if not (count := int(space.discrete.sum())):
        return points
    mutated = space.discrete & (rng.random(points.shape) < 1 / (count + 2))
    neighbours = points + rng.choice([-2.0, 2.0], points.shape) * step_bounds(space)
    anywhere = space.lower + rng.random(points.shape)
    return np.where(mutated, np.where(space.unordered, anywhere, neighbours), points)
