"""The families on which `peaks` may be tuned."""

import itertools

import numpy as np
from numpy.random import Generator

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


def squares(maps: Matrix, offsets: Matrix) -> Vector:
    """Return |Ax|² for each matrix A and its own row x."""
    mapped = (maps @ offsets[:, :, None])[:, :, 0]
    return np.asarray((mapped * mapped).sum(axis=1))


def pairs(rng: Generator) -> Shape:
    """2-D: five pairs of optima. The two of a pair lie 0.02 to 0.08 apart in one wide basin."""
    middles, angles = scattered(rng, 5, 2, 0.25), rng.uniform(0, np.pi, 5)
    halves = 0.01 * 4 ** rng.random(5) * np.exp(1j * angles)
    centres, widths = middles @ [1, 1j], rng.uniform(0.1, 0.25, 5)

    def loss(u: Vector) -> float:
        z = complex(*u) - centres
        # The contours of each term are Cassini ovals.
        ovals = np.abs(z * z - halves**2) ** 2 / (np.abs(z) ** 2 + np.abs(halves) ** 2) / widths**2
        return float(1 / (1 / (ovals + 1e-300)).sum())

    optima = np.concatenate([centres + halves, centres - halves])
    return Shape(loss, np.column_stack([optima.real, optima.imag]))


def bumps(rng: Generator) -> Shape:
    """3-D: twelve overlapping Gaussian bumps of unequal width. Six have the full height."""
    centres, heights = scattered(rng, 12, 3, 0.25), np.r_[np.ones(6), rng.uniform(0.5, 0.9, 6)]
    maps = np.array([stretch(rng, 3, 10) / (0.09 * 2.2 ** rng.random()) for _ in centres])

    def loss(u: Vector) -> float:
        return float((1 - heights * np.exp(-0.5 * squares(maps, u - centres))).prod())

    return Shape(loss, centres[:6])


def minimax(rng: Generator) -> Shape | None:
    """3-D: the largest of several errors, in a space that two oblique mirrors fold. Four optima."""
    turn, centre = rotation(rng, 3), rng.uniform(0.4, 0.6, 3)
    target = np.r_[rng.uniform(0.12, 0.3, 2), rng.uniform(-0.2, 0.2)]
    errors = np.vstack([stretch(rng, 3, 10), rng.normal(0, 0.6, (2, 3))])

    def loss(u: Vector) -> float:
        y = turn @ (u - centre)
        y[:2] = np.abs(y[:2])
        return float(np.abs(errors @ (y - target)).max())

    optima = centre + (target * [(a, b, 1) for a in (-1, 1) for b in (-1, 1)]) @ turn
    return Shape(loss, optima, kinked=True) if inside(optima) else None


def roots(rng: Generator) -> Shape | None:
    """4-D: the squared residuals of four coupled polynomial equations, which have six roots."""
    turn, mix = rotation(rng, 4), stretch(rng, 4, 30)
    first, second = np.array([-0.3, 0, 0.3]) + rng.uniform(-0.08, 0.08, 3), rng.uniform(0.15, 0.3)
    (p, q, r), (a, b, c, d) = first.tolist(), rng.uniform(-1.5, 1.5, 4).tolist()

    def loss(u: Vector) -> float:
        w, x, y, z = (turn @ (u - 0.5)).tolist()
        cubic, square = 8 * (w - p) * (w - q) * (w - r), 3 * ((x - a * w * w) ** 2 - second**2)
        residuals = mix @ [cubic, square, y - b * w * x, z - c * x * x - d * w * y]
        return float(residuals @ residuals)

    w = np.repeat(first, 2)
    x = a * w * w + np.tile([-second, second], 3)
    y = b * w * x
    optima = 0.5 + np.column_stack([w, x, y, c * x * x + d * w * y]) @ turn
    return Shape(loss, optima) if inside(optima) else None


def faces(rng: Generator) -> Shape | None:
    """5-D: five optima and two worse ones. Each is pressed against one to three bounds."""
    centres, slopes = rng.uniform(0.15, 0.85, (7, 5)), np.zeros((7, 5))
    for centre, slope in zip(centres, slopes, strict=True):
        active = rng.choice(5, rng.integers(1, 4), replace=False)
        centre[active] = rng.integers(0, 2, len(active))
        slope[active] = (1 - 2 * centre[active]) * rng.uniform(0.1, 0.6, len(active))
    maps = np.array([stretch(rng, 5, 30) for _ in centres])
    floors = np.r_[np.full(5, 1e-100), rng.uniform(0.03, 0.1, 2)]

    def loss(u: Vector) -> float:
        offsets = u - centres
        wells = floors + squares(maps, offsets) + np.abs(slopes * offsets).sum(axis=1)
        return float((wells**-2).sum() ** -0.5)

    return Shape(loss, centres[:5]) if closest(centres) > 0.5 else None


def spectrum(rng: Generator) -> Shape:
    """6-D: fits the places and heights of three Lorentzian lines. Any of six orders is right."""
    places = np.array([0.22, 0.5, 0.78]) + rng.uniform(-0.07, 0.07, 3)
    truth = np.column_stack([places, rng.uniform(0.3, 0.9, 3)])
    grid, width = np.linspace(0, 1, 40)[:, None], rng.uniform(0.08, 0.14)

    def signal(u: Vector) -> Vector:
        return np.asarray(1 / (1 + ((grid - u[::2]) / width) ** 2) @ u[1::2])

    measured = signal(truth.ravel())

    def loss(u: Vector) -> float:
        residuals = signal(u) - measured
        return float(residuals @ residuals)

    return Shape(loss, np.reshape(list(itertools.permutations(truth)), (6, 6)))


def wells(rng: Generator) -> Shape:
    """8-D: the lowest of seven rotated wells with a condition number of 1,000. Four are deepest."""
    centres, floors = scattered(rng, 7, 8, 0.6), np.r_[np.zeros(4), rng.uniform(0.1, 0.6, 3)]
    maps = np.array([stretch(rng, 8, 1000) * rng.uniform(0.85, 1.2) for _ in centres])

    def loss(u: Vector) -> float:
        return float((floors + np.log1p(squares(maps, u - centres))).min())

    return Shape(loss, centres[:4])


def warped(rng: Generator) -> Shape | None:
    """10-D: two double wells and a bowl, seen through a smooth warp of space. Four optima."""
    turn, centre = rotation(rng, 10), rng.uniform(0.42, 0.58, 10)
    ahead, back = rng.normal(0, 1.5, (2, 5, 5))
    spans, weights = rng.uniform(0.25, 0.4, 2), rng.permutation(np.geomspace(0.2, 6, 8))

    def loss(u: Vector) -> float:
        y = turn @ (u - centre)
        y[5:] += 0.12 * np.sin(ahead @ y[:5])
        y[:5] += 0.12 * np.sin(back @ y[5:])
        double = (y[:2] ** 2 - spans**2) / spans
        return float(double @ double + weights @ y[2:] ** 2)

    y = np.zeros((4, 10))
    y[:, :2] = spans * list(itertools.product((-1, 1), repeat=2))
    y[:, 5:] -= 0.12 * np.sin(y[:, :5] @ ahead.T)
    optima = centre + y @ turn
    return Shape(loss, optima) if inside(optima) else None


FAMILIES: dict[str, Family] = {
    draw.__name__: family(draw)
    for draw in (pairs, bumps, minimax, roots, faces, spectrum, wells, warped)
}
