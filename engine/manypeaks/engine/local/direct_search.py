"""Finds and confirms the bottom of a basin whose loss repeats exactly but is not smooth.

An evolution strategy (`rank_strategy.py`) descends until it reaches a floor: a least thickness, or
a least spread of losses. It must then stay there for a while with no gain (`floor.py`). The least
spread depends on how rough the loss is, which is measured on the way (`roughness.py`).
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.floor import ROUNDING_ULPS, FloorVisit
from manypeaks.engine.local.rank_strategy import RankStrategy
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.roughness import (
    AGREEMENT,
    LINE_POINTS,
    NOISE_SPACINGS,
    Levels,
    RoughnessProbe,
    jump_among,
)

FINEST = 5e-10
"""The least thickness of the distribution, in box widths. Each factor of ten costs about 30·D
trials on an edge."""
FINEST_WITH_TOLERANCE = 1e-13
"""The floor is lowered as far as this, while the search makes gains there that the user wants."""
FIRST_STD = 1e-5
"""The largest first step, in box widths. Growing from it costs a few trials, but a longer step
could land in another basin if the box is much too wide."""
LANDING = 4.0
"""At the end, one trial moves the point onto the bounds within this many standard deviations. A
wider zone misses fewer bounds, but may take in one that spoils the trial."""
ENOUGH_SHARE = 0.5
ROUGH_SPREAD = 2.5
"""The least spread, as multiples of `enough` and of the roughness. Higher values end sooner, but
further from the bottom."""
EXPANSION = 1.4
LEAP = 5.0
"""The factors by which the distribution grows when its better losses, or all of them, are too close
together. Larger factors leave a flat step sooner, but overshoot."""
THICKENING = 0.9
"""How much the shortest axis grows besides, where the loss is rough. More follows a rough edge more
surely, but learns the shape of a narrow valley more slowly."""
STALL_TRIALS = 40
STALL_CONTRACTION = 0.05
"""After this multiple of D + 1 trials with no progress, the distribution is scaled by this factor.
It is then too wide to see any slope among ripples or jumps."""
RETRY = 4
"""A probe that ran into failures is tried again after this multiple of the batches so far."""
REMEASURE = 30.0
"""The roughness is measured again at the end if the loss has since fallen by this many spreads."""
_REPLACEMENT = -1
"""The slot of a check that stands in for one that is overdue."""
_LANDING = -2


@stored
class Generation:
    """The samples of one generation of a direct search, in standard coordinates."""

    record: float
    """The best loss before it."""
    drawn: Matrix | None = None
    """The sample of each slot. If that is outside the box, its point is the mirror image."""
    samples: list[Vector] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    """These two lists have an entry for each result that is in."""


@stored
class DirectSearch:
    """A `Refinement` of the real coordinates that needs no derivatives. Make one with `start`."""

    best: Evaluated
    strategy: RankStrategy
    generation: Generation
    enough: float
    finest: float
    """The least thickness of the distribution, in box widths."""
    batch: int = 0
    recent: list[float] = field(default_factory=list)
    """The losses of about two generations, without those of repeats of the best point."""
    visit: FloorVisit | None = None
    idle: int = 0
    """The number of trials since the search last improved or halved its thickness."""
    idle_thickness: float = math.inf
    probe: RoughnessProbe | None = None
    probe_slot: int = 0
    probe_due: int | None = 2
    """The batch after which to look for noise, if that is still to do."""
    probed_at: float | None = None
    """The best loss when the search last looked for noise."""
    noise: float = 0.0
    jumps: float | None = None
    """The roughness from jumps that are far apart, once the search has run into one and looked."""
    levels: Levels = field(default_factory=Levels)
    landing: Vector | None = None
    """The point on the bounds whose trial is all that remains."""
    landing_asked: bool = False
    accuracy: Accuracy | None = None

    @classmethod
    def start(
        cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix, enough: float
    ) -> Self:
        """Begin at `best`, where a niche's last distribution was σ²·`covariance`.

        `enough` is a gain in loss that the user does not care about, or 0. The space must have a
        real coordinate.
        """
        reals = ~space.discrete
        mean = best.point[reals]
        finest = max(FINEST, ROUNDING_ULPS * math.ulp(np.abs(mean).max()))
        std = min(FIRST_STD, sigma * math.sqrt(covariance.diagonal()[reals].max()))
        strategy = RankStrategy.around(mean, max(std, finest * math.sqrt(len(mean))))
        return cls(best, strategy, Generation(best.loss), enough, finest)

    @property
    def roughness(self) -> float:
        """The roughness that has been measured so far."""
        return max(self.noise, self.jumps or 0.0)

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the rest of a generation, or of a line that measures the roughness."""
        if self.accuracy:
            return []
        if self.landing is not None:
            again, self.landing_asked = self.landing_asked, True
            return (
                [] if again and outstanding else [Check(self.landing, self.batch, _LANDING, again)]
            )
        if probe := self.probe:
            missing = LINE_POINTS - len(probe.losses) - outstanding
            slots = range(self.probe_slot, self.probe_slot + missing)
            self.probe_slot += len(slots)
            return [Check(probe.point(space, slot, rng), self.batch, slot) for slot in slots]
        missing = self.strategy.rates.generation - len(self.generation.losses) - outstanding
        return self._sample(space, rng, missing) if missing > 0 else []

    def observe(self, space: Space, check: Check) -> None:
        """Take a check whose loss has been filled in. It may come late, and out of order."""
        if self.accuracy:
            return
        if self.landing is not None:
            if check.loss < self.best.loss:
                self.best = Evaluated(check.point, check.loss)
            if check.slot == _LANDING:
                self._finish()
        elif self.probe:
            self._observe_probe(space, self.probe, check)
        else:
            self._observe_sample(space, check)

    def _observe_sample(self, space: Space, check: Check) -> None:
        generation, best = self.generation, self.best
        if check.batch == self.batch and check.slot != _REPLACEMENT:
            assert generation.drawn is not None
            sample = generation.drawn[check.slot]
        else:
            sample = self._standard(space, check.point)
        if check.loss != best.loss or (check.point != best.point).any():
            self.recent.append(check.loss)
            self.levels.add(check.loss)
        if check.loss < best.loss:
            self.best = Evaluated(check.point, check.loss)
        if check.loss <= best.loss:
            self.strategy.anchor = sample
        if (visit := self.visit) and check.loss <= best.loss + visit.spread():
            visit.extent = max(visit.extent, space.distance(check.point, best.point))
        generation.samples.append(sample)
        generation.losses.append(check.loss)
        if len(generation.losses) >= self.strategy.rates.generation:
            self._end_generation(space)

    def _sample(self, space: Space, rng: np.random.Generator, count: int) -> list[Check]:
        drawn = self.strategy.draw(count, rng)
        points = self._points(space, drawn)
        if self.generation.drawn is not None:
            return [Check(point, self.batch, _REPLACEMENT) for point in points]
        self.generation.drawn = drawn
        return [Check(point, self.batch, slot) for slot, point in enumerate(points)]

    def _end_generation(self, space: Space) -> None:
        done, strategy = self.generation, self.strategy
        successes = sum(loss < done.record for loss in done.losses) / len(done.losses)
        losses = np.array(done.losses)
        strategy.update(np.array(done.samples), losses, successes)
        self.generation, self.batch = Generation(self.best.loss), self.batch + 1
        self.recent = self.recent[-2 * len(losses) :]
        ordered = sorted(self.recent) or [math.inf]
        if self.best.loss < ordered[0] == ordered[-1]:
            # Ranks give no direction if every trial fails, or has the same penalty.
            strategy.contract(0.5)
        self._contract_if_stalled(successes > 0)
        mean = self._with_reals(space, strategy.mean)
        if (repair := space.offsets(space.snap_unwrapped(mean), mean)).any():
            strategy.reflect(2 * repair[~space.discrete])

        spread = self._spread()
        expansion = self._keep_above_floor(spread, ordered)
        if expansion > 1 and not self.visit:
            self.visit = FloorVisit(self.best.loss, strategy.whitening)
        if self.visit:
            self.visit.note(len(losses), spread, expansion)
            self._review_visit(space, self.visit)
        if not (self.probe or self.accuracy) and self.landing is None:
            self._measure_if_due(space)

    def _spread(self) -> float:
        """Return how far the better of the recent losses are above the best."""
        ordered = sorted(self.recent) or [math.inf]
        return ordered[len(ordered) // 3] - self.best.loss

    def _contract_if_stalled(self, improved: bool) -> None:
        strategy = self.strategy
        self.idle += strategy.rates.generation
        if improved or self.visit or strategy.thickness() < self.idle_thickness / 2:
            self.idle, self.idle_thickness = 0, strategy.thickness()
        elif self.idle > STALL_TRIALS * (len(strategy.mean) + 1):
            strategy.contract(STALL_CONTRACTION)
            self.probe_due = self.batch

    def _keep_above_floor(self, spread: float, ordered: list[float]) -> float:
        """Expand the distribution if it is below the floor. Return the factor, or 1."""
        least = max(
            ENOUGH_SHARE * self.enough,
            ROUGH_SPREAD * self.roughness,
            ROUNDING_ULPS * math.ulp(self.best.loss),
        )
        factor = max(1.0, self.finest / self.strategy.thickness())
        if spread <= least:
            widest = max(loss for loss in ordered if loss < math.inf) - self.best.loss
            is_blind = widest <= least or spread < self.roughness / 2
            factor = max(factor, LEAP if is_blind else EXPANSION)
            if spread <= ROUGH_SPREAD * self.roughness:
                # Among ripples or ties, an edge makes the distribution thinner to no purpose.
                self.strategy.thicken(THICKENING)
        if factor > 1:
            self.strategy.scale(factor)
        return factor

    def _review_visit(self, space: Space, visit: FloorVisit) -> None:
        loss, strategy = self.best.loss, self.strategy
        rounding = ROUNDING_ULPS * math.ulp(np.abs(strategy.mean).max())
        lowest = max(FINEST_WITH_TOLERANCE, rounding)
        if 0 < self.enough < min(visit.loss - loss, visit.spread()) and self.finest > lowest:
            self.finest, self.visit = max(lowest, self.finest / 10), None
        elif visit.gained(loss, self.roughness):
            self.visit = None
        elif visit.outgrown(strategy.root):
            self.visit = visit.renewed(loss, strategy.root)
        elif visit.is_complete(len(strategy.mean)):
            if self.probed_at is not None and self.probed_at - loss > REMEASURE * visit.spread():
                self._begin_probe(space, 0.0)
            if not self.probe:
                self._land(space)

    def _land(self, space: Space) -> None:
        """Plan a last trial on any bounds that are near, since no sample is exactly on one."""
        point, zone = self.best.point, np.zeros(space.dimension)
        zone[~space.discrete] = LANDING * self.strategy.stds()
        zone[space.periodic_mask] = 0.0
        landing = np.where(point - space.lower < zone, space.lower, point)
        landing = np.where(space.upper - point < zone, space.upper, landing)
        if (landing != point).any():
            self.landing = landing
        else:
            self._finish()

    def _finish(self) -> None:
        assert self.visit
        loss, length = self.best.loss, self.strategy.length()
        self.accuracy = self.visit.accuracy(loss, self.roughness, self.levels.quantum(loss), length)

    def _measure_if_due(self, space: Space) -> None:
        if self.probe_due is not None and self.batch >= self.probe_due:
            self._begin_probe(space, 0.0)
        elif self.jumps is None and (jump := jump_among([self.best.loss, *self.recent])):
            self._begin_probe(space, jump)

    def _begin_probe(self, space: Space, jump: float) -> None:
        """Aim a probe away from failures and bounds, unless the samples show no direction."""
        point, direction = self.best.point, np.zeros(space.dimension)
        direction[~space.discrete] = self.strategy.away_from_worst()
        if length := math.sqrt(direction @ direction):
            end = point + direction * (LINE_POINTS * max(NOISE_SPACINGS) / length)
            signs = np.where(space.snap_unwrapped(end) == end, 1.0, -1.0)
            negligible = self.enough * ENOUGH_SHARE / ROUGH_SPREAD / AGREEMENT
            self.probe = RoughnessProbe(point, signs * direction / length, negligible, jump)

    def _observe_probe(self, space: Space, probe: RoughnessProbe, check: Check) -> None:
        # A point of a long line may be in another basin.
        is_near = space.distance(check.point, self.best.point) < self._reach()
        if check.loss < self.best.loss and is_near:
            self.best = Evaluated(check.point, check.loss)
            self.strategy.anchor = self._standard(space, check.point)
        if check.batch != self.batch or not probe.observe(space, check.point, check.loss):
            return
        self.batch, self.probe_slot = self.batch + 1, 0
        if probe.roughness is None:
            return
        before, self.probe = self.roughness, None
        if probe.jump:
            self.jumps = probe.roughness
        else:
            self.noise, self.probed_at = probe.roughness, self.best.loss
            self.probe_due = RETRY * self.batch if probe.blocked and not self.noise else None
        if self.roughness > max(AGREEMENT * before, self._spread() / AGREEMENT):
            # The shape that has been learned so far is only that of one ripple.
            reals = self.best.point[~space.discrete]
            self.strategy, self.visit = RankStrategy.around(reals, self.strategy.length()), None
        if self.visit and abs(self.roughness - before) > self.visit.spread() / 2:
            self.visit = None

    def _reach(self) -> float:
        return max(2 * LINE_POINTS * NOISE_SPACINGS[0], 4 * self.strategy.length())

    def _points(self, space: Space, samples: Matrix) -> Matrix:
        """Return the snapped points that these samples stand for.

        Mirroring makes a bound into a kink. Clipping would make the outside flat, and hide an
        optimum that is just inside.
        """
        wanted = self._with_reals(space, self.strategy.mean + samples @ self.strategy.root)
        return space.snap(wanted + 2 * space.offsets(space.snap_unwrapped(wanted), wanted))

    def _standard(self, space: Space, point: Vector) -> Vector:
        """Return a point in the strategy's standard coordinates."""
        mean = self._with_reals(space, self.strategy.mean)
        return space.offsets(point, mean)[~space.discrete] @ self.strategy.whitening

    def _with_reals(self, space: Space, reals: Matrix) -> Matrix:
        """Return the best point with other real coordinates, or one such point for each row."""
        if not space.has_levels:
            return reals
        points = np.tile(self.best.point, (*reals.shape[:-1], 1))
        points[..., ~space.discrete] = reals
        return points
