"""Measures how much a loss that repeats exactly jumps between points that are almost equal.

As in Moré and Wild's ECnoise, the loss is sampled along a short line, and what a smooth curve does
not explain is noise. A kink, a cusp or a self-similar ripple leaves a residual too, but that
shrinks with the spacing. Only a residual that is the same at two spacings is roughness.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space

LINE_POINTS = 10
"""The number of trials on a line. More give a better estimate, but every search pays for them."""
FEWEST_POINTS = 7
"""A line on which fewer trials succeed shows nothing."""
SPACINGS = (1e-6, 1e-8, 1e-4)
"""The distances between the points of successive lines, in box widths. Ripples that are much wider
than the first are real basins."""
AGREEMENT = 3.5
"""Two residuals are the same if they are within this factor. A larger factor misses less noise, but
takes more self-similar functions for noise."""
PEAK_TO_PEAK = 3.5
"""The range of uniform noise, in standard deviations."""
NEGLIGIBLE_ULPS = 64
"""A residual of fewer units in the last place than this is only floating-point rounding."""


@stored
class RoughnessProbe:
    """A measurement of the roughness near one point, along a ray from it."""

    origin: Vector
    direction: Vector
    """A unit vector. The ray should stay clear of failing regions."""
    negligible: float
    """A roughness that is too small to be worth a second line."""
    residuals: list[float] = field(default_factory=list)
    """The peak-to-peak residual of each finished line, or 0 if it was not jagged."""
    positions: list[float] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    roughness: float | None = None
    """The result, which is None until the measurement has ended."""

    def point(self, space: Space, slot: int, rng: np.random.Generator) -> Vector:
        """Return a point of the current line. Uneven gaps keep a regular ripple from hiding."""
        position = 1 + slot % LINE_POINTS + 0.6 * rng.random()
        return space.snap(self.origin + position * SPACINGS[len(self.residuals)] * self.direction)

    def observe(self, space: Space, point: Vector, loss: float) -> None:
        """Take the result of a point of the current line."""
        self.positions.append(space.distance(point, self.origin))
        self.losses.append(loss)
        if len(self.losses) < LINE_POINTS:
            return
        self.residuals.append(jagged_residual(np.array(self.positions), np.array(self.losses)))
        self.positions, self.losses = [], []
        first, last = self.residuals[0], self.residuals[-1]
        if len(self.residuals) == 1:
            self.roughness = 0.0 if first <= self.negligible else None
        elif first / AGREEMENT < last < first * AGREEMENT:
            self.roughness = math.hypot(first, last) / math.sqrt(2)
        elif last or len(self.residuals) == len(SPACINGS):
            self.roughness = 0.0


def jagged_residual(positions: Vector, losses: Vector) -> float:
    """Return the peak-to-peak size of the noise along a line, or 0 if the line is not jagged.

    A line is jagged if its curvature goes up and down all along it. One kink or cliff is not.
    """
    succeeded = losses < math.inf
    positions, rows = np.unique(positions[succeeded], return_index=True)
    if len(rows) < FEWEST_POINTS:
        return 0.0
    losses = losses[succeeded][rows]
    unit = float(np.abs(losses).max())
    if not unit:
        return 0.0
    heights = losses / unit - losses[0] / unit
    places = (positions - positions[0]) / (positions[-1] - positions[0])
    bends = np.diff(np.diff(heights) / np.diff(places)) / (places[2:] - places[:-2])
    bends -= np.median(bends)
    signs = np.sign(bends[np.abs(bends) > 0.05 * np.abs(bends).max()])
    if np.count_nonzero(np.diff(signs)) < 3:
        return 0.0
    powers = np.vander(places, 4)
    residuals = heights - powers @ np.linalg.lstsq(powers, heights)[0]
    size = PEAK_TO_PEAK * math.sqrt(residuals @ residuals / (len(places) - 4))
    return size * unit if size > NEGLIGIBLE_ULPS * math.ulp(1.0) else 0.0


def rounding_quantum(lowest: float, losses: list[float]) -> float:
    """Return the step to which these losses seem to be rounded, or 0 if they are not.

    The first level above `lowest` must have been hit twice, and the second must be near it. That
    tells rounding from a flat bottom, and from a constant penalty.
    """
    rises = sorted(loss - lowest for loss in losses if lowest < loss < math.inf)
    levels = sorted(set(rises))
    if len(levels) > 1 and rises[0] == rises[1] and levels[1] < 4.5 * levels[0]:
        return levels[0]
    return 0.0
