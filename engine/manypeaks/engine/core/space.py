"""Maps parameter values to the points that algorithms search, and back.

A point has one coordinate for each parameter that is free to vary, and each coordinate's range is
1 wide. Linear parameters are scaled but not shifted, which keeps float64's precision near zero.
A parameter with a step is searched as the integer that counts its steps from `low`.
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
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.steps import decimal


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

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
        """Return the space of these parameters. One whose bounds are equal gets no coordinate."""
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
        """How many different points there are, or None if a real parameter is free."""
        return math.prod(map(int, self.width)) if self.discrete.all() else None

    def uniform(self, count: int, rng: np.random.Generator) -> Matrix:
        """Return `count` snapped points, drawn uniformly from the box."""
        return self.snap(self.lower + rng.random((count, self.dimension)))

    def values_at(self, points: Matrix) -> Matrix:
        """Return the value of every parameter, fixed ones too, at one point or at each row."""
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
        return self.snap(self.canonical(values))

    def canonical(self, values: Matrix) -> Matrix:
        """Return the one point that stands for these parameter values, or one for each row.

        Two points that differ in their last bits can round to the same values, and to the user
        they are then one point. Their canonical points have the same bytes. Rounding can leave a
        canonical point just outside the box. A periodic value may lie in any period, and a value
        between two steps stands for the nearer.
        """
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
