"""CMSA-ES, the evolution strategy in one niche (Beyer and Sendhoff, 2008), with elites."""

import functools
import math
from collections.abc import Callable

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

PARENT_SHARE = 0.5
"""Of a generation. Fewer parents converge sooner, and more learn the covariance more surely."""
ELITE_SHARE = 0.1
SIGMA_LEARNING_RATE = 0.6
"""τ times √D: how much the children's steps differ, and so how fast the step can adapt."""
MAX_STD = 0.4
"""The largest standard deviation, in box widths. Beyond it most children would need repair."""
CONTRACTION = 0.6
"""Shrinks the step of a search that has stopped gaining. Smaller is quicker, and more hasty."""
_RIDGE = 1e-13
"""Added to the covariance, relative to its size, so that rounding leaves it positive definite."""
_TINY = 1e-100
"""The least step and variance, so that the niche's metric cannot overflow."""


Filter = Callable[[Matrix, int], Mask]
"""Says which points may become children, given how many rounds of drawing came before."""


@stored_as(sigma="step")
class Child:
    point: Vector
    direction: Vector
    """z: the move from the mean, divided by the child's own step."""
    sigma: float
    loss: float = math.inf


@stored_as("Strategy", sigma="step")
class CmsaState:
    mean: Vector
    sigma: float
    covariance: Matrix
    elites: list[Child]
    adapts: bool = True
    """Whether the covariance is learned."""
    bounded: bool = True
    """Whether discrete coordinates have a least step."""

    def max_std(self) -> float:
        """The largest standard deviation of a coordinate."""
        return self.sigma * math.sqrt(self.covariance.diagonal().max())

    def whitening(self, space: Space) -> Matrix:
        """Turns a move (a row) into standard deviations of the children: the niche's metric."""
        variance = self.covariance
        if space.has_levels:
            variance = variance + np.diag((step_bounds(space) / self.sigma) ** 2)
        return np.linalg.inv(np.linalg.cholesky(variance)).T / self.sigma

    def modelled_coordinates(self, space: Space) -> Mask:
        """The coordinates that vary smoothly enough for a model: reals, and unsettled integers."""
        if not space.has_levels:
            return ~space.discrete
        spread = self.sigma * np.sqrt(self.covariance.diagonal())
        return ~space.unordered & (spread >= step_bounds(space))

    def sample(
        self, space: Space, count: int, rng: np.random.Generator, allowed: Filter | None = None
    ) -> list[Child]:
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

    def select(self, space: Space, children: list[Child], elites: int | None = None) -> None:
        """Move to the next generation. Failed children are never parents."""
        pool = sorted(children + self.elites, key=lambda child: child.loss)
        succeeded = [child for child in pool if child.loss < math.inf]
        if not succeeded:
            return
        parents = succeeded[: max(2, round(PARENT_SHARE * len(children)))]
        weights = rank_weights(len(parents))
        directions = np.array([parent.direction for parent in parents])
        log_sigmas = np.log([child.sigma for child in pool])

        self.mean = space.clip(space.mean(np.array([parent.point for parent in parents]), weights))
        if self.adapts:
            self.covariance = adapt_covariance(self.covariance, directions, weights)
        self._scale_sigma(
            math.exp(weights @ log_sigmas[: len(parents)] - log_sigmas.sum() / len(pool))
        )
        self.elites = succeeded[: elites or math.ceil(ELITE_SHARE * len(children))]

    def move_to(self, best: Evaluated, factor: float) -> None:
        """Centre on a point that was not bred, and scale the step."""
        self.mean = best.point
        self._scale_sigma(factor)
        self.elites = [Child(best.point, np.zeros(len(best.point)), self.sigma, best.loss)]

    def transform_covariance(self, transform: Matrix) -> None:
        root = transform @ np.linalg.cholesky(self.covariance)
        self.covariance = _with_ridge(root @ root.T)
        self._scale_sigma(1.0)

    def expand(self) -> None:
        self._scale_sigma(1 / CONTRACTION)

    def contract(self, point: Vector, last_max_std: float) -> None:
        """Search more finely around a point that the children keep failing to beat."""
        self.mean = point
        self._scale_sigma(CONTRACTION * min(1.0, last_max_std / self.max_std()))

    def _scale_sigma(self, factor: float) -> None:
        self.sigma = max(_TINY, self.sigma * min(factor, MAX_STD / self.max_std()))


@functools.cache
def rank_weights(count: int) -> Vector:
    weights: Vector = math.log(count + 1) - np.log(np.arange(1.0, count + 1))
    return weights / float(weights.sum())


def adapt_covariance(covariance: Matrix, directions: Matrix, weights: Vector) -> Matrix:
    """Blend in the parents' directions, forgetting the past over `horizon` generations."""
    dimension = len(covariance)
    horizon = 1 + dimension * (dimension + 1) * float(weights @ weights) / 2
    blended: Matrix = covariance + ((directions.T * weights) @ directions - covariance) / horizon
    return _with_ridge(blended)


def _with_ridge(covariance: Matrix) -> Matrix:
    covariance.flat[:: len(covariance) + 1] = covariance.diagonal() * (1 + _RIDGE) + _TINY
    return covariance


def step_bounds(space: Space) -> Vector:
    """η: the least step of each coordinate. Without it a discrete one would freeze."""
    return np.where(space.discrete, 0.5 / space.width, 0.0)


def mutate_discrete(points: Matrix, space: Space, rng: np.random.Generator) -> Matrix:
    """Enforce η: whatever the step, integers move by a level and choices are drawn afresh."""
    if not (count := int(space.discrete.sum())):
        return points
    mutated = space.discrete & (rng.random(points.shape) < 1 / (count + 2))
    neighbours = points + rng.choice([-2.0, 2.0], points.shape) * step_bounds(space)
    anywhere = space.lower + rng.random(points.shape)
    return np.where(mutated, np.where(space.unordered, anywhere, neighbours), points)
