"""Finds and shows an optimum where several smooth pieces meet, as at the least of a worst case.

This is Kelley's cutting-plane method (1960) in a trust region. Each trial is the lowest point of a
bundle of planes (`bundle.py`). If its loss is higher than they predict, it lies on another piece,
whose plane is then measured by finite differences. The point is an optimum once the loss rises as
predicted across a tiny cube around it: at the model's lowest point on each face, and wherever it
would fall if one of the planes were false. The method gives up among ripples, and along a smooth
ridge, where no planes enclose the point.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.bundle import Bundle
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.stencil import Stencil

MOST_COORDINATES = 12
"""An optimum needs D + 1 planes of D + 1 trials each, which beyond this many is too dear a try."""
FINE = 2e-8
FINE_SHARE = 1e-5
FINEST = 1e-12
"""The cube reaches `FINE` box widths or `FINE_SHARE` of the first radius, but at least `FINEST`."""
LEAST_RADIUS = 30.0
"""The trust region reaches at least this many times as far as the cube."""
NUDGE = 0.01
"""A step is moved at random by up to this share of its length."""
SPACING = 1e-2
"""A plane is measured within this share of the distance at which another piece could take over."""
PLANAR = 3e-3
"""One more trial, on the other side, must lie on that plane to within this share of its rise."""
ULPS = 1e4
"""A rise must be this many units in the last place of the loss, or rounding would spoil it."""
AS_PREDICTED = 0.1
"""A trial needs no new plane if it falls short by less than this share of the predicted gain."""
RADIUS_FACTORS = (0.8, 3.0, 4.0)
"""The radius is multiplied by the first after a trial that gains nothing, and by the second after
one that goes as predicted. It is at most the third multiple of the last step that gained."""
CONCAVE = 0.15
MOST_SURPRISES = 3
"""The method gives up after more than `MOST_SURPRISES` results that fail, fit no plane, or lie
below one by `CONCAVE` of its rise. Among ripples that happens at once."""
PATIENCE = 2.5
LEAP = 10.0
"""Once the planes enclose a corner, each step is `LEAP` times shorter than the last. The method
gives up after PATIENCE·(D + 1) planes with no such step, as at the tip of a cone."""
MOST_SETBACKS = 5
"""It allows this many failed tests, or steps that go as predicted and yet gain nothing."""
MOST_BATCHES = 40
"""It takes at most MOST_BATCHES·(D + 1) steps and planes in all."""
BLUNT = 1e-3
"""Each face must rise by this share of what the steepest plane does. A lower one may be a ridge."""
CONFIRMED = 0.7
"""Each trial of the test must rise by this share of what was predicted."""


@stored
class CuttingPlanes:
    """A `Refinement` that sets `failed` if the optimum is no corner. All coordinates are real."""

    best: Evaluated
    bundle: Bundle
    radius: float
    """The trust region is a cube that reaches this many box widths."""
    enough: float
    fine: float
    centre: Evaluated
    """The point whose plane was measured last."""
    stencil: Stencil | None = None
    moves: list[Vector] = field(default_factory=list)
    """One step from the best point, or several that test it. They count only without a stencil."""
    results: dict[int, Evaluated] = field(default_factory=dict)
    """The result of each of those moves that has one."""
    testing: bool = False
    sent: bool = False
    batch: int = 0
    idle: int = 0
    """The number of planes since the last leap."""
    stride: float = 0.0
    """The length of the last step that gained."""
    surprises: int = 0
    setbacks: int = 0
    slope: float = 0.0
    """A typical slope of the loss around the optimum, once that has been shown."""
    accuracy: Accuracy | None = None
    failed: bool = False

    @classmethod
    def start(cls, space: Space, best: Evaluated, radius: float, enough: float) -> Self:
        """Begin at `best`. `enough` is a gain that does not matter to the user, or 0."""
        fine = max(min(FINE, FINE_SHARE * radius), FINEST)
        search = cls(best, Bundle.empty(space.dimension), radius, enough, fine, best)
        search._measure(space, best, 1e-3 * radius)
        return search

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the rest of the stencil, or the moves that have no result."""
        if self.stencil:
            return self.stencil.needs(space, self.centre.point, self.batch, outstanding)
        if self.sent and outstanding:
            return []
        again, self.sent, checks = self.sent, True, []
        for slot, move in enumerate(self.moves):
            point = space.snap(self.best.point + move)
            if not self.testing:
                # The model's lowest point is on a kink, where no single plane could be measured.
                nudge = NUDGE * np.abs(move).max() * rng.uniform(-1, 1, len(move))
                inside = (point > space.lower + FINEST) & (point < space.upper - FINEST)
                point = space.snap(point + np.where(inside, nudge, move * 1e-9))
            if slot not in self.results:
                checks.append(Check(point, self.batch, slot, replicate=again))
        return checks

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and move on if it completes a stencil, a step or the test."""
        if check.batch != self.batch or self.failed or self.accuracy:
            return
        # Losses near the limits of a float can overflow, and the model is then refused as a whole.
        with np.errstate(all="ignore"):
            try:
                if self.stencil:
                    self._observe_stencil(space, self.stencil, check)
                else:
                    self._observe_move(space, check)
            except np.linalg.LinAlgError:
                self.failed = True
        size = space.dimension + 1
        self.failed |= not self.accuracy and (
            self.surprises > MOST_SURPRISES
            or self.setbacks > MOST_SETBACKS
            or self.idle > PATIENCE * size
            or self.batch > MOST_BATCHES * size
        )

    def _observe_stencil(self, space: Space, stencil: Stencil, check: Check) -> None:
        stencil.observe(check.slot, check.loss - self.centre.loss)
        self.failed = stencil.failed
        if not stencil.complete:
            return
        slopes, moves = stencil.slopes(np.zeros(len(stencil.moves))), stencil.moves
        gradient = slopes[:-1] / moves.diagonal()
        if not abs(slopes[-1] - gradient @ moves[-1]) < PLANAR * np.linalg.norm(slopes[:-1]):
            self.surprises += 1
            self.failed = not len(self.bundle.losses)
            self.radius /= 2
        else:
            self.bundle.add(space, self.centre, gradient, self.best)
            self.surprises += self.bundle.keep_below(space, self.best) > CONCAVE
            self.idle += 1
        self._plan(space)

    def _observe_move(self, space: Space, check: Check) -> None:
        self.results[check.slot] = result = Evaluated(check.point, check.loss)
        if self.testing:
            if len(self.results) == len(self.moves):
                self._judge_test(space, [*self.results.values()])
        elif result.loss == math.inf:
            self.radius, self.surprises = self.radius / 2, self.surprises + 1
            self._plan(space)
        else:
            self._judge_step(space, result)

    def _judge_step(self, space: Space, result: Evaluated) -> None:
        gain, [move] = self.best.loss - result.loss, self.moves
        length, steepest = float(np.abs(move).max()), self.bundle.steepest
        predicted = -self.bundle.rise(space, self.best, self.best.point + move)
        excess = -self.bundle.rise(space, result, result.point)
        self.surprises += self.bundle.keep_below(space, result) > CONCAVE
        foreseen = excess < max(AS_PREDICTED * predicted, BLUNT * steepest * length)
        if gain > 0:
            self.idle *= length * LEAP > self.stride
            self.best, self.stride = result, length
            self.radius *= RADIUS_FACTORS[1] if foreseen else 1.0
        else:
            self.radius *= RADIUS_FACTORS[0]
        self.radius = min(self.radius, max(RADIUS_FACTORS[2] * length, self.radius / LEAP), 0.5)
        if foreseen and gain <= 0:
            self._set_back(space)
        if foreseen:
            self._plan(space)
        else:
            self._measure(space, result, min(NUDGE * length, excess / steepest))

    def _judge_test(self, space: Space, results: list[Evaluated]) -> None:
        rises = np.array([each.loss for each in results]) - self.best.loss
        predicted = np.array([self.bundle.rise(space, self.best, each.point) for each in results])
        reach = self._reach()
        if ((rises >= CONFIRMED * predicted) & (rises >= 0) & (rises < math.inf)).all():
            self.slope = float(np.median(rises)) / reach
            self.accuracy = Accuracy(0.1 * self.slope * reach, reach * math.sqrt(space.dimension))
            return
        self._set_back(space)
        for result in results:
            if result.loss < math.inf:
                self.bundle.keep_below(space, result)
        self.best = min(self.best, *results, key=lambda each: each.loss)
        self._plan(space)

    def _set_back(self, space: Space) -> None:
        """Widen the search again, since a plane from far away may have stood in its way."""
        farthest = self.bundle.distrust(space, self.best, self._reach())
        self.radius = max(self.radius, farthest / LEAP)
        self.setbacks, self.idle = self.setbacks + 1, 0

    def _plan(self, space: Space) -> None:
        """Choose the next step, or the test if the model has nothing more to gain."""
        if self.failed:
            return
        best, bundle, reach = self.best, self.bundle, self._reach()
        self.radius, blunt = max(self.radius, LEAST_RADIUS * reach), BLUNT * bundle.steepest * reach
        bundle.centre_on(space, best)
        move = bundle.lowest(space, best, self._room(space, self.radius))
        gain, gap = (-bundle.rise(space, best, at) for at in (best.point + move, best.point))
        if gap > max(gain / 2, blunt) and not np.array_equal(self.centre.point, best.point):
            self._measure(space, best, gap / bundle.steepest)
            return
        self.moves, self.results, self.testing = [move], {}, False
        self.stencil, self.sent, self.batch = None, False, self.batch + 1
        if np.abs(move).max() > 0.03 * reach and gain > 0.1 * blunt:
            return
        faces = bundle.faces(space, best, room := self._room(space, reach))
        rises = [bundle.rise(space, best, best.point + each) for each in faces]
        if min(rises) > blunt:
            self.moves, self.testing = faces + bundle.exits(space, best, room), True
        else:  # Either a piece is missing on that side, or a ridge leads that way.
            self.moves = [LEAST_RADIUS * faces[rises.index(min(rises))]]

    def _room(self, space: Space, reach: float) -> Matrix:
        """Return the lowest and the highest move within both this reach and the box."""
        return np.clip(space.room(self.best.point), -reach, reach)

    def _reach(self) -> float:
        """Return how far the last cube reaches from its centre."""
        wanted = self.fine
        if self.enough and self.bundle.steepest:
            wanted = min(wanted, self.enough / self.bundle.steepest)
        return max(wanted, self._least_move())

    def _least_move(self) -> float:
        steepest = self.bundle.steepest or math.inf
        rounding = max(math.ulp(self.best.loss) / steepest, math.ulp(np.abs(self.best.point).max()))
        return max(FINEST, ULPS * rounding)

    def _measure(self, space: Space, centre: Evaluated, clear: float) -> None:
        """Measure the plane at a point that is about `clear` box widths from any other piece."""
        signs = np.where(space.upper - centre.point < centre.point - space.lower, -1.0, 1.0)
        spacing = max(SPACING * clear, self._least_move())
        room = np.minimum(space.upper - centre.point, centre.point - space.lower)
        back = signs * np.where(room > 2 * spacing, -1.0, 0.5) / math.sqrt(space.dimension)
        moves = spacing * np.vstack([np.diag(signs), back])
        self.stencil = Stencil.of(moves, np.ones(len(moves), bool), curvature=False)
        self.centre, self.batch = centre, self.batch + 1
