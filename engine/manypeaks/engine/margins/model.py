"""Predicts the results around an optimum from the trials near it, with standard errors."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.local.trust_region.neighbours import Neighbours
from manypeaks.engine.local.trust_region.prior import Prior, series
from manypeaks.engine.local.trust_region.taylor import TaylorModel

ROUNDS = 7
"""The prior is learnt in this many rounds, each of which costs one factorisation."""
FIRST_LENGTH = 10.0
"""The first length of each parameter is this multiple of how far the trials usually move it."""
MOST_NOISE = 0.3
"""Noise counts as at most this share of the change over one length."""


class Prediction(NamedTuple):
    """A row for each point, and a column for each response."""

    changes: Matrix
    errors: Matrix


class LocalModel(TaylorModel):
    """A `TaylorModel` that learns its prior by itself, and predicts many points at once."""

    @classmethod
    def learnt_from(
        cls, offsets: Matrix, changes: Matrix, centre: Vector, noise: Vector, residuals: int = 0
    ) -> "LocalModel":
        """Fit the `changes` in the responses from their values at the `centre`.

        `noise` has the standard deviation of each group of responses.
        """
        spreads = np.quantile(np.abs(offsets), 0.85, axis=0)
        prior = Prior(np.clip(FIRST_LENGTH * spreads, 1e-4, 1.0))
        level, unlogged = MOST_NOISE * 1e-2, np.full(len(centre), math.inf)
        for last in [False] * (ROUNDS - 1) + [True]:
            near = Neighbours(centre, unlogged, offsets, changes, noise, noise, level, 0, 0.0)
            model = cls(near, residuals, prior)
            if not last:
                prior = model.learnt()
                shares = noise / np.maximum(model.amplitudes, 1e-3 * model.scales)
                level = float(np.clip(shares.max(), 1e-16, MOST_NOISE))
        return model

    def predict(self, moves: Matrix) -> tuple[Matrix, Vector]:
        """Return the changes at each move, and their standard error for an amplitude of 1."""
        scaled, prior = moves / self.prior.lengths, self.prior
        kernel = series(scaled @ self.scaled.T) + prior.squares * scaled**2 @ self.scaled.T**2
        white, squares = kernel @ self.whitening.T, (scaled**2).sum(axis=1)
        own = series(squares) + prior.remainder(squares) + prior.squares * (scaled**4).sum(axis=1)
        linear = (scaled - white @ self.design) @ self.spread
        variances = np.maximum(own - (white**2).sum(axis=1), 0) + (linear**2).sum(axis=1)
        return scaled @ self.slopes + kernel @ self.weights, np.sqrt(variances)


def objective_at(
    moves: Matrix, offsets: Matrix, changes: Matrix, noise: float, slack: float
) -> Prediction:
    """Predict the rise in loss. `changes` has that, and then those of any sketched residuals."""
    if not (count := changes.shape[1] - 1):
        model = LocalModel.learnt_from(offsets, changes, np.zeros(1), np.array([noise]))
        rises, doubts = model.predict(moves)
        return Prediction(rises, np.outer(doubts, model.amplitudes))
    # The squared change in the residuals is most of the rise, and D trials are enough to show it.
    rest = changes[:, 0] - (changes[:, 1:] ** 2).sum(axis=1)
    responses, noises = np.column_stack([changes[:, 1:], rest]), np.array([0, noise])
    model = LocalModel.learnt_from(offsets, responses, np.zeros(count + 1), noises, count)
    predicted, doubts = model.predict(moves)
    squares, errors = (predicted[:, :-1] ** 2).sum(axis=1), np.outer(doubts, model.amplitudes)
    error = np.hypot(errors[:, 0] * (np.sqrt(squares) + errors[:, 0]), errors[:, 1])
    return Prediction((squares + predicted[:, -1])[:, None], error[:, None])


def limits_at(
    moves: Matrix, offsets: Matrix, changes: Matrix, centre: Vector, noise: Vector
) -> Prediction:
    """Predict the change in each response of the limits, whose values are `centre` at first."""
    model = LocalModel.learnt_from(offsets, changes, centre, noise)
    predicted, doubts = model.predict(moves)
    return Prediction(predicted, np.outer(doubts, model.amplitudes))
