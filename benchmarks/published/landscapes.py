"""The three problems on which the crowding methods were published. All are maximised."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.problem import Kind, Parameter

BLOCK_SCORES = np.array([1, 0, 0.360384, 0.640576, 0.360384, 0, 1])
"""By the number of ones in a block of six bits."""
BELLS = 30


@dataclass(frozen=True)
class Landscape:
    """A problem with known peaks, and the settings with which it was published."""

    f: Callable[[Matrix], Vector]
    parameters: Sequence[Parameter]
    heights: Vector
    peak_of: Callable[[Matrix], Indices]
    """The peak that each point is on, or -1."""
    population: int
    radius: float
    """The radius for fitness sharing."""
    budget: int


def uneven(seed: int) -> Landscape:
    """Return five unevenly spaced peaks of falling height, in one parameter."""

    def f(points: Matrix) -> Vector:
        x = points[:, 0]
        envelope = np.exp(-2 * math.log(2) * ((x - 0.08) / 0.834) ** 2)
        return np.asarray(envelope * np.sin(5 * math.pi * (x**0.75 - 0.05)) ** 6)

    def peak_of(points: Matrix) -> Indices:
        return np.floor(5 * (points[:, 0] ** 0.75 - 0.05)).astype(np.int64)

    grid = np.linspace(0, 1, 1_000_001)[:, None]
    values, peaks = f(grid), peak_of(grid)
    heights = np.array([values[peaks == peak].max() for peak in range(5)])
    return Landscape(f, [Parameter("x", 0, 1)], heights, peak_of, 30, 0.1, 10_000)


def bells(seed: int) -> Landscape:
    """Return 30 bells of random size in a square.

    The published layout is not known, so each seed has its own, in which no bells overlap.
    """
    rng = np.random.default_rng([seed, 1])
    radii, heights = np.sort(rng.uniform(0.02, 0.1, BELLS))[::-1], rng.uniform(0.1, 1, BELLS)
    highest = int(rng.integers(BELLS))
    centres = np.full((BELLS, 2), math.inf)
    centres[highest], heights[highest] = (0.76, 0.61), 1.0
    for bell in np.flatnonzero(np.arange(BELLS) != highest):
        while centres[bell, 0] == math.inf:
            if (
                np.linalg.norm(centres - (place := rng.random(2)), axis=1) > radii + radii[bell]
            ).all():
                centres[bell] = place

    def shares(points: Matrix) -> Matrix:
        return np.asarray(np.linalg.norm(points[:, None] - centres, axis=2) / radii)

    def f(points: Matrix) -> Vector:
        d = shares(points)
        return np.asarray(np.where(d < 0.5, 1 - 2 * d**2, 2 * np.maximum(1 - d, 0) ** 2) @ heights)

    def peak_of(points: Matrix) -> Indices:
        d = shares(points)
        return np.where(d.min(axis=1) < 1, d.argmin(axis=1), -1)

    square = [Parameter("x", 0, 1), Parameter("y", 0, 1)]
    return Landscape(f, square, heights, peak_of, 100, 0.1, 40_000)


def deceptive(seed: int) -> Landscape:
    """Return a deceptive function of 30 bits, of which only the 32 global optima count as peaks.

    The published sharing radius is read as 6 bits of the 30.
    """

    def ones(points: Matrix) -> Indices:
        return np.asarray(points.reshape(-1, 5, 6).sum(axis=2).astype(np.int64))

    def f(points: Matrix) -> Vector:
        return np.asarray(BLOCK_SCORES[ones(points)].sum(axis=1))

    def peak_of(points: Matrix) -> Indices:
        counts = ones(points)
        return np.where((counts % 6).any(axis=1), -1, counts // 6 @ 2 ** np.arange(5))

    bits = [Parameter("bit", 0, 1, Kind.CHOICE)] * 30
    return Landscape(f, bits, np.full(32, 5.0), peak_of, 100, math.sqrt(6), 50_000)


LANDSCAPES = {each.__name__: each for each in (uneven, bells, deceptive)}
