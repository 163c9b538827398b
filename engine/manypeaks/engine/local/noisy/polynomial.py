"""Polynomials of degree up to 4, with fewer of the higher terms as the coordinates grow many."""

import functools
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.local.noisy.region import FULL_UP_TO

ALL_TERMS_UP_TO = 4
"""Up to this many coordinates, every cubic and quartic term is fitted."""
BENDS_UP_TO = 12
"""Up to this many, the terms x²·y are fitted. They describe a curved valley, but cost CPU."""


class Terms(NamedTuple):
    """The monomials of a model, in rising order of degree. Get them from `terms_for`."""

    size: int
    """The number of coordinates."""
    factors: Indices
    """The four coordinates that each term multiplies. The index `size` stands for the number 1."""
    quadratic: int
    """How many of the terms have a degree of at most 2."""

    def at(self, moves: Matrix) -> Matrix:
        """Return the value of each term (columns) at each move (rows)."""
        columns = np.vstack([moves.T, np.ones(len(moves))])
        values: Matrix = columns[self.factors[:, 0]] * columns[self.factors[:, 1]]
        higher = self.factors[self.quadratic :]
        values[self.quadratic :] *= columns[higher[:, 2]] * columns[higher[:, 3]]
        return values.T

    def gradients(self, coefficients: Vector, moves: Matrix) -> Matrix:
        """Return the gradient at each move. Missing `coefficients` of the last terms are zero."""
        factors = self.factors[: len(coefficients)]
        values = np.vstack([moves.T, np.ones(len(moves))])[factors.T]
        gradients = np.zeros((self.size + 1, len(moves)))
        for place in range(4):
            others = values[place - 1] * values[place - 2] * values[place - 3]
            gradients += (np.arange(self.size + 1)[:, None] == factors[:, place]) @ (
                coefficients[:, None] * others
            )
        return gradients[:-1].T

    def hessian(self, coefficients: Vector) -> Matrix:
        """Return the second derivatives at the origin."""
        half = np.zeros((self.size + 1, self.size + 1))
        rows, columns = self.factors[: self.quadratic, :2].T
        half[rows, columns] = coefficients[: self.quadratic]
        return (half + half.T)[:-1, :-1]


@functools.cache
def terms_for(size: int) -> Terms:
    """Return the terms of a model in `size` coordinates."""
    each = range(size)
    terms: list[tuple[int, ...]] = [(), *((i,) for i in each)]
    terms += (
        combinations_with_replacement(each, 2)
        if size <= FULL_UP_TO
        else zip(each, each, strict=True)
    )
    quadratic = len(terms)
    if size <= ALL_TERMS_UP_TO:
        terms += [*combinations_with_replacement(each, 3), *combinations_with_replacement(each, 4)]
    elif size <= BENDS_UP_TO:
        terms += [(i, i, j) for i in each for j in each] + [(i, i, i, i) for i in each]
    else:
        terms += [(i, i, i) for i in each]
    factors = np.array([term + (size,) * (4 - len(term)) for term in terms], dtype=np.int64)
    return Terms(size, factors, quadratic)
