"""One local search: a trust region where the loss is smooth, and otherwise CMSA-ES.

A niche is driven from outside. Its owner evaluates whatever `needs` returns, passes each result
back, and calls `end_generation` once enough children are in.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core import stagnation
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, Flat, Part, stored, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child, CmsaState
from manypeaks.engine.local.convergence import NARROWED, Convergence
from manypeaks.engine.local.model_descent import ModelDescent
from manypeaks.engine.local.model_steps import ModelSteps
from manypeaks.engine.local.refinement import Accuracy, Check, Refinement
from manypeaks.engine.local.repeats import Repeats
from manypeaks.engine.local.start import VALLEY_TRACE, Start
from manypeaks.engine.local.surrogate import LocalSurrogate, ModelStep
from manypeaks.engine.local.taboo_descent import TabooDescent

POPULATION = 4.5
"""A generation has POPULATION·√D children by default. Larger generations average over ripples, but
take more trials to converge."""
CONTRACT_AFTER = 0.4
"""After this share of its patience without a gain, a niche shrinks its step size around its best
point. It therefore stalls only at an optimum, and not because its steps are too long."""
EARLY_STOP_SHARE = 0.15
"""A contracted niche with no accurate model ends once its children differ by less than this share
of its gap to the best optimum, because it could no longer catch up."""
SIGMA_AFTER_LEVEL_CHANGE = 0.01
"""After a discrete coordinate changes, the step size is at least this share of the first one."""
RETEST = 4
"""A running niche forgets its hill-valley verdicts after this many generations, since it moves."""
CRAWL = 1.0
"""A niche is crawling once its step size has not halved for this multiple of its patience."""
FAILED_GENERATIONS = 2
"""A niche ends if every trial of its first generations, this many, has failed. So does one
whose children all have the same poor loss, such as a constant penalty."""
NOISY_TRACE_GENERATIONS = 20
"""For this many generations, a valley trace that noise stops above a wanted loss widens instead."""
SMALLEST = (3e-4, 1e-6)
"""With no tolerance given, a descent ends once its steps are this share of its first ones: without
an accurate model, and with one. It is the refinement that goes further. A valley trace has no
refinement, so it takes the second share."""

Stage = Refinement | Repeats


def default_population(dimension: int) -> int:
    """Return the usual number of children in a generation, for this many free parameters."""
    return max(4, round(POPULATION * math.sqrt(dimension)))


@stored_as(neighbour="rival", separated_from="apart_from")
class BasinTests(Flat):
    """How far a niche has got in showing that no archived optimum shares its basin."""

    test: HillValley | None = None
    """The test that is under way. The niche samples no children until it ends."""
    neighbour: int = 0
    """The id of the optimum at the other end of that test."""
    replaces: bool = False
    """Whether the niche has superseded one of the best optima, so that its own is not a new one."""
    separated_from: list[int] = field(default_factory=list)
    """The ids of the optima that it has recently been tested against."""


@stored
class Finish:
    """How far a niche has got in showing that its best point is an optimum."""

    stage: Stage | None = None
    """What is under way. The niche samples no children until it ends."""
    stages: int = 0
    """The number of stages that have begun."""
    accuracy: Accuracy | None = None
    """None until a refinement has failed to improve the best point."""
    tied: bool = False
    """Whether the accuracy is instead that of the best optimum, whose loss it has reached."""
    smooth: bool = False
    """Whether the point was shown by Newton steps."""
    level: bool = False
    """Whether that refinement found a direction in which the loss stays level."""
    isolated: bool = False
    """Whether a refinement has found that the loss curves upwards in every direction."""
    depth: float = math.inf
    """A rise in loss that is typical of the basin."""
    lowest: Evaluated | None = None
    """A trial of this stage that has beaten the stage's own point, if any."""
    checks: int = 0
    """The number of results of a direct search since `milestone` was noted."""
    milestone: float = math.inf
    """The best loss at that time."""
    abandoned: bool = False
    """Whether the refinement gave up, because it gained too slowly or noise hid the bottom."""
    newton_failures: int = 0
    newton_below: float = math.inf
    """Newton steps are tried only while the niche's standard deviation is below this."""
    bowl: bool = field(default=False, metadata=ADDED)
    """Whether a trust region ended with a model that clearly curves upwards in every direction."""
    roughness: float | None = field(default=None, metadata=ADDED)
    """The height of fine ripples around the point, or None if there has been no survey."""
    smooth_radius: float = field(default=0.0, metadata=ADDED)
    """The radius within which a trust region found the curvature to be about the same."""
    curvature: Matrix | None = field(default=None, metadata=ADDED)
    """The loss's second derivatives in box widths, if the basin has been found to be smooth."""
    slopes: Vector | None = field(default=None, metadata=ADDED)
    """The gradient that goes with that curvature. It is far from 0 only at a bound."""
    planes_below: float = field(default=math.inf, metadata=ADDED)
    """Cutting planes are tried only from a radius below this."""
    slow: bool = field(default=False, metadata=ADDED)
    """Whether a direct search has lately gained too little to be on its way to a wanted loss."""

    @property
    def may_be_flat(self) -> bool:
        """Whether Newton steps have been tried, and have not shown the optimum to be isolated."""
        return bool(self.smooth or self.newton_failures) and not self.isolated


