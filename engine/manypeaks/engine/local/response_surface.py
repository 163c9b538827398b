"""Refines an optimum of a noisy objective by sequential response-surface methodology.

The outline is that of STRONG (Chang, Hong and Wan, 2013): sample a trust region, fit a model, move,
and adapt the region. This file runs three stages in turn, whose parts are in `noisy/`.

1. *Sizing* finds the scale at which the loss changes by more than the noise.
2. The *descent* moves and reshapes the region until the expected gap to the bottom is small.
3. A *race* compares the levels of the coordinates that no regression can describe. A quick one
   comes before the descent, and the descent resumes whenever a race has changed a level.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.noisy.descent import SurfaceDescent
from manypeaks.engine.local.noisy.noise import LocalNoise
from manypeaks.engine.local.noisy.race import LevelRace
from manypeaks.engine.local.noisy.region import NoisyRegion
from manypeaks.engine.local.noisy.sizing import RegionSizing
from manypeaks.engine.local.refinement import Accuracy, Check

LEAST_LEVELS = 5
"""An integer with fewer levels than this is always raced. A polynomial would gain nothing."""
GENTLE = 1.0
"""A raced integer joins the regression if its neighbours are less than this many standard
deviations worse. A regression pools the levels, and so sees a slope that repeats would miss."""
LONG_WALK = 3
"""It also joins once a race has moved it by this many levels, because the descent is quicker."""


@stored
class ResponseSurface:
    """A `Refinement` for an objective whose repeats differ. Make one with `start`."""

    best: Evaluated
    """The centre, with an estimate of its mean loss. The point need not have been evaluated."""
    descent: SurfaceDescent
    untried: Mask
    """The integers that no race has passed to the regression yet."""
    sizing: RegionSizing | None = field(default_factory=RegionSizing)
    race: LevelRace | None = None
    level_changes: int = 0
    """How often the races have moved the centre."""
    accuracy: Accuracy | None = None
    flat: bool = False
    """Whether the search ended with no optimum: on a plateau, or where nearly every trial fails."""
    batch: int = 0
    awaited: int = 0
    """How many results the present batch lacks."""
    arrived: list[Evaluated] = field(default_factory=list)
    """The results since the last decision."""

    @classmethod
    def start(
        cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix, noise: float
    ) -> Self:
        """Begin at the best point of a niche whose distribution is sigma²·covariance.

        That distribution, `best.loss` and `noise` are first guesses, and may all be far off. Until
        the first batch is in, `best.loss` is the one that was given.
        """
        ordered = _ordered(space)
        region = NoisyRegion.of(best.point.copy(), ordered, covariance, sigma)
        region.scale(math.sqrt(region.size))
        best, points = Evaluated(region.centre, best.loss), np.zeros((0, space.dimension))
        descent = SurfaceDescent(region, best, LocalNoise(float(noise)), points, np.zeros(0))
        return cls(best, descent, ordered & space.discrete)

    @property
    def noise(self) -> float:
        """The standard deviation of the loss at the centre, as far as it is known."""
        return self.descent.noise.deviation

    @property
    def radius(self) -> float:
        """The longest half-axis of the region, in box widths. It is 0 if all levels are raced."""
        return self.descent.region.radius

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the next batch, or nothing while results of the present one are awaited."""
        if self.accuracy or (self.awaited and outstanding):
            return []
        if 0 < self.awaited <= len(self.arrived):
            # The rest of the batch is overdue, and half of one is enough. Only a result leads to a
            # decision, so one more is asked for, at a point that is known to be answered.
            points = self.arrived[-1].point[None]
        elif self.sizing:
            points = self.sizing.design(space, self.descent.region, rng)
        else:
            points = self.race.next_round() if self.race else self.descent.design(space, rng)
        self.batch, self.awaited = self.batch + 1, len(points)
        return [Check(point.copy(), self.batch, slot, True) for slot, point in enumerate(points)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result. One that comes late is used like any other, unless sizing is under way."""
        if self.accuracy or (self.sizing and check.batch <= self.sizing.last_batch):
            return
        self.arrived.append(Evaluated(check.point, float(check.loss)))
        if check.batch == self.batch and self.awaited:
            self.awaited -= 1
            if not self.awaited:
                self._decide_or_give_up(space)

    def _decide_or_give_up(self, space: Space) -> None:
        """Losses near the limits of a float can overflow a model, which then shows nothing."""
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self._decide(space)
        except (ArithmeticError, np.linalg.LinAlgError):
            self.accuracy, self.flat = Accuracy(math.inf, math.inf), True

    def _decide(self, space: Space) -> None:
        results, self.arrived, self.awaited = self.arrived, [], 0
        self.descent.remember(space, results)
        if self.sizing:
            self._size(space, self.sizing, results)
        elif self.race:
            self._compare(space, self.race, results)
        else:
            self._descend(space)
        self.best = self.descent.best

    def _size(self, space: Space, sizing: RegionSizing, results: list[Evaluated]) -> None:
        descent, sizing.last_batch = self.descent, self.batch
        sizing.update(descent.region, descent.noise, results)
        if sizing.repeats:
            descent.best = Evaluated(descent.region.centre, float(np.mean(sizing.repeats)))
        if sizing.ended:
            self.sizing = None
            descent.noise.set_floor()
            descent.resume(descent.region.without_narrow_integers(space))
            if not descent.region.modelled.all():
                self._begin_race(space, thorough=not descent.region.size)

    def _descend(self, space: Space) -> None:
        descent = self.descent
        descent.advance(space)
        if descent.accuracy and descent.region.modelled.all():
            self.accuracy, self.flat = descent.accuracy, descent.flat
            return
        if not descent.accuracy:
            region = descent.region.without_narrow_integers(space)
            if region is not descent.region:
                descent.resume(region)
        if descent.accuracy or not descent.region.size:
            self._begin_race(space, thorough=True)

    def _begin_race(self, space: Space, thorough: bool) -> None:
        region = self.descent.region
        self.race = LevelRace(region.centre, ~region.modelled, self.noise, thorough)
        self.race.changes = self.level_changes
        self.race.begin(space)

    def _compare(self, space: Space, race: LevelRace, results: list[Evaluated]) -> None:
        descent = self.descent
        race.update(space, results)
        if race.changes > self.level_changes:
            descent.region.centre, self.level_changes = race.centre.point, race.changes
            descent.resume(descent.region)
        if not descent.accuracy and race.centre.losses:
            descent.best = Evaluated(race.centre.point, race.centre.mean)
            descent.noise.adopt(race.noise, np.array(race.centre.losses))

        walked = np.abs(space.offsets(race.centre.point, race.origin)) * space.width
        joining = _ordered(space) & (walked > LONG_WALK - 0.5)
        if race.settling:
            joining |= self.untried & race.raced & (race.steepness() < GENTLE)
        if joining.any():
            self.race, self.untried = None, self.untried & ~joining
            descent.resume(descent.region.with_integers(space, joining))
        elif race.ended and (descent.accuracy or not descent.region.size):
            fitted = descent.accuracy or Accuracy(0.0, 0.0)
            resolution = math.hypot(fitted.resolution, race.resolution(space))
            self.accuracy = Accuracy(fitted.precision + race.gap(), resolution)
            self.flat = descent.flat and not race.rises
        elif race.ended:
            self.race = None
            descent.resume(descent.region)


def _ordered(space: Space) -> Mask:
    """Mark the coordinates that a regression can describe, if their levels are close enough."""
    return ~space.discrete | (~space.unordered & (space.width >= LEAST_LEVELS))
