"""Families that each call on one part of `peaks`. They were written to show what it is worth."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from benchmarks.families import tuning
from benchmarks.families.instance import (
    Family,
    Shape,
    closest,
    family,
    inside,
    rotation,
    scattered,
    stretch,
)
from manypeaks.engine.core.arrays import Matrix, Vector


def _blended(maps: Matrix, offsets: Matrix) -> float:
    """Return a smooth minimum of quadratic wells, which is 0 at the centre of each."""
    return float(1 / (1 / (tuning.squares(maps, offsets) + 1e-300)).sum())


def island(rng: Generator) -> Shape | None:
    """4-D: six optima in an ellipsoid. Trials fail in the other 98% of the box."""
    middle, shape, radius = rng.uniform(0.3, 0.7, 4), stretch(rng, 4, 4), 0.25
    within = rng.normal(size=(6, 4))
    within *= 0.75 * radius * rng.random((6, 1)) ** 0.25 / np.linalg.norm(within, axis=1)[:, None]
    centres = middle + within @ np.linalg.inv(shape).T
    maps = np.array([stretch(rng, 4, 10) * 1.4 ** rng.uniform(-1, 1) for _ in centres])

    def loss(u: Vector) -> float:
        works = np.linalg.norm(shape @ (u - middle)) < radius
        return _blended(maps, u - centres) if works else math.inf

    return Shape(loss, centres) if closest(centres) > 0.35 * radius and inside(centres) else None


def unequal(rng: Generator) -> Shape:
    """7-D: five smooth wells, of which the widest is four times as wide as the narrowest."""
    centres = scattered(rng, 5, 7, 0.3)
    maps = np.array([stretch(rng, 7, 10) * each for each in np.geomspace(0.5, 2, 5)])
    return Shape(lambda u: _blended(maps, u - centres), centres)


def ripples(rng: Generator) -> Shape:
    """3-D: five funnels of unequal width, each with hundreds of smooth ripples."""
    centres = scattered(rng, 5, 3, 0.25)
    maps = np.array([stretch(rng, 3, 3) * each for each in np.geomspace(1, 2.5, 5)])

    def loss(u: Vector) -> float:
        y = (maps @ (u - centres)[:, :, None])[:, :, 0]
        return float((y * y + 0.002 * (1 - np.cos(100 * y))).sum(axis=1).min())

    return Shape(loss, centres)


def jagged(rng: Generator) -> Shape:
    """3-D: five cones of unequal width, with creases at every scale, so that descents are slow."""
    centres = scattered(rng, 5, 3, 0.25)
    maps = np.array([stretch(rng, 3, 3) * each for each in np.geomspace(1, 3, 5)])

    def loss(u: Vector) -> float:
        y = (maps @ (u - centres)[:, :, None])[:, :, 0]
        r = np.linalg.norm(y, axis=1) + 1e-300
        return float((r * (1 + 0.3 * np.abs(np.sin(3 * np.log(r) + 5 * y[:, 0] / r)))).min())

    return Shape(loss, centres, kinked=True)


def separable(rng: Generator) -> Shape:
    """4-D: each parameter has two good values whatever the others are, so there are 16 optima."""
    low, high = rng.uniform(0.1, 0.4, 4), rng.uniform(0.6, 0.9, 4)
    weights = 10 ** rng.uniform(-0.5, 0.5, 4)
    optima = np.array(list(itertools.product(*zip(low, high, strict=True))))
    return Shape(lambda u: float(weights @ ((u - low) * (u - high)) ** 2), optima)


def row(rng: Generator) -> Shape:
    """5-D: seven optima in a row, along the floor of a narrow curved valley."""
    turn, centre, walls = rotation(rng, 5), rng.uniform(0.45, 0.55, 5), np.geomspace(10, 100, 4)
    places = np.linspace(-0.3, 0.3, 7)

    def loss(u: Vector) -> float:
        along, *across = turn @ (u - centre)
        floor = 1e-3 * math.sin(10 * math.pi * along) ** 2 + max(0.0, abs(along) - 0.3) ** 2
        return float(floor + walls @ (np.array(across) - 0.3 * along**2) ** 2)

    return Shape(loss, centre + np.column_stack([places, *[0.3 * places**2] * 4]) @ turn)


def wide(rng: Generator) -> Shape | None:
    """4-D: the family `roots`, with ranges that are 100 times too wide."""
    if not (narrow := tuning.roots(rng)):
        return None
    corner = rng.uniform(0.2, 0.8, 4)
    return Shape(
        lambda u: math.log1p(narrow.loss(100 * (u - corner))), corner + narrow.optima / 100
    )


FAMILIES: dict[str, Family] = {
    draw.__name__: family(draw) for draw in (island, unequal, ripples, jagged, separable, row, wide)
}
