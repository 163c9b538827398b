"""Problems that `peaks` is not tuned on. Keep it so: use them only to report.

Each has its own units, offset and direction, and gives no tolerance. Most are rotated or coupled,
so mixing coordinates cannot help.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.niching.scoring import Case
from manypeaks.engine.core.arrays import Matrix, Vector

ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""The accuracies at which a run is scored, as shares of the distance from the best value to the
median over the box."""
RADIUS = 0.01
"""Points nearer than this many box widths are at one optimum."""


class Shape(NamedTuple):
    """A loss on the box from -1 to 1, which is 0 at each of its `optima` and nowhere else."""

    loss: Callable[[Vector], float]
    optima: Matrix


def branin() -> Shape:
    """Branin's function, which has three optima along a curved valley."""

    def loss(u: Vector) -> float:
        x, y = 7.5 * u + [2.5, 7.5]
        valley = y - 5.1 / (4 * math.pi**2) * x * x + 5 / math.pi * x - 6
        return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * (math.cos(x) + 1))

    optima = np.array([[-math.pi, 12.275], [math.pi, 2.275], [3 * math.pi, 2.475]])
    return Shape(loss, (optima - [2.5, 7.5]) / 7.5)


def polynomial_roots() -> Shape:
    """The magnitude of a complex polynomial with nine random roots."""
    roots = np.random.default_rng(1).uniform(-0.9, 0.9, (9, 2))
    return Shape(lambda u: float(np.linalg.norm(roots - u, axis=1).prod()), roots)


def robot_arm() -> Shape:
    """Three joint angles that put the hand in one pose: elbow up, and elbow down."""
    links, wanted = np.array([1.0, 1.0, 0.5]), np.array([0.1, 0.35, -0.2])

    def pose(u: Vector) -> Vector:
        turns = np.exp(1j * math.pi * np.cumsum(u))
        return np.array([links @ turns, turns[-1]])

    goal, other = pose(wanted), np.array([0.45, -0.35, 0.15])
    return Shape(lambda u: float(np.sum(abs(pose(u) - goal) ** 2)), np.array([wanted, other]))


def spectrum() -> Shape:
    """The centres and widths of three overlapping lines, which fit in any order."""
    grid, lines = np.linspace(-1, 1, 60), [(-0.5, -0.3), (0.0, 0.4), (0.45, -0.6)]

    def curve(u: Vector) -> Vector:
        widths = 0.15 * 2.0 ** u[1::2, None]
        return np.asarray((1 / (1 + ((grid - u[::2, None]) / widths) ** 2)).sum(axis=0))

    optima = np.array([np.ravel(order) for order in itertools.permutations(lines)])
    measured = curve(optima[0])
    return Shape(lambda u: float(np.mean((curve(u) - measured) ** 2)), optima)


def rotated_wells(dimension: int, wells: int) -> Shape:
    """Double wells along `wells` rotated axes, and a bowl along the others."""
    turn = _rotation(dimension, np.random.default_rng(dimension))
    weights = np.geomspace(1, 10, dimension)

    def loss(u: Vector) -> float:
        z = turn @ u
        z[:wells] = z[:wells] ** 2 - 0.16
        return float(weights @ z**2)

    corners = np.array(list(itertools.product([-0.4, 0.4], repeat=wells)))
    return Shape(loss, corners @ turn[:wells])


def basins(dimension: int, best: int, worse: int, form: Callable[[Matrix], Vector]) -> Shape:
    """The lowest of several basins, each rotated and stretched in its own way."""
    rng, count = np.random.default_rng([dimension, best]), best + worse
    centres = rng.uniform(-0.8, 0.8, (count, dimension))
    stretches = np.exp(rng.uniform(-0.8, 0.8, (count, dimension, 1)))
    metrics = stretches * [_rotation(dimension, rng) for _ in range(count)]
    floors = np.concatenate([np.zeros(best), rng.uniform(0.05, 0.3, worse)])

    def loss(u: Vector) -> float:
        return float((floors + form(np.einsum("kij,kj->ki", metrics, u - centres))).min())

    return Shape(loss, centres[:best])


def _bell(z: Matrix) -> Vector:
    return np.asarray(-np.expm1(-2 * (z**2).sum(axis=1)))


def _kinked(z: Matrix) -> Vector:
    return np.asarray(np.abs(z).sum(axis=1))


def _rippled(z: Matrix) -> Vector:
    return np.asarray((z**2 + 0.02 * (1 - np.cos(40 * z))).sum(axis=1))


def _flared(z: Matrix) -> Vector:
    return np.asarray(np.log1p((z**2 + z**4).sum(axis=1)))


def _rotation(dimension: int, rng: np.random.Generator) -> Matrix:
    return np.asarray(np.linalg.qr(rng.standard_normal((dimension, dimension)))[0])


def shapes() -> dict[str, tuple[Shape, float, float]]:
    """Return each shape by name, with the factor and offset that turn its loss into a value."""
    return {
        "branin-2": (branin(), 1e4, -3e5),
        "roots-2": (polynomial_roots(), -1e-9, 0.0),
        "arm-3": (robot_arm(), 1e-3, 7.0),
        "kinks-3": (basins(3, 8, 12, _kinked), -250.0, 1e3),
        "ripples-3": (basins(3, 4, 2, _rippled), 1e12, 0.0),
        "wells-4": (rotated_wells(4, 4), -1e-6, -1e-4),
        "bells-5": (basins(5, 10, 30, _bell), -40.0, 40.0),
        "spectrum-6": (spectrum(), 1.0, 0.0),
        "flares-10": (basins(10, 5, 5, _flared), 3e7, 1e9),
        "flares-25": (basins(25, 3, 2, _flared), -2e-4, -9.0),
        "wells-30": (rotated_wells(30, 1), -0.01, 0.5),
    }


def cases() -> dict[str, Case]:
    """Return the problems by name, each moved into a box with its own units."""
    return {name: _case(*each) for name, each in shapes().items()}


def _case(shape: Shape, factor: float, offset: float) -> Case:
    count, dimension = shape.optima.shape
    rng = np.random.default_rng(0)
    half = 10.0 ** rng.uniform(-9, 6, dimension)
    centre = half * rng.uniform(-5, 5, dimension)
    span = abs(factor) * np.median([shape.loss(u) for u in rng.uniform(-1, 1, (500, dimension))])
    return Case(
        lambda x: offset + factor * shape.loss((x - centre) / half),
        list(zip((centre - half).tolist(), (centre + half).tolist(), strict=True)),
        maximize=factor < 0,
        tolerance=None,
        budget=min(100_000, 10_000 * dimension),
        optima=count,
        best_value=offset,
        radius=RADIUS,
        accuracies=[float(span) * each for each in ACCURACIES],
        units=2 * half,
    )
