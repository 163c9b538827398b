"""Refines a point in a smooth basin, by Newton steps on finite differences.

The first stencil measures the whole curvature. Later ones measure only the gradient, ever closer to
the point. The point is an optimum once a fine stencil rises on all sides just as the curvature
predicts. A saddle or a kink fails that test, and the refinement then gives up. Where the losses are
rounded or slightly rough, the last stencil is just wide enough for that not to matter.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.digits import Digits
from manypeaks.engine.local.newton_model import FLAT, NewtonModel, NewtonStep
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.stencil import Stencil

FIRST_SPACING = 0.03
"""The first stencil's trials lie at this share of the niche's radius. A wider stencil averages over
ripples, and a narrower one measures the curvature more exactly."""
SPACING = 0.03
"""Each later stencil's trials lie at this share of the length of the last step."""
FINE = 3e-6
"""The last stencil's trials lie within this many box widths of the point."""
FINE_WITH_TOLERANCE = 2e-5
"""The same where a tolerance bounds their rise, and so says how precise the loss must be."""
FINE_SHARE = 1e-3
"""They also lie within this share of the niche's radius, in case the box is far too wide."""
FINEST = 5e-8
"""They need not lie closer than this, where an objective's own rounding errors begin to show."""
FLAT_REACH = 100
"""Along a flat direction they lie this many times as far away, so that a faint slope shows."""
ULPS = 1e3
"""A rise must be this many units in the last place of the loss, and a move this many of the point,
or rounding would hide it."""
AGREEMENT = 0.05
"""A stencil agrees with the model if the gain that it leaves is below this share of its rise."""
GAIN_RATIOS = (0.7, 1.3)
"""The curvature is trusted while each step gains within these multiples of what was predicted."""
EXTEND_FROM = 1.12
"""A step that gains more than this multiple is doubled for as long as that pays. Newton steps fall
short where the loss grows faster than a square."""
BACKTRACK = 0.25
"""A step that gains nothing is tried again at this share of its length."""
MAX_SETBACKS = 4
"""The refinement gives up after more than this many steps that gained nothing, or three in a row.
More patience follows a curved valley further, but wastes more trials at a kink."""
MAX_STEPS = 40
"""The refinement gives up after this many steps, which bounds its cost in a long valley."""
VALLEY = 1e-5
"""A curvature below this share of the greatest may be only the bend of a level valley."""
ROUGH_RISE = 10.0
"""A stencil's rise is at least this many times the roughness or the last digit of the losses."""
ROUNDED_REACH = 0.05
"""Where losses are rounded, a stencil may reach this many box widths in order to see a rise."""
ROUGH_REACH = 5e-4
"""The same where they are rough. With a longer reach, ripples that are true basins in a box that is
far too wide would pass for roughness."""
ROUGH_TRIES = 2
"""A failed step is checked for roughness at most this often, since each check costs a stencil."""
CLOSE_UP = 3e-3
"""Roughness is confirmed by a stencil of this share of the width of the one that suggested it."""


@stored
class LineSearch:
    """The trials along one Newton step."""

    origin: Evaluated
    move: Vector
    gain: float
    last: bool
    """Whether the point has already passed the test, so that this step only adds digits."""
    multiple: float = 1.0
    sent: bool = False
    taken: float = 0.0
    """The multiple of the move that has given the best loss so far."""


