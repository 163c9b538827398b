"""Looks for fine ripples around a point, such as a mesh or an adaptive solver leaves in its output.

Each trough of a smooth ripple is a true minimum, so no test close to a point can tell it from an
optimum. Lines of widely spaced trials can: there the ripples look like noise, of the same height at
any spacing. A refinement that knows that height works above it.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.roughness import (
    LINE_POINTS,
    agreed,
    clear_of_bounds,
    jagged_residual,
    position_of,
)

SPACINGS = (1.5e-4, 1.5e-3, 3e-4)
"""The distances between the trials of each line, in box widths. Ripples that are more than about
three times as long as the first are basins. The last line is used if the second is smooth, because
a steep basin can hide the ripples on so long a line."""
NEGLIGIBLE = 1e-8
"""A residual below this share of a line's rise is only the rounding of its coordinates."""
RISE = 10.0
"""A refinement should begin with trials whose rise is this many times the ripples' height."""


@stored
class RippleSurvey:
    """Up to three lines of trials along one ray. It is driven as a `Refinement` is."""

    best: Evaluated
    shape: Vector
    """The share of the spacing that each coordinate may move, which is 0 if it is discrete."""
    smooth: bool
    """Whether Newton steps are to follow, even if there are no ripples."""
    direction: Vector | None = None
    slot: int = 0
    positions: list[float] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    """The peak-to-peak residual of each finished line, or 0 if it was not jagged."""
    curvature: float = 0.0
    """The rise at the end of the longest line, divided by the square of that line's length."""
    height: float | None = None
    """The ripples' peak-to-peak height, or 0 if there are none. It is None until the end."""
    accuracy: Accuracy | None = None

    @classmethod
    def start(cls, space: Space, best: Evaluated, shape: Vector | None, smooth: bool) -> Self:
        """Begin at `best`. The `shape` is that of the niche's first steps, if they have one."""
        return cls(best, np.where(space.discrete, 0.0, 1.0 if shape is None else shape), smooth)

    @property
    def reach(self) -> float:
        """The distance at which the loss has risen clear of the ripples, in box widths."""
        assert self.height
        known = 0 < self.curvature < math.inf
        return math.sqrt(RISE * self.height / self.curvature) if known else math.inf

    def aim(self, space: Space, move: Vector) -> None:
        """Lay the ray along this move, turned away from any near bound."""
        length = 2 * LINE_POINTS * max(SPACINGS)
        self.direction = clear_of_bounds(space, self.best.point, move, length)

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the rest of the current line."""
        centre, line = self.best.point, len(self.residuals)
        if self.direction is None:
            draw = (
                rng.choice([-1.0, 1.0], len(centre)) * (0.2 + rng.random(len(centre))) * self.shape
            )
            self.aim(space, draw)
        assert self.direction is not None
        slots = range(self.slot, self.slot + LINE_POINTS - len(self.losses) - outstanding)
        self.slot += len(slots)
        positions = [position_of(slot, rng) for slot in slots]
        return [
            Check(space.snap(centre + position * SPACINGS[line] * self.direction), line, slot)
            for position, slot in zip(positions, slots, strict=True)
        ]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result on the current line, and give the verdict once the lines allow one."""
        if check.batch != len(self.residuals) or self.height is not None:
            return
        self.positions.append(space.distance(check.point, self.best.point))
        self.losses.append(check.loss)
        if len(self.losses) < LINE_POINTS:
            return
        positions, losses = np.array(self.positions), np.array(self.losses)
        last, worked = jagged_residual(positions, losses), losses < math.inf
        if last and last < np.ptp(NEGLIGIBLE * losses[worked]):
            last = 0.0
        self.residuals.append(last)
        self.positions, self.losses, self.slot = [], [], 0
        first, lines = self.residuals[0], len(self.residuals)
        if lines == 2 and worked.any():
            farthest = int((positions * worked).argmax())
            # Python's floats overflow quietly, where NumPy's would warn.
            rise, length = losses.item(farthest) - self.best.loss, positions.item(farthest)
            self.curvature = rise / length**2 if length else 0.0
        if lines > 1 and (height := agreed(first, last)):
            self.height = height
        elif not first or lines == len(SPACINGS) or (lines > 1 and last):
            self.height = 0.0
