"""Descends a smooth basin by a trust-region method, with one trial for each step.

Each trial is the minimum of a quadratic model (`least_change.py`) within the region. After a poor
step, a trial may instead go where the model knows the slope least. The region takes the shape of
the model's contours. Where it can only crawl along a narrow valley, gradients take over for a while
(`gradient_descent.py`). If the model keeps predicting badly, or trials keep failing, the descent
gives up, and CMSA-ES takes over.
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import quadratic, warping
from manypeaks.engine.local.gradient_descent import GradientDescent
from manypeaks.engine.local.least_change import LeastChange, bounded_step
from manypeaks.engine.local.refinement import Check

MOST_COORDINATES = 40
"""With more than this, a fit for every trial takes too much time."""
FIRST_RADIUS = 0.6
"""The first radius, as a share of the distance at which the niche's children would lie."""
WIDEST = 0.5
NARROWEST = 1e-11
"""The limits on the region's longest axis, in box widths."""
POINTS_A_TERM = 1.8
POINTS_A_COORDINATE = 5
"""A model keeps the lesser of these multiples of points. More give a better curvature, but make
the model less local."""
GAIN_RATIOS = (0.1, 0.8)
"""A step is poor if it gains less than the first share of what was predicted, and good if it gains
more than the second."""
GROWTH = (1.5, 2.3)
LEAST_FACTOR = 0.48
"""After a fair or a good step, the radius is this multiple of the step's length, but at least
`LEAST_FACTOR` of what it was. Only a good step widens it."""
POOR_FACTOR = 0.9
SHRINK = 0.7
"""A poor step shrinks the region by the first factor, and also by the second if the slope was
already known well."""
SHORT = 0.06
SHORT_FACTOR = 0.33
"""A step shorter than `SHORT` radii is taken only if the slope is known well. A far shorter one
shrinks the region by `SHORT_FACTOR`."""
KNOWN_VARIANCE = 3.0
"""The slope is known well if its variance is below this in every direction."""
EXPLORING = 0.7
"""A trial that is to show the slope lies at this share of the radius."""
RESHAPE = 0.16
RESHAPE_LIMIT = 3.0
"""Each step that is not poor moves the region's shape this share of the way to that of the model's
contours, on a log scale. Curvatures count as within `RESHAPE_LIMIT` times their mean."""
HASTY_BELOW = 4
"""With fewer coordinates than this, a model is soon right. Both the share and the logarithm of the
limit are then HASTY_BELOW/D times as large."""
PENALTY = 300.0
"""A trial whose rise is this many times what the model allows for counts as a failure."""
FAILED_SHARE = 0.2
FAILURE_MEMORY = 20
"""The descent gives up once more than two trials plus `FAILED_SHARE` of about the last
`FAILURE_MEMORY` have failed, or have tied with the best."""
ROUGH = 0.62
"""It also gives up once its mean error is above this share of the rise across the region."""
MEMORY = 2.0
"""That mean is over about MEMORY·(D + 4) trials."""
STALL = 50
"""It gives up too after STALL·(D + 4) trials in which the region has not halved."""
SHARP_HALVINGS = 3
SHARP_ERROR = 0.55
"""With errors above `SHARP_ERROR`, it gives up if the curvature has grown as fast as the radius has
shrunk, over its last `SHARP_HALVINGS` halvings."""
OUTLIER = 100.0
"""A point, or the last curvature, is forgotten if it is this many times as steep as any near point.
One from high on an exponential would otherwise swamp the model."""
INSIDE = 0.8
AS_PREDICTED = 0.5
"""A step is settled if it is shorter than the first share of the radius, and its gain is within the
second share of what was predicted."""
FLATTEST = 1e-3
CONTOURED = 1e-9
"""The least curvature must be the first share of the greatest for the model to rule out a valley,
and the second for its contours to be of use."""
AIM = 0.3
"""A step leads to a point if it leaves less than this share of the way, and of the fall."""
SAME_CURVATURE = 3.0
"""Two curvatures within this factor count as the same."""
CRAWL_TRIALS = (2, 20)
CRAWL_SHRINKAGE = 100.0
CRAWL_ERROR = 0.55
CRAWL_FROM = 4
"""With `CRAWL_FROM` or more coordinates and errors below `CRAWL_ERROR`, a descent crawls if no step
has settled in the second number of trials a coordinate. The first number is enough if the region
has shrunk by CRAWL_SHRINKAGE/D, and at least by 8, while the curvature has stayed the same."""
USEFUL_STEPS = 3
"""Gradients are tried again only if they have led to this many steps."""
_SPARE = -1
"""The slot of a trial that no step waits for."""


