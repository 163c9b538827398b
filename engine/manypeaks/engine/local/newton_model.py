"""The quadratic model behind a quasi-Newton refinement: where to measure it, and where it leads.

It covers the real coordinates only. Each is divided by the spread that the niche had in it, so that
a range which is far wider than the others does not make the curvature ill-conditioned.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import quadratic
from manypeaks.engine.local.stencil import Stencil

FLAT = 1e-10
"""A direction is flat if its curvature is below this share of the greatest."""
OWN_MISFIT = 0.7
"""The share by which a rise may differ from the curvature's, and still be explained by it."""
SLIGHT = 200
"""A slope is slight if following it past a bound would gain about this many negligible losses."""


class NewtonStep(NamedTuple):
    """The move to the model's minimum."""

    move: Vector
    gain: float
    """The fall in loss that the model predicts."""
    curvatures: Vector
    """The model's curvatures in rising order, without the coordinates that a bound holds."""
    limited: bool
    """Whether a bound or the trust radius shortened the move."""
    loosely_held: bool
    """Whether a bound holds a coordinate whose slope is too slight to tell from none."""


@stored
class NewtonModel:
    """The gradient and the curvature at one point. Make one with `of`."""

    scales: Vector
    """The size of a unit of each of the model's coordinates, in box widths. The largest is 1."""
    gradient: Vector
    curvature: Matrix

    @classmethod
    def of(cls, space: Space, covariance: Matrix) -> Self:
        """Return a first guess, whose contours have the shape of a niche's covariance.

        Its rise is about ½ at a distance of 1 along the coordinate with the widest spread.
        """
        covariance = covariance[np.ix_(~space.discrete, ~space.discrete)]
        spreads = np.sqrt(covariance.diagonal())
        curvature = np.linalg.inv(covariance / spreads / spreads[:, None])
        return cls(spreads / spreads.max(), np.zeros(len(spreads)), np.ascontiguousarray(curvature))

    def stencil(
        self, space: Space, centre: Vector, rise: float, longest: float, curvature: bool
    ) -> Stencil:
        """Return trials at which the curvature alone would raise the loss by `rise`.

        They lie along the model's principal axes, and none is farther away than `longest`. A
        coordinate that is near a bound gets a direction of its own, which points into the box.
        """
        below, above = self._room(space, centre)
        near = np.zeros(len(self.scales), dtype=bool)
        while True:
            axes, free = np.diag(np.where(below < above, 1.0, -1.0)), np.ix_(~near, ~near)
            bends = self.curvature.diagonal().copy()
            bends[~near], vectors = np.linalg.eigh(self.curvature[free])
            axes[free] = vectors.T
            lengths = np.sqrt(2 * rise / np.maximum(np.abs(bends), 2 * rise / longest**2))
            moves = axes * lengths[:, None]
            blocked = ~near & (2 * np.abs(moves).max(axis=0) > np.minimum(below, above))
            if not blocked.any():
                return Stencil.of(moves * self.scales, near, curvature)
            near |= blocked

    def learn(self, stencil: Stencil, last_move: Vector | None) -> None:
        """Take the gradient from a complete stencil, and the curvature too if it measured that.

        Otherwise the change in the gradient over `last_move` updates the curvature, by the formula
        of Broyden, Fletcher, Goldfarb and Shanno.
        """
        moves = stencil.moves / self.scales
        inverse = moves.T / np.einsum("ij,ij->i", moves, moves)  # The moves are orthogonal.
        if stencil.measures_curvature:
            self.curvature = inverse @ stencil.curvature() @ inverse.T
        before = self.gradient
        self.gradient = inverse @ stencil.slopes(((moves @ self.curvature) * moves).sum(axis=1))
        if last_move is None or stencil.measures_curvature:
            return
        seen, expected = self.gradient - before, self.curvature @ last_move
        if (bend := seen @ last_move) > 0 and (expected_bend := expected @ last_move) > 0:
            self.curvature = (
                self.curvature
                + np.outer(seen, seen / bend)
                - np.outer(expected, expected / expected_bend)
            )

    def misfit(self, stencil: Stencil) -> float:
        """Return the largest part of a stencil's rises that the curvature does not explain."""
        return float(
            np.abs((stencil.moves / self.scales) @ self.gradient)[~stencil.one_sided].max(
                initial=0.0
            )
        )

    def explains(self, stencil: Stencil, slack: float) -> bool:
        """Say whether each trial rose by about what the curvature along its own direction gives.

        This holds a nearly flat direction to its own scale, and not to that of the steep ones. A
        direction that leads away from a bound may rise by more. Errors up to `slack` are rounding.
        """
        moves = stencil.moves / self.scales * stencil.multiples[:, None]
        expected = np.maximum(0.0, ((moves @ self.curvature) * moves).sum(axis=1) / 2)
        errors = stencil.rises - expected
        errors = np.where(stencil.one_sided, -errors, np.abs(errors))
        return bool((errors <= OWN_MISFIT * expected + slack).all())

    def step(
        self, space: Space, centre: Vector, radius: float, least: float, negligible: float
    ) -> NewtonStep:
        """Return the best move that stays in the box, and is no longer than about `radius`.

        Every curvature counts as positive and at least `least`. A coordinate stays where it is if
        its slope leads out of the box, and reaching the bound would gain only a `negligible` loss.
        """
        below, above = self._room(space, centre)
        room = np.minimum(np.where(self.gradient > 0, below, above), radius)
        held = (room < radius) & (np.abs(self.gradient) * room <= negligible) & (self.gradient != 0)
        slight = self.gradient**2 <= SLIGHT * negligible * np.abs(self.curvature.diagonal())
        loosely_held = bool((held & slight).any())
        move, limited, curvatures, gain = np.zeros(len(held)), False, np.empty(0), 0.0
        while not held.all():
            bends, free_move, free_gain, damped = self._minimum(move, ~held, radius, least)
            curvatures = curvatures if limited else bends
            move[~held] = free_move
            inside = np.minimum(np.maximum(move, -below), above)
            if not (outside := inside != move).any():
                gain, limited = free_gain, limited or damped
                break
            held, limited = held | outside, True
            move = np.where(held, inside, 0.0)
        fixed = np.where(held, move, 0.0)
        gain -= float(fixed @ (self.gradient + self.curvature @ fixed / 2))
        return NewtonStep(move, gain, curvatures, limited, loosely_held)

    def _minimum(
        self, move: Vector, free: Mask, radius: float, least: float
    ) -> tuple[Vector, Vector, float, bool]:
        """Minimise over the `free` coordinates, after the others have made their part of `move`."""
        bends, axes = np.linalg.eigh(self.curvature[np.ix_(free, free)])
        slopes = (self.gradient + self.curvature @ move)[free] @ axes
        positive = np.maximum(np.abs(bends), least)
        steps = slopes / positive
        if damped := math.sqrt(steps @ steps) > radius:
            order = np.argsort(positive)
            steps = slopes / (positive + quadratic.damping(positive[order], slopes[order], radius))
        return bends, -(axes @ steps), float(steps @ (slopes - positive * steps / 2)), damped

    def _room(self, space: Space, centre: Vector) -> tuple[Vector, Vector]:
        """Return how far each coordinate can fall and rise before it meets a bound."""
        lowest, highest = space.room(centre)[:, ~space.discrete] / self.scales
        return -lowest, highest
