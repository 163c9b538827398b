"""Checks that a stationary point is a minimum, in every direction that its limits leave free."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.local.trust_region.subproblem import Solution
from manypeaks.engine.local.trust_region.surroundings import Surroundings

RISE = 30.0
"""The loss must be known to rise by this many times the precision, along each free direction."""
SURE = (2.0, 6.0)
"""That rise must be this many times the model's standard error: usually, and where noise sets the
precision, which is then coarse."""
LEVEL_WITHIN = 0.05
"""A direction is level if the rise is not reached within this distance."""
SOFT = (1e-6, 0.02)
"""A direction is soft if its curvature is below this share of a fit's largest, or of an objective's
scale. An error in the model can give a curved valley that much."""
EXPLORED = 0.1
"""A level direction needs no trial once the doubt about its curvature is this share of the prior's.
A walk along it follows anyway."""
TOUCHES = 1e-7
"""A bound is touched within this distance."""


class Survey(NamedTuple):
    """What the model knows about the free directions at its centre."""

    doubtful: list[Vector]
    """The steps at whose ends a trial would settle a doubt."""
    level: Matrix
    """A row for each direction in which the loss does not measurably rise."""
    soft: Matrix
    """The same for the directions that are `SOFT`."""
    resolution: float
    """How far the optimum may be, along the directions that are not level."""
    depth: float
    """The rise at a distance of 0.1, along the softest of those."""


def survey(around: Surroundings, solution: Solution) -> Survey:
    """Examine each principal direction of the Lagrangian's curvature at a stationary centre."""
    model, precision = around.model, around.precision(solution)
    weights, origin = around.lagrangian(solution), around.origin
    jacobian, hessian = model.jacobian(origin), model.hessian(origin, weights)
    if model.residuals:
        hessian = hessian + 2 * jacobian[: model.head].T @ jacobian[: model.head]
    free = _free_directions(around, solution, jacobian, weights @ jacobian)
    curvatures, directions = np.linalg.eigh(free.T @ hessian @ free)
    amplitude, spacing = model.amplitude(weights), around.spacing(solution)
    sure = SURE[around.blur(solution) > precision]
    limit = max(LEVEL_WITHIN, 3 * spacing)
    doubtful, level, soft, resolution = [], [], [], spacing
    soft_below = (
        SOFT[0] * model.steepness[0] ** 2 if model.residuals else SOFT[1] * around.scale(solution)
    )
    depth = 0.01 * (float(model.steepness[0]) ** 2 if model.residuals else around.scale(solution))
    for curvature, direction in zip(curvatures.tolist(), (free @ directions).T, strict=True):
        if model.residuals:
            # Just off the floor of a curved valley, the residuals' own bend passes for curvature.
            curvature = min(
                curvature, 2 * float(np.square(jacobian[: model.head] @ direction).sum())
            )
        reach = math.sqrt(2 * RISE * precision / curvature) if curvature > 0 else math.inf
        length = min(max(reach, spacing), limit)
        rise = max(RISE * precision, curvature * length**2 / 2)
        steps = [around.clipped(side * length * direction) for side in (1, -1)]
        doubts = [model.doubt(step) for step in steps]
        error = amplitude * (doubt := max(doubts))
        if model.residuals:
            error += sure * (float(model.amplitudes[0]) * doubt) ** 2
        explored = reach > limit and doubt < EXPLORED * length**2
        if sure * error > rise and not explored:
            doubtful.append(steps[doubts.index(doubt)])
        if curvature < soft_below:
            soft.append(direction)
        if reach > limit:
            level.append(direction)
        else:
            resolution, depth = max(resolution, length), min(depth, curvature * 0.1**2 / 2)
    return Survey(
        doubtful,
        np.reshape(level, (-1, len(origin))),
        np.reshape(soft, (-1, len(origin))),
        resolution,
        depth,
    )


def _free_directions(
    around: Surroundings, solution: Solution, jacobian: Matrix, gradient: Vector
) -> Matrix:
    """Return orthonormal columns along which no bound or limit with a clear multiplier changes."""
    from scipy.optimize import nnls  # SciPy is slow to import, so it is imported on demand.

    least = RISE * around.precision(solution) / LEVEL_WITHIN
    walls = around.walls(max(TOUCHES, 1e-3 * around.spacing(solution))) * around.reals
    walls = walls[nnls(walls.T, -gradient)[0] > least] if len(walls) else walls
    bounds = np.count_nonzero(walls, axis=1) == 1
    axes = np.eye(len(gradient))[:, around.reals & ~walls[bounds].any(axis=0)]
    active = solution.multipliers * (slopes := solution.merit.slopes) > least
    limits = jacobian[around.model.head :][active] / slopes[active, None]
    if not (normals := np.vstack([limits, walls[~bounds]]) @ axes).size:
        return axes
    _, sizes, rotation = np.linalg.svd(normals)
    return np.asarray(axes @ rotation[int((sizes > 1e-4).sum()) :].T)
