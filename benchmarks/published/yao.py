"""The functions f1 to f13 of Yao, Liu and Lin (1999), for a matrix with one point a row."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector

Objective = Callable[[Matrix], Vector]
SCHWEFEL_DEPTH = 418.9828872724338
"""The depth of f8's minimum, for each coordinate."""
SHIFT = 0.6
"""A moved optimum lies up to this share of the way from the centre to each bound."""


def _squares(x: Matrix) -> Vector:
    return np.asarray(np.einsum("ij,ij->i", x, x))


def _counting(x: Matrix) -> Vector:
    return np.arange(1.0, x.shape[1] + 1)


def _rosenbrock(x: Matrix) -> Vector:
    return 100 * _squares(x[:, 1:] - x[:, :-1] ** 2) + _squares(x[:, :-1] - 1)


def _schwefel(x: Matrix) -> Vector:
    return np.asarray(SCHWEFEL_DEPTH * x.shape[1] - (x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1))


def _rastrigin(x: Matrix) -> Vector:
    return np.asarray((x**2 - 10 * np.cos(2 * math.pi * x) + 10).sum(axis=1))


def _ackley(x: Matrix) -> Vector:
    funnel = -20 * np.exp(-0.2 * np.sqrt(_squares(x) / x.shape[1]))
    return np.asarray(funnel - np.exp(np.cos(2 * math.pi * x).mean(axis=1)) + 20 + math.e)


def _griewank(x: Matrix) -> Vector:
    return np.asarray(_squares(x) / 4000 - np.cos(x / np.sqrt(_counting(x))).prod(axis=1) + 1)


def _penalty(x: Matrix, edge: float) -> Vector:
    return 100 * _squares(np.maximum(np.abs(x) - edge, 0) ** 2)


def _penalised_1(x: Matrix) -> Vector:
    y = 1 + (x + 1) / 4
    waves = 10 * np.sin(math.pi * y) ** 2
    inner = ((y[:, :-1] - 1) ** 2 * (1 + waves[:, 1:])).sum(axis=1)
    total = waves[:, 0] + inner + (y[:, -1] - 1) ** 2
    return np.asarray(math.pi / x.shape[1] * total + _penalty(x, 10))


def _penalised_2(x: Matrix) -> Vector:
    waves = np.sin(3 * math.pi * x) ** 2
    inner = ((x[:, :-1] - 1) ** 2 * (1 + waves[:, 1:])).sum(axis=1)
    last = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * math.pi * x[:, -1]) ** 2)
    return np.asarray(0.1 * (waves[:, 0] + inner + last) + _penalty(x, 5))


@dataclass(frozen=True)
class Function:
    """One of the functions, and its box."""

    formula: Objective
    bound: float
    """Each coordinate lies within ± this."""
    floor: float = 0.0
    """Rounding in the formula makes values up to this as good as the minimum."""
    noisy: bool = False

    def objective(self, seed: int, dimension: int, rotated: bool = False) -> Objective:
        """Return the formula, with a rotation or noise that depends only on the seed."""
        rng, formula = np.random.default_rng([seed, 1]), self.formula
        if rotated:
            turn = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]
            return lambda x: formula(x @ turn)
        return (lambda x: formula(x) + rng.random(len(x))) if self.noisy else formula

    def bounds(self, seed: int, dimension: int, moved: bool = False) -> list[tuple[float, float]]:
        """Return the box. To move the optimum, the box moves, which keeps the same precision."""
        shifts = moved * SHIFT * np.random.default_rng([seed, 2]).uniform(-1, 1, dimension)
        return [(self.bound * (each - 1), self.bound * (each + 1)) for each in shifts.tolist()]


FUNCTIONS = {
    "f1": Function(_squares, 100),
    "f2": Function(lambda x: np.abs(x).sum(axis=1) + np.abs(x).prod(axis=1), 10),
    "f3": Function(lambda x: _squares(np.cumsum(x, axis=1)), 100),
    "f4": Function(lambda x: np.abs(x).max(axis=1), 100),
    "f5": Function(_rosenbrock, 30),
    "f6": Function(lambda x: _squares(np.floor(x + 0.5)), 100),
    "f7": Function(lambda x: (x**2) ** 2 @ _counting(x), 1.28, noisy=True),
    "f8": Function(_schwefel, 500, 4e-12),
    "f9": Function(_rastrigin, 5.12),
    "f10": Function(_ackley, 32, 4.45e-15),
    "f11": Function(_griewank, 600),
    "f12": Function(_penalised_1, 50, 1.571e-32),
    "f13": Function(_penalised_2, 50, 1.35e-32),
}
