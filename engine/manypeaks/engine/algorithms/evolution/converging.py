"""What the methods that converge on one point do once they have: archive it, and start again.

The publications run once. A restart comes only when the run has nothing more to give.
"""

import math
from dataclasses import field

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.core import stagnation
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.stagnation import Stagnation

REVIEW_EVERY = 5
"""Generations. Fewer would notice the end of a run sooner, and cost more CPU."""
IDLE_SHARE = 0.25
"""Of its generations, which a run must have spent idle to end. Less is hasty on terraces."""
STALE = 0.9
"""A generation with this share of repeats shows that the population can breed nothing new."""
STALE_CHILDREN = 500
"""After so many children in such generations in a row, a run ends. They cost CPU, but no trials."""


@stored
class Converging(Evolution):
    notable: Stagnation = field(default_factory=Stagnation)
    """Counts gains that matter, given the tolerance."""
    slightest: Stagnation = field(default_factory=Stagnation)
    stale: int = 0

    def after_generation(self, space: Space, repeated: float) -> None:
        self.stale = self.stale + self.generation_size if repeated >= STALE else 0
        if self.generation % REVIEW_EVERY:
            return
        ranked, loss_scale = sorted(self.losses.tolist()), self.archive_update.loss_scale
        best, spread = ranked[0], ranked[len(ranked) // 2] - ranked[0]
        precision = loss_scale.precision(best)
        patience = stagnation.patience(space.dimension, self.generation_size)
        idle = self.notable.idle_for(best, precision, self.generation)
        frozen = self.slightest.idle_for(best, 0.0, self.generation)
        flat = spread <= precision and idle >= patience

        # With no tolerance given, nothing says that the last digits of the best do not matter.
        if loss_scale.given_tolerance or best > loss_scale.threshold:
            spent = flat and idle >= IDLE_SHARE * self.generation
        else:
            level = spread <= 16 * math.ulp(best)
            spent = level and frozen >= max(patience, IDLE_SHARE * self.generation)
        if spent or self.stale >= STALE_CHILDREN:
            self.archive_update.submit(space, self.best_member())
            self.restart()
        elif flat and idle % patience < REVIEW_EVERY and not self.archive_update.queue:
            self.archive_update.submit(space, self.best_member())

    def restart(self) -> None:
        super().restart()
        self.notable, self.slightest, self.stale = Stagnation(), Stagnation(), 0

    def best_member(self) -> Evaluated:
        return self.member(int(self.losses.argmin()))

    def findings(self, space: Space) -> Findings:
        unfinished = [self.best_member()] if len(self.losses) else []
        return self.archive_update.findings(space, self.archive_update.archive.optima(), unfinished)
