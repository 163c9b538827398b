"""Archives the point on which a population has converged, and starts a new run.

The publications describe a single run. To stay true to them, a restart comes only when the run has
nothing more to give.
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
"""Convergence is checked once in this many generations. More frequent checks would notice the end
of a run sooner, but cost more CPU."""
IDLE_SHARE = 0.25
"""A run ends only once it has spent this share of its generations without a gain. With a smaller
share, runs end too soon on objectives that are rounded to few digits."""
STALE = 0.9
"""A generation is stale if this share of its children are repeats, which shows that the population
can breed nothing new."""
STALE_CHILDREN = 500
"""A run ends after this many children in stale generations in a row. Repeats cost no trials, but
they do cost CPU."""


@stored
class Converging(Evolution):
    """A population method that converges on one point in each run."""

    notable: Stagnation = field(default_factory=Stagnation)
    """The last gain that was large enough to matter, given the tolerance."""
    slightest: Stagnation = field(default_factory=Stagnation)
    """The last gain of any size."""
    stale: int = 0
    """The number of children in the current series of stale generations."""

    def after_generation(self, space: Space, repeated: float) -> None:
        """Submit the best member to the archive once it stagnates, and restart if it is final."""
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
        """Begin a new run, and forget the old run's stagnation."""
        super().restart()
        self.notable, self.slightest, self.stale = Stagnation(), Stagnation(), 0

    def best_member(self) -> Evaluated:
        """Return the best point of this run. There must be a population."""
        return self.member(int(self.losses.argmin()))

    def findings(self, space: Space) -> Findings:
        """Report the archived optima, and the current run's best point as a candidate."""
        unfinished = [self.best_member()] if len(self.losses) else []
        return self.archive_update.findings(space, self.archive_update.archive.optima(), unfinished)
