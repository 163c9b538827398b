"""Minimises a model of the responses within a box, by sequential quadratic programming.

A fit takes Gauss-Newton steps, and an objective takes Newton steps on its Lagrangian. A step that
gains too little gets a second-order correction, which lets it follow a curved valley or limit.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.trust_region import quadratic_program

LEAST_PENALTY = 1.5
"""Crossing a limit costs at least this many times the objective's slope, even if the model did not
expect to meet one."""
FARTHEST = 1e4
"""Each curvature is raised until the step along it is at most this many times the room that there
is. That keeps a linear problem solvable, and the larger it is the more digits are lost."""


class Model(Protocol):
    """Predicts all responses."""

    residuals: int
    """How many responses are the residuals of a fit, or 0 if the first one is the objective."""

    def values(self, point: Vector) -> Vector:
        """Return the responses at a point."""

    def jacobian(self, point: Vector) -> Matrix:
        """Return the derivative of each response (a row) by each coordinate."""

    def hessian(self, point: Vector, weights: Vector) -> Matrix:
        """Return the second derivatives of a weighted sum of the responses."""


@stored
class Merit:
    """An exact penalty function, by which a descent compares points that may be infeasible."""

    fit: bool
    slopes: Vector
    """The size of each limit's gradient, which turns its excess into a distance."""
    margins: Vector
    """How far inside each limit to aim."""
    penalty: float = 0.0
    """The cost of a unit of that distance. If it is infinite, only the distance counts."""

    def objective(self, responses: Vector) -> float:
        """Return the value, whatever limits are broken."""
        head = responses[: len(responses) - len(self.slopes)]
        return float(head @ head if self.fit else head[0])

    def excess(self, responses: Vector) -> Vector:
        """Return about how far the point is beyond the margin of each limit."""
        return (responses[len(responses) - len(self.slopes) :] + self.margins) / self.slopes

    def gain(self, before: Vector, after: Vector) -> float:
        """Return by how much the second responses are better than the first."""
        gain = self.objective(before) - self.objective(after)
        if not len(self.slopes):
            return gain
        nearer = max(0.0, float(self.excess(before).max())) - max(
            0.0, float(self.excess(after).max())
        )
        return nearer if self.penalty == math.inf else gain + self.penalty * nearer


class Solution(NamedTuple):
    """The lowest point that was found on a model."""

    point: Vector
    values: Vector
    multipliers: Vector
    """The Lagrange multiplier of each limit."""
    merit: Merit

    @property
    def feasible(self) -> bool:
        """Whether the model's limits could be met."""
        return self.merit.penalty < math.inf


class Cuts(NamedTuple):
    """Half-spaces that no point may leave: `normals` · point ≤ `slack`."""

    normals: Matrix
    slack: Vector


def minimise(
    model: Model,
    start: Vector,
    low: Vector,
    high: Vector,
    margins: Vector,
    iterations: int = 20,
    accuracy: float = 1e-4,
    slopes: Vector | None = None,
    cuts: Cuts | None = None,
) -> Solution:
    """Descend from `start`, until a step is below `accuracy` times the distance covered.

    If the limits cannot be met between `low` and `high` and within any `cuts`, the worst excess is
    minimised instead. `slopes` weigh the limits, and are by default the sizes of their gradients.
    """
    head, free = model.residuals or 1, low < high
    point, values, jacobian = start, model.values(start), model.jacobian(start)
    if slopes is None:
        slopes = np.linalg.norm(jacobian[head:], axis=1)
        slopes = np.maximum(slopes, np.maximum(1e-3 * np.abs(values[head:]), 1e-100))
    merit, multipliers = Merit(bool(model.residuals), slopes, margins), np.zeros(len(slopes))
    reach, cuts = float((high - low).max()), cuts or Cuts(np.empty((0, len(start))), np.empty(0))
    for _ in range(iterations if free.any() else 0):
        lower, upper = np.maximum(low - point, -reach), np.minimum(high - point, reach)
        left = Cuts(cuts.normals, np.maximum(cuts.slack - cuts.normals @ point, 0))
        program = _Program(model, point, values, jacobian, multipliers, lower, upper, left, merit)
        step, multipliers, merit.penalty = program.solve(values)
        linear = values + jacobian @ step
        expected = merit.gain(values, linear) - program.curvature_along(step)
        if not expected > 0:
            break
        reached = model.values(point + step)
        if merit.gain(values, reached) < 0.5 * expected:
            corrected = program.solve(values + reached - linear)[0]
            if merit.gain(reached, there := model.values(point + corrected)) > 0:
                step, reached = corrected, there
        gain, length = merit.gain(values, reached), float(np.abs(step).max())
        if gain > 0:
            point, values = point + step, reached
            jacobian = model.jacobian(point)
        if length <= accuracy * np.abs(point - start).max():
            break
        reach = max(reach, 2 * length) if gain > 0.25 * expected else length / 3
    return Solution(point, values, multipliers, merit)


