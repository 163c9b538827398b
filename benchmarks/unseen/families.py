"""Random problems on the unit box whose optima are known, and whose basins differ in size.

The estimate was tuned on `TUNING` alone. `HELD_OUT` was fixed before that.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from manypeaks.engine.core.arrays import Matrix, Vector

SEPARATION = 0.1
"""Random centres are about this far apart at least, or half as far on a line."""


@dataclass(frozen=True)
class Case:
    """A function, its optima within the window, and the `find_optima` arguments that it needs."""

    f: Callable[[Vector], Any]
    optima: Matrix
    settings: dict[str, Any] = field(default_factory=dict)
    budget: int = 6000
    within: float = 0.02
    """An optimum is found once a listed one is this near."""


def bowls(rng: Generator) -> Case:
    """The lowest of some quadratics, whose volumes differ by up to 300 times."""
    dimension, count, local = rng.integers(1, 7), rng.integers(1, 10), rng.integers(0, 4)
    centres = _centres(rng, count + local, dimension)
    squares = _ellipses(rng, centres, 0.3 * _sizes(rng, len(centres), dimension, 300))
    floors = np.append(np.zeros(count), rng.uniform(0.02, 0.3, local))
    return Case(lambda x: (floors + squares(x)).min(), centres[:count])


def wells(rng: Generator, noise: float = 0.0) -> Case:
    """The deepest of some Gaussian wells, of which those within a window are wanted."""
    dimension = rng.integers(2, 4 if noise else 6)
    count, local = rng.integers(2, 6 if noise else 9), rng.integers(0, 4 if noise else 12)
    centres = _centres(rng, count + local, dimension)
    squares = _ellipses(rng, centres, 0.25 * _sizes(rng, len(centres), dimension, 60))
    depths = np.append(rng.uniform(0.96, 1, count), rng.uniform(0.4, 0.8, local))

    def exact(x: Vector) -> float:
        return -float((depths * np.exp(-squares(x))).max())

    # A well whose centre lies on the slope of another is no optimum.
    own = [exact(centres[row]) == -depths[row] for row in range(count)]
    within = 0.05 if noise else 0.02
    optima = centres[:count][own]
    return Case(lambda x: exact(x) + noise * rng.normal(), optima, {"window": 0.1}, 6000, within)


def noisy_wells(rng: Generator) -> Case:
    """The same, with noise."""
    return wells(rng, 0.01)


def lattice(rng: Generator) -> Case:
    """A sum of squared sines whose zeros crowd towards one corner."""
    dimension = int(rng.integers(1, 4))
    zeros, powers = rng.integers(1, (9, 6, 4)[dimension - 1], dimension), rng.uniform(1, 2.2, 3)
    powers = powers[:dimension]
    axes = [((np.arange(n) + 0.5) / n) ** p for n, p in zip(zeros, powers, strict=True)]
    optima = np.array(list(itertools.product(*axes)))
    return Case(lambda x: (np.cos(np.pi * zeros * x ** (1 / powers)) ** 2).sum(), optima)


def ripples(rng: Generator) -> Case:
    """A few funnels of different widths, each covered in worse local optima."""
    dimension, count = rng.integers(2, 4), rng.integers(1, 5)
    centres = _centres(rng, count, dimension)
    widths, height = 0.3 * _sizes(rng, count, dimension, 15), rng.uniform(0.03, 0.15)

    def f(x: Vector) -> float:
        moves = (x - centres) / widths[:, None]
        return float((moves**2 + height * (1 - np.cos(18 * moves))).sum(axis=1).min())

    return Case(f, centres)


def polynomial_fit(rng: Generator) -> Case:
    """A fit whose residuals are polynomials, one in each parameter."""
    dimension = int(rng.integers(2, 5))
    roots = [_centres(rng, rng.integers(1, 5 if axis < 2 else 3), 1) for axis in range(dimension)]
    mixing = np.eye(dimension) + 0.3 * rng.normal(size=(dimension, dimension))

    def f(x: Vector) -> dict[str, Vector]:
        return {"r": mixing @ [np.prod(4 * (at - each)) for at, each in zip(x, roots, strict=True)]}

    optima = np.array(list(itertools.product(*(each.ravel() for each in roots))))
    return Case(f, optima, {"fit": {"r": {"target": np.zeros(dimension)}}}, 1000)


def limited_bowls(rng: Generator) -> Case:
    """Bowls, of which a linear limit rules out some."""
    dimension, count = rng.integers(2, 5), rng.integers(3, 9)
    centres = _centres(rng, count, dimension)
    squares = _ellipses(rng, centres, 0.3 * _sizes(rng, count, dimension, 100))
    normal = rng.normal(size=dimension)
    edge = np.sort(centres @ normal)[-2:].mean()
    settings = {"constraints": {"g": {"max": edge}}}
    optima = centres[centres @ normal < edge]
    return Case(lambda x: {"value": squares(x).min(), "g": x @ normal}, optima, settings, 1000)


def distances(rng: Generator) -> Case:
    """The harmonic mean of weighted squared distances, which is smooth and 0 at each centre."""
    dimension, count = rng.integers(2, 9), rng.integers(2, 11)
    centres = _centres(rng, count, dimension)
    squares = _ellipses(rng, centres, _sizes(rng, count, dimension, 100))
    return Case(lambda x: 1 / (1 / (squares(x) + 1e-300)).sum(), centres)


def holes(rng: Generator) -> Case:
    """A paraboloid with round holes of equal depth, each covering 0.2% to 6% of the box."""
    dimension, count = int(rng.integers(2, 4)), rng.integers(2, 7)
    centres, middle = _centres(rng, count, dimension), rng.uniform(0.2, 0.8, dimension)
    volumes = 0.06 * _sizes(rng, count, 1, 30)
    radii = (volumes / (np.pi, 4 * np.pi / 3)[dimension - 2]) ** (1 / dimension)

    def f(x: Vector) -> float:
        shares = np.minimum(1, ((x - centres) ** 2).sum(axis=1) / radii**2)
        return float((1 + ((x - middle) ** 2).sum()) * (1 - (1 - shares) ** 2).prod())

    return Case(f, centres)


def foxholes(rng: Generator, noise: float = 0.0) -> Case:
    """Shekel's function with random centres and widths, and a window that holds several optima."""
    dimension, count = rng.integers(2, 4 if noise else 6), rng.integers(3, 7 if noise else 13)
    centres = _centres(rng, count, dimension)
    widths, depths = 0.12 * _sizes(rng, count, dimension, 40), rng.uniform(0.5, 1, count)

    def exact(x: Vector) -> float:
        return -float((depths / (1 + ((x - centres) ** 2).sum(axis=1) / widths**2)).sum())

    ends = [minimize(exact, each, method="BFGS") for each in centres]
    ends = [end for end, at in zip(ends, centres, strict=True) if np.abs(end.x - at).max() < 0.04]
    gaps = np.sort([end.fun for end in ends]) - min(end.fun for end in ends)
    # The window ends in the widest gap between values, so that no optimum lies on its edge.
    edges = np.append(gaps[len(gaps) // 2 :], gaps[-1] + 0.1)
    window = edges[np.diff(edges).argmax() :][:2].mean()
    least = min(end.fun for end in ends)
    optima = np.array([end.x for end in ends if end.fun < least + window])
    settings, within = {"window": window}, 0.05 if noise else 0.02
    return Case(lambda x: exact(x) + noise * rng.normal(), optima, settings, 6000, within)


def noisy_foxholes(rng: Generator) -> Case:
    """The same, with noise."""
    return foxholes(rng, 0.005)


def log_sines(rng: Generator) -> Case:
    """Vincent's function with a random number of optima, whose gaps grow geometrically."""
    dimension = int(rng.integers(1, 4))
    peaks = rng.integers(2, (9, 6, 4)[dimension - 1], dimension)
    spans = rng.uniform(4, (40, 20, 8)[dimension - 1], dimension)
    axes = [
        (s ** ((np.arange(n) + 0.5) / n) - 1) / (s - 1) for n, s in zip(peaks, spans, strict=True)
    ]

    def f(x: Vector) -> float:
        return float(np.cos(2 * np.pi * peaks * np.log1p(x * (spans - 1)) / np.log(spans)).mean())

    return Case(f, np.array(list(itertools.product(*axes))), within=0.01)


def complex_roots(rng: Generator) -> Case:
    """A fit that finds the roots of a complex polynomial, with up to two further parameters."""
    centres, extra = _centres(rng, rng.integers(2, 9), 2), int(rng.integers(0, 3))
    roots, weights = centres @ [1, 1j], rng.dirichlet([1, 1], extra)

    def f(x: Vector) -> dict[str, Vector]:
        value = np.prod(2.5 * (x[0] + 1j * x[1] - roots))
        return {"r": np.array([value.real, value.imag, *(x[2:] - weights @ x[:2])])}

    optima = np.hstack([centres, centres @ weights.T])
    return Case(f, optima, {"fit": {"r": {"target": np.zeros(2 + extra)}}}, 1000)


def star(rng: Generator) -> Case:
    """The points nearest the middle that lie outside a star with unevenly spaced notches."""
    notches, squeeze, turn = rng.integers(2, 8), rng.uniform(0.3, 0.7), rng.uniform(0, 2 * np.pi)

    def f(x: Vector) -> dict[str, float]:
        angle, radius = np.arctan2(x[1] - 0.5, x[0] - 0.5) - turn, np.hypot(*(x - 0.5))
        outline = 0.35 - 0.08 * np.cos(notches * (angle + squeeze * np.sin(angle)))
        return {"value": radius**2, "g": outline - radius}

    angles = np.linspace(0, 2 * np.pi, 2000)
    even = 2 * np.pi * np.arange(notches) / notches
    at = np.interp(even, angles + squeeze * np.sin(angles), angles) + turn
    optima = 0.5 + 0.27 * np.column_stack([np.cos(at), np.sin(at)])
    return Case(f, optima, {"constraints": {"g": {"max": 0}}}, 1000)


TUNING = (bowls, wells, lattice, ripples, noisy_wells, polynomial_fit, limited_bowls)
HELD_OUT = (distances, holes, foxholes, log_sines, noisy_foxholes, complex_roots, star)


def _centres(rng: Generator, count: Any, dimension: Any) -> Matrix:
    centres, least = np.empty((0, dimension)), SEPARATION / (2 if dimension == 1 else 1)
    while len(centres) < count:
        new = rng.uniform(0.05, 0.95, dimension)
        if (np.linalg.norm(centres - new, axis=1) > least).all():
            centres = np.vstack([centres, new])
        least *= 0.999  # A line may have no room left.
    return centres


def _sizes(rng: Generator, count: Any, dimension: Any, spread: float) -> Vector:
    """Return lengths of up to 1, whose volumes are spread evenly on a log scale."""
    return np.asarray(spread ** (-rng.random(count) / dimension))


def _ellipses(rng: Generator, centres: Matrix, widths: Vector) -> Callable[[Vector], Vector]:
    """Return a function for the squared distance from each centre, in its own random metric."""
    count, dimension = centres.shape
    turns = np.linalg.qr(rng.normal(size=(count, dimension, dimension)))[0]
    maps = turns * np.exp(rng.uniform(-0.4, 0.4, (count, dimension, 1))) / widths[:, None, None]
    return lambda x: (np.einsum("kij,kj->ki", maps, x - centres) ** 2).sum(axis=1)
