"""Lower bounds on η, the step sizes of evolutionary programming.

Left alone, some η collapse and the search stalls. The right bound depends on the problem and on
how far the search has come, so most rules follow δ: the median over components of the mean η.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored

RULES = ("none", "fixed", "dlb2", "adaptive", "per-component")
FIRST_INTERVAL = 5
"""The number of generations before the first update of a bound."""
LENGTHENING = 10
"""The interval grows by this many generations after an update at which δ was above the bound."""
BLEND = 0.125
"""At each update, a bound moves this share of the way to its target."""
OWN_SHARE = 0.9
"""Under the per-component rule, a component's target is this share of its own mean η, and the rest
is δ. With no δ in it, a component that has collapsed would never recover. With more δ, components
could not keep the different step sizes that they need."""
IDLE_GENERATIONS = 100
"""Under that rule, every η is halved after this many generations with no gain. η adapts only
through children that survive, so it would otherwise stay too large."""
LIFT_SHARE = 0.3
"""Under that rule, this share of the Cauchy children have one component's bound lifted. A larger
share escapes a local optimum sooner, but leaves fewer children to refine the best point."""
LIFT_RANGE = (0.003, 0.3)
"""The range from which a lifted bound is drawn, in box widths."""
_RANGE = (1e-300, 1.0)
"""The range that any η is kept within, in box widths."""


@stored
class StepBound:
    """The lower bound on η under one of the `RULES`. Make one with `first`."""

    rule: str
    shared: float
    """The bound that follows δ."""
    each: Vector
    """The bound of each component."""
    interval: int = FIRST_INTERVAL
    waited: int = 0
    idle: int = 0

    @classmethod
    def first(cls, rule: str, bound: float, dimension: int) -> Self:
        """Return the state at the start of a run, with every component's bound at `bound`."""
        return cls(rule, bound, np.full(dimension, bound))

    def enforce(self, steps: Matrix) -> Matrix:
        """Return the children's η within their limits.

        The adaptive rules bound only survivors, in `update`. If they bounded children too, δ and
        the bound would push each other up without end.
        """
        least = self.shared if self.rule in ("fixed", "dlb2") else _RANGE[0]
        return np.minimum(np.maximum(steps, least), _RANGE[1])

    def lift(self, moves: Matrix, steps: Matrix, rng: np.random.Generator) -> None:
        """Stretch one component of some `moves` in place, as a far higher bound would."""
        if self.rule != "per-component":
            return
        low, high = LIFT_RANGE
        for row, (luck, place, size) in enumerate(rng.random((len(steps), 3)).tolist()):
            if luck < LIFT_SHARE:
                at = row, int(place * steps.shape[1])
                moves[at] *= max(1.0, low * math.pow(high / low, size) / steps[at])

    def update(self, steps: Matrix, gained: bool) -> None:
        """Count a generation, and move the bound if its interval is over.

        `gained` says whether the best loss improved. The survivors' `steps` may be changed in
        place.
        """
        if self.rule in ("none", "fixed"):
            return
        self.idle = 0 if gained else self.idle + 1
        if self.rule == "per-component" and self.idle >= IDLE_GENERATIONS:
            steps /= 2
            self.shared, self.each, self.idle = self.shared / 2, self.each / 2, 0
        self.waited += 1
        if self.waited < self.interval:
            return
        self.waited, means = 0, steps.mean(axis=0)
        delta = float(np.median(means))
        if self.rule == "dlb2":
            self.shared = delta
            return
        if delta < self.shared:
            self.interval = max(1, self.interval // 2)
            np.maximum(steps, self.each, out=steps)
        else:
            self.interval += LENGTHENING
        own = OWN_SHARE if self.rule == "per-component" else 0.0
        self.shared += BLEND * (delta - self.shared)
        self.each += BLEND * (delta + own * (means - delta) - self.each)
