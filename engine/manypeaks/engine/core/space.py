"""Maps parameter values to the points that algorithms search, and back.

A point has one coordinate for each parameter that is free to vary, and each coordinate's range is
1 wide. Linear parameters are scaled but not shifted, which keeps float64's precision near zero.
A parameter with a step is searched as the integer that counts its steps from `low`.

Parameters that are in a sum have other coordinates, in which every snapped point meets it. The
package `sums` supplies those.
"""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property
from typing import Self

import numpy as np

from manypeaks.engine.core import circle
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, Part, stored
from manypeaks.engine.core.geometry import Geometry
from manypeaks.engine.core.goal import Sum
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.steps import decimal
from manypeaks.engine.core.sums.axes import LatticeAxes
from manypeaks.engine.core.sums.straight import Straight
from manypeaks.engine.core.sums.summed import Summed


@stored
class Space(Geometry, Part):
    """The box that is searched, and its mapping to parameter values. Make one with `of`.

    A *point* has a coordinate for each free parameter. *Values* have an entry for every parameter,
    in the user's units. A point is *snapped* if it is in the box with each discrete coordinate on a
    level.
    """

    template: Vector
    """A value for every parameter, which supplies the values of the fixed ones."""
    free: Indices
    """The index of the parameter behind each coordinate. Each array below has one entry for each
    coordinate."""
    low: Vector
    high: Vector
    """With `low`, the range of each coordinate. If it is discrete, they are its first and last
    levels, and a parameter with a step counts those from 0."""
    logarithmic: Mask
    discrete: Mask
    unordered: Mask
    width: Vector
    """The size of each range: in the parameter's units, in e-folds if it is logarithmic, or in
    levels if it is discrete."""
    lower: Vector
    """The lowest corner of the box. The opposite corner is `upper`."""
    periodic: list[int] = field(default_factory=list, metadata=ADDED)
    """The indices of the periodic coordinates."""
    steps: dict[int, list[int]] = field(default_factory=dict, metadata=ADDED)
    """For each coordinate with a step, the integers [first, stride, denominator]. The value at
    level k is exactly (first + k · stride) / denominator."""
    summed: Summed | None = field(default=None, metadata=ADDED)
    """None unless the study has sums. The fields above then describe its raw values."""

    @classmethod
    def of(cls, parameters: Sequence[Parameter], sums: Sequence[Sum] = ()) -> Self:
        """Return the space of these parameters. One whose bounds are equal gets no coordinate.

        Raises `SpecError` if the `sums` cannot be met.
        """
        if not sums:
            return cls._of_box(parameters)
        summed = Summed.of(parameters, sums)
        raw, numbers = summed.raw_parameters(parameters), summed.numbers
        for position in np.flatnonzero(numbers.whole & (numbers.least == numbers.most)).tolist():
            value = raw[position].at_level(int(numbers.least[position]))
            raw[position] = Parameter("", value, value)
        space = cls._of_box(raw)
        space.summed = summed
        axes, positions = np.searchsorted(space.free, summed.discrete), summed.discrete
        space.low[axes], space.high[axes] = numbers.least[positions], numbers.most[positions]
        space.width[axes] = space.high[axes] - space.low[axes] + 1
        space.lower[axes] = (space.low[axes] - 0.5) / space.width[axes]
        return space

    @classmethod
    def _of_box(cls, parameters: Sequence[Parameter]) -> Self:
        free = [index for index, each in enumerate(parameters) if each.low < each.high]
        varying = [parameters[index] for index in free]
        kinds = [each.kind for each in varying]
        template = np.array([each.low for each in parameters], dtype=float)
        low = template[free]
        high = np.array([parameters[index].high for index in free], dtype=float)
        logarithmic = np.array([kind is Kind.LOG for kind in kinds], dtype=bool)
        unordered = np.array([kind is Kind.CHOICE for kind in kinds], dtype=bool)
        discrete = np.array([each.spacing is not None for each in varying], dtype=bool)
        periodic = [axis for axis, each in enumerate(varying) if each.periodic]
        steps = {}
        for axis, each in enumerate(varying):
            if each.step is not None and (spacing := each.spacing) and (levels := each.levels):
                first = decimal(each.low)
                denominator = math.lcm(first.denominator, spacing.denominator)
                steps[axis] = [int(first * denominator), int(spacing * denominator), denominator]
                low[axis], high[axis] = 0, levels - 1
            elif each.periodic and discrete[axis]:
                high[axis] -= 1
        width = high - low + discrete
        e_folds = np.log(high[logarithmic]) - np.log(low[logarithmic])
        width[logarithmic] = np.maximum(e_folds, math.ulp(1.0))  # Close bounds can round to none.
        lower = np.where(logarithmic, -0.5, (low - discrete / 2) / np.where(logarithmic, 1, width))
        indices = np.array(free, dtype=np.int64)
        masks = logarithmic, discrete, unordered
        return cls(template, indices, low, high, *masks, width, lower, periodic, steps)

    @cached_property
    def dimension(self) -> int:
        """D, the number of free parameters."""
        return len(self.free)

    @cached_property
    def _has_logs(self) -> bool:
        return bool(self.logarithmic.any())

    @cached_property
    def size(self) -> int | None:
        """How many different points there are, or None if a real parameter is free.

        If a sum leaves too many to count, it is the number that there would be without the sum.
        """
        if not self.discrete.all():
            return None
        if (tied := self.tied) and tied.lattice.count:
            return tied.lattice.count * math.prod(map(int, np.delete(self.width, tied.axes)))
        return math.prod(map(int, self.width))

    @cached_property
    def tied(self) -> LatticeAxes | None:
        """The discrete coordinates that are in sums, if there are any."""
        if not (self.summed and self.summed.lattice):
            return None
        axes = np.searchsorted(self.free, self.summed.discrete)
        return LatticeAxes(self.summed.lattice, axes, self.width[axes])

    def every_point(self) -> Matrix:
        """Return all the points of a discrete space, whose `size` must be small."""
        axes, listed = self.free[:0], np.empty((1, 0))
        if self.tied and self.tied.lattice.listed is not None:
            axes, listed = self.tied.axes, self.tied.lattice.listed
        others = np.delete(np.arange(self.dimension), axes)
        shape = (len(listed), *map(int, self.width[others]))
        rows, *digits = np.indices(shape).reshape(len(shape), -1)
        levels = np.empty((len(rows), self.dimension))
        levels[:, axes] = listed[rows]
        levels[:, others] = self.low[others] + np.reshape(digits, (len(others), len(rows))).T
        return (levels + 0.0) / self.width

    def snap(self, points: Matrix) -> Matrix:
        """Move points into the box, and discrete coordinates onto near levels that sums allow."""
        snapped = Geometry.snap(self, points)
        if self.tied:
            self.tied.repair(snapped, points)
        return snapped

    def shifted(self, point: Vector, move: Sequence[int]) -> Vector:
        """Return the point after a move of discrete coordinates, or `point` if a sum forbids it.

        Real parameters keep their values as far as the sums allow. If the move names a real
        coordinate too, they keep their coordinates instead, and so stay on a sum's limit.
        """
        if not (self.tied and self.summed):
            return super().shifted(point, move)
        moved, axes = point.copy(), list(move[::2])
        moved[axes] += np.array(move[1::2]) / self.width[axes]
        if not self.tied.allow(moved := Geometry.snap(self, moved)):
            return point
        if (moved != point)[self.tied.axes].any() and self.discrete[axes].all():
            values, before = self._raw_values(moved), self.values_at(point)
            for chart in self.summed.charts:
                values[chart.positions] = before[chart.positions]
                moved[np.searchsorted(self.free, chart.slots)] = chart.shares_of(values)
        return moved

    def exchanges(self, point: Vector) -> list[list[int]]:
        """Return moves of a discrete coordinate for which others in the same sum make up."""
        if not (self.tied and self.summed):
            return []
        moves = self.tied.exchanges(point)
        slots = [slot for chart in self.summed.charts for slot in chart.slots]
        if slots and self.summed.touched(self.values_at(point)):
            real = int(np.searchsorted(self.free, slots[0]))
            slides = [[axis, by, real, 0] for axis in self.tied.axes.tolist() for by in (-1, 1)]
            moves += [move for move in slides if (self.shifted(point, move) != point).any()]
        return moves

    @cached_property
    def straight(self) -> Straight:
        """Coordinates in which the reals of a sum are linear, unless it has a discrete term too."""
        maps, raw = [], self._raw_values(self.lower)
        for chart in self.summed.charts if self.summed else ():
            fixed = not chart.sums.weights[:, self.free[self.discrete]].any()
            if fixed and (radial := chart.straightened(raw)):
                maps.append((np.searchsorted(self.free, chart.slots), radial))
        return Straight.of(self.dimension, maps)

    def straight_offsets(self, points: Matrix, origin: Vector) -> Matrix:
        """Return `offsets` in the `straight` coordinates."""
        return self.offsets(self.straight.forward(points), self.straight.forward(origin))

    def near_kink(self, point: Vector, distance: float) -> bool:
        """Say whether the values may have a kink in the `straight` coordinates near `point`.

        A method that assumes a smooth objective cannot show an optimum there.
        """
        if not self.summed:
            return False
        raw, straight = self._raw_values(point), self.free[self.straight.cuts.any(axis=0)]
        bent = [each for each in self.summed.charts if not np.isin(each.slots, straight).any()]
        return any(chart.near_kink(raw, raw[chart.slots], distance) for chart in bent)

    def uniform(self, count: int, rng: np.random.Generator) -> Matrix:
        """Return `count` snapped points, drawn uniformly from the box."""
        return self.snap(self.lower + rng.random((count, self.dimension)))

    def values_at(self, points: Matrix) -> Matrix:
        """Return the value of every parameter, fixed ones too, at one point or at each row."""
        if not (summed := self.summed):
            return self._raw_values(points)
        if not summed.charts:
            return self._raw_values(self.snap(points))
        # Each row is mapped alone, so that its bits do not depend on the others.
        rows = [self._summed_values(summed, point) for point in np.atleast_2d(self.snap(points))]
        return np.reshape(rows, (*points.shape[:-1], len(self.template)))

    def _summed_values(self, summed: Summed, point: Vector) -> Vector:
        if (values := summed.filled(self._raw_values(point))) is not None:
            return values
        # Each sum alone allows the point's levels, but several together may not.
        if tied := self.tied:
            for levels in summed.levels_with_room(tied.levels(point)):
                point = tied.placed(point, levels)
                if (values := summed.filled(self._raw_values(point))) is not None:
                    return values
        values = self._raw_values(point)
        for chart in summed.charts:
            values[chart.positions] = summed.example[chart.positions]
        return values

    def _raw_values(self, points: Matrix) -> Matrix:
        free = self.wrap(points) * self.width
        if self.has_levels:
            free = np.where(self.discrete, np.round(free), free)
        if self._has_logs:
            free[..., self.logarithmic] = np.exp(free[..., self.logarithmic]) * self._log_centre()
        free = np.minimum(np.maximum(free, self.low), self.high)
        if self.has_periods:
            free = self._within_period(free)  # A point just inside the box can round up to high.
        for axis, (first, stride, denominator) in self.steps.items():
            levels = free[..., axis]
            # Python's integers cannot overflow, and their quotient is the nearest float.
            exact = [(first + int(level) * stride) / denominator for level in levels.flat]
            free[..., axis] = np.reshape(exact, levels.shape)
        if self.dimension == len(self.template):
            return free
        values = np.tile(self.template, (*free.shape[:-1], 1))
        values[..., self.free] = free
        return values

    def point_at(self, values: Vector) -> Vector:
        """Return the snapped point for the values of all parameters, or one for each row."""
        if self.summed:
            values = np.reshape(list(map(self.summed.raw, np.atleast_2d(values))), values.shape)
        return self.snap(self._scaled(values))

    def canonical(self, values: Matrix) -> Matrix:
        """Return the one point that stands for these parameter values, or one for each row.

        Two points that differ in their last bits can round to the same values, and to the user
        they are then one point. Their canonical points have the same bytes. Rounding can leave a
        canonical point just outside the box. A periodic value may lie in any period, and a value
        between two steps stands for the nearer.

        With sums, the result serves only to tell values apart. It is longer than a point, so that
        the history can never take it for one.
        """
        if self.summed:
            return np.concatenate([values, values[..., :1]], axis=-1) + 0.0
        return self._scaled(values)

    def _scaled(self, values: Matrix) -> Matrix:
        free = values if self.dimension == len(self.template) else values[..., self.free]
        if self.steps:
            free = self._count_steps(free)
        if self.has_periods:
            free = self._within_period(free)
        points = free / self.width
        if self._has_logs:
            logs = self.logarithmic
            points[..., logs] = np.log(free[..., logs] / self._log_centre()) / self.width[logs]
        points += 0.0  # This turns -0.0 into 0.0.
        return points

    def _within_period(self, free: Matrix) -> Matrix:
        wrapped = circle.wrap(free, self.low, self.high + self.discrete)
        return np.where(self.periodic_mask, wrapped, free)

    def _count_steps(self, free: Matrix) -> Matrix:
        """Replace the value of each parameter that has a step with its nearest level."""
        counted = free.astype(float)
        for axis, (first, stride, denominator) in self.steps.items():
            levels = np.round((free[..., axis] - first / denominator) / (stride / denominator))
            wraps = self.periodic_mask[axis]
            counted[..., axis] = levels if wraps else np.clip(levels, 0, self.high[axis])
        return counted

    def _log_centre(self) -> Vector:
        return np.sqrt(self.low[self.logarithmic]) * np.sqrt(self.high[self.logarithmic])
