"""A model of a kinked loss as the highest of several planes, each measured at one point."""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

PLANES = 5
"""A bundle keeps about PLANES·(D + 1) planes. Those that lie lowest at the best point go first."""
LOWERING = 2.0
"""A plane that lies above a result is lowered by this multiple of the difference."""
CURVED = 1e-3
"""A difference shows that the piece is curved if it is this share of the plane's rise."""
MOST_DROP = 0.1
"""No plane is lowered for that by more than this share of its rise."""
LEAST_BEND = 4.0
BENDING = 3.0
"""After a failed test, `Bundle.bend` grows by `BENDING`, and is at least `LEAST_BEND`."""
SAME = 0.01
"""A plane replaces one whose gradient differs by less than this share."""
ALIKE = 0.1
"""Two planes stand for one piece if their gradients differ by less than this share."""


@stored
class Bundle:
    """Each plane has a row: the point where it was measured, its loss there, and its gradient."""

    points: Matrix
    losses: Vector
    gradients: Matrix
    drops: Vector
    """How far each plane has been lowered, because the best point has moved away from it."""
    bend: float = 0.0
    """How far a piece may curve below its plane at a distance of 1, as a share of its slope."""

    @classmethod
    def empty(cls, dimension: int) -> Self:
        """Return a bundle with no planes."""
        return cls(np.empty((0, dimension)), np.empty(0), np.empty((0, dimension)), np.empty(0))

    @property
    def steepest(self) -> float:
        """The length of the longest gradient."""
        return float(np.linalg.norm(self.gradients, axis=1).max(initial=0.0))

    def heights(self, space: Space, result: Evaluated) -> Vector:
        """Return how far each plane lies above this result."""
        along = np.einsum("ij,ij->i", self.gradients, space.offsets(result.point, self.points))
        return np.asarray(self.losses - result.loss + along - self.drops)

    def rise(self, space: Space, best: Evaluated, point: Vector) -> float:
        """Return how far the model lies above the best loss at this point."""
        return float(self.heights(space, Evaluated(point, best.loss)).max())

    def add(self, space: Space, at: Evaluated, gradient: Vector, best: Evaluated) -> None:
        """Add the plane through a result. It replaces any that stand for the same piece."""
        turns = np.linalg.norm(self.gradients - gradient, axis=1) / np.linalg.norm(gradient)
        rows = np.argsort(-self.heights(space, best), kind="stable")
        rows = rows[~(turns[rows] < SAME)][: PLANES * (len(gradient) + 1)]
        self.points = np.concatenate([self.points[rows], [at.point]])
        self.losses = np.append(self.losses[rows], at.loss)
        self.gradients = np.concatenate([self.gradients[rows], [gradient]])
        self.drops = np.append(self.drops[rows], 0.0)

    def centre_on(self, space: Space, best: Evaluated) -> None:
        """Lower each plane by as much as its piece may have curved on the way to the best point."""
        distances = space.distances_to(self.points, best.point)
        shares = np.minimum(self.bend * distances, MOST_DROP)
        self.drops = shares * distances * np.linalg.norm(self.gradients, axis=1)

    def keep_below(self, space: Space, result: Evaluated) -> float:
        """Lower the planes that lie above a result, and return the greatest excess.

        It is a share of what the plane can rise over that distance, and is 0 for a convex loss.
        """
        excess = np.maximum(0.0, self.heights(space, result))
        self.losses = self.losses - LOWERING * excess
        distances = space.distances_to(self.points, result.point)
        spans = np.linalg.norm(self.gradients, axis=1) * distances
        shares = excess / np.where(spans > 0, spans, math.inf)
        if (curved := shares > CURVED).any():
            bend = LOWERING * float((shares[curved] / distances[curved]).max())
            self.bend = max(self.bend, bend)
        return float(shares.max(initial=0.0))

    def distrust(self, space: Space, best: Evaluated, reach: float) -> float:
        """Take the pieces to be more curved, because planes that held the best point were false.

        Returns the distance of the farthest plane that passes within `reach` of that point.
        """
        holding = self.heights(space, best) > -self.steepest * reach
        self.bend = max(BENDING * self.bend, LEAST_BEND)
        return float(space.distances_to(self.points[holding], best.point).max(initial=0.0))

    def lowest(
        self, space: Space, best: Evaluated, room: Matrix, without: Mask | None = None
    ) -> Vector:
        """Return the move from `best` to the lowest point of the planes, `without` some if given.

        The rows of `room` are the lowest and highest moves. Raises `LinAlgError` if the planes are
        not finite.
        """
        from scipy.optimize import linprog

        rows, reach = slice(None) if without is None else ~without, float(np.abs(room).max())
        unit = np.float64(self.steepest * reach)
        heights = self.heights(space, best)[rows] / unit
        if not (0 < unit < math.inf and np.isfinite(heights).all() and len(heights)):
            raise np.linalg.LinAlgError("the planes have overflowed, or are level")
        answer = linprog(
            np.append(np.zeros(space.dimension), 1.0),
            np.column_stack([self.gradients[rows] * (reach / unit), -np.ones(len(heights))]),
            -heights,
            bounds=[*zip(*(room / reach).tolist(), strict=True), (None, None)],
        )
        if not answer.success or answer.x is None:
            raise np.linalg.LinAlgError(answer.message)
        return np.asarray(answer.x[:-1] * reach)

    def faces(self, space: Space, best: Evaluated, room: Matrix) -> list[Vector]:
        """Return the move to the lowest point of each face of a cube that lies within the box."""
        moves = []
        for side, axis in np.argwhere(np.abs(room) == np.abs(room).max()).tolist():
            face = room.copy()
            face[:, axis] = room[side, axis]
            moves.append(self.lowest(space, best, face))
        return moves

    def exits(self, space: Space, best: Evaluated, room: Matrix) -> list[Vector]:
        """Return a move for each piece that reaches the cube, to where its absence would show.

        That is where the model would be lowest without it, or else up its own slope.
        """
        reach, lengths = float(np.abs(room).max()), np.linalg.norm(self.gradients, axis=1)
        heights, moves = self.heights(space, best), []
        waiting = heights > -0.5 * lengths * reach
        while waiting.any():
            row = int(np.where(waiting, heights, -math.inf).argmax())
            gradient = self.gradients[row]
            alike = np.linalg.norm(self.gradients - gradient, axis=1) <= ALIKE * lengths[row]
            move = self.lowest(space, best, room, without=alike)
            if np.abs(move).max() < reach / 2:
                move = np.clip(gradient * (reach / lengths[row]), room[0], room[1])
            moves.append(move)
            waiting &= ~alike
        return moves
