"""The hill-valley test for a noisy objective, which repeats a probe until it can be judged."""

import math

from manypeaks.engine.basins.hill_valley import HillValley, Probe
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

CERTAIN = 3.5
"""A probe is a hill if its mean is this many standard errors above the worse end. A smaller number
separates designs with a lower ridge between them, but lists more of them twice."""
SUSPECT = 1.0
"""The highest probe is repeated while it is this many standard errors above the worse end."""
OBVIOUS = 12.0
"""A single draw is a hill if it is this many standard errors above. Noise can have a long tail, so
a lower one must be confirmed."""
MAX_REPEATS = 12
"""A probe is not repeated once it has this many draws. More would reveal a lower ridge."""


@stored
class NoisyHillValley(HillValley):
    """A test whose probes are compared with the worse end, as means."""

    noise: float = 0.0
    """The standard deviation of one trial at the loss of the worse end."""
    error: float = 0.0
    """The standard error of the worse end's loss."""

    def draw(self, space: Space, outstanding: int) -> list[Probe]:
        """Return repeats of a probe that may be a hill, or else the probes that are still due."""
        if not (suspect := self._suspect()):
            return super().draw(space, outstanding)
        return [Probe(suspect.point, suspect.fraction, self.id) for _ in range(2 - outstanding)]

    def same_basin(self) -> bool | None:
        """Say whether the ends share a basin, or return None if more trials are needed."""
        if not self.needed:
            return True
        heights = self._heights()
        if any(score > (CERTAIN if count > 1 else OBVIOUS) for score, count, _ in heights):
            return False
        if self._suspect() or self._probed() < self._enough():
            return None
        return bool(heights)

    def better_probe(self) -> Evaluated | None:
        """Return a probe that beats both ends by more than luck could explain, if there is one."""
        lowest = super().better_probe()
        return lowest if lowest and lowest.loss < self.better.loss - 5 * self.noise else None

    def _probed(self) -> int:
        return len({probe.fraction for probe in self.probes})

    def _suspect(self) -> Probe | None:
        """Return the highest probe, if it is worth repeating now."""
        score, _, probe = max(self._heights(), key=lambda each: each[0], default=(0, 0, None))
        tried = sum(each.fraction == probe.fraction for each in self.probes) if probe else 0
        urgent = score > CERTAIN or self._probed() >= self._enough()
        return probe if score > SUSPECT and urgent and tried < MAX_REPEATS else None

    def _heights(self) -> list[tuple[float, int, Probe]]:
        """For each place, return its height in standard errors, its draws, and one of its probes.

        The highest of several draws is left out, since it may be the reason for the repeats.
        """
        places: dict[float, list[Probe]] = {}
        for probe in self.probes:
            if probe.loss < math.inf:
                places.setdefault(probe.fraction, []).append(probe)
        heights = []
        for probes in places.values():
            losses = sorted(probe.loss for probe in probes)[: max(1, len(probes) - 1)]
            rise = sum(loss / len(losses) for loss in losses) - self.worse.loss
            error = math.hypot(self.noise / math.sqrt(len(losses)), self.error) or math.ulp(0.0)
            heights.append(((rise - self.margin) / error, len(probes), probes[0]))
        return heights
