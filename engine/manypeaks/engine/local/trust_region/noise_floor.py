"""Measures how much each response scatters about a smooth curve, whatever the cause.

Random noise, rounding and mesh noise all show as the misfit of a parabola to a few close trials on
a line, an idea of Moré and Wild. A steep curve, a kink and a jump also leave a misfit, and are told
from noise by its pattern.
"""

from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Mask, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.trust_region.trials import group_sizes

PLACES = (4.0, 4.37, 4.93, 5.41, 6.07, 6.52, 7.0, 7.61)
"""The distances of the trials, as multiples of a length. They are uneven so that they cannot keep
step with a rounding."""
LENGTHS = (1e-4, 0.02)
"""The range of that length. It starts short, so that a smooth curve is a parabola."""
WIDENING = 12.0
"""While the responses do not change along the line, it is widened by this factor."""
SMOOTH = 6.0
"""The misfit is the curve's own shape, and not noise, if a cubic leaves this many times less."""
EVEN = 3e-3
"""Noise shows all along the line: its least third difference is more than this share of its
greatest. A jump or a kink on the line leaves some of them untouched."""
COARSEST_GRAIN = 1e-3
"""Noise that is more than this share of its output is not put down to printing with few digits."""


@stored
class NoiseFloor:
    """The result of a measurement, with an entry for each group of responses."""

    deviations: Vector
    sizes: Vector
    """How large the outputs were where it was made. Much smaller ones may have less noise."""

    @property
    def grain(self) -> float:
        """The noise as a share of the outputs."""
        return min(COARSEST_GRAIN, float((self.deviations / self.sizes).max()))


@stored
class NoiseLine:
    """A measurement that is under way."""

    direction: Vector
    """The direction of the line, in box widths."""
    length: float = LENGTHS[0]
    places: list[float] = field(default_factory=list)
    """The `PLACES` whose results are in."""
    responses: list[Vector] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        """Whether enough results are in. One may be missing."""
        return len(self.places) >= len(PLACES) - 1

    def deviations(self, head: int) -> Vector:
        """Return the standard deviation of each group of responses."""
        table = np.array(self.responses) - self.responses[0]
        parabola, cubic = (
            group_sizes(
                np.linalg.norm(table - each @ np.linalg.lstsq(each, table, rcond=None)[0], axis=0),
                head,
            )
            for each in (np.vander(self.places, 3), np.vander(self.places, 4))
        )
        order = np.argsort(self.places)
        places, differences = np.array(self.places)[order], table[order]
        for span in (1, 2, 3):
            differences = np.diff(differences, axis=0) / (places[span:] - places[:-span])[:, None]
        thirds = group_sizes(differences, head)
        noisy = (parabola < SMOOTH * cubic) & (thirds.min(axis=0) > EVEN * thirds.max(axis=0))
        return np.where(noisy, parabola / np.sqrt(len(table) - 3), 0.0)

    def silent(self, head: int) -> Mask:
        """Mark the groups whose responses took too few values to show a rounding."""
        varied = (np.diff(np.sort(self.responses, axis=0), axis=0) != 0).sum(axis=0) >= 3
        return ~np.append(varied[:head].mean() >= 0.3, varied[head:])

    def widen(self) -> bool:
        """Begin again on a longer line, or return False if it is as long as it may be."""
        if self.length * WIDENING > LENGTHS[1]:
            return False
        self.length, self.places, self.responses = self.length * WIDENING, [], []
        return True