class _Program:
    """The quadratic program at one point of a model."""

    def __init__(
        self,
        model: Model,
        point: Vector,
        values: Vector,
        jacobian: Matrix,
        multipliers: Vector,
        lower: Vector,
        upper: Vector,
        cuts: Cuts,
        merit: Merit,
    ) -> None:
        head, self.merit, self.free = model.residuals or 1, merit, lower < upper
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.cuts = Cuts(cuts.normals[:, self.free], cuts.slack)
        self.room = room = float((self.upper - self.lower).max(initial=1e-100))
        self.slopes = jacobian[:head, self.free]
        self.normals = jacobian[head:, self.free] / merit.slopes[:, None]
        self.bend = np.zeros((len(self.lower), len(self.lower)))
        if multipliers.any() or not merit.fit:
            weights = np.concatenate([np.full(head, float(not merit.fit)), multipliers])
            self.bend = model.hessian(point, weights)[self.free][:, self.free]
        hessian = self.bend + 2 * self.slopes.T @ self.slopes if merit.fit else self.bend
        curvatures, axes = np.linalg.eigh(hessian)
        if multipliers.any() and curvatures.min(initial=0.0) < 0:
            # Curvature across an active limit does not move the step, so it is added freely.
            active = self.normals[multipliers > 0]
            curvatures, axes = np.linalg.eigh(hessian - 10 * curvatures[0] * active.T @ active)
        gradient = self._gradient(values)
        least = max(1e-15 * np.abs(curvatures).max(initial=0.0), 1e-200)
        if len(multipliers) or not merit.fit:
            least = max(least, math.sqrt(gradient @ gradient) / (FARTHEST * room))
        curvatures = np.maximum(np.abs(curvatures), np.abs(gradient @ axes) / (FARTHEST * room))
        self.whitening = axes / np.sqrt(np.maximum(curvatures, least))

    def solve(self, values: Vector) -> tuple[Vector, Vector, float]:
        """Return the step from these responses, the multipliers, and a penalty that suits them."""
        excess, box = self.merit.excess(values), np.eye(len(self.lower))
        near = np.flatnonzero(excess + self.room * np.abs(self.normals).sum(axis=1) > 0)
        rows = np.vstack([self.normals[near], box, -box, self.cuts.normals])
        room = np.concatenate([-excess[near], self.upper, -self.lower, self.cuts.slack])
        gradient, multipliers = self._gradient(values), np.zeros(len(excess))
        found = quadratic_program.solve(self.whitening, gradient, rows, room) if len(box) else None
        if found and (not len(near) or (rows @ found[0] - room).max() <= 1e-3 * self.room):
            move, weights = found[0], found[1][: len(near)]
            multipliers[near] = weights / self.merit.slopes[near]
            penalty = max(
                2 * float(weights.sum()), LEAST_PENALTY * math.sqrt(gradient @ gradient), 1e-100
            )
        elif excess.max(initial=0.0) > 0:
            move, penalty = self._restore(rows, room, len(near)), math.inf
        else:
            move, penalty = np.zeros(len(box)), self.merit.penalty
        step = np.zeros(len(self.free))
        step[self.free] = np.minimum(np.maximum(move, self.lower), self.upper)
        return step, multipliers, penalty

    def curvature_along(self, step: Vector) -> float:
        """Return the part of the objective's rise that the linearised responses leave out."""
        if self.merit.fit or self.merit.penalty == math.inf:
            return 0.0
        return float(step[self.free] @ self.bend @ step[self.free]) / 2

    def _gradient(self, values: Vector) -> Vector:
        return 2 * values[: len(self.slopes)] @ self.slopes if self.merit.fit else self.slopes[0]

    def _restore(self, rows: Matrix, room: Vector, limits: int) -> Vector:
        """Return a short move that makes the worst excess least. That excess is a last variable."""
        size = rows.shape[1]
        slack = -(np.arange(len(rows)) < limits).astype(float)
        whitening = np.diag([*[100.0] * size, 1.0])
        found = quadratic_program.solve(
            whitening, np.zeros(size + 1), np.column_stack([rows, slack]), room
        )
        return found[0][:size] if found else np.zeros(size)
