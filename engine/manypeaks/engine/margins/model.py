"""Predicts the results around an optimum from the trials near it, with standard errors.

An *excess* is above 0 where the loss has left the window, or where a limit is broken.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.local.trust_region.neighbours import Neighbours
from manypeaks.engine.local.trust_region.prior import Prior, series
from manypeaks.engine.local.trust_region.taylor import TaylorModel
from manypeaks.engine.local.warping import Warps

ROUNDS = 4
"""The prior is learnt in this many rounds, each of which costs one factorisation."""
FIRST_LENGTH = 7.0
"""The first length of each parameter is this multiple of the root mean square of its moves."""
NOISE_LEVELS = (1e-16, 3e-3, 0.3)
"""The least, the first and the greatest noise, as a share of the change over one length. The first
is high, because a model that starts too low takes the noise for curvature and never recovers."""
WARPS = Warps(
    {1.0: [1.0], 0.0: [1e-3, 0.03, 0.3, -1.003, -1.05, -1.3, -2.0], 0.5: [1e-3, 0.1], 2.0: [1e-6]}
)
"""The transforms of the rise, whose greatest is 1. Those with a negative shift straighten a basin
that levels off, the square rounds a cone, and the others straighten a basin that steepens."""
SIGNIFICANT = 3.0
"""A limit that seems to ignore a parameter changes only by what exceeds this many errors."""


class Prediction(NamedTuple):
    """A row for each point, and a column for each response."""

    excesses: Matrix
    errors: Matrix


class LocalModel(TaylorModel):
    """A `TaylorModel` that learns its prior by itself, and predicts many points at once."""

    @classmethod
    def first(cls, offsets: Matrix, changes: Matrix, centre: Vector, residuals: int = 0) -> Self:
        """Fit the `changes` in the responses from their values at the `centre`, roughly."""
        spreads = np.sqrt((offsets**2).mean(axis=0))
        prior = Prior(np.clip(FIRST_LENGTH * spreads, 1e-4, 1.0))
        return cls(
            _neighbours(offsets, changes, centre, NOISE_LEVELS[1], residuals), residuals, prior
        )

    def refitted(self, changes: Matrix, noise: Vector) -> Self:
        """Fit again with a better prior. `noise` is the standard deviation of each group."""
        shares = noise / np.maximum(self.amplitudes, 1e-3 * self.scales)
        level = float(np.clip(shares.max(), NOISE_LEVELS[0], NOISE_LEVELS[2]))
        near = _neighbours(
            self.scaled * self.prior.lengths, changes, self.centre, level, self.residuals
        )
        return type(self)(near, self.residuals, self.learnt())

    def surprise(self, changes: Matrix) -> Vector:
        """Return minus the log likelihood of each column for one trial, up to a constant."""
        return np.log(self._variances(*self._regress(changes))) / 2

    def predict(self, moves: Matrix, sloped: Mask | bool = True) -> tuple[Matrix, Vector]:
        """Return the changes at each move, and their standard error for an amplitude of 1.

        The slope at the centre is taken to be 0 along each coordinate that is not `sloped`.
        """
        scaled, prior = moves / self.prior.lengths, self.prior
        kernel = series(scaled @ self.scaled.T) + prior.squares * scaled**2 @ self.scaled.T**2
        white, squares = kernel @ self.whitening.T, (scaled**2).sum(axis=1)
        own = series(squares) + prior.remainder(squares) + prior.squares * (scaled**4).sum(axis=1)
        linear = (scaled * sloped - white @ self.design) @ self.spread
        variances = np.maximum(own - (white**2).sum(axis=1), 0) + (linear**2).sum(axis=1)
        return scaled * sloped @ self.slopes + kernel @ self.weights, np.sqrt(variances)


def loss_at(
    moves: Matrix, offsets: Matrix, rises: Vector, sloped: Mask, noise: float, slack: float
) -> Prediction:
    """Predict the excess of the rise over the `slack`, under the likeliest transform of both."""
    unit = float(np.abs(rises).max()) or 1.0
    rises, noise, slack = rises / unit, noise / unit, min(slack / unit, 1e30)
    top = max(float(rises.max()), slack) or 1.0
    warped, slopes = WARPS.apply(rises / top)
    warped = (warped * top + np.minimum(rises, 0)).T
    model, best = LocalModel.first(offsets, rises[:, None], np.zeros(1)), 0
    for _ in range(ROUNDS):
        model = model.refitted(warped[:, [best]], np.array([noise]))
        chosen, best = (
            best,
            int(np.nan_to_num(model.surprise(warped) - slopes, nan=math.inf).argmin()),
        )
    predicted, doubts = model.predict(moves, sloped)
    excesses = predicted - WARPS.warps[chosen].of(slack / top) * top
    return Prediction(excesses, np.outer(doubts, model.amplitudes))


def squares_at(
    moves: Matrix, offsets: Matrix, changes: Matrix, sloped: Mask, noise: float, slack: float
) -> Prediction:
    """Do the same for a fit. `changes` has the rises, and then those of the sketched residuals.

    The squared change in the residuals is most of the rise, and D trials are enough to show it.
    """
    count = changes.shape[1] - 1
    rest = changes[:, 0] - (changes[:, 1:] ** 2).sum(axis=1)
    responses = np.column_stack([changes[:, 1:], rest])
    model = _learnt(offsets, responses, np.zeros(count + 1), np.array([0, noise]), count)
    (moved, doubts), (rests, rest_doubts) = model.predict(moves), model.predict(moves, sloped)
    squares, error = (moved[:, :-1] ** 2).sum(axis=1), doubts * model.amplitudes[0]
    error = np.hypot(error * (np.sqrt(squares) + error), rest_doubts * model.amplitudes[1])
    return Prediction((squares + rests[:, -1] - slack)[:, None], error[:, None])


def limits_at(
    moves: Matrix, offsets: Matrix, changes: Matrix, centre: Vector, noise: Vector, ignored: Mask
) -> Prediction:
    """Predict each response of the limits, whose values at the optimum are `centre`.

    `ignored` has a row for each coordinate, which marks the responses that it seems not to affect.
    No model could show that closely enough for a design that lies on the limit.
    """
    model = _learnt(offsets, changes, centre, noise)
    predicted, doubts = model.predict(moves)
    errors, level = np.outer(doubts, model.amplitudes), ignored[np.abs(moves).argmax(axis=1)]
    predicted = np.where(level, np.maximum(predicted - SIGNIFICANT * errors, 0), predicted)
    return Prediction(predicted + np.minimum(centre, 0), np.where(level, 0.0, errors))


def _learnt(
    offsets: Matrix, changes: Matrix, centre: Vector, noise: Vector, residuals: int = 0
) -> LocalModel:
    model = LocalModel.first(offsets, changes, centre, residuals)
    for _ in range(ROUNDS):
        model = model.refitted(changes, noise)
    return model


def _neighbours(
    offsets: Matrix, changes: Matrix, centre: Vector, level: float, residuals: int
) -> Neighbours:
    """Wrap the trials for `TaylorModel`. It takes no logarithm of an infinite output."""
    outputs, unused = np.full(len(centre), math.inf), np.zeros(len(centre) - max(0, residuals - 1))
    return Neighbours(centre, outputs, offsets, changes, unused, unused, level, 0, 0.0)
