"""Maps parameter values to the points that algorithms search, and back.

A point has one coordinate for each parameter that is free to vary, and each coordinate's range is
1 wide. Linear parameters are scaled but not shifted, which keeps float64's precision near zero.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.geometry import Geometry
from manypeaks.engine.core.problem import Kind, Parameter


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
    logarithmic: Mask
    discrete: Mask
    unordered: Mask
    width: Vector
    """The size of each range: in the parameter's units, in e-folds if it is logarithmic, or in
    levels if it is discrete."""
    lower: Vector
    """The lowest corner of the box. The opposite corner is `upper`."""

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
        """Return the space of these parameters. One whose bounds are equal gets no coordinate."""
        free = [index for index, each in enumerate(parameters) if each.low < each.high]
        kinds = [parameters[index].kind for index in free]
        template = np.array([each.low for each in parameters], dtype=float)
        low = template[free]
        high = np.array([parameters[index].high for index in free], dtype=float)
        logarithmic = np.array([kind is Kind.LOG for kind in kinds], dtype=bool)
        unordered = np.array([kind is Kind.CHOICE for kind in kinds], dtype=bool)
        discrete = unordered | np.array([kind is Kind.INTEGER for kind in kinds], dtype=bool)
        width = high - low + discrete
        e_folds = np.log(high[logarithmic]) - np.log(low[logarithmic])
        width[logarithmic] = np.maximum(e_folds, math.ulp(1.0))  # Close bounds can round to none.
        lower = np.where(logarithmic, -0.5, (low - discrete / 2) / np.where(logarithmic, 1, width))
        indices = np.array(free, dtype=np.int64)
        return cls(template, indices, low, high, logarithmic, discrete, unordered, width, lower)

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
        free = points * self.width
        if self.has_levels:
            free = np.where(self.discrete, np.round(free), free)
        if self._has_logs:
            free[..., self.logarithmic] = np.exp(free[..., self.logarithmic]) * self._log_centre()
        free = np.minimum(np.maximum(free, self.low), self.high)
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
        canonical point just outside the box.
        """
        free = values if self.dimension == len(self.template) else values[..., self.free]
        points = free / self.width
        if self._has_logs:
            logs = self.logarithmic
            points[..., logs] = np.log(free[..., logs] / self._log_centre()) / self.width[logs]
        points += 0.0  # This turns -0.0 into 0.0.
        return points

    def _log_centre(self) -> Vector:
        return np.sqrt(self.low[self.logarithmic]) * np.sqrt(self.high[self.logarithmic])
