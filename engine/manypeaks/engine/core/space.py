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
    template: Vector
    """A value for every parameter. Those of the fixed parameters are used."""
    free: Indices
    """The parameter behind each coordinate. The arrays below have one entry a coordinate."""
    low: Vector
    high: Vector
    logarithmic: Mask
    discrete: Mask
    unordered: Mask
    width: Vector
    """In the parameter's units, in e-folds if logarithmic, or in levels if discrete."""
    lower: Vector
    """The box's corner. The opposite corner is `upper`."""

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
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
        return len(self.free)

    @cached_property
    def _has_logs(self) -> bool:
        return bool(self.logarithmic.any())

    @cached_property
    def size(self) -> int | None:
        """How many different points there are, or None if a real parameter is free."""
        return math.prod(map(int, self.width)) if self.discrete.all() else None

    def uniform(self, count: int, rng: np.random.Generator) -> Matrix:
        return self.snap(self.lower + rng.random((count, self.dimension)))

    def values_at(self, points: Matrix) -> Matrix:
        """The value of every parameter, fixed ones included, for one point or for several."""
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
        """The point for a value of every parameter, or a point for each row of values."""
        free = values if self.dimension == len(self.template) else values[..., self.free]
        points = free / self.width
        if self._has_logs:
            logs = self.logarithmic
            points[..., logs] = np.log(free[..., logs] / self._log_centre()) / self.width[logs]
        return self.snap(points)

    def canonical(self, points: Matrix) -> Matrix:
        """Replace snapped points so that those with the same parameter values have the same bytes.

        Two points that differ in their last bits can round to the same values, and to the user
        they are then one point.
        """
        if self.size is not None:
            return points
        # Adding zero turns -0.0 into 0.0.
        return self.point_at(self.values_at(points)) + 0.0

    def _log_centre(self) -> Vector:
        return np.sqrt(self.low[self.logarithmic]) * np.sqrt(self.high[self.logarithmic])
