"""The hill-valley test (Ursem, 1999): do two points share a basin?"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

FRACTIONS = (0.44, 0.06, 0.21, 0.67, 0.87)
"""Where to probe, from the worse end. More probes miss fewer hills, and each costs a trial.

They are uneven so that they cannot all land on optima that are evenly spaced. One is near the
worse end, where the rim of a shallow basin lies.
"""


@stored
class Probe:
    point: Vector
    fraction: float
    test: int
    loss: float = math.inf


@stored
class HillValley:
    """Probes the line between two points. One probe goes first, since it often settles it."""

    id: int
    worse: Evaluated
    better: Evaluated
    margin: float
    """A rise of no more than this is noise."""
    needed: int = len(FRACTIONS)
    """How many probes must find no hill."""
    probes: list[Probe] = field(default_factory=list)
    drawn: int = 0

    def draw(self, space: Space, outstanding: int) -> list[Probe]:
        count = (self._enough() if self.probes else 1) - len(self.probes) - outstanding
        probes = []
        for _ in range(count):
            # A replacement for an overdue probe lands beside the earlier ones.
            lap, place = divmod(self.drawn, len(FRACTIONS))
            fraction = FRACTIONS[place] * 0.9**lap
            point = space.between(self.worse.point, self.better.point, fraction)
            probes.append(Probe(point, fraction, self.id))
            self.drawn += 1
        return probes

    def same_basin(self) -> bool | None:
        """The verdict, or None while it needs more probes.

        A hill is a probe with a lower point on each side. Simulators also fail by chance, so
        failures separate two points only if nothing between them works.
        """
        if not self.needed or np.array_equal(self.worse.point, self.better.point):
            return True
        ordered = sorted(self.probes, key=lambda probe: probe.fraction)
        inner = [probe.loss for probe in ordered if probe.loss < math.inf]
        line = [self.worse.loss, *inner, self.better.loss]
        for place, loss in enumerate(inner, 1):
            if loss > max(min(line[:place]), min(line[place + 1 :])) + self.margin:
                return False
        return bool(inner) if len(self.probes) >= self._enough() else None

    def better_probe(self) -> Evaluated | None:
        """A probe that beats both ends, which shows that neither is the bottom of the basin."""
        lowest = min(self.probes, key=lambda probe: probe.loss, default=None)
        if lowest and lowest.loss < self.better.loss - self.margin:
            return Evaluated(lowest.point, lowest.loss)
        return None

    def _enough(self) -> int:
        worked = any(probe.loss < math.inf for probe in self.probes)
        return self.needed if worked else len(FRACTIONS)
