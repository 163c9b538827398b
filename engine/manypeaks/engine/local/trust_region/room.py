"""The steps that the bounds and the sums allow from a descent's centre."""

import math

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.trust_region.subproblem import Cuts

_DIFFERENCE = 1e-7


class Room:
    """A *step* is an offset from `point` in the space's straight coordinates, divided by `units`.

    It must lie between `low` and `high`, and within the `cuts`.
    """

    def __init__(self, space: Space, point: Vector, units: Vector) -> None:
        self.space, self.point, self.units = space, point, units
        straight, wraps = space.straight, space.periodic_mask
        self.image = image = straight.forward(point)
        self.low = np.where(wraps, -0.5, np.minimum(space.lower - image, 0)) / units
        self.high = np.where(wraps, 0.5, np.maximum(space.upper - image, 0)) / units
        normals, slack = straight.cuts * units, straight.edges - straight.cuts @ image
        lengths = np.linalg.norm(normals, axis=1)
        self.cuts = Cuts(normals / lengths[:, None], np.maximum(slack, 0) / lengths)

    def point_at(self, step: Vector) -> Vector:
        """Return the snapped point at the end of a step. One that ends at a bound is put on it."""
        space = self.space
        close = np.where(space.periodic_mask, -math.inf, 1e-9 * np.abs(step * self.units).max())
        point = space.straight.backward(self.image + step * self.units)
        point = np.where(point - space.lower <= close, space.lower, point)
        return space.snap(np.where(space.upper - point <= close, space.upper, point))

    def step_to(self, point: Vector) -> Vector:
        """Return the step that ends at a point."""
        return self.space.straight_offsets(point, self.point) / self.units

    def inward(self, step: Vector) -> Vector:
        """Return a step of about this length that is allowed, by reversing what is in the way.

        Between two cuts, a step may be blocked both ways. It is then turned towards the interior.
        Steps along all the coordinates still span the space after that.
        """
        onward, back = self._within_box(step), self._within_box(-step)
        for each in (onward, back):
            if (self.cuts.normals @ each <= self.cuts.slack).all():
                return each
        interior = (self.space.straight.interior(self.image) - self.image) / self.units
        step = max(onward, back, key=lambda each: float(each @ interior))
        excess = self.cuts.normals @ step - self.cuts.slack
        rates = self.cuts.normals @ (step - interior)
        turned = step + (excess / rates)[excess > 0].max() * (interior - step)
        return np.asarray(turned * min(1.0, np.linalg.norm(step) / np.linalg.norm(turned)))

    def clipped(self, step: Vector) -> Vector:
        """Return an allowed step near this one."""
        step = np.clip(step, self.low, self.high)
        allowed = (self.cuts.normals @ step <= self.cuts.slack).all()
        return step if allowed else self.step_to(self.point_at(step))

    def walls(self, distance: float) -> Matrix:
        """Return as rows the outward normals of the bounds and cuts within this distance."""
        axes, cuts = np.eye(len(self.point)), self.cuts
        near = -axes[self.low > -distance], axes[self.high < distance]
        return np.vstack([*near, cuts.normals[cuts.slack < distance]])

    def moves(self, steps: Matrix) -> Matrix:
        """Return the move in the box that goes with each row, to first order."""
        if not self.space.straight.maps:
            return steps * self.units
        ends = [self.point_at(self.inward(_DIFFERENCE * each)) for each in steps]
        return self.space.offsets(np.reshape(ends, steps.shape), self.point) / _DIFFERENCE

    def tangents(self) -> Matrix:
        """Return as columns the step that goes with a move along each coordinate of the box."""
        if not self.space.straight.maps:
            return np.diag(1 / self.units)
        lengths = np.where(self.point > 0.5, -_DIFFERENCE, _DIFFERENCE)
        return self.step_to(self.point + np.diag(lengths)).T / lengths

    def _within_box(self, step: Vector) -> Vector:
        return np.where((step < self.low) | (step > self.high), -step, step)
