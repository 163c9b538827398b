"""Measures how much a loss that repeats exactly jumps between points that are almost equal.

As in Moré and Wild's ECnoise, the loss is sampled along a short line, and what a smooth curve does
not explain is noise. A kink, a cusp or a self-similar ripple leaves a residual too, but that
shrinks with the spacing. Only a residual that is the same at two spacings is roughness.

A mesh can also leave the loss smooth between jumps that are far apart. A search then runs into one
of them, and it is roughness if a longer line shows many more of about its size.
"""

import bisect
import itertools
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
NOISE_SPACINGS = (1e-6, 1e-8, 1e-4)
"""The distances between the points of the lines that look for noise, in box widths. Ripples that
are much wider than the first are real basins."""
JUMP_SPACINGS = (1e-5, 1e-4, 1e-3, 1e-2)
"""The same for the lines that look for more jumps like one that is known. A jump that has none
within the last of them is a cliff."""
AGREEMENT = 3.5
"""Two residuals are the same if they are within this factor. A larger factor misses less noise, but
takes more self-similar functions for noise."""
PEAK_TO_PEAK = 3.5
"""The range of uniform noise, in standard deviations."""
SMALL_SWING = 0.05
"""A swing below this share of the largest does not count, so that one kink is not many."""
NEGLIGIBLE_ULPS = 64
"""A residual of fewer units in the last place than this is only floating-point rounding."""
JUMP_RATIO = 300.0
"""A gap in sorted losses may be a jump if it is this many times the range of those below it. A
larger ratio spends more trials at the jump, but fewer on lines next to a steep slope."""
KEPT_LOSSES = 6
"""This many of the lowest losses are enough to hold two each of three levels."""
NEXT_LEVEL = 12.0
"""Rounded output has a second level within this many steps. The step grows tenfold at a power of
ten, if it is significant digits that are kept."""


@stored
class RoughnessProbe:
    """A measurement of the roughness near one point, along a ray from it."""

    origin: Vector
    direction: Vector
    """A unit vector. The ray should stay clear of failing regions."""
    negligible: float
    """A roughness that is too small to be worth a second line."""
    jump: float = 0.0
    """The size of a jump that is known to be at the origin, or 0 to look for noise."""
    residuals: list[float] = field(default_factory=list)
    """The peak-to-peak residual of each finished line, or 0 if it was not jagged."""
    positions: list[float] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    roughness: float | None = None
    """The result, which is None until the measurement has ended."""
    blocked: bool = False
    """Whether a line had too many failures to show anything."""

    @property
    def spacing(self) -> float:
        """The distance between the points of the current line."""
        return (JUMP_SPACINGS if self.jump else NOISE_SPACINGS)[len(self.residuals)]

    def point(self, space: Space, slot: int, rng: np.random.Generator) -> Vector:
        """Return a point of the current line."""
        return space.snap(self.origin + position_of(slot, rng) * self.spacing * self.direction)

    def observe(self, space: Space, point: Vector, loss: float) -> bool:
        """Take the result of a point of the current line, and return whether that line is done."""
        self.positions.append(space.distance(point, self.origin))
        self.losses.append(loss)
        if len(self.losses) < LINE_POINTS:
            return False
        self.residuals.append(jagged_residual(np.array(self.positions), np.array(self.losses)))
        self.blocked |= self.losses.count(math.inf) > LINE_POINTS - FEWEST_POINTS
        self.positions, self.losses = [], []
        self.roughness = self._of_jumps() if self.jump else self._of_noise()
        return True

    def _of_noise(self) -> float | None:
        first, last = self.residuals[0], self.residuals[-1]
        if len(self.residuals) == 1:
            return 0.0 if first <= self.negligible else None
        if height := agreed(first, last):
            return height
        return 0.0 if last or len(self.residuals) == len(NOISE_SPACINGS) else None

    def _of_jumps(self) -> float | None:
        # A search prefers low ground, so its jump can be much smaller than the range of them all.
        if self.jump / AGREEMENT < self.residuals[-1] < self.jump * AGREEMENT**4:
            return max(self.jump, self.residuals[-1])
        return 0.0 if len(self.residuals) == len(JUMP_SPACINGS) else None


def position_of(slot: int, rng: np.random.Generator) -> float:
    """Return a place on a line, in spacings. Uneven gaps keep a regular ripple from hiding."""
    return 1 + slot % LINE_POINTS + 0.6 * rng.random()


def agreed(first: float, last: float) -> float:
    """Return the root mean square of two lines' residuals if they are the same, or else 0."""
    same = first / AGREEMENT < last < first * AGREEMENT
    return math.hypot(first, last) / math.sqrt(2) if same else 0.0


def clear_of_bounds(space: Space, origin: Vector, move: Vector, length: float) -> Vector:
    """Return a move's unit vector, reversed in each coordinate that has a bound within `length`."""
    unit = move / math.sqrt(move @ move)
    end = origin + length * unit
    return np.where(space.snap_unwrapped(end) == end, unit, -unit)


def jump_among(losses: list[float]) -> float:
    """Return the range of the finite losses if the lowest three are below a jump, or else 0."""
    ordered = sorted(set(losses) - {math.inf})
    for below, above in itertools.pairwise(ordered[2:]):
        if above - below > JUMP_RATIO * (below - ordered[0]):
            return ordered[-1] - below
    return 0.0


def jagged_residual(positions: Vector, losses: Vector) -> float:
    """Return the peak-to-peak size of the noise along a line, or 0 if the line is not jagged.

    A line is jagged if its curvature goes up and down all along it, which one kink or cliff cannot
    cause.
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
    if not _is_jagged(places, heights):
        return 0.0
    powers = np.vander(places, 4)
    residuals = heights - powers @ np.linalg.lstsq(powers, heights, rcond=None)[0]
    size = PEAK_TO_PEAK * math.sqrt(residuals @ residuals / (len(places) - 4))
    return size * unit if size > NEGLIGIBLE_ULPS * math.ulp(1.0) else 0.0


def _is_jagged(places: Vector, heights: Vector) -> bool:
    """Return whether the second or third divided differences swing around their median."""
    differences = np.diff(heights) / np.diff(places)
    for order in (2, 3):
        differences = np.diff(differences) / (places[order:] - places[:-order])
        swings = differences - np.median(differences)
        signs = np.sign(swings[np.abs(swings) > SMALL_SWING * np.abs(swings).max()])
        if np.count_nonzero(np.diff(signs)) >= 3:
            return True
    return False


@stored
class Levels:
    """The lowest losses that a search has seen, which show whether its output is rounded."""

    losses: list[float] = field(default_factory=list)
    """In ascending order, with at most two of each value."""

    def add(self, loss: float) -> None:
        """Note the loss of a new point."""
        losses = self.losses
        if (
            loss < (losses[-1] if len(losses) == KEPT_LOSSES else math.inf)
            and losses.count(loss) < 2
        ):
            bisect.insort(losses, loss)
            del losses[KEPT_LOSSES:]

    def rise(self, best: float) -> float:
        """Return how far the highest of them is above `best`, or 0 if they show no slope."""
        return self.losses[-1] - best if len(set(self.losses)) > 1 else 0.0

    def quantum(self, best: float) -> float:
        """Return the step to which the losses just above `best` are rounded, or 0.

        The first level above it must have been hit twice, and the second must be near. That tells
        rounding from a flat bottom, and from a constant penalty.
        """
        rises = [loss - best for loss in self.losses if loss > best]
        if len(rises) > 2 and rises[0] == rises[1] and rises[2] < NEXT_LEVEL * rises[0]:
            return rises[0]
        return 0.0
