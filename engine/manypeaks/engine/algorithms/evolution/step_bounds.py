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
"""In generations."""
LENGTHENING = 10
BLEND = 0.125
"""How far a bound moves at the end of an interval."""
OWN_SHARE = 0.9
"""Of a component's target, which its own mean η makes up. With no δ in it, a component that has
collapsed is never rescued. With more, components cannot keep the different steps that they need."""
IDLE_GENERATIONS = 100
"""η adapts only through children that survive. After this long with no gain it is too large."""
LIFT_SHARE = 0.3
"""Of the Cauchy children, which have one bound lifted. More escapes sooner, and is less exact."""
LIFT_RANGE = (0.003, 0.3)
"""In box widths."""
_RANGE = (1e-300, 1.0)
"""Of any η, in box widths."""


@stored
class StepBound:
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
        return cls(rule, bound, np.full(dimension, bound))

    def enforce(self, steps: Matrix) -> Matrix:
        """On children. The adaptive rules bound only survivors, since otherwise they run away."""
        least = self.shared if self.rule in ("fixed", "dlb2") else _RANGE[0]
        return np.minimum(np.maximum(steps, least), _RANGE[1])

    def lift(self, moves: Matrix, steps: Matrix, rng: np.random.Generator) -> None:
        """Now and then stretch one component's move, as a far higher bound would."""
        if self.rule != "per-component":
            return
        low, high = LIFT_RANGE
        for row, (luck, place, size) in enumerate(rng.random((len(steps), 3)).tolist()):
            if luck < LIFT_SHARE:
                at = row, int(place * steps.shape[1])
                moves[at] *= max(1.0, low * math.pow(high / low, size) / steps[at])

    def update(self, steps: Matrix, gained: bool) -> None:
        """After a generation. It may change the survivors' `steps`."""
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
