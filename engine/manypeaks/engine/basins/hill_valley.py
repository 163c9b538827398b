"""The hill-valley test (Ursem, 1999), which decides whether two points share a basin.

It evaluates probes on the line between the points. A probe with a clearly lower loss somewhere on
each side of it is a hill, and shows that the two ends lie in different basins.
"""

import math
from collections.abc import Sequence
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

FRACTIONS = (0.44, 0.06, 0.21, 0.67, 0.87)
"""Where to probe, as shares of the way from the worse end to the better one.

More probes miss fewer hills, but each costs a trial. They are unevenly spaced so that they cannot
all land on a row of evenly spaced optima. One is near the worse end, where the rim of a shallow
basin lies.
"""


@stored
class Probe:
    """A trial at `fraction` of the way along the line of the test whose id is `test`."""

    point: Vector
    fraction: float
    test: int
    loss: float = math.inf


@stored
class HillValley:
    """One test. Its owner evaluates what `draw` returns, and appends that to `probes`."""

    id: int
    worse: Evaluated
    better: Evaluated
    margin: float
    """A rise in loss of no more than this is taken to be noise, and not a hill."""
    needed: int = len(FRACTIONS)
    """The number of probes that must find no hill for the ends to share a basin."""
    probes: list[Probe] = field(default_factory=list)
    drawn: int = 0

    def draw(self, space: Space, outstanding: int) -> list[Probe]:
        """Return the probes to evaluate next, given that `outstanding` are already awaited."""
        return self.draw_at(space, outstanding, FRACTIONS)

    def draw_at(self, space: Space, outstanding: int, fractions: Sequence[float]) -> list[Probe]:
        """Like `draw`, with the places of the probes given.

        The first probe goes alone, because it often finds a hill and makes the others needless.
        """
        count = (self._enough() if self.probes else 1) - self._probed() - outstanding
        probes = []
        for _ in range(count):
            # A replacement for an overdue probe lands beside the earlier ones.
            lap, place = divmod(self.drawn, len(fractions))
            fraction = fractions[place] * 0.9**lap
            point = space.between(self.worse.point, self.better.point, fraction)
            probes.append(Probe(point, fraction, self.id))
            self.drawn += 1
        return probes

    def same_basin(self) -> bool | None:
        """Say whether the ends share a basin, or return None if more probes are needed.

        A failed probe is not a hill, because simulators also fail by chance. Failures separate two
        points only if every probe between them fails.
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
        """Return a probe that clearly beats both ends, if any. Neither end is then the optimum."""
        lowest = min(self.probes, key=lambda probe: probe.loss, default=None)
        if lowest and lowest.loss < self.better.loss - self.margin:
            return Evaluated(lowest.point, lowest.loss)
        return None

    def top(self) -> float:
        """Return the highest loss among the probes, or infinity if none has succeeded."""
        return max((each.loss for each in self.probes if each.loss < math.inf), default=math.inf)

    def _probed(self) -> int:
        return len(self.probes)

    def _enough(self) -> int:
        worked = any(probe.loss < math.inf for probe in self.probes)
        return self.needed if worked else len(FRACTIONS)
