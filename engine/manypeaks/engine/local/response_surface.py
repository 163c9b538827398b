"""Refines an optimum of a noisy objective by sequential response-surface methodology.

The outline follows STRONG (Chang, Hong and Wan, 2013): sample a trust region, fit a model, move,
and adapt the region. The search has three stages, whose parts are in `noisy/`.

1. *Sizing* finds the scale at which the loss changes by more than the noise.
2. *Regression* moves and reshapes the region until the expected gap to the bottom is small.
3. A *race* compares the levels of the coordinates that no regression can describe. A quick one
   comes before the regression, and the regression resumes whenever a race changes a level.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.noisy import regression
from manypeaks.engine.local.noisy.analysis import Analysis, Assessment
from manypeaks.engine.local.noisy.edge import Edge, find_edge
from manypeaks.engine.local.noisy.polynomial import terms_for
from manypeaks.engine.local.noisy.race import LevelRace
from manypeaks.engine.local.noisy.region import FULL_UP_TO, NoisyRegion
from manypeaks.engine.local.noisy.sizing import RegionSizing
from manypeaks.engine.local.refinement import Accuracy, Check

GAP = 0.07
"""The search ends when the expected gap is this many standard deviations. The trials needed grow
with its inverse."""
RISE = 2.2
RISE_PER_COORDINATE = 0.6
"""The loss should rise by RISE + RISE_PER_COORDINATE·D standard deviations from the centre to the
rim. A larger rise locates the bottom of a quadratic sooner, but fits other shapes worse."""
REUSE = 1.3
"""Earlier points are fitted if they are within this many radii of the centre."""
WALL = 30.0
"""A loss this many times the usual rise above the others is treated as a failure, so that the foot
of a penalty is followed like an edge and does not spoil the fit."""
PATIENCE = 80
"""After PATIENCE·(D + 1) trials without progress, the search ends unless it sees a way down. This
is the cost of a flat direction, and more would reveal gentler slopes."""
SIGNIFICANT = 2.5
"""A fall of this many standard errors is a way down."""
LEAST_NOISE = 1e-9
"""Noise that vanishes at the optimum counts as at least this share of the noise at the start."""
MISFIT_CHANCE = 0.01
"""The level of the lack-of-fit test. A higher one shrinks the region more often for no reason."""
STRUCTURE_CHANCE = 0.05
"""The centre moves only if the fit is significant at this level."""
FLAT_CHANCE = 1e-3
"""The level of the test that the loss is flat. It is the share of plateaus that pass as optima."""
LEAST_LEVELS = 5
"""An integer with fewer levels than this is always raced."""
MOST_POINTS = 1600
"""The most results that are kept, unless the model has too many terms for so few."""


@stored
class ResponseSurface:
    """A `Refinement` for an objective whose repeats differ. Make one with `start`."""

    best: Evaluated
    """The centre, with an estimate of its mean loss. The point need not have been evaluated."""
    noise: float
    """The standard deviation of the loss at the centre, as far as it is known."""
    region: NoisyRegion
    points: Matrix
    losses: Vector
    promotable: Mask
    """The integers that may still pass from the race to the regression. Each does so only once."""
    sizing: RegionSizing | None = field(default_factory=RegionSizing)
    race: LevelRace | None = None
    edge: Vector | None = None
    """The coefficients of the edge of a failing region, in the moves of the present region."""
    accuracy: Accuracy | None = None
    flat: bool = False
    """Whether the search ended on a plateau, so that `best` is no optimum."""
    fitted: Accuracy | None = None
    """The accuracy with which the regression ended, while the last race runs."""
    fitted_flat: bool = True
    previous: Evaluated | None = None
    """The centre before the last step, until the repeats at the new one have been seen."""
    misfit: bool = False
    """Whether the last fit left residuals too large to be noise."""
    least_noise: float = 0.0
    record: float = math.inf
    """The loss at the centre when it last made progress."""
    record_volume: float = -math.inf
    stale: int = 0
    """The number of results since the loss fell or the region reached a new size."""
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
        ordered = ~space.discrete | (~space.unordered & (space.width >= LEAST_LEVELS))
        region = NoisyRegion.of(best.point.copy(), ordered, covariance)
        region.scale(sigma * math.sqrt(max(region.size, 1)))
        empty = np.zeros((0, space.dimension))
        best = Evaluated(region.centre, best.loss)
        return cls(best, noise, region, empty, np.zeros(0), ordered & space.discrete)

    @property
    def radius(self) -> float:
        """The longest half-axis of the region, in box widths."""
        return self.region.radius

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the next batch, or nothing while results of the present one are awaited."""
        if self.awaited and not self.accuracy:
            if outstanding:
                return []
            # The rest of the batch is overdue. No particular point is needed, so none is repeated.
            if len(self.arrived) >= self.awaited:
                self._decide(space)
        if self.accuracy:
            return []
        points = self.race.next_round() if self.race else self._design(space, rng)
        self.batch, self.awaited = self.batch + 1, len(points)
        return [Check(point.copy(), self.batch, slot, True) for slot, point in enumerate(points)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result. One that comes late is used like any other."""
        if self.accuracy:
            return
        self.arrived.append(Evaluated(check.point, float(check.loss)))
        if check.batch == self.batch and self.awaited:
            self.awaited -= 1
            if not self.awaited:
                self._decide(space)

    def _design(self, space: Space, rng: np.random.Generator) -> Matrix:
        """Return repeats of the centre, which measure the noise alone, and points around it."""
        region, size = self.region, self.region.size
        if self.sizing:
            repeats = 2 if self.sizing.rungs else 5
            moves = region.design(6, rng, paired=True) if size else np.zeros((0, 0))
            moves /= np.linalg.norm(moves, axis=1, keepdims=True)
        else:
            terms = terms_for(size).quadratic
            usable = np.isfinite(self.losses[self._nearby(space)]).sum()
            count = max(
                4 * size + 4, math.ceil(self._least_points() * 1.15) - usable, self.stale // 6
            )
            count = min(count, max(MOST_POINTS // 8, 2 * terms))
            repeats = (5 if self.misfit else 2) + count // 20
            moves = region.design(count, rng, paired=not 2 < size <= FULL_UP_TO)
            if self.edge is not None:
                moves = Edge(terms_for(size), self.edge).design(moves, rng)
        around = region.points_at(space, region.snapped(space, moves))
        return np.vstack([np.tile(region.centre, (repeats, 1)), around])

    def _decide(self, space: Space) -> None:
        results, self.arrived, self.awaited = self.arrived, [], 0
        self.points = np.vstack([self.points, *(result.point for result in results)])
        self.losses = np.append(self.losses, [result.loss for result in results])
        if self.sizing:
            self._size(space, self.sizing, len(results))
        elif self.race:
            self._compare(space, self.race, results)
        else:
            self.stale += len(results)
            self._regress(space)
        self._forget(space)

    def _nearby(self, space: Space) -> Mask:
        return self.region.distances_to(space, self.points) <= REUSE

    def _forget(self, space: Space) -> None:
        """Keep the state bounded, by dropping the oldest results, first those out of the region."""
        size = self.region.size
        most = max(min(MOST_POINTS, 2 * PATIENCE * (size + 1)), 4 * terms_for(size).quadratic)
        if len(self.losses) > most:
            kept = np.sort(np.argsort(self._nearby(space), kind="stable")[-most:])
            self.points, self.losses = self.points[kept], self.losses[kept]

    def _set_noise(self, estimate: float, losses: Vector) -> None:
        """Take an estimate of the noise, unless it is less than the losses are able to show."""
        values, counts = np.unique(losses[np.isfinite(losses)], return_counts=True)
        floor = max(
            self.least_noise,
            4 * float(np.spacing(np.abs(values).min(initial=math.inf))) if len(values) else 0.0,
        )
        if len(values) > 1 and counts.max() > 2:
            # Counts often repeat exactly, which does not mean that they have no noise.
            floor = max(floor, float(np.diff(values).min()) / 3)
        self.noise = max(estimate or self.noise, floor, np.finfo(float).tiny ** 0.5)

    def _least_widths(self, space: Space) -> Vector:
        """Return the half-width below which a design would seldom change an integer."""
        levels = max(1.5, 0.7 * math.sqrt(self.region.size))
        return np.where(space.discrete, np.minimum(levels / space.width, 0.3), 0.0)

    def _demote_integers(self, space: Space) -> None:
        narrow = self.region.modelled & (self.region.widths() < self._least_widths(space))
        if narrow.any():
            self.region = self.region.with_coordinates(
                self.region.modelled & ~narrow, self._least_widths(space)
            )
            self.edge, self.record_volume = None, -math.inf

    def _size(self, space: Space, sizing: RegionSizing, count: int) -> None:
        points, losses = self.points[-count:], self.losses[-count:]
        central = (points == self.region.centre).all(axis=1)
        sizing.repeats += losses[central & np.isfinite(losses)].tolist()
        self._set_noise(sizing.deviation(), self.losses)
        if sizing.repeats:
            self.best = Evaluated(self.region.centre, float(np.mean(sizing.repeats)))
        volume = self.region.log_volume()
        # A move that was too short to change an integer counts as one that changed nothing.
        factor = sizing.factor(losses if central.all() else losses[~central], self.noise)
        self.region.scale(factor)
        if sizing.ended or abs(self.region.log_volume() - volume) < 0.1:
            self.sizing, self.least_noise = None, LEAST_NOISE * self.noise
            self._demote_integers(space)
            if not self.region.modelled.all():
                self._begin_race(space, thorough=False)

    def _begin_race(self, space: Space, thorough: bool) -> None:
        raced = ~self.region.modelled
        self.race = LevelRace.at(space, self.region.centre, raced, self.noise, thorough)

    def _compare(self, space: Space, race: LevelRace, results: list[Evaluated]) -> None:
        race.update(space, results)
        moved = race.centre.point != self.region.centre
        self.region.centre, self.noise = race.centre.point, race.noise
        if moved.any() or (race.centre.losses and not self.fitted):
            self.best = Evaluated(race.centre.point, race.centre.mean)
        if moved.any():
            self.fitted = None
        gentle = race.steepness() < 1.0 if race.ended else moved
        promoted = self.promotable & race.raced & gentle
        if promoted.any():
            self.promotable = self.promotable & ~promoted
            self.region = self.region.with_coordinates(
                self.region.modelled | promoted, 1.5 * self._least_widths(space)
            )
        elif not race.ended:
            return
        elif race.thorough and (self.fitted or not self.region.size):
            fitted = self.fitted or Accuracy(0.0, 0.0)
            resolution = math.hypot(fitted.resolution, race.resolution(space))
            self.accuracy = Accuracy(fitted.precision + race.gap(), resolution)
            self.flat = self.fitted_flat and not race.rises
            return
        elif not self.region.size:
            race.thorough, race.ended = True, False
            return
        self.race = self.edge = self.fitted = self.previous = None
        self.stale, self.record_volume = 0, -math.inf

    def _regress(self, space: Space) -> None:
        region, nearby = self.region, self._nearby(space)
        points, losses = self.points[nearby], self.losses[nearby]
        moves, failed = region.moves_to(space, points), self._failures(losses)
        central = (points == region.centre).all(axis=1)
        if (~failed).sum() < self._least_points():
            self._retreat(space, failed, central)
            return
        if self._step_failed(losses[central]):
            region.centre = self.best.point
            region.scale(0.6)
            self.edge = None
            return
        edge = find_edge(moves, failed)
        surface = regression.fit(moves[~failed], losses[~failed])
        analysis = Analysis(space, region, surface, edge)
        structured = surface.chance < STRUCTURE_CHANCE
        move = analysis.step() if structured or edge else analysis.origin
        # Near an edge, only a point that has been seen to succeed may be reported.
        unsafe = failed.any() and (edge or not (central & ~failed).any())
        judged = analysis.origin if unsafe else move
        assessment = analysis.assess(judged)
        if structured:
            move = analysis.surest(np.array([move, assessment.lowest]))
        rises, root = surface.rises(move[None], analysis.origin)
        gain, error = -float(rises[0]), float(np.linalg.norm(root))

        here, level = surface.at(np.array([analysis.origin, judged])).tolist()
        # The step was chosen for its predicted gain, which therefore flatters it.
        level = min(here, level + error) if structured else float(losses[~failed].mean())
        misfit = self.misfit = self._measure_noise(surface, points[~failed], losses[~failed], level)
        confirmed = not unsafe or (central & ~failed).any()
        if confirmed:
            self.best = Evaluated(region.points_at(space, judged[None])[0], level)
        self._note_progress(level)
        descending = gain > max(SIGNIFICANT * error, GAP * self.noise)
        patience = min(PATIENCE * (region.size + 1), max(MOST_POINTS, 4 * surface.terms.quadratic))
        shown = assessment.gap <= GAP * self.noise and not misfit and surface.freedom >= 15
        shown |= assessment.gap <= GAP * self.least_noise
        shown &= float(judged @ judged) <= 0.4**2
        spent = self.stale >= (3 if descending or misfit else 1) * patience
        if confirmed and (shown or spent):
            walled = edge is not None and np.isfinite(losses[failed]).any()
            self._finish(space, assessment, surface.chance > FLAT_CHANCE and not walled)
            return

        rise = self._rise()
        if descending:
            rise = max(rise, gain * min(1.5 * float(move @ move), 2.0))
        transform = analysis.reshaping(rise)
        if misfit and surface.scatter > 0.1 * rise:
            transform = (0.5 if structured else 1.0) * np.eye(region.size)
            move = move if descending else analysis.origin
        centre = region.points_at(space, move[None])[0]
        if not (confirmed or edge) and central.sum() > 2:
            centre = self.best.point
        if (central & ~failed).any():
            self.previous = Evaluated(region.centre, here)
        self._move(space, centre, transform, edge)

    def _move(self, space: Space, centre: Vector, transform: Matrix, edge: Edge | None) -> None:
        region = self.region
        region.centre = centre
        region.stretch(transform)
        self.edge = None
        self._demote_integers(space)
        if not self.region.size:
            self._begin_race(space, thorough=True)
        elif edge and self.region is region:
            nearby = self._nearby(space)
            moves = region.moves_to(space, self.points[nearby])
            edge = find_edge(moves, self._failures(self.losses[nearby]))
            self.edge = edge.coefficients if edge else None

    def _step_failed(self, repeats: Vector) -> bool:
        """Return whether the repeats at the centre show that the step to it went uphill."""
        repeats = repeats[np.isfinite(repeats)]
        if self.previous is None or not len(repeats):
            return False
        previous, self.previous = self.previous, None
        if repeats.min() <= previous.loss + SIGNIFICANT * self.noise:
            return False
        self.best = previous
        return True

    def _least_points(self) -> int:
        return math.ceil(1.4 * terms_for(self.region.size).quadratic) + 3

    def _rise(self) -> float:
        return (RISE + RISE_PER_COORDINATE * self.region.size) * self.noise

    def _failures(self, losses: Vector) -> Mask:
        """Mark the trials that failed, and those that are far up a wall."""
        finite = losses[np.isfinite(losses)]
        if not len(finite):
            return np.ones(len(losses), dtype=bool)
        lowest, usual = np.quantile(finite, [0.0, 0.4])
        return np.asarray(losses > usual + WALL * max(self._rise(), usual - lowest))

    def _retreat(self, space: Space, failed: Mask, central: Mask) -> None:
        """Go on when too few trials have succeeded for a fit."""
        if self.stale >= 4 * PATIENCE * (self.region.size + 1):
            self._finish(space, Assessment(self._rise(), self.radius, np.zeros(0)), False)
        elif failed.sum() > 0.8 * len(failed):
            if failed[central].all():
                self.region.centre = self.best.point
            self.region.scale(0.5)
            self.edge = None

    def _measure_noise(
        self, surface: regression.Surface, points: Matrix, losses: Vector, level: float
    ) -> bool:
        """Update the noise, and return whether the residuals are too large to be noise alone."""
        from scipy.special import fdtrc  # SciPy is slow to import, so it is imported on demand.

        pure, freedom = regression.pure_error(points, losses, surface.relative)
        relative = surface.relative_at(level)
        self._set_noise(pure * relative, losses)
        ratio = surface.scatter * relative / self.noise
        misfit = ratio > 1.3 and fdtrc(surface.freedom, max(freedom, 1), ratio**2) < MISFIT_CHANCE
        if not misfit:
            self._set_noise(surface.scatter * relative, losses)
        return bool(misfit)

    def _note_progress(self, level: float) -> None:
        if level < self.record - self.noise:
            self.record, self.stale = level, 0
        if (volume := self.region.log_volume()) > self.record_volume + 1:
            self.record_volume, self.stale = volume, self.stale // 2

    def _finish(self, space: Space, assessment: Assessment, flat: bool) -> None:
        self.region.centre = self.best.point
        self.fitted, self.fitted_flat = Accuracy(assessment.gap, assessment.resolution), flat
        if self.region.modelled.all():
            self.accuracy, self.flat = self.fitted, flat
        else:
            self._begin_race(space, thorough=True)
