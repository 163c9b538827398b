"""Encodes points as bit strings, with the crossover and mutation of a genetic algorithm.

A gene is the bits of one coordinate, held as an integer. A choice takes up a single place in the
string, so that crossover never splits it.
"""

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.space import Space

REAL_BITS = 30
BIT_MUTATION = 0.001
"""The published probability that a bit is flipped."""
_REAL_TOP = 2**REAL_BITS - 1


class Genome:
    """The layout of the bit string for one space, and the operators on such strings."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._levels = np.where(space.discrete, space.width, _REAL_TOP + 1).astype(np.int64)
        bits = np.frexp(self._levels - 1)[1].astype(np.int64)
        self._places = np.where(space.unordered, 1, bits)
        self._starts = np.cumsum(self._places) - self._places
        self._length = int(self._places.sum())

    def encode(self, points: Matrix) -> Indices:
        """Return a row of genes for each point. A real is rounded to `REAL_BITS` bits."""
        space = self._space
        reals = np.clip(points - space.lower, 0, 1) * _REAL_TOP
        levels = np.round(points * space.width) - space.low
        return np.where(space.discrete, levels, np.round(reals)).astype(np.int64)

    def decode(self, genes: Indices) -> Matrix:
        """Return the snapped point for each row of genes.

        An integer's bits can spell more values than its range has. Those are reflected back into
        the range, or wrapped if it is periodic.
        """
        space = self._space
        if space.has_periods:
            genes = np.where(space.periodic_mask, genes % self._levels, genes)
        genes = np.minimum(genes, 2 * self._levels - 1 - genes)
        points = space.lower + genes / _REAL_TOP
        if space.has_levels:
            np.divide(space.low + genes, space.width, out=points, where=space.discrete)
        return space.snap(points)

    def cross(self, one: Indices, other: Indices, rng: np.random.Generator) -> Indices:
        """Apply two-point crossover to each pair of rows. The children of `one` come first."""
        cuts = rng.integers(self._length + 1, size=(2, len(one), 1))
        kept = self._places - np.clip(cuts - self._starts, 0, self._places)
        masks = ((1 << kept[0]) - 1) ^ ((1 << kept[1]) - 1)
        swapped = (one ^ other) & np.where(self._space.unordered, -masks, masks)
        return np.concatenate([one ^ swapped, other ^ swapped])

    def usual_rates(self) -> Vector:
        """Return the default mutation rate of each gene's bits.

        At the published rate, a population of booleans seldom regains a value that it has lost. So
        a short gene mutates as often as a real one does, up to about one mutation in each string.
        """
        gene = min(REAL_BITS * BIT_MUTATION, 1 / len(self._places))
        return np.maximum(BIT_MUTATION, gene / self._places)

    def mutate(self, genes: Indices, rates: Vector, rng: np.random.Generator) -> None:
        """Flip each bit at its gene's rate, in place. A choice takes another of its values."""
        total, most = len(genes) * self._length, rates.max()
        hits = rng.choice(total, rng.binomial(total, most), replace=False, shuffle=False)
        rows, places = np.divmod(np.asarray(hits), self._length)
        columns = np.searchsorted(self._starts, places, side="right") - 1
        kept = most * rng.random(len(hits)) < rates[columns]
        rows, places, columns = rows[kept], places[kept], columns[kept]
        old, levels = genes[rows, columns], self._levels[columns]
        redrawn = old ^ (old + rng.integers(1, levels)) % levels
        flips = np.where(
            self._space.unordered[columns], redrawn, 1 << places - self._starts[columns]
        )
        np.bitwise_xor.at(genes, (rows, columns), flips)