@stored_as(cmsa="strategy")
class Niche(Part):
    """The search for the optimum of one basin. Make one with `at`."""

    start: Start
    cmsa: CmsaState
    population: int
    best: Evaluated
    children: list[Child] = field(default_factory=list)
    """The children of this generation whose results are in."""
    convergence: Convergence = field(default_factory=Convergence)
    model: ModelSteps = field(default_factory=ModelSteps)
    basin: BasinTests = field(default_factory=BasinTests)
    finish: Finish = field(default_factory=Finish, metadata=ADDED)
    trust_region: ModelDescent | None = field(default=None, metadata=ADDED)
    """The trust region that is under way. The niche samples no children until it ends."""
    trust_regions: int = field(default=0, metadata=ADDED)
    descend_below: float = field(default=math.inf, metadata=ADDED)
    """A trust region is tried only while the niche's standard deviation is below this."""
    waits_until: int = field(default=0, metadata=ADDED)
    """It asks for no trials until the search has proposed this many."""
    taboo_descent: TabooDescent | None = field(default=None, metadata=ADDED)
    """If there is one, it comes before everything else."""

    @classmethod
    def at(
        cls,
        start: Start,
        population: int,
        *,
        adapts: bool = True,
        bounded: bool = True,
        modelled: bool = True,
    ) -> Self:
        """Begin a niche at `start`, with its multiple of `population` children a generation.

        The switches turn off covariance adaptation, the lower bounds on discrete step sizes, and
        the surrogate. A benchmark uses them to measure what each part contributes.
        """
        best, dimension = Evaluated(start.point, start.loss), len(start.point)
        # A step size that was derived from the distance between two equal points is zero.
        sigma = max(start.sigma, math.ulp(1.0))
        covariance = np.eye(dimension) if start.shape is None else np.diag(start.shape**2)
        cmsa = CmsaState(start.point, sigma, covariance, [], adapts, bounded)
        cmsa.move_to(best, 1.0)
        if surrogate := LocalSurrogate.empty(dimension) if modelled else None:
            surrogate.remember([best])
        size = round(start.population * population)
        return cls(start, cmsa, size, best, model=ModelSteps(surrogate))

    @property
    def converged(self) -> bool:
        """Whether the descent has ended, so that `best` is probably the optimum of its basin."""
        return self.convergence.converged

    @property
    def descending(self) -> bool:
        """Whether it takes the results of children and model steps."""
        finish = self.finish
        busy = self.taboo_descent or self.trust_region or finish.stage
        return not (busy or finish.accuracy or finish.abandoned or isinstance(self.best, Mean))

    @property
    def polishing(self) -> bool:
        """Whether CMSA-ES goes on with tiny steps and no accurate model, to meet a tolerance."""
        tiny = self.cmsa.max_std() < SMALLEST[0] * self.start.sigma
        return tiny and not (self.converged or self.model.accurate)

    @property
    def excludes_optima(self) -> bool:
        """Whether its children must still keep the exclusion radius from the best optima."""
        return self.start.exclusion_radius > 0 and not self.convergence.contracted

    def needs(
        self, outstanding: int, sample: Callable[[int], list[Child]]
    ) -> Sequence[Child | ModelStep]:
        """Return what must be evaluated next: a planned model step, or the rest of a generation.

        `outstanding` of its trials are already awaited, and `sample(n)` draws n children.
        """
        missing, model = self.population - len(self.children) - outstanding, self.model
        if model.planned and not model.proposed:
            model.proposed = True
            return [model.planned]
        return sample(missing) if missing > 0 and not (model.planned and outstanding) else []

    def observe_child(self, child: Child, space: Space) -> None:
        """Add a child, whose loss has been filled in, to the current generation."""
        self.children.append(child)
        self.convergence.levels_held_for += 1
        if child.loss < self.best.loss:
            self._improve(Evaluated(child.point, child.loss), space)

    def observe_model_step(self, step: ModelStep, space: Space, loss_scale: LossScale) -> None:
        """Take a model step's result, and plan the next step if the model is still trusted."""
        assert self.model.surrogate
        self.model.surrogate.remember([step])
        if step.loss < self.best.loss:
            self._improve(Evaluated(step.point, step.loss), space)
        if self.model.observe(step, self.cmsa, self.best):
            self._plan_model_step(space, loss_scale)

    def observe_descent(self, check: Check, space: Space) -> None:
        """Take the result of one of the trust region's trials."""
        assert self.trust_region
        self.trust_region.observe(space, check)
        self.best = self.trust_region.best

    def end_descent(self, radius: float, reshape: bool) -> None:
        """Hand the trust region's best point to CMSA-ES, whose children are to lie at `radius`.

        With `reshape`, they take the region's shape too.
        """
        descent, self.trust_region, cmsa = self.trust_region, None, self.cmsa
        assert descent
        if reshape:
            root = descent.contours()
            cmsa.transform_covariance(root @ np.linalg.inv(np.linalg.cholesky(cmsa.covariance)))
        cmsa.move_to(self.best, radius / math.sqrt(len(cmsa.mean)) / cmsa.max_std())
        for reach, _, _, median in descent.scales:
            self.convergence.note_scale(self.start, reach / math.sqrt(len(cmsa.mean)), median)
        self.convergence.forget_scales_below(self.start, cmsa.max_std())
        self.convergence.best_losses = []
        self.convergence.improved_at = self.convergence.halved_at = self.convergence.generation
        if self.model.surrogate:
            known = map(Evaluated, descent.points[::-1], descent.losses[::-1].tolist())
            self.model.surrogate.remember([*known, self.best])

    def end_generation(self, space: Space, loss_scale: LossScale) -> None:
        """Select among the children, decide whether the niche has converged, and plan a model step.

        It has converged if its recent losses are flat, its steps are tiny, it has run out of
        patience, or its models confirm the optimum. The descent also ends where noise or an edge
        stops its progress. In each case its discrete coordinates must have settled too.
        """
        children, self.children, progress = self.children, [], self.convergence
        losses = sorted(child.loss for child in children)
        median = losses[len(losses) // 2]
        patience = stagnation.patience(space.dimension, len(children))
        ties = [child for child in children if child.loss == self.best.loss < math.inf]
        # A simulator that prints few digits gives equal values over whole regions. Such ties are no
        # sign of convergence, because a longer step may reach a lower value.
        has_ties = any((tie.point != self.best.point)[~space.discrete].any() for tie in ties)
        max_std = self.cmsa.max_std()
        self.cmsa.select(space, children)
        progress.note_generation(space, losses[0])
        if has_ties and 2 * len(ties) >= len(children):
            self.cmsa.expand()
        elif not has_ties and progress.idle > CONTRACT_AFTER * patience:
            self.cmsa.contract(self.best.point, max_std)
        progress.note_scale(self.start, max_std, median)

        flat = progress.is_flat(space, self.best.loss, self._precision(median, loss_scale))
        goes_on = self.model.accurate or self.start.source == VALLEY_TRACE
        smallest = SMALLEST[goes_on] * self.start.sigma
        tiny = max_std < smallest and loss_scale.given_tolerance is None
        finished = ((flat or tiny) and not has_ties) or progress.idle > patience
        progress.note_obstacles(losses, self.best.loss, max_std < NARROWED * self.start.sigma)
        if loss_scale.noise:
            noise = loss_scale.noise.at(median)
            progress.note_noise(losses, noise)
            if progress.noisy_for and self._is_above_valley(median - noise, loss_scale):
                self.cmsa.expand()
                self.cmsa.expand()
                progress.noisy_for = 0
        finished |= progress.drowned or (progress.blocked(space) and not space.discrete.all())
        blind = self.best.loss == math.inf or losses[-1] == self.best.loss > loss_scale.typical
        lost = blind and progress.generation >= FAILED_GENERATIONS
        progress.converged = (finished and progress.levels_settled(space)) or lost
        self.model.reset()
        if surrogate := self.model.surrogate:
            surrogate.remember(children)
            if not (self.excludes_optima or progress.converged or has_ties) and surrogate.due():
                self._plan_model_step(space, loss_scale)
        # A long crawl at one step size suggests a narrow valley, which Newton steps can follow.
        if progress.generation - progress.halved_at > CRAWL * patience and not self.excludes_optima:
            self.model.near_bottom |= self.best.loss <= loss_scale.threshold
        if progress.converged or progress.generation % RETEST == 0:
            self.basin.separated_from = []

    def resume(self, space: Space, level_changed: bool) -> None:
        """Go on with the descent, from the `best` at which a refinement has left off."""
        progress = self.convergence
        progress.converged, progress.improved_at = False, progress.generation
        progress.blocked_for = 0
        progress.best_losses, self.model.confirmations = [], 0
        self.finish.stage = self.finish.accuracy = None
        self.cmsa.move_to(self.best, 1.0)
        if self.model.surrogate:
            self.model.surrogate.remember([self.best])
        if level_changed:
            self.finish.newton_below = math.inf
            self._change_level(self.best)

    def _is_above_valley(self, loss: float, loss_scale: LossScale) -> bool:
        """Say whether a valley trace is on a slope, which its steps are too short to see."""
        young = self.convergence.generation < NOISY_TRACE_GENERATIONS
        return self.start.source == VALLEY_TRACE and young and loss > loss_scale.threshold

    def _precision(self, median: float, loss_scale: LossScale) -> float:
        """Return how closely recent generations must agree, given this one's median loss."""
        precision = loss_scale.precision(self.best.loss)
        if self.convergence.contracted and not (self.model.accurate or self.start.thorough):
            coarse = EARLY_STOP_SHARE * loss_scale.gap_to_best(self.best.loss)
            if median - self.best.loss < coarse:
                return max(precision, coarse)
        return precision

    def _improve(self, best: Evaluated, space: Space) -> None:
        if space.has_levels and (best.point != self.best.point)[space.discrete].any():
            self._change_level(best)
        self.best, self.convergence.improved_at = best, self.convergence.generation

    def _change_level(self, best: Evaluated) -> None:
        self.convergence.levels_held_for = self.model.confirmations = 0
        # The real coordinates were tuned to the old levels, and may have far to go.
        if (factor := SIGMA_AFTER_LEVEL_CHANGE * self.start.sigma / self.cmsa.max_std()) > 1:
            self.cmsa.move_to(best, factor)

    def _plan_model_step(self, space: Space, loss_scale: LossScale) -> None:
        if self.model.plan(space, self.cmsa, self.best, loss_scale):
            progress = self.convergence
            progress.converged = self.model.confirmed(space) and progress.levels_settled(space)
            self.basin.separated_from = []
