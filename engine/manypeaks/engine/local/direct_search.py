"""Finds and confirms the bottom of a basin that repeats exactly but is not smooth.

An evolution strategy descends, but may never shrink below a *floor*: a least thickness, and a least
spread of losses. A strategy that has stalled on an edge or a ridge goes on adapting its shape at
the floor, so it lengthens along the ridge and begins to gain again. The search ends only when it
has spent its patience at the floor with neither a gain nor such growth.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.rank_strategy import RankStrategy, generation_size
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.roughness import LINE_POINTS, RoughnessProbe, rounding_quantum

FINEST = 3e-10
FINEST_WITH_TOLERANCE = 1e-12
FIRST_STD = 1e-4
FIRST_AXIS_RATIO = 10.0
ENOUGH_SHARE = 0.5
ROUGH_SPREAD = 1.2
ROUNDING_ULPS = 16
EXPANSION = 1.4
LEAP = 5.0
PATIENCE = 25
PATIENCE_BASE = 30
GROWTH = 2.0
GAIN = 1.0
PRECISION = 2.0
RESOLUTION = 3.0
_REPLACEMENT = -1


@stored
class FloorVisit:
    """The time that a direct search has spent at its floor with neither a gain nor growth."""

    loss: float
    """The best loss when it began."""
    length: float
    """The length of the distribution when it began."""
    trials: int = 0
    losses: list[float] = field(default_factory=list)
    """The lowest losses of the points that have been tried since."""
    spreads: list[float] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)


@stored
class DirectSearch:
    """A `Refinement` that needs no derivatives. Make one with `start`."""

    best: Evaluated
    strategy: RankStrategy
    enough: float
    finest: float
    """The least thickness of the distribution, in box widths."""
    draws: Matrix
    """The samples of this batch in standard coordinates, by slot."""
    excesses: Vector
    record: float
    """The best loss before this generation."""
    batch: int = 0
    asked: int = 0
    arrived: list[Vector] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    outside: list[float] = field(default_factory=list)
    recent: list[float] = field(default_factory=list)
    """The latest losses, without those of repeats of the best point."""
    hold: FloorVisit | None = None
    probe: RoughnessProbe | None = None
    probed_at: float | None = None
    """The best loss when the roughness was last measured."""
    roughness: float = 0.0
    accuracy: Accuracy | None = None

    @classmethod
    def start(
        cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix, enough: float
    ) -> Self:
        """Begin at `best`, where a niche's last distribution was σ²·`covariance`.

        `enough` is a gain in loss that the user does not care about, or 0.
        """
        reals = ~space.discrete
        mean = best.point[reals]
        finest = FINEST_WITH_TOLERANCE if enough else FINEST
        finest = max(finest, ROUNDING_ULPS * math.ulp(np.abs(mean).max()))
        variances, axes = np.linalg.eigh(covariance[np.ix_(reals, reals)])
        shape = np.sqrt(np.maximum(variances / variances[-1], FIRST_AXIS_RATIO**-2))
        std = max(min(sigma * math.sqrt(variances[-1]), FIRST_STD), finest / shape[0])
        strategy = RankStrategy.around(mean, np.ascontiguousarray((axes * (std * shape)).T))
        return cls(best, strategy, enough, finest, strategy.samples, np.zeros(0), best.loss)

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the rest of a generation, or of a line that measures the roughness."""
        if self.accuracy:
            return []
        if self.probe:
            missing = LINE_POINTS - len(self.probe.losses) - outstanding
            slots = range(self.asked, self.asked + missing)
            self.asked += len(slots)
            return [Check(self.probe.point(space, slot, rng), self.batch, slot) for slot in slots]
        strategy = self.strategy
        size = generation_size(len(strategy.mean))
        if (missing := size - len(self.losses) - outstanding) <= 0:
            return []
        draws = rng.standard_normal((missing, len(strategy.mean)))
        wanted = self._with_reals(space, strategy.mean + draws @ strategy.root)
        points = space.snap(wanted)
        repairs = space.offsets(points, wanted)
        if self.asked:
            # Two points that are moved onto the bounds can be equal, but not their mirror images.
            return [Check(each, self.batch, _REPLACEMENT) for each in space.snap(points + repairs)]
        repairs = repairs[:, ~space.discrete]
        variances = (strategy.root * strategy.root).sum(axis=0)
        self.draws, self.excesses = draws, np.sqrt(repairs * repairs @ (1 / variances))
        self.asked = missing
        return [Check(point, self.batch, slot) for slot, point in enumerate(points)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a check whose loss has been filled in."""
        if self.accuracy:
            return
        current = check.batch == self.batch
        if self.probe:
            if check.loss < self.best.loss:
                self.best = Evaluated(check.point, check.loss)
                self.strategy.anchor = self._standard(space, check.point)
            if current:
                self._observe_probe(space, self.probe, check)
            return
        if current and check.slot != _REPLACEMENT:
            sample, excess = self.draws[check.slot], float(self.excesses[check.slot])
        else:
            sample, excess = self._standard(space, check.point), 0.0
        if check.loss != self.best.loss or (check.point != self.best.point).any():
            self.recent.append(check.loss)
        if check.loss < self.best.loss:
            self.best = Evaluated(check.point, check.loss)
        if check.loss <= self.best.loss:
            self.strategy.anchor = sample
        self.arrived.append(sample)
        self.losses.append(check.loss)
        self.outside.append(excess)
        if len(self.losses) >= generation_size(len(sample)):
            self._end_generation(space)

    def _end_generation(self, space: Space) -> None:
        strategy, losses = self.strategy, self.losses
        successes = sum(loss < self.record for loss in losses) / len(losses)
        strategy.update(np.array(self.arrived), np.array(losses), np.array(self.outside), successes)
        self.arrived, self.losses, self.outside, self.record = [], [], [], self.best.loss
        self.batch, self.asked = self.batch + 1, 0
        self.recent = self.recent[-2 * len(losses) :]
        ordered = sorted(self.recent) or [math.inf]
        spread = ordered[len(ordered) // 3] - self.best.loss
        if self.best.loss < ordered[0] == ordered[-1] and self.recent:
            strategy.move(strategy.anchor)
            strategy.scale(0.5)
        at_floor = self._keep_above_floor(spread, ordered[-1] - self.best.loss)
        if at_floor or self.hold:
            self._hold(space, spread, losses)
        if self.probed_at is None and self.batch >= 2 and not self.probe:
            self._begin_probe(space)

    def _keep_above_floor(self, spread: float, widest: float) -> bool:
        strategy = self.strategy
        least = max(
            ENOUGH_SHARE * self.enough,
            ROUGH_SPREAD * self.roughness,
            ROUNDING_ULPS * math.ulp(self.best.loss),
        )
        factor = self.finest / strategy.thickness()
        if spread <= least:
            factor = max(factor, LEAP if widest <= least else EXPANSION)
        if factor > 1:
            strategy.scale(factor)
        strategy.limit()
        return factor > 1

    def _hold(self, space: Space, spread: float, losses: list[float]) -> None:
        length, hold = self.strategy.length(), self.hold
        if hold is None:
            hold = self.hold = FloorVisit(self.best.loss, length)
        hold.trials += len(losses)
        hold.losses = sorted(hold.losses + losses)[:400]
        hold.spreads.append(spread if spread < math.inf else 0.0)
        hold.lengths.append(length)
        typical = sorted(hold.spreads)[len(hold.spreads) // 2]
        if hold.loss - self.best.loss > GAIN * typical or length > GROWTH * hold.length:
            self.hold = None
        elif hold.trials >= PATIENCE_BASE + PATIENCE * len(self.strategy.mean):
            if self.probed_at is not None and self.probed_at - self.best.loss > 30 * typical:
                self._begin_probe(space)
            if not self.probe:
                self._finish(hold)

    def _finish(self, hold: FloorVisit) -> None:
        quantum = rounding_quantum(self.best.loss, hold.losses)
        spread = sorted(hold.spreads)[len(hold.spreads) // 2]
        precision = max(PRECISION * spread, 1.5 * quantum, ROUNDING_ULPS * math.ulp(self.best.loss))
        resolution = RESOLUTION * sorted(hold.lengths)[len(hold.lengths) // 2]
        self.accuracy = Accuracy(precision, resolution, max(self.roughness, quantum))

    def _begin_probe(self, space: Space) -> None:
        strategy = self.strategy
        good = np.argsort(strategy.losses, kind="stable")[: max(3, len(strategy.losses) // 3)]
        good = good[strategy.losses[good] < math.inf]
        points = self._with_reals(space, strategy.mean + strategy.samples[good] @ strategy.root)
        direction = space.offsets(space.snap(points), self.best.point).sum(axis=0)
        if (length := math.sqrt(direction @ direction)) > 0 and len(good) > 1:
            self.probe = RoughnessProbe(self.best.point, direction / length, 0.1 * self.enough)

    def _observe_probe(self, space: Space, probe: RoughnessProbe, check: Check) -> None:
        probe.observe(space, check.point, check.loss)
        if not probe.losses:
            self.batch, self.asked = self.batch + 1, 0
        if probe.roughness is None:
            return
        changed = not self.roughness / 3 <= probe.roughness <= 3 * self.roughness
        self.probe, self.probed_at, self.roughness = None, self.best.loss, probe.roughness
        if changed:
            self.hold = None

    def _with_reals(self, space: Space, reals: Matrix) -> Matrix:
        if not space.has_levels:
            return reals
        points = np.tile(self.best.point, (len(reals), 1))
        points[:, ~space.discrete] = reals
        return points

    def _standard(self, space: Space, point: Vector) -> Vector:
        mean = self._with_reals(space, self.strategy.mean[None])[0]
        return space.offsets(point, mean)[~space.discrete] @ self.strategy.whitening
