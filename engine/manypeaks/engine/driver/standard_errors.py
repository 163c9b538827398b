"""Derives from the Jacobian at an optimum how well the data pin its parameters down.

The covariance of the parameters is s² (JᵀJ)⁻¹, where J holds the derivatives of the weighted
residuals. s² is 1 if every target has sigmas, and otherwise the residuals' own variance.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.ranking import Ranking
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.sums.rounding import pivots
from manypeaks.engine.driver.bounds import at_bounds, on_the_box

SINGULAR = 2e-6
"""With J's columns scaled to one length, a direction is flat if its singular value is below this
share of the largest. The worst conditioned of NIST's reference problems has 2e-5."""
NO_EFFECT = 1e-12
"""A coordinate has no effect if its column is shorter than this share of the longest."""
PART = (1e-2, 1e-4)
"""A coordinate is part of a flat direction if it has this share of the direction's largest effect
on the residuals, and this share of its largest move. A smaller part may be an error in J."""
_STEP = 1e-7


class Uncertainty(NamedTuple):
    """The fields of an `Optimum` that describe a fit."""

    standard_errors: tuple[float | None, ...] | None = None
    undetermined: tuple[dict[int, float], ...] = ()
    valley: bool = False


def uncertainty_at(
    space: Space, ranking: Ranking, point: Vector, loss: float, jacobian: Matrix, valley: bool
) -> Uncertainty:
    """Return the uncertainty at an optimum. `valley` says whether one was traced from it.

    A coordinate that is discrete, or held by a bound, is treated as known.
    """
    if not np.isfinite(jacobian).all():
        return Uncertainty(valley=valley)
    derivatives = _derivatives(space, point)
    real = ~space.discrete & derivatives.any(axis=0)
    held = real & on_the_box(space, point)
    free = real & ~held
    if valley or held.sum() == 1:
        # A bound at which a valley ends holds nothing, because the fit is as good further in.
        free[real] |= _flat_directions(jacobian[:, real], valley).any(axis=0)
    flat = _flat_directions(jacobian[:, free], valley)
    root = _covariance_root(jacobian[:, free], flat)
    derivatives, freedom = derivatives[:, free], ranking.residuals - len(root)
    if ranking.has_sigmas or freedom > 0:
        root = root * (1.0 if ranking.has_sigmas else math.sqrt(max(loss, 0.0) / freedom))
        errors = np.hypot.reduce(derivatives @ root.T, axis=1, initial=0.0)
        vague = _vague_directions(root)
    else:
        errors, vague = np.full(len(derivatives), np.nan), flat[:0]
    values = space.values_at(point)
    combinations = [_weights(derivatives, each) for each in (*flat, *vague)]
    known = derivatives.any(axis=1) & np.isfinite(errors) & ~at_bounds(space, point, values)
    known[[position for each in combinations[: len(flat)] for position in each]] = False
    return Uncertainty(
        tuple(float(error) if each else None for error, each in zip(errors, known, strict=True)),
        tuple(combinations),
        valley or len(flat) > 0,
    )


def _flat_directions(jacobian: Matrix, at_least_one: bool) -> Matrix:
    """Return as rows the directions that change no residual."""
    count, lengths = jacobian.shape[1], np.hypot.reduce(jacobian, axis=0, initial=0.0)
    idle = lengths <= NO_EFFECT * lengths.max(initial=0.0)
    flat = np.empty((0, count))
    while not idle.all():
        sizes, axes = _decomposed(jacobian[:, ~idle] / lengths[~idle])
        found = _sparse(axes[sizes <= SINGULAR * sizes[0]], PART[0]) / lengths[~idle]
        flat = np.zeros((len(found), count))
        flat[:, ~idle] = _without_small(found, PART[1])
        # A column that is only an error in J, once scaled up, would get into the other directions.
        if not (alone := flat[np.count_nonzero(flat, axis=1) == 1].any(axis=0)).any():
            break
        idle, flat = idle | alone, flat[:0]
    flat = np.vstack([np.eye(count)[idle], flat])
    if at_least_one and count and not len(flat):
        # The valley is a fact, so J has an error, and that may be all there is in a short column.
        return _sparse(_decomposed(jacobian)[1][-1:], PART[0] / 10)
    return flat


def _covariance_root(jacobian: Matrix, flat: Matrix) -> Matrix:
    """Return R such that RᵀR is (JᵀJ)⁻¹, with a coordinate of each `flat` direction held."""
    kept = np.delete(np.arange(jacobian.shape[1]), pivots(flat))
    root = np.zeros((len(kept), jacobian.shape[1]))
    if len(kept):
        lengths = np.hypot.reduce(jacobian[:, kept], axis=0)
        sizes, axes = _decomposed(jacobian[:, kept] / lengths)
        root[:, kept] = axes / np.maximum(sizes, NO_EFFECT)[:, None] / lengths
    return root


def _decomposed(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return a singular value for each column, with the largest first, and their directions."""
    count = matrix.shape[1]
    _, sizes, axes = np.linalg.svd(np.vstack([matrix, np.zeros((count, count))]), False)
    return sizes, axes


def _vague_directions(root: Matrix) -> Matrix:
    """Return the directions in which the standard error is longer than the box is wide."""
    if not root.size or not np.isfinite(root).all():
        return root[:0]
    _, errors, axes = np.linalg.svd(root, full_matrices=False)
    return _sparse(axes[errors > 1], 5 * PART[0])


def _sparse(directions: Matrix, share: float) -> Matrix:
    """Return directions that span the same space, each with a coordinate that the others lack."""
    if not len(directions):
        return directions
    reduced = np.linalg.lstsq(directions[:, np.sort(pivots(directions))], directions, rcond=None)[0]
    return _without_small(np.asarray(reduced, dtype=float), share)


def _without_small(directions: Matrix, share: float) -> Matrix:
    large: Mask = np.abs(directions) > share * np.abs(directions).max(axis=1, keepdims=True)
    return directions * large


def _weights(derivatives: Matrix, direction: Vector) -> dict[int, float]:
    """Return a direction in the parameters' units. The largest weight is ±1, the first positive."""
    moves = derivatives @ direction
    # Under a sum, several coordinates move each parameter, and their effects may cancel.
    positions = np.flatnonzero(np.abs(moves) > PART[0] * (np.abs(derivatives) @ np.abs(direction)))
    if not len(positions):
        return {}
    moves = moves[positions] / math.copysign(np.abs(moves[positions]).max(), moves[positions[0]])
    return dict(zip(positions.tolist(), moves.tolist(), strict=True))


def _derivatives(space: Space, point: Vector) -> Matrix:
    """Return the derivative of each parameter, in a row, by each real coordinate."""
    values, axes = space.values_at(point), np.arange(space.dimension)
    derivatives = np.zeros((len(values), space.dimension))
    derivatives[space.free, axes] = space.width * np.where(space.logarithmic, values[space.free], 1)
    for chart in space.summed.charts if space.summed else ():
        for axis in np.searchsorted(space.free, chart.slots):
            step = -_STEP if point[axis] > 0.5 else _STEP
            moves = space.values_at(point + step * (axes == axis)) - values
            derivatives[:, axis] = np.where(
                np.abs(moves) > 64 * np.spacing(np.abs(values)), moves / step, 0.0
            )
    return derivatives * ~space.discrete