@stored
class QuasiNewton:
    """A `Refinement` of the real coordinates that sets `failed` if the basin is not smooth."""

    best: Evaluated
    model: NewtonModel
    enough: float
    radius: float
    """The radius of the niche that it took over from."""
    trust_radius: float
    rise: float
    """The rise in loss that the curvature alone gives at the current stencil."""
    longest: float
    work: Stencil | LineSearch
    measured: Matrix
    """The curvature as it was last measured, before any update from the gradients."""
    batch: int = 0
    steps: int = 0
    since_curvature: int = 0
    """The number of steps since the curvature was measured."""
    trusted: bool = False
    setbacks: int = 0
    last_move: Vector | None = None
    smooth_to: float = math.inf
    """The length of the last step that gained what the model predicted."""
    bends_at: float = math.inf
    """The length of the shortest step that did not. It limits the last stencil, like `radius`."""
    fine_rise: float = 0.0
    """The rise at which a stencil is fine enough to be the last."""
    depth: float = 0.0
    """The rise at the niche's radius under the measured curvature."""
    curved: bool = False
    """Whether the last model had no flat direction."""
    isolated: bool = False
    """Whether the last model curved upwards in every direction that a bound leaves free."""
    digits: Digits = field(default_factory=Digits)
    misfit: float = 0.0
    """How far the last stencil was from the rises that the curvature alone gives."""
    roughness: float = 0.0
    """The misfit of a stencil whose gradient turned out to be false."""
    rough_tries: int = 0
    probing: bool = False
    """Whether the current stencil is the narrow one that tells roughness from a kink."""
    accuracy: Accuracy | None = None
    failed: bool = False
    ripples: float = field(default=0.0, metadata=ADDED)
    """The height of ripples that are already known, which count as a rounding would."""

    @classmethod
    def start(
        cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix, enough: float
    ) -> Self:
        """Begin at the best point of a niche whose distribution is sigma²·covariance.

        `enough` is a gain in loss that does not matter to the user, or 0 if there is none.
        """
        model, variances = NewtonModel.of(space, covariance), covariance.diagonal()[~space.discrete]
        radius = sigma * math.sqrt(variances.max() * len(variances))
        shortest = max(4 * FINEST, ULPS * _least_move(space, best, model))
        radius = min(0.5, max(radius, shortest / FIRST_SPACING))
        spacing = FIRST_SPACING * radius
        stencil = model.stencil(space, best.point, spacing**2 / 2, 3 * spacing, curvature=True)
        return cls(
            best, model, enough, radius, 2 * radius, math.inf, 3 * spacing, stencil, model.curvature
        )

    @property
    def curvature(self) -> Matrix:
        """The second derivatives as they were last measured, in box widths."""
        return self.measured / self.model.scales / self.model.scales[:, None]

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the rest of the stencil, or the next trial along the step."""
        if isinstance(work := self.work, Stencil):
            return work.needs(space, self.best.point, self.batch, outstanding)
        if work.sent and outstanding:
            return []
        if work.sent:
            work.multiple, self.batch = 0.99 * work.multiple, self.batch + 1
        work.sent, point = True, work.origin.point.copy()
        point[~space.discrete] += work.multiple * work.move * self.model.scales
        return [Check(space.snap(point), self.batch)]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and move on if it completes a stencil or a step."""
        if check.batch != self.batch or self.failed or self.accuracy:
            return
        self.digits.note([check.loss])
        # Losses near the limits of a float can overflow, and the model is then refused as a whole.
        with np.errstate(all="ignore"):
            if isinstance(work := self.work, LineSearch):
                self._observe_step(space, work, Evaluated(check.point, check.loss))
                return
            work.observe(check.slot, check.loss - self.best.loss)
            if work.failed:
                self.failed = True
            elif work.complete and self.probing:
                self._judge_roughness(space, work)
            elif work.complete:
                self._plan_step(space, work)

    def _plan_step(self, space: Space, stencil: Stencil) -> None:
        model, measured = self.model, stencil.measures_curvature
        if measured and self.steps == 0 and np.abs(stencil.rises).max() < 3 * self._floor():
            self._widen(space)
            return
        model.learn(stencil, self.last_move)
        self.misfit = 0.0 if measured else model.misfit(stencil)
        if measured:
            self.trusted, self.since_curvature, self.measured = True, 0, model.curvature
            self.rise = min(self.rise, float(np.abs(stencil.rises).max()))
        least = 2 * self.rise / self.longest**2
        if not (0 < least < math.inf and np.isfinite(model.curvature + model.gradient).all()):
            self.failed = True
            return
        step = model.step(
            space, self.best.point, self.trust_radius, 1e-3 * least, AGREEMENT * self.rise / 5
        )
        self.fine_rise = self._fine_rise(space, step)
        agrees = not step.limited and step.gain <= AGREEMENT * self.rise
        concave = len(step.curvatures) and step.curvatures[0] < -least / 2
        curved = self.curved = bool((step.curvatures > least).all())
        narrow = len(step.curvatures) and step.curvatures[0] < VALLEY * step.curvatures[-1]
        self.isolated = curved and not (narrow or step.loosely_held or space.has_levels)
        fine = self.rise <= 2 * self.fine_rise and self.longest <= self._least_reach()
        # A stencil that is too wide to be fine must at least see the loss rise on every side.
        unproven = bool(concave or (self._floor() and not curved and fine))
        last = agrees and fine and self.trusted and not measured
        unproven |= last and not model.explains(stencil, self._ulp_rise() / 10 + self._floor() / 5)
        self.last_move, self.steps = None, self.steps + 1
        if not 0 <= step.gain < math.inf or self.steps > MAX_STEPS or (agrees and unproven):
            self.failed = True
        elif step.gain > max(
            self._ulp_rise() / 100,
            self._floor() / (200 if last else 20),
            last * self.enough,
            1e-6 * self.fine_rise,
        ) and (last or not (agrees and fine)):
            self._begin(LineSearch(self.best, step.move, step.gain, last))
        elif last:
            self._finish()
        else:
            self._next_stencil(space, 0.0, 0.0, agrees and fine)

    def _observe_step(self, space: Space, line: LineSearch, result: Evaluated) -> None:
        if gained := result.loss < self.best.loss or (line.last and result.loss == self.best.loss):
            self.best, line.taken = result, line.multiple
        ratio = (line.origin.loss - self.best.loss) / line.gain
        length = math.sqrt(line.move @ line.move)
        if line.last:
            self._finish()
        elif gained and line.multiple > 0.9 and ratio > EXTEND_FROM and self._may_double(line):
            line.multiple *= 2
            self._begin(line)
        elif line.taken:
            if GAIN_RATIOS[0] < ratio < GAIN_RATIOS[1] and 0.9 < line.taken <= 1:
                self.smooth_to = length
                self.trust_radius = max(self.trust_radius, 2 * length)
            else:
                self.trusted, self.trust_radius = False, 2 * line.taken * length
                self.bends_at = min(self.bends_at, length)
            moved = space.offsets(self.best.point, line.origin.point)[~space.discrete]
            self.last_move = moved / self.model.scales
            self._next_stencil(space, line.origin.loss - self.best.loss, line.taken * length)
        elif line.gain <= AGREEMENT * self.rise and self.rise > 2 * self.fine_rise:
            self._next_stencil(space, 0.0, 0.0)  # The stencil was too wide to see so small a gain.
        else:
            self.setbacks += 1
            self.failed = self.setbacks > MAX_SETBACKS or line.multiple < 1.5 * BACKTRACK**2
            line.multiple *= BACKTRACK
            self._begin(line)
            if self._may_be_rough(line):
                self.failed, self.rough_tries, self.probing = False, self.rough_tries + 1, True
                rise, longest = self.rise * CLOSE_UP**2, self.longest * CLOSE_UP
                self._begin(self.model.stencil(space, self.best.point, rise, longest, False))

    def _judge_roughness(self, space: Space, close_up: Stencil) -> None:
        """Go on with wider stencils if a far narrower one is as uneven, and otherwise give up.

        Jumps do not shrink with the stencil, but the misfit at a kink or in a curved valley does.
        """
        jump = float(np.abs(close_up.rises[~close_up.one_sided]).max(initial=0.0))
        self.probing, self.trusted, self.failed = False, False, jump < self.misfit / 4
        self.roughness, self.model.curvature = max(jump, self.misfit), self.measured
        self.fine_rise = max(self.fine_rise, self._floor())
        self._next_stencil(space, 0.0, 0.0, agreed=True)

    def _may_be_rough(self, line: LineSearch) -> bool:
        """Say whether a step has failed because slight jumps in the loss gave a false gradient."""
        if line.multiple > 0.5 * BACKTRACK or self.rough_tries == ROUGH_TRIES:
            return False
        softest = float(np.abs(np.linalg.eigvalsh(self.measured)).min())
        return self._floor() / 4 < ROUGH_RISE * self.misfit < softest * ROUGH_REACH**2 / 2

    def _widen(self, space: Space) -> None:
        """Measure the curvature again, because the first stencil was lost in the last digits."""
        self.radius, self.longest = 5 * self.radius, 5 * self.longest
        self.failed = self.longest > 3 * ROUNDED_REACH
        spacing = FIRST_SPACING * self.radius
        self._begin(self.model.stencil(space, self.best.point, spacing**2 / 2, self.longest, True))

    def _may_double(self, line: LineSearch) -> bool:
        return line.multiple * math.sqrt(line.move @ line.move) < 2 * self.trust_radius

    def _next_stencil(self, space: Space, gain: float, length: float, agreed: bool = False) -> None:
        """Measure again at the best point, after a step with this gain and length."""
        self.since_curvature += 1
        due = agreed or 2 * self.since_curvature > len(self.model.scales)
        curvature = due and not self.trusted
        # A kink would fit a curvature that was measured at the spacing of the last stencil.
        least = self.fine_rise * (10 if curvature else 1)
        self.rise = max(least, min(self.rise, SPACING**2 * gain))
        self.longest = max(self._least_reach(), min(self.longest, 3 * SPACING * length))
        if curvature and self.roughness:
            self.longest = max(self.longest, 4 * ROUGH_REACH)
        self._begin(self.model.stencil(space, self.best.point, self.rise, self.longest, curvature))

    def _begin(self, work: Stencil | LineSearch) -> None:
        self.work, self.batch = work, self.batch + 1
        if isinstance(work, LineSearch):
            work.sent = False

    def _fine_move(self) -> float:
        fine = FINE_WITH_TOLERANCE if self.enough else FINE
        fine = min(fine, max(FINE_SHARE * self.bends_at, fine / 10))
        return min(fine, max(FINE_SHARE * self.radius, FINEST))

    def _floor(self) -> float:
        """Return the least rise that rounded or rough losses can show, or 0 if they are neither."""
        return ROUGH_RISE * max(self.digits.quantum, self.roughness, self.ripples)

    def _least_reach(self) -> float:
        """Return how far the last stencil goes along a direction in which it sees no rise."""
        if (self.digits.quantum or self.ripples) and self.fine_rise <= self._floor():
            return ROUNDED_REACH
        return ROUGH_REACH if self.roughness else FLAT_REACH * self._fine_move()

    def _ulp_rise(self) -> float:
        return ULPS * math.ulp(self.best.loss)

    def _fine_rise(self, space: Space, step: NewtonStep) -> float:
        """Return the rise at which a stencil is fine enough, and note the basin's `depth`."""
        bends = np.abs(step.curvatures)
        if not len(bends := bends[bends > FLAT * bends.max(initial=0.0)]):
            slope = float(np.abs(self.model.gradient).max())
            self.depth = slope * self.radius
            return max(10 * self._ulp_rise(), self._floor(), slope * self._fine_move() ** 2)
        self.depth = math.exp(np.log(bends).mean()) * self.radius**2 / 2
        rise = float(bends.min()) * self._fine_move() ** 2 / 2
        if self.enough:
            rise = min(rise, self.enough / AGREEMENT)
        shortest = ULPS * _least_move(space, self.best, self.model)
        return max(rise, 10 * self._ulp_rise(), self._floor(), float(bends.max()) * shortest**2)

    def _finish(self) -> None:
        bends = np.abs(np.linalg.eigvalsh(self.model.curvature))
        reach = math.sqrt(2 * self.rise / max(float(bends.min()), 2 * self.rise / self.longest**2))
        self.accuracy = Accuracy(
            AGREEMENT * self.rise, reach, max(self.digits.quantum, 4 * self.roughness, self.ripples)
        )


def _least_move(space: Space, best: Evaluated, model: NewtonModel) -> float:
    """Return the shortest move, in the model's units, that changes every coordinate of a point."""
    return float((np.spacing(np.abs(best.point[~space.discrete])) / model.scales).max())
