"""Problems 18 to 20 of CEC2013, for a whole generation of points at once.

`ioh` evaluates one point at a time, which on these three takes longer than the search itself. The
formulas are those of Li, Engelbrecht and Epitropakis (2013), and the data files are from `ioh`.
"""

import math
from pathlib import Path

import ioh
import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector

DATA = Path(ioh.__file__).parent / "static" / "cec_transformations" / "2013"
HEIGHT = 2000
"""Each component is scaled to have this value at an offset of 5 in every coordinate."""
_FREQUENCIES, _AMPLITUDES = 3.0 ** np.arange(21), 0.5 ** np.arange(21)


def _rastrigin(z: Matrix) -> Matrix:
    return np.asarray((z * z - 10 * np.cos(math.tau * z) + 10).sum(axis=-1))


def _griewank_of_rosenbrock(z: Matrix) -> Matrix:
    x = z + 1
    valley = 100 * (x * x - np.concatenate([x[..., 1:], x[..., :1]], axis=-1)) ** 2 + z * z
    return np.asarray((1 + valley * valley / 4000 - np.cos(valley)).sum(axis=-1))


def _weierstrass(z: Matrix) -> Matrix:
    turns = (z + 0.5)[..., None] * _FREQUENCIES
    turns -= np.rint(turns)  # The cosine of a large angle is slow.
    return np.asarray((1 + np.cos(math.tau * turns)).sum(axis=-2) @ _AMPLITUDES)


def _griewank(z: Matrix) -> Matrix:
    waves = np.cos(z / np.sqrt(np.arange(1, z.shape[-1] + 1))).prod(axis=-1)
    return np.asarray((z * z).sum(axis=-1) / 4000 - waves + 1)


_FAMILIES = {
    3: (
        (_griewank_of_rosenbrock, _weierstrass, _griewank),
        (1, 1, 2, 2, 2, 2),
        (1 / 4, 1 / 10, 2, 1, 2, 5),
    ),
    4: (
        (_rastrigin, _griewank_of_rosenbrock, _weierstrass, _griewank),
        (1, 1, 1, 1, 1, 2, 2, 2),
        (4, 1, 4, 1, 1 / 10, 1 / 5, 1 / 10, 1 / 40),
    ),
}
"""The formulas, each of which makes two components, and then each component's width and stretch."""
PROBLEMS = {"18": (3, 10), "19": (4, 10), "20": (4, 20)}
"""The family and the dimension of each problem."""


class Composition:
    """One of the `PROBLEMS`, as a function of a matrix with one point a row. It is maximised."""

    def __init__(self, problem: str) -> None:
        family, dimension = PROBLEMS[problem]
        self._formulas, widths, stretches = _FAMILIES[family]
        count = len(widths)
        self.optima = np.loadtxt(DATA / "optima.dat")[:count, :dimension]
        turns = np.loadtxt(DATA / f"CF{family}_M_D{dimension}.dat")[: count * dimension]
        self._turns = turns.reshape(count, dimension, -1) / np.reshape(stretches, (-1, 1, 1))
        self._decays = -0.5 / dimension / np.square(widths)[:, None]
        self._scales = HEIGHT / self._components(np.full((count, 1, dimension), 5.0))

    def __call__(self, points: Matrix) -> Vector:
        """Return the value at each row: a blend of the components, in which the nearest leads."""
        offsets = points - self.optima[:, None]
        weights = np.exp(self._decays * (offsets * offsets).sum(axis=-1))
        largest = weights.max(axis=0)
        weights = np.where(weights == largest, weights, weights * (1 - largest**10))
        blend = (weights * self._scales * self._components(offsets)).sum(axis=0)
        return np.asarray(-blend / weights.sum(axis=0))

    def _components(self, offsets: Matrix) -> Matrix:
        z = offsets @ self._turns
        return np.concatenate(
            [formula(z[2 * pair : 2 * pair + 2]) for pair, formula in enumerate(self._formulas)]
        )
