"""What the methods that converge on one point do once they have: archive it, and start again.

The publications run once. A restart comes only when the run has nothing more to give.
"""

import math
from dataclasses import field

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings
from manypeaks.engine.core.space import Space

REVIEW_EVERY = 5
"""Generations. Fewer would notice the end of a run sooner, and cost more CPU."""
IDLE_SHARE = 0.25
"""Of its generations, which a run must have spent idle to end. Less is hasty on terraces."""
STALE = 0.9
"""A generation with this share of repeats shows that the population can breed nothing new."""
STALE_CHILDREN = 500
"""After so many children in such generations in a row, a run ends. They cost CPU, but no trials."""


@stored
class Record:
    """The last gain that counted."""

    loss: float = math.inf
    generation: int = 0

    def idle_for(self, loss: float, margin: float, generation: int) -> int:
        if loss < self.loss - margin:
            self.loss, self.generation = loss, generation
        return generation - self.generation


@stored
class Converging(Evolution):
    notable: Record = field(default_factory=Record)
    """Counts gains that matter, given the tolerance."""
    slightest: Record = field(default_factory=Record)
    stale: int = 0

    def review(self, space: Space, repeated: float) -> None:
        self.stale = self.stale + self.brood_size if repeated >= STALE else 0
        if self.generation % REVIEW_EVERY:
            return
        ranked, yardstick = sorted(self.losses.tolist()), self.census.yardstick
        best, spread = ranked[0], ranked[len(ranked) // 2] - ranked[0]
        precision, patience = yardstick.precision(best), self._patience(space)
        idle = self.notable.idle_for(best, precision, self.generation)
        frozen = self.slightest.idle_for(best, 0.0, self.generation)
        calm = spread <= precision and idle >= patience

        # With no tolerance given, nothing says that the last digits of the best do not matter.
        if yardstick.given_tolerance or best > yardstick.threshold:
            spent = calm and idle >= IDLE_SHARE * self.generation
        else:
            level = spread <= 16 * math.ulp(best)
            spent = level and frozen >= max(patience, IDLE_SHARE * self.generation)
        if spent or self.stale >= STALE_CHILDREN:
            self.census.submit(space, self.leader())
            self.restart()
        elif calm and idle % patience < REVIEW_EVERY and not self.census.leads:
            self.census.submit(space, self.leader())

    def restart(self) -> None:
        super().restart()
        self.notable, self.slightest, self.stale = Record(), Record(), 0

    def leader(self) -> Evaluated:
        return self.member(int(self.losses.argmin()))

    def findings(self, space: Space) -> Findings:
        leads = [self.leader()] if len(self.losses) else []
        return self.census.findings(space, self.census.optima(), leads)

    def _patience(self, space: Space) -> int:
        return 10 + 30 * space.dimension // self.brood_size
