"""Guides a niche by a quadratic model of the points that it has seen, while the model predicts."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import quadratic
from manypeaks.engine.local.cmsa import Child, CmsaState

TRUST_RADIUS = 2.5
"""The longest jump, in distances of a typical child."""
USABLE_ERROR = 0.5
"""A model is used if it misses by less than this share of the spread of the losses."""
POINTS_A_TERM = 3.5
"""More points smooth over ripples, and make the model less local."""
MOST_POINTS = 120
"""Or 2·D + 20. A fit's time grows with the cube of its points."""
MAX_WAIT = 8
"""Generations without a fit, after many poor ones. More saves CPU, and sees smoothness late."""
OUTLIER = 1e3
"""A rise this many times the usual one for its distance is a penalty, and is left out."""
RESHAPE = 0.5
"""How much of the way one model turns the covariance. More is quicker, and trusts errors more."""
RESHAPE_LIMIT = 10.0
"""The most by which one model's curvature along an axis counts as above or below the mean."""


@stored_as("Jump")
class ModelStep:
    """A trial at the model's minimum."""

    point: Vector
    base: float
    """The best loss when it was planned."""
    gain: float
    """As predicted."""
    length: float
    """In distances of a typical child."""
    loss: float = math.inf


class ModelProposal(NamedTuple):
    model_step: ModelStep
    uncertainty: float
    """How much more than predicted there may be to gain, given the model's errors."""
    error: float
    """Those errors, as a share of the spread of the losses."""
    transform: Matrix
    """Turns the covariance part of the way to the inverse of the curvature."""


@stored_as("Guide", wait="rest")
class LocalSurrogate:
    points: Matrix
    losses: Vector
    wait: int = 0
    """Generations to go before the next fit."""
    poor_fits: int = 0

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty((0, dimension)), np.empty(0))

    def remember(self, results: Sequence[Child | ModelStep | Evaluated]) -> None:
        if worked := [each for each in results if each.loss < math.inf]:
            kept = 3 * points_wanted(self.points.shape[1]) // 2
            self.points = np.concatenate([self.points, [each.point for each in worked]])[-kept:]
            self.losses = np.concatenate([self.losses, [each.loss for each in worked]])[-kept:]

    def due(self) -> bool:
        """Count a generation, and say whether to fit after it."""
        self.wait = max(0, self.wait - 1)
        return not self.wait

    def propose(self, space: Space, cmsa: CmsaState, best: Evaluated) -> ModelProposal | None:
        """Plan a jump from `best`, unless no model explains the points around it."""
        modelled = cmsa.modelled_coordinates(space)
        offsets, losses = space.offsets(self.points, best.point), self.losses
        covariance = cmsa.covariance
        if not modelled.all():
            alike = ~offsets[:, ~modelled].any(axis=1)
            offsets, losses = offsets[alike][:, modelled], losses[alike]
            covariance = covariance[np.ix_(modelled, modelled)]
        count, dimension = offsets.shape
        if not dimension or count < dimension + 3:
            return None
        root = np.linalg.cholesky(covariance) * (cmsa.sigma * math.sqrt(dimension))
        whitening = np.linalg.inv(root)
        fitted = _fit_nearest(offsets @ whitening.T, losses, best.loss)
        if not fitted or not fitted.error < USABLE_ERROR:
            self.poor_fits += 1
            self.wait = min(MAX_WAIT, self.poor_fits // 2)
            return None
        self.poor_fits = 0
        model = fitted.model
        eigenvalues, axes = np.linalg.eigh(model.curvature)
        slopes = model.gradient @ axes
        shift = quadratic.damping(eigenvalues, slopes, TRUST_RADIUS)
        point = best.point.copy()
        point[modelled] -= root @ (axes @ (slopes / (eigenvalues + shift)))
        flattest = float(eigenvalues[0])
        if (space.snap(point) != point).any():
            point, flattest = _constrain(
                space, modelled, best.point, point, model, shift, whitening
            )
        move = whitening @ space.offsets(point, best.point)[modelled]
        model_step = ModelStep(
            point, best.loss, model.gain(move) * fitted.unit, math.sqrt(move @ move)
        )
        uncertainty = fitted.rms_residual**2 / flattest * fitted.unit if flattest > 0 else math.inf
        transform = (
            root @ (axes * _stretches(eigenvalues, fitted.rms_residual)) @ axes.T @ whitening
        )
        if dimension < space.dimension:
            transform, partial = np.eye(space.dimension), transform
            transform[np.ix_(modelled, modelled)] = partial
        return ModelProposal(model_step, uncertainty, fitted.error, transform)


def points_wanted(dimension: int) -> int:
    terms = (dimension + 1) * (dimension + 2) // 2
    return min(round(POINTS_A_TERM * terms), max(MOST_POINTS, 2 * dimension + 20))


class _Fitted(NamedTuple):
    model: quadratic.Quadratic
    unit: float
    """The loss that the model counts as 1."""
    rms_residual: float
    error: float


def _fit_nearest(moves: Matrix, losses: Vector, base: float) -> _Fitted | None:
    dimension = moves.shape[1]
    squares = np.einsum("ij,ij->i", moves, moves)
    rows = np.argsort(squares, kind="stable")[: points_wanted(dimension)]
    rows = rows[squares[rows] < 1e8]
    if len(rows) < dimension + 3:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        rises = losses[rows] - base
        steepness = np.abs(rises) / (1 + squares[rows])
        unit = float(np.sort(steepness)[len(rows) // 2])
        if not 0 < unit < math.inf:
            return None
        usual = steepness / unit < OUTLIER
    rows, rises = rows[usual], rises[usual] / unit
    if len(rows) < dimension + 3:
        return None
    model = quadratic.fit(moves[rows], rises)
    near = max(2 * dimension + 3, len(rows) // 3)
    weights = 1 / (1 + squares[rows[:near]])
    residuals, rises = model.residuals[:near] * weights, rises[:near] * weights
    rms_residual = math.sqrt(residuals @ residuals / len(residuals))
    spread = math.sqrt(rises @ rises / len(rises))
    return _Fitted(model, unit, rms_residual, rms_residual / spread if spread else math.inf)


def _stretches(eigenvalues: Vector, rms_residual: float) -> Vector:
    logs = np.log(np.abs(eigenvalues) + rms_residual + 1e-100)
    limit = math.log(RESHAPE_LIMIT)
    logs = np.minimum(np.maximum(logs - logs.sum() / len(logs), -limit), limit)
    return np.asarray(np.exp(-0.5 * RESHAPE * logs))


def _constrain(
    space: Space,
    modelled: Mask,
    centre: Vector,
    point: Vector,
    model: quadratic.Quadratic,
    shift: float,
    whitening: Matrix,
) -> tuple[Vector, float]:
    """Hold coordinates at the bound or level that they snap to, and minimise over the others.

    Also returns the least curvature among those others.
    """
    gradient = model.gradient @ whitening
    curvature = whitening.T @ (model.curvature + shift * np.eye(len(gradient))) @ whitening
    held = np.zeros(len(gradient), dtype=bool)
    while (snapped := ((legal := space.snap(point)) != point)[modelled] & ~held).any():
        held |= snapped
        move = quadratic.minimum_with(
            gradient, curvature, space.offsets(legal, centre)[modelled], held
        )
        point = legal
        point[modelled] = np.where(held, legal[modelled], centre[modelled] + move)
    if held.all():
        return legal, float(np.linalg.norm(model.gradient))
    basis, _ = np.linalg.qr(whitening[:, ~held])
    return legal, float(np.linalg.eigvalsh(basis.T @ model.curvature @ basis)[0])
