"""Measures the gradient and the curvature at one point, by finite differences.

The differences are taken along a set of directions that need not be the coordinate axes. A trial
that fails or is lost is replaced by one at another distance along the same direction.
"""

import functools
import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Check

FULL_UP_TO = 64
"""With more directions than this, the cross terms would cost too many trials, and are left out."""
RETRY_FACTOR = 0.8
"""Each replacement lies at this share of the distance of the trial that it replaces."""
FAILED_SHARE = 0.3
"""A stencil is given up once more than two trials plus this share of it have failed. Fewer failures
may be chance, and more mean that the point lies at the edge of a region that fails."""


@stored
class Stencil:
    """The trials around one centre. Make one with `of`.

    For n directions, the first n slots lie one along each direction, and give the gradient. A
    stencil that measures curvature has n more on the other side, and then one for each pair.
    """

    moves: Matrix
    """The move of the real coordinates along each direction, in box widths, with one in a row."""
    one_sided: Mask
    """The directions that point away from a near bound, and therefore cannot be reversed."""
    rises: Vector
    """The rise in loss in each slot, or NaN while it has no result."""
    multiples: Vector
    """The multiple of the slot's move at which that rise was measured."""
    tries: Indices
    unsent: list[int]
    failures: int = 0

    @classmethod
    def of(cls, moves: Matrix, one_sided: Mask, curvature: bool) -> Self:
        """Return a stencil with no results. With `curvature`, it measures second derivatives."""
        count = len(moves)
        size = 2 * count + len(_pairs(count)[0]) if curvature else count
        tries = np.zeros(size, dtype=np.int64)
        return cls(moves, one_sided, np.full(size, math.nan), np.zeros(size), tries, [*range(size)])

    @property
    def measures_curvature(self) -> bool:
        """Whether it has the slots for second derivatives."""
        return len(self.rises) > len(self.moves)

    @property
    def complete(self) -> bool:
        """Whether every slot has a result."""
        return not self.unsent and not np.isnan(self.rises).any()

    @property
    def failed(self) -> bool:
        """Whether too many of its trials have failed for it to go on."""
        return self.failures > 2 + FAILED_SHARE * len(self.rises)

    def needs(self, space: Space, centre: Vector, batch: int, outstanding: int) -> list[Check]:
        """Return the trials that have not been handed out, or replacements for overdue ones."""
        slots, self.unsent = self.unsent, []
        if not (slots or outstanding):
            slots = np.flatnonzero(np.isnan(self.rises)).tolist()
        if not slots:
            return []
        codes = [slot + len(self.rises) * self.tries.item(slot) for slot in slots]
        self.tries[slots] += 1
        points = np.tile(centre, (len(slots), 1))
        points[:, ~space.discrete] += [self._multiple(code) * self._move(code) for code in codes]
        return [
            Check(point, batch, code) for point, code in zip(space.snap(points), codes, strict=True)
        ]

    def observe(self, code: int, rise: float) -> None:
        """Take the rise in loss at the trial whose `Check.slot` is `code`."""
        slot = code % len(self.rises)
        if not math.isnan(self.rises[slot]):
            return
        if math.isfinite(rise):
            self.rises[slot], self.multiples[slot] = rise, self._multiple(code)
            self.unsent = [each for each in self.unsent if each != slot]
        else:
            self.failures += 1
            self.unsent = list(dict.fromkeys([*self.unsent, slot]))

    def slopes(self, curvatures: Vector) -> Vector:
        """Return the slope along each move, given the second derivative along each."""
        count = len(self.moves)
        multiples = self.multiples[:count]
        return self.rises[:count] / multiples - curvatures * multiples / 2

    def curvature(self) -> Matrix:
        """Return the second derivatives, in coordinates in which each move is a unit vector."""
        count = len(self.moves)
        chords, multiples = self.rises / self.multiples, self.multiples
        first, second = slice(count), slice(count, 2 * count)
        diagonal = 2 * (chords[first] - chords[second]) / (multiples[first] - multiples[second])
        curvature, slopes, (one, other) = np.diag(diagonal), self.slopes(diagonal), _pairs(count)
        along = 2 * (chords[2 * count :] - slopes[one] - slopes[other]) / multiples[2 * count :]
        curvature[one, other] = curvature[other, one] = (
            along - diagonal[one] - diagonal[other]
        ) / 2
        return curvature

    def _directions(self, code: int) -> list[int]:
        count, slot = len(self.moves), code % len(self.rises)
        if slot < 2 * count:
            return [slot % count]
        return [int(each[slot - 2 * count]) for each in _pairs(count)]

    def _move(self, code: int) -> Vector:
        first, *others = self._directions(code)
        move: Vector = self.moves[first] + self.moves[others[0]] if others else self.moves[first]
        return move

    def _multiple(self, code: int) -> float:
        retries, slot = divmod(code, len(self.rises))
        second = len(self.moves) <= slot < 2 * len(self.moves)
        if any(self.one_sided[each] for each in self._directions(code)):
            return (1.9 if second else 1.0) * RETRY_FACTOR**retries
        return (-1.0 if second else 1.0) * (-RETRY_FACTOR) ** retries


@functools.cache
def _pairs(count: int) -> tuple[Indices, Indices]:
    """Return the pairs of directions whose cross terms are measured."""
    one, other = np.triu_indices(count if count <= FULL_UP_TO else 0, 1)
    return one, other
