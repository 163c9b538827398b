"""Decides when a direct search stops to measure the roughness, and keeps what it has found.

It looks for noise near the start, after a stall, and at the end of a long descent. It looks for
jumps that are far apart only once, when the search has run into one.
"""

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.roughness import (
    LINE_POINTS,
    NOISE_SPACINGS,
    RoughnessProbe,
    clear_of_bounds,
    jump_among,
)

FIRST_BATCH = 2
"""The first probe waits for this many generations, which show it a direction that does not fail."""
RETRY = 4
"""A probe that ran into failures is tried again after this multiple of the batches so far."""
REMEASURE = 30.0
"""Noise is measured again at the end if the loss has since fallen by this many spreads. A smaller
multiple follows noise that varies with the loss more closely, for 10 to 30 trials."""


@stored
class RoughnessSurvey:
    """The probes of one direct search."""

    negligible: float
    """A roughness that is too small to matter to the search."""
    probe: RoughnessProbe | None = None
    """The measurement that is under way. The search samples nothing else until it ends."""
    slot: int = 0
    due: int | None = FIRST_BATCH
    """The batch after which to look for noise, if that is still to do."""
    measured_at: float | None = None
    """The best loss when the search last looked for noise."""
    noise: float = 0.0
    jumps: float | None = None
    """The roughness from jumps that are far apart, once the search has looked for them."""

    @property
    def roughness(self) -> float:
        """The roughness that has been measured so far."""
        return max(self.noise, self.jumps or 0.0)

    def wanted(self, batch: int, losses: list[float]) -> float | None:
        """Return the jump that a probe should now look into, 0 for noise, or None for no probe.

        The losses must be of one generation. Two can differ widely just because the search moved.
        """
        if self.due is not None and batch >= self.due:
            return 0.0
        if self.jumps is None and (jump := jump_among(losses)):
            return jump
        return None

    def is_stale(self, best: float, spread: float) -> bool:
        """Return whether the search has come too far down for its measurement of the noise."""
        return self.measured_at is not None and self.measured_at - best > REMEASURE * spread

    def begin(self, space: Space, origin: Vector, direction: Vector, jump: float) -> None:
        """Begin a probe in this direction, turned away from near bounds. A zero one is ignored."""
        if direction @ direction:
            unit = clear_of_bounds(space, origin, direction, LINE_POINTS * max(NOISE_SPACINGS))
            self.probe = RoughnessProbe(origin, unit, self.negligible, jump)

    def needs(
        self, space: Space, rng: np.random.Generator, outstanding: int, batch: int
    ) -> list[Check]:
        """Return the rest of the probe's current line."""
        assert self.probe
        slots = range(self.slot, self.slot + LINE_POINTS - len(self.probe.losses) - outstanding)
        self.slot += len(slots)
        return [Check(self.probe.point(space, slot, rng), batch, slot) for slot in slots]

    def observe(self, space: Space, check: Check, best: Evaluated) -> bool:
        """Take a result on the current line, and return whether that line is done."""
        probe = self.probe
        assert probe
        if not probe.observe(space, check.point, check.loss):
            return False
        self.slot = 0
        if probe.roughness is not None:
            self.probe = None
            if probe.jump:
                self.jumps = probe.roughness
            else:
                self.noise, self.measured_at = probe.roughness, best.loss
                self.due = RETRY * check.batch if probe.blocked and not self.noise else None
        return True
