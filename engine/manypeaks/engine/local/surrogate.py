"""Guides a niche by a quadratic model of the points that it has seen, while the model predicts."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import quadratic
from manypeaks.engine.local.cmsa import Child, Strategy

RADIUS = 2.5
"""The longest jump, in distances of a typical child."""
CREDIBLE = 0.5
"""A model is used if it misses by less than this share of the spread of the losses."""
POINTS_A_TERM = 3.5
"""More points smooth over ripples, and make the model less local."""
MOST_POINTS = 120
"""Or 2·D + 20. A fit's time grows with the cube of its points."""
LONGEST_REST = 8
"""Generations without a fit, after many poor ones. More saves CPU, and sees smoothness late."""
OUTLIER = 1e3
"""A rise this many times the usual one for its distance is a penalty, and is left out."""
RESHAPE = 0.5
"""How much of the way one model turns the covariance. More is quicker, and trusts errors more."""
RESHAPE_LIMIT = 10.0
"""The most by which one model's curvature along an axis counts as above or below the mean."""


@stored
class Jump:
    """A trial at the model's minimum."""

    point: Vector
    base: float
    """The best loss when it was planned."""
    gain: float
    """As predicted."""
    length: float
    """In distances of a typical child."""
    loss: float = math.inf


class Advice(NamedTuple):
    jump: Jump
    doubt: float
    """How much more than predicted there may be to gain, given the model's errors."""
    error: float
    """Those errors, as a share of the spread of the losses."""
    reshape: Matrix
    """Turns the covariance part of the way to the inverse of the curvature."""


@stored
class Guide:
    points: Matrix
    losses: Vector
    rest: int = 0
    """Generations to go before the next fit."""
    poor_fits: int = 0

    @classmethod
    def empty(cls, dimension: int) -> Self:
        return cls(np.empty((0, dimension)), np.empty(0))

    def remember(self, results: Sequence[Child | Jump | Evaluated]) -> None:
        if worked := [each for each in results if each.loss < math.inf]:
            kept = 3 * points_wanted(self.points.shape[1]) // 2
            self.points = np.concatenate([self.points, [each.point for each in worked]])[-kept:]
            self.losses = np.concatenate([self.losses, [each.loss for each in worked]])[-kept:]

    def due(self) -> bool:
        """Count a generation, and say whether to fit after it."""
        self.rest = max(0, self.rest - 1)
        return not self.rest

    def advise(self, space: Space, strategy: Strategy, best: Evaluated) -> Advice | None:
        """Plan a jump from `best`, unless no model explains the points around it."""
        live = strategy.moving(space)
        offsets, losses = self.points - best.point, self.losses
        covariance = strategy.covariance
        if not live.all():
            alike = ~offsets[:, ~live].any(axis=1)
            offsets, losses = offsets[alike][:, live], losses[alike]
            covariance = covariance[np.ix_(live, live)]
        count, dimension = offsets.shape
        if not dimension or count < dimension + 3:
            return None
        root = np.linalg.cholesky(covariance) * (strategy.step * math.sqrt(dimension))
        whitening = np.linalg.inv(root)
        fitted = _fit_nearest(offsets @ whitening.T, losses, best.loss)
        if not fitted or not fitted.error < CREDIBLE:
            self.poor_fits += 1
            self.rest = min(LONGEST_REST, self.poor_fits // 2)
            return None
        self.poor_fits = 0
        model = fitted.model
        bends, axes = np.linalg.eigh(model.curvature)
        slopes = model.gradient @ axes
        shift = quadratic.damping(bends, slopes, RADIUS)
        point = best.point.copy()
        point[live] -= root @ (axes @ (slopes / (bends + shift)))
        flattest = float(bends[0])
        if (space.snap(point) != point).any():
            point, flattest = _constrain(space, live, best.point, point, model, shift, whitening)
        move = whitening @ (point - best.point)[live]
        jump = Jump(point, best.loss, model.gain(move) * fitted.unit, math.sqrt(move @ move))
        doubt = fitted.miss**2 / flattest * fitted.unit if flattest > 0 else math.inf
        reshape = root @ (axes * _stretches(bends, fitted.miss)) @ axes.T @ whitening
        if dimension < space.dimension:
            reshape, turn = np.eye(space.dimension), reshape
            reshape[np.ix_(live, live)] = turn
        return Advice(jump, doubt, fitted.error, reshape)


def points_wanted(dimension: int) -> int:
    terms = (dimension + 1) * (dimension + 2) // 2
    return min(round(POINTS_A_TERM * terms), max(MOST_POINTS, 2 * dimension + 20))


class _Fitted(NamedTuple):
    model: quadratic.Quadratic
    unit: float
    """The loss that the model counts as 1."""
    miss: float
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
    misses, rises = model.misses[:near] * weights, rises[:near] * weights
    miss = math.sqrt(misses @ misses / len(misses))
    spread = math.sqrt(rises @ rises / len(rises))
    return _Fitted(model, unit, miss, miss / spread if spread else math.inf)


def _stretches(bends: Vector, miss: float) -> Vector:
    logs = np.log(np.abs(bends) + miss + 1e-100)
    limit = math.log(RESHAPE_LIMIT)
    logs = np.minimum(np.maximum(logs - logs.sum() / len(logs), -limit), limit)
    return np.asarray(np.exp(-0.5 * RESHAPE * logs))


def _constrain(
    space: Space,
    live: Mask,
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
    while (snapped := ((legal := space.snap(point)) != point)[live] & ~held).any():
        held |= snapped
        move = quadratic.minimum_with(gradient, curvature, (legal - centre)[live], held)
        point = legal
        point[live] = np.where(held, legal[live], centre[live] + move)
    if held.all():
        return legal, float(np.linalg.norm(model.gradient))
    basis, _ = np.linalg.qr(whitening[:, ~held])
    return legal, float(np.linalg.eigvalsh(basis.T @ model.curvature @ basis)[0])
