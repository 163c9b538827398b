"""Follows a narrow valley by the BFGS method, with gradients from finite differences.

A trust region's trials lie far apart, so its errors along a steep direction hide the slope along a
gentle one. Trials that lie very close together measure every slope exactly. Each step then costs
about D + 2 trials in place of one, but can be as long as the valley allows.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.line_search import ParabolicSearch
from manypeaks.engine.local.newton_model import NewtonModel
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.stencil import Stencil

SPACING = 1e-4
"""A stencil's trials lie within this share of the last step's length. A smaller share measures the
gradient more exactly, but needs more digits of the loss."""
ULPS = 1e3
LEAST_SPACING = 1e-11
"""They lie far enough away for the loss to rise by `ULPS` units in its last place, and at least
this many box widths away."""
MEMORY = 3
"""The curvature is built from the last MEMORY·D steps."""
GROWTH = 4.0
"""A line search begins at most this many times as far away as the longest recent step."""
FLATTEST = 1e-14
"""The least curvature that a step may assume, as a share of the mean."""
SHORT = 1e-2
"""The descent ends once two steps in a row are this share of its longest one, and the second has
gained less than `FAST` of what the first did. It is then near a bottom whose curvature it knows."""
FAST = 0.03
MOST_STEPS = 30
"""It also ends after MOST_STEPS·D steps."""


@stored
class GradientDescent:
    """The state of one descent, which is driven from outside as a `Refinement` is."""

    best: Evaluated
    model: NewtonModel
    metric: Matrix
    """The shape that the curvature is taken to have where no step has measured it."""
    work: Stencil | ParabolicSearch | None
    """None once the descent has ended."""
    origin: Evaluated
    """The point at which the last gradient was measured."""
    lengths: list[float]
    """The lengths of the last two steps, in box widths."""
    moves: Matrix
    changes: Matrix
    """The recent steps, and the change in the gradient over each."""
    longest: float = 0.0
    gain: float = 0.0
    """The fall in loss over the last step."""
    steps: int = 0
    batch: int = 0
    sent: bool = False

    @classmethod
    def start(cls, space: Space, best: Evaluated, root: Matrix, rise: float, batch: int) -> Self:
        """Begin at `best`, where moves root·z with z of length 1 change the loss by `rise`.

        Its batches are numbered after `batch`, so that it can tell its own trials from older ones.
        """
        metric: Matrix = np.asarray(np.linalg.inv(root @ root.T))
        radius = float(np.linalg.norm(root, 2))
        model = NewtonModel(np.ones(len(root)), np.zeros(len(root)), 2 * rise * metric)
        descent = cls(best, model, metric, None, best, [radius, radius], root[:0], root[:0])
        descent.batch = batch
        descent._measure(space, rise)
        return descent

    def needs(self, space: Space, outstanding: int) -> list[Check]:
        """Return the rest of the stencil, or the next trial along the line."""
        if isinstance(work := self.work, Stencil):
            return work.needs(space, self.best.point, self.batch, outstanding)
        if not work or (self.sent and outstanding):
            return []
        if self.sent:
            work.multiple, self.batch = 0.99 * work.multiple, self.batch + 1
        self.sent = True
        return [Check(space.snap(self.origin.point + work.multiple * work.move), self.batch)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and move on if it completes a stencil or a line search."""
        if check.batch != self.batch or not (work := self.work):
            return
        # Losses near the limits of a float can overflow, and the descent then ends.
        with np.errstate(all="ignore"):
            try:
                if isinstance(work, Stencil):
                    self._observe_stencil(space, work, check)
                else:
                    self._observe_line(space, work, Evaluated(check.point, check.loss))
            except np.linalg.LinAlgError:
                self.work = None

    def _observe_stencil(self, space: Space, stencil: Stencil, check: Check) -> None:
        stencil.observe(check.slot, check.loss - self.best.loss)
        if stencil.failed or not stencil.rises.any():
            self.work = None
        elif stencil.complete:
            before = self.model.gradient
            self.model.learn(stencil, None)
            move = space.offsets(self.best.point, self.origin.point)
            self._learn(move, self.model.gradient - before)
            self.origin = self.best
            self._begin(self._line(space))

    def _observe_line(self, space: Space, line: ParabolicSearch, result: Evaluated) -> None:
        if result.loss < self.best.loss:
            self.best = result
        if line.observe(result.loss - self.origin.loss):
            self._begin(line)
            return
        length = space.distance(self.best.point, self.origin.point)
        self.lengths, self.longest = [self.lengths[1], length], max(self.longest, length)
        self.steps += 1
        gain, before = self.origin.loss - self.best.loss, self.gain
        self.gain, span = gain, max(self.lengths) / (SHORT * self.longest or 1)
        arrived = span < 1 and (gain < FAST * before or span < SHORT**2)
        if not length or arrived or self.steps >= MOST_STEPS * space.dimension:
            self.work = None
        else:
            self._measure(space, gain)

    def _learn(self, move: Vector, change: Vector) -> None:
        """Rebuild the curvature from the recent steps, by the BFGS formula.

        It starts from the gentlest curvature that any of them has met. A step that is too long is
        soon corrected by the line search, but one that is too short teaches little.
        """
        if not move @ change > 0:
            return
        kept = MEMORY * len(move)
        moves = self.moves = np.concatenate([self.moves, [move]])[-kept:]
        changes = self.changes = np.concatenate([self.changes, [change]])[-kept:]
        bends = np.einsum("ij,ij->i", moves, changes)
        curvature = self.metric * (bends / ((moves @ self.metric) * moves).sum(axis=1)).min()
        for step, seen, bend in zip(moves, changes, bends, strict=True):
            expected = curvature @ step
            curvature += np.outer(seen, seen / bend)
            curvature -= np.outer(expected, expected / (expected @ step))
        if np.isfinite(curvature).all():
            self.model.curvature = curvature

    def _line(self, space: Space) -> ParabolicSearch | None:
        """Return a search along the model's step, or None if that does not lead downhill."""
        model, across = self.model, math.sqrt(space.dimension)
        least = FLATTEST * float(model.curvature.diagonal().mean())
        if not (np.isfinite(model.gradient).all() and 0 < least < math.inf):
            return None
        move = model.step(space, self.best.point, across, least, 0.0).move
        slope, length = float(model.gradient @ move), math.sqrt(move @ move)
        if not (-math.inf < slope < 0 < length):
            return None
        first = min(1.0, GROWTH * max(self.longest / GROWTH**2, *self.lengths) / length)
        return ParabolicSearch(move, slope, first, across / length)

    def _measure(self, space: Space, gain: float) -> None:
        rise = max(SPACING**2 * gain, ULPS * math.ulp(self.best.loss))
        longest = max(SPACING * max(self.lengths), LEAST_SPACING)
        self._begin(self.model.stencil(space, self.best.point, rise, longest, curvature=False))

    def _begin(self, work: Stencil | ParabolicSearch | None) -> None:
        self.work, self.batch, self.sent = work, self.batch + 1, False