@stored
class DescentPlan:
    """The next trial, and what the model expects of it."""

    point: Vector
    rise: float = 0.0
    """The rise in loss that the model predicts."""
    unit: float = 0.0
    """A typical rise at the trial's distance, or 0 if there is no model yet."""
    length: float = 0.0
    """The length of a step to the model's minimum in radii, or 0 for any other trial."""
    reshape: Matrix | None = None


@stored
class ModelDescent:
    """The state of one descent, which is driven from outside as a `Refinement` is."""

    best: Evaluated
    root: Matrix
    """The trust region holds the moves root·z for all z of length up to 1."""
    curvature: Matrix
    """The model's curvature, in box widths."""
    points: Matrix
    losses: Vector
    """The points that the model is fitted to besides the best, and their losses."""
    plans: dict[int, DescentPlan] = field(default_factory=dict)
    """The trials that the descent is waiting for, by slot."""
    spares: list[Evaluated] = field(default_factory=list)
    """The results of spare trials that have come since the last plan."""
    sent: bool = False
    batch: int = 0
    trials: int = 0
    failures: float = 0.0
    blocked: float = 0.0
    """The numbers of recent trials that have failed, and of those that were steps."""
    error: float = 0.0
    """The recent mean error of the model, as a share of a typical rise."""
    settled: int = 0
    """The number of steps in a row that ended well inside the region, and went as predicted."""
    gain: float = math.inf
    step: float = math.inf
    """The fall in loss that was predicted for the last step, and its length in box widths."""
    scales: list[list[float]] = field(default_factory=list)
    """The radius, the mean curvature, the trials so far and the median loss of the model's points,
    each time that the radius has halved."""
    failed: bool = False
    warp: list[float] = field(default_factory=lambda: [*warping.NONE])
    """The power and the shift of the last model's transform. Plans are in transformed losses."""
    gradient: Vector | None = field(default=None, metadata=ADDED)
    """The last model's gradient, in box widths."""
    likely: list[float] | None = field(default=None, metadata=ADDED)
    """A loss and a power, if that power of the rise above it was smooth in another basin."""
    unsettled: int | None = field(default=0, metadata=ADDED)
    """The trials since a step last settled, or None once gradients have been of no use."""
    by_gradients: GradientDescent | None = field(default=None, metadata=ADDED)
    """While this is under way, it chooses the trials."""

    @classmethod
    def start(cls, space: Space, best: Evaluated, sigma: float, covariance: Matrix) -> Self:
        """Begin at `best`, whose loss may be unknown, in a niche of this distribution."""
        root = _first_root(sigma, covariance)
        descent = cls(best, root, np.zeros_like(root), root[:0], np.empty(0))
        descent._plan_first_trials(space)
        return descent

    @classmethod
    def among(
        cls,
        space: Space,
        best: Evaluated,
        sigma: float,
        covariance: Matrix,
        points: Matrix,
        losses: Vector,
    ) -> Self | None:
        """Begin among points whose losses are known. Return None if they give no model."""
        root, others = _first_root(sigma, covariance), (points != best.point).any(axis=1)
        descent = cls(best, root, np.zeros_like(root), points[others], losses[others])
        descent._move_on(space, poor=False)
        return None if descent.failed else descent

    @property
    def radius(self) -> float:
        """How far the trust region reaches along any coordinate, in box widths."""
        return _radius(self.root)

    @property
    def warped(self) -> bool:
        """Whether the last model needed a transform of the losses."""
        return self.warp[0] != 1

    @property
    def fails_often(self) -> bool:
        """Whether too many recent trials have failed for that to be chance."""
        return self.failures > 2 + FAILED_SHARE * min(self.trials, FAILURE_MEMORY)

    def rise(self) -> float:
        """Return the rise in loss that the curvature gives at the edge of the region."""
        with np.errstate(all="ignore"):
            total = abs(float(np.vdot(self.curvature @ self.root, self.root)))
        return total / (2 * len(self.root)) if total < math.inf else math.inf

    def is_bowl(self, flattest: float = FLATTEST) -> bool:
        """Say whether the model curves upwards in every direction, and in none only faintly."""
        if not np.isfinite(self.curvature).all():
            return False
        bends = np.linalg.eigvalsh(self.curvature)
        return bool(bends[0] > flattest * bends[-1] > 0)

    def contours(self) -> Matrix:
        """Return a root for the model's contours if it is a bowl, or else for the region."""
        root = self.root
        if self.is_bowl(CONTOURED):
            root = np.linalg.inv(np.linalg.cholesky(self.curvature)).T
        return root / _radius(root)

    def predicts(self, space: Space, bottom: Evaluated) -> bool:
        """Say whether the planned step leads to about this point and its loss.

        A transformed model does not count. It fits a funnel of many basins as well as it fits one.
        """
        plan = self.plans.get(0)
        if self.warped or not plan or not plan.length:
            return False
        way, fall = space.distance(self.best.point, bottom.point), self.best.loss - bottom.loss
        near = space.distance(plan.point, bottom.point) < AIM * way
        return near and abs(fall + plan.rise) < AIM * fall

    def smooth_radius(self) -> float:
        """Return the widest radius from which the curvature has stayed about the same."""
        radius, last = self.radius, self.mean_curvature()
        for wider, curvature, *_ in reversed(self.scales):
            if not last / SAME_CURVATURE <= curvature <= last * SAME_CURVATURE:
                break
            radius = max(radius, wider)
        return radius

    def rough_radius(self) -> float:
        """Return the radius below which the curvature has kept growing."""
        return min(self.scales[1:] or self.scales, key=lambda scale: scale[1])[0]

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return the planned trials, or others beside them if they are overdue."""
        if self.by_gradients:
            return self.by_gradients.needs(space, outstanding)
        if self.sent and outstanding:
            return []
        for plan in self.plans.values() if self.sent else ():
            nudge = 1e-3 * self.root @ rng.standard_normal(space.dimension)
            plan.point = space.snap(space.between(self.best.point, plan.point, 0.99) + nudge)
        self.sent = True
        return [Check(plan.point, self.batch, slot) for slot, plan in self.plans.items()]

    def spare(self, space: Space, rng: np.random.Generator, count: int) -> list[Check]:
        """Return trials for idle workers. They improve later models, and no step waits for them."""
        draws = rng.standard_normal((0 if self.by_gradients else count, space.dimension))
        draws /= np.linalg.norm(draws, axis=1, keepdims=True)
        return [Check(self._explore(space, draw), self.batch, _SPARE) for draw in draws]

    def observe(self, space: Space, check: Check) -> None:
        """Take a result, and plan the next trial once none is awaited."""
        if self.by_gradients:
            self._observe_gradients(space, self.by_gradients, check)
            return
        if check.slot == _SPARE and check.loss < math.inf:
            self.spares.append(Evaluated(check.point, check.loss))
        if self.failed or check.batch != self.batch or check.slot not in self.plans:
            return
        plan, rise = self.plans.pop(check.slot), check.loss - self.best.loss
        self.trials += 1
        if self.trials > FAILURE_MEMORY:
            self.failures *= 1 - 1 / FAILURE_MEMORY
            self.blocked *= 1 - 1 / FAILURE_MEMORY
        rise = warping.Warp(*self.warp).of(rise) if rise < math.inf else rise
        if check.loss == math.inf or rise > PENALTY * plan.unit > 0:
            self.failures, rise = self.failures + 1, math.inf
            self.blocked += plan.length > 0
        else:
            self.failures += rise == 0
            self._remember(Evaluated(check.point, check.loss))
        if not self.plans:
            while self.spares:
                self._remember(self.spares.pop())
            self._move_on(space, self._adapt(plan, rise))
            if self.unsettled is not None:
                self.unsettled = 0 if self.settled else self.unsettled + 1
            if self._crawls():
                self.by_gradients = GradientDescent.start(
                    space, self.best, self.root, self.rise(), self.batch
                )
                self.plans = {}

    def _plan_first_trials(self, space: Space) -> None:
        points = [self.best.point] if self.best.loss == math.inf else []
        points += [self._explore(space, axis) for axis in np.eye(space.dimension)]
        self.plans, self.sent = dict(enumerate(map(DescentPlan, points))), False

    def _crawls(self) -> bool:
        """Say whether the loss is smooth, and yet the region keeps far too small to descend it."""
        dimension, unsettled = len(self.root), self.unsettled or 0
        if self.failed or dimension < CRAWL_FROM or unsettled < CRAWL_TRIALS[0] * dimension:
            return False
        shrunk = self.smooth_radius() >= max(8, CRAWL_SHRINKAGE / dimension) * self.radius
        slow = shrunk or unsettled >= CRAWL_TRIALS[1] * dimension
        return slow and self.error < CRAWL_ERROR and 0 < self.rise() < math.inf

    def _observe_gradients(self, space: Space, gradients: GradientDescent, check: Check) -> None:
        """Pass a result on to the gradients, which may end their turn."""
        gradients.observe(space, check)
        self.trials += 1
        if gradients.best.loss < self.best.loss:
            self._remember(gradients.best)
        if not gradients.work:
            self.leave_gradients(space)

    def leave_gradients(self, space: Space) -> None:
        """End the gradients' turn, and plan the next trials from where they have led."""
        gradients = self.by_gradients
        assert gradients
        self.by_gradients, self.batch, self.unsettled = None, gradients.batch + 1, None
        self.scales[-1][2] = self.trials
        if gradients.steps < USEFUL_STEPS:
            self._move_on(space, poor=False)
            return
        self.curvature, self.warp, self.unsettled = gradients.model.curvature, [*warping.NONE], 0
        self.go_on_from(space, self.best, max(gradients.lengths))

    def go_on_from(self, space: Space, best: Evaluated, radius: float) -> None:
        """Begin a new model at a point that another method has reached, within this radius."""
        self.root = self.contours() * min(self.radius, max(radius, 100 * NARROWEST))
        self.best, self.points, self.losses = best, self.points[:0], self.losses[:0]
        self.batch += 1
        self._plan_first_trials(space)

    def _move_on(self, space: Space, poor: bool) -> None:
        # Losses near the limits of a float can overflow, and the model is then refused as a whole.
        with np.errstate(all="ignore"):
            try:
                following = None if self._is_hopeless() else self._plan(space, poor)
            except np.linalg.LinAlgError:
                following = None
        self.failed, self.sent, self.batch = not following, False, self.batch + 1
        self.plans = {0: following} if following else {}

    def _remember(self, result: Evaluated) -> None:
        """Add a result to those that the next model is fitted to."""
        if result.loss < self.best.loss:
            result, self.best = self.best, result
        if result.loss < math.inf:
            self.points = np.concatenate([self.points, [result.point]])
            self.losses = np.append(self.losses, result.loss)

    def _adapt(self, plan: DescentPlan, rise: float) -> bool:
        """Adapt the region to the outcome of a plan, and say whether it was a poor step."""
        if rise == math.inf:
            self.root, self.settled = self.root * SHRINK, 0
            return False
        if plan.unit:
            miss = min(1.0, abs(rise - plan.rise) / plan.unit)
            self.error += (miss - self.error) / (MEMORY * (len(self.root) + 4))
        if not plan.length:
            return False
        self.gain, self.step, ratio = -plan.rise, plan.length * self.radius, rise / plan.rise
        self.settled = (
            self.settled + 1 if plan.length < INSIDE and abs(ratio - 1) < AS_PREDICTED else 0
        )
        if not ratio > GAIN_RATIOS[0]:
            self.root = self.root * POOR_FACTOR
            return True
        factor = min(1.0, GROWTH[0] * plan.length)
        if ratio > GAIN_RATIOS[1]:
            factor = GROWTH[1] * min(1.0, plan.length)
        assert plan.reshape is not None
        self.root = self.root @ plan.reshape * max(LEAST_FACTOR, factor)
        self.root *= min(1.0, WIDEST / self.radius)
        return False

    def _is_hopeless(self) -> bool:
        radius, dimension = self.radius, len(self.root)
        if not self.scales or radius < self.scales[-1][0] / 2:
            near = np.sort(self.losses)
            loss = float(near[len(near) // 2]) if len(near) else math.inf
            self.scales.append([radius, self.mean_curvature(), self.trials, loss])
        return (
            self.fails_often
            or self.error > ROUGH
            or self.is_sharpening(SHARP_ERROR, SHARP_HALVINGS)
            or not len(self.losses)
            or self.trials - self.scales[-1][2] > STALL * (dimension + 4)
        )

    def is_sharpening(self, error: float, halvings: int) -> bool:
        """Say whether the curvature grows as the region shrinks, as at a kink or among ripples."""
        if len(self.scales) <= halvings + 1 or self.error < error:
            return False
        return self.scales[-1][1] > 2.0**halvings * self.scales[-1 - halvings][1]

    def _plan(self, space: Space, poor: bool) -> DescentPlan | None:
        """Return the next trial, shrinking the region while it has none. None means give up."""
        while self.radius > NARROWEST:
            whitening: Matrix = np.asarray(np.linalg.inv(self.root))
            model = self._fit(space, whitening)
            bends, axes = np.linalg.eigh(model.curvature)
            if not (np.isfinite(bends).all() and model.gradient.any()):
                return None
            point = self._minimum(space, model, bends, axes, whitening)
            move = whitening @ space.offsets(point, self.best.point)
            rise, length = model.rise(move), math.sqrt(move @ move)
            slope, bend = math.sqrt(model.gradient @ model.gradient), float(np.abs(bends).mean())
            if poor or length < SHORT or not rise < 0 or len(self.losses) < len(move):
                variance, axis = model.least_known()
                if variance > KNOWN_VARIANCE:
                    point = self._explore(space, -axis if axis @ model.gradient > 0 else axis)
                    move = whitening @ space.offsets(point, self.best.point)
                    return DescentPlan(point, model.rise(move), slope + bend / 2)
                if poor or length < SHORT * SHORT_FACTOR or not rise < 0:
                    if length < SHORT:
                        self.settled += 1
                        self.gain, self.step = abs(rise), length * self.radius
                    self.root, poor = self.root * (SHRINK if poor else SHORT_FACTOR), False
                    continue
            return DescentPlan(
                point, rise, length * (slope + bend * length / 2), length, _reshape(bends, axes)
            )
        return None

    def _fit(self, space: Space, whitening: Matrix) -> LeastChange:
        """Forget the farthest points, and fit the model to the others."""
        moves, dimension = space.offsets(self.points, self.best.point) @ whitening.T, len(whitening)
        terms = dimension * (dimension + 3) / 2
        kept = int(min(POINTS_A_TERM * terms, POINTS_A_COORDINATE * dimension + 4)) + 1
        squares, rises = np.einsum("ij,ij->i", moves, moves), self.losses - self.best.loss
        rows = np.argsort(squares, kind="stable")[:kept]
        steepness = rises[rows] / (squares[rows] + np.sqrt(squares[rows]))
        limit = OUTLIER * np.abs(steepness[: dimension + 2]).max()
        rows = rows[~(steepness > limit)]
        self.points, self.losses = self.points[rows], self.losses[rows]
        curvature = self.root.T @ self.curvature @ self.root
        if np.abs(curvature).max() > limit and not self.warped:
            curvature = np.zeros_like(curvature)
        usual = warping.NONE
        if self.likely and (shift := self.best.loss - self.likely[0]) > 0:
            usual = warping.Warp(self.likely[1], shift)
        model = LeastChange.fit(moves[rows], rises[rows], curvature, self.warped, usual)
        self.warp = [*model.warp]
        self.curvature = whitening.T @ model.curvature @ whitening
        self.gradient = model.gradient @ whitening
        return model

    def _minimum(
        self, space: Space, model: LeastChange, bends: Vector, axes: Matrix, whitening: Matrix
    ) -> Vector:
        """Return the model's lowest point in the region and the box."""
        centre, slopes = self.best.point, model.gradient @ axes
        point = centre - self.root @ (
            axes @ (slopes / (bends + quadratic.damping(bends, slopes, 1)))
        )
        if (space.snap_unwrapped(point) != point).any():
            room, metric = space.room(centre), whitening.T @ whitening
            move = bounded_step(model.gradient @ whitening, self.curvature, metric, room)
            point = np.where(move == room[0], space.lower, centre + move)
            point = np.where(move == room[1], space.upper, point)
        return space.snap(point)

    def _explore(self, space: Space, axis: Vector) -> Vector:
        """Return a point along this unit vector, or the other way if a bound is less in the way."""
        centre, move = self.best.point, EXPLORING * self.root @ axis
        if (space.snap_unwrapped(centre + move) == centre + move).all():
            return space.snap(centre + move)
        points = space.snap(np.array([centre + move, centre - move]))
        reaches = np.abs(axis @ np.linalg.solve(self.root, space.offsets(points, centre).T))
        return np.asarray(points[reaches.argmax()])

    def mean_curvature(self) -> float:
        """Return the model's mean curvature along the coordinates."""
        with np.errstate(over="ignore"):
            return float(np.abs(self.curvature.diagonal()).mean())


def _first_root(sigma: float, covariance: Matrix) -> Matrix:
    root = np.linalg.cholesky(covariance) * (FIRST_RADIUS * sigma * math.sqrt(len(covariance)))
    return np.asarray(root * min(1.0, WIDEST / _radius(root)))


def _radius(root: Matrix) -> float:
    return math.sqrt(np.einsum("ij,ij->i", root, root).max())


def _reshape(bends: Vector, axes: Matrix) -> Matrix:
    """Return the factor of `root` that applies `RESHAPE`, and keeps the region's volume."""
    haste = max(1.0, HASTY_BELOW / len(bends))
    sizes, limit = np.abs(bends), haste * math.log(RESHAPE_LIMIT)
    logs = np.log(sizes + 1e-3 * sizes.mean() + 1e-300)
    logs = np.minimum(np.maximum(logs - logs.mean(), -limit), limit)
    return np.asarray(axes * np.exp(-haste * RESHAPE / 2 * (logs - logs.mean())))
