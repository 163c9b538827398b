"""The user's own parameters as the axes along which a design drifts.

They differ from the coordinates of the search where there are sums, since a margin moves one
parameter and holds all the others.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core import circle
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.margin import Drift
from manypeaks.engine.core.space import Space

RATIO = 1.6
REACH = 72
"""A real parameter is examined at `REACH` distances, each `RATIO` times the last. The shortest is
about the last digit of a float."""
EVERY_LEVEL = 24
"""A discrete parameter is examined at each of this many levels, and then as a real one is."""


class Axis(NamedTuple):
    """A parameter that varies. A *length* is in box widths, and a *distance* in its units."""

    position: int
    low: float
    high: float
    """For a periodic parameter, this is the same point as `low`."""
    stride: float = 0.0
    """The distance between two values, or 0 if it is real."""
    logarithmic: bool = False
    periodic: bool = False
    unordered: bool = False

    @property
    def width(self) -> float:
        """The size of its range, which is in e-folds on a log scale."""
        return (
            math.log(self.high) - math.log(self.low) if self.logarithmic else self.high - self.low
        )

    def offsets(self, values: Vector, origin: float) -> Vector:
        """Return the signed length from `origin` to each of the values."""
        moves = np.log(values / origin) if self.logarithmic else values - origin
        return circle.shortest(moves / self.width) if self.periodic else moves / self.width

    def room(self, space: Space, values: Vector, sign: int) -> Drift:
        """Return how far it can move towards `sign` before a bound or a sum stops it."""
        value = float(values[self.position])
        room = Drift(max(0.0, self.high - value if sign > 0 else value - self.low), "bound")
        if self.periodic:
            room = Drift(self.width / 2, "none")
        if summed := space.summed:
            sums, totals = summed.values, summed.values.totals(values)
            for row in np.flatnonzero(weights := sign * sums.weights[:, self.position]):
                limit = sums.high[row] if weights[row] > 0 else sums.low[row]
                distance = max(0.0, float((limit - totals[row]) / weights[row]))
                if sums.low[row] == sums.high[row]:
                    distance = 0.0
                if distance < room.distance:
                    room = Drift(distance, "constraint", summed.names[row])
        return Drift(self.whole(room.distance), room.stop, room.constraint)

    def whole(self, distance: float) -> float:
        """Round a distance down to one that ends on a value of the parameter."""
        if not self.stride:
            return distance
        return float(f"{math.floor(distance / self.stride + 1e-9) * self.stride:.15g}")

    def lengths(self, origin: float, sign: int, room: float) -> Vector:
        """Return the increasing lengths at which to examine a move of up to `room` units."""
        shares = RATIO ** np.arange(1.0 - REACH, 1.0)
        if self.logarithmic:
            end = min(max(origin + sign * room, self.low), self.high)
            return np.asarray(shares * abs(math.log(end) - math.log(origin)) / self.width)
        if not self.stride:
            return np.asarray(shares * room / self.width)
        levels = np.union1d(np.arange(EVERY_LEVEL), np.round(shares * room / self.stride))
        levels = levels[(levels > 0) & (levels < room / self.stride + 0.5)]
        return np.asarray(levels * self.stride / self.width)

    def distance(self, origin: float, sign: int, length: float) -> float:
        """Return the distance of a move of this length from `origin`."""
        if self.logarithmic:
            return abs(float(origin * np.expm1(sign * length * self.width)))
        return self.whole(length * self.width)


def axes_of(space: Space) -> list[Axis]:
    """Return an axis for each parameter that is not fixed, in the order of the parameters."""
    axes = {}
    for index, position in enumerate(space.free.tolist()):
        first, stride, denominator = space.steps.get(index, (0, 1, 1))
        discrete, periodic = bool(space.discrete[index]), bool(space.periodic_mask[index])
        ends = space.low[index], space.high[index] + (discrete and periodic)
        low, high = ((first + float(end) * stride) / denominator for end in ends)
        kind = bool(space.logarithmic[index]), periodic, bool(space.unordered[index])
        axes[position] = Axis(position, low, high, discrete * stride / denominator, *kind)
    if summed := space.summed:
        varying = summed.values.weights.any(axis=0) & ~np.isnan(summed.bounds[0])
        for position in np.flatnonzero(varying).tolist():
            low, high = summed.bounds[:, position].tolist()
            # The sums may have left a discrete parameter one value, and so no coordinate.
            spacing = axes[position].stride if position in axes else high - low
            spacing *= bool(summed.numbers.whole[position])
            axes[position] = Axis(position, low, high, spacing, bool(summed.logarithmic[position]))
    return [axes[position] for position in sorted(axes)]


def offsets_along(axes: Sequence[Axis], values: Matrix, origin: Vector) -> Matrix:
    """Return the moves from `origin` to each row of values, with a column for each axis."""
    columns = [each.offsets(values[:, each.position], origin[each.position]) for each in axes]
    return np.reshape(columns, (len(axes), len(values))).T
