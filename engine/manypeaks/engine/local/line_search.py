"""Looks for the lowest loss along a line, by fitting parabolas."""

import math
from dataclasses import field

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored

CLOSE_ENOUGH = 0.15
"""The search ends once a parabola's bottom is within this share of the best multiple so far."""
MOST_TRIALS = (4, 7)
"""It also ends after this many trials: with a gain, and without one."""
FACTORS = (0.02, 5.0)
"""A trial lies within these multiples of the one that it follows."""
AFTER_FAILURE = 0.25
"""A trial that has failed is followed by one at this share of its distance."""


@stored
class ParabolicSearch:
    """The trials at multiples of a `move`, along which the loss first falls with this `slope`."""

    move: Vector
    slope: float
    multiple: float
    """The multiple to try next."""
    farthest: float
    """The greatest multiple that may be tried."""
    multiples: list[float] = field(default_factory=lambda: [0.0])
    rises: list[float] = field(default_factory=lambda: [0.0])
    """The multiples that have been tried, in rising order, and the rise in loss at each."""

    def observe(self, rise: float) -> bool:
        """Take the rise at `multiple`, and choose the next. Return whether the search goes on."""
        place = sum(each < self.multiple for each in self.multiples)
        self.multiples.insert(place, self.multiple)
        self.rises.insert(place, rise)
        lowest = self.rises.index(min(self.rises))
        best, bottom = self.multiples[lowest], self._bottom(lowest)
        if not lowest:
            nearest = self.multiples[1]
            failed = self.rises[1] == math.inf
            self.multiple = AFTER_FAILURE * nearest if failed else max(bottom, FACTORS[0] * nearest)
            return len(self.rises) <= MOST_TRIALS[1]
        self.multiple = min(bottom, FACTORS[1] * best, self.farthest)
        gap = min(abs(self.multiple - each) for each in self.multiples)
        return gap > CLOSE_ENOUGH * best and len(self.rises) <= MOST_TRIALS[0]

    def _bottom(self, lowest: int) -> float:
        """Return the bottom of the parabola around this trial, or infinity if it has none."""
        if lowest == 0 or len(self.rises) == 2:
            first, second, third = 0.0, 0.0, self.multiples[1]
            before, after = self.slope, self.rises[1] / third
        else:
            around = slice(start := min(lowest, len(self.rises) - 2) - 1, start + 3)
            (first, second, third), (one, two, three) = self.multiples[around], self.rises[around]
            before, after = (two - one) / (second - first), (three - two) / (third - second)
        bend = (after - before) / (third - first)
        if not math.isfinite(bend):
            return self.multiples[lowest]
        return (first + second) / 2 - before / (2 * bend) if bend > 0 else math.inf
