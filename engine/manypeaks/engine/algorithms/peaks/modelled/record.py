"""How the models have fared, and the share of the trials that follows from it.

The niches of `peaks` need no model. They get most of the trials once descents keep ending on rough
responses, and otherwise a share once the models have gone a while without a find.
"""

import math
from dataclasses import field

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import Part, stored

GRACE = (40, 100)
"""After a find, the models have all the trials for 40·D + 100 more, plus twice what they had."""
NICHE_ODDS = (0.5, 6.0)
"""The trials that niches get for each one of the models: usually, and at most."""
LONE_GRACE = (12, 12)
"""The grace if the objective is the only response. Models then explore no better than niches do, so
those have the higher odds."""
ODDS_A_ROUGH_END = 3.0
"""Each rough ending earns them this much, under distrust or while no optimum is as good."""
DISTRUST = 2
"""The models are distrusted while rough endings outnumber smooth ones by more than this factor."""
RESUMED_SHARES = (0.15, 0.5)
"""The share of the models' trials since the last find that may go to paused descents: to those that
are worse than is wanted, and to the others."""
GUIDED = 10
"""After a find, this many starts in a row follow the global model."""
REMEMBERED = 100
"""The most points in each list, which bounds the state."""


@stored
class TrackRecord(Part):
    """The trials that the models have had, and where descents have ended without an optimum."""

    spent: int = 0
    found_at: int = 0
    """What had been `spent` when a descent last found a wanted optimum."""
    resumed: int = 0
    """The trials that paused descents have had since then."""
    guided: int = 0
    """How many of the `GUIDED` starts are left."""
    owed: int = 0
    """The even points that are to be evaluated before the next start."""
    smooth: int = 0
    """The number of descents that have ended at an optimum, new or known."""
    rough: int = 0
    lowest_rough: float = math.inf
    """The lowest loss at which a descent has found the responses rough."""
    rough_ends: list[Vector] = field(default_factory=list)
    dead_ends: list[Vector] = field(default_factory=list)
    """Where descents have ended infeasible, or have been given up."""
    failures: list[Vector] = field(default_factory=list)
    """The latest points whose trials have failed."""

    @property
    def distrusted(self) -> bool:
        """Whether descents have mostly found the responses rough."""
        return self.rough > DISTRUST * self.smooth + 1

    def niches_due(self, dimension: int, trials: int, shown: float, lone: bool = False) -> bool:
        """Say whether the next work goes to the niches, after this many `trials` in all.

        `shown` is the lowest loss of an optimum so far. A `lone` objective has no other response.
        """
        theirs = trials - self.spent
        if lone:
            grace = self.found_at + LONE_GRACE[0] * dimension + LONE_GRACE[1]
            return theirs < NICHE_ODDS[1] * (self.spent - grace)
        if self.distrusted or self.lowest_rough < shown:
            return theirs < min(ODDS_A_ROUGH_END * self.rough, NICHE_ODDS[1]) * self.spent
        grace = 2 * self.found_at + GRACE[0] * dimension + GRACE[1]
        return theirs < NICHE_ODDS[0] * (self.spent - grace)

    def may_resume(self, dimension: int, wanted: bool) -> bool:
        """Say whether a paused descent may go on."""
        allowed = RESUMED_SHARES[wanted] * (self.spent - self.found_at)
        return self.resumed + (5 if wanted else 3) * dimension <= allowed

    def charge(self, trials: int, resumed: bool = False) -> None:
        """Count trials against the models."""
        self.spent, self.resumed = self.spent + trials, self.resumed + trials * resumed

    def note_crawl(self, dimension: int, trials: int) -> None:
        """Take note that the best descent has been paused, after this many `trials` of its own.

        It may have started in the wrong place, so the box is sampled further before it goes on.
        """
        self.resumed, self.owed = self.resumed + trials // 2, dimension + 2

    def note_find(self) -> None:
        """Take note that a descent has found a wanted optimum."""
        self.found_at, self.resumed, self.guided = self.spent, 0, GUIDED

    def note_rough_end(self, point: Vector, loss: float) -> None:
        """Take note that no model fits around this point."""
        self.lowest_rough = min(self.lowest_rough, loss)
        self.rough, self.rough_ends = self.rough + 1, [*self.rough_ends, point][-REMEMBERED:]

    def note_dead_end(self, point: Vector) -> None:
        """Take note that a descent has come to nothing at this point."""
        self.dead_ends = [*self.dead_ends, point][-REMEMBERED:]

    def note_failure(self, point: Vector) -> None:
        """Take note that the trial at this point has failed."""
        self.failures = [*self.failures, point][-REMEMBERED:]
