"""One local search: CMSA-ES that jumps when a model can guide it, and knows when it is done."""

import math
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core import stagnation
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child, CmsaState
from manypeaks.engine.local.start import Start
from manypeaks.engine.local.surrogate import LocalSurrogate, ModelStep

POPULATION = 4.5
"""Times √D. Larger generations see past ripples, and take more trials to converge."""
FLAT_GENERATIONS = 4
"""How many generations in a row must agree. Fewer saves trials, and may stop on a slope."""
CONTRACT_AFTER = 0.4
"""After this share of its patience with no gain, a niche closes in, so it stalls only at a peak."""
CHILDREN_PER_DISCRETE = 25
"""Children a discrete parameter, with none better, before its level counts as settled."""
GOOD_GAIN_RATIO = 0.3
"""A jump that gains this share of what was predicted is followed by another."""
SIGMA_FACTORS = (0.4, 2.0)
"""The step follows the length of a good jump, within these factors."""
POOR_STEP_FACTOR = 0.7
MAX_POOR_STEPS = 2
"""After this many, the model needs a fresh generation to learn from."""
ACCURATE_ERROR = 0.25
"""Only a model with errors below this share of the spread may change the step and the metric."""
POSITION_TOLERANCE = 2e-4
"""In box widths. In a flat basin the value is right long before the position, so both must be."""
CONTRACTED = 0.3
EARLY_STOP_SHARE = 0.15
"""A niche with no close model, whose reach has shrunk to the first share of what it was, ends once
its children differ by less than the second share of its shortfall. It could not catch up."""
SIGMA_AFTER_LEVEL_CHANGE = 0.01
"""After a change of level, the step is at least this share of the first."""
LEAST_HILL = 0.003
"""On the yardstick. The best optimum so far may turn out to be local, so it too needs a scale."""
RETEST = 4
"""Generations for which a running niche's hill-valley verdicts stand."""


def default_population(dimension: int) -> int:
    return max(4, round(POPULATION * math.sqrt(dimension)))


@stored_as(
    cmsa="strategy",
    surrogate="guide",
    best_losses="leaders",
    scale_history="descent",
    model_step="jump",
    model_step_proposed="jumping",
    poor_steps="poor_jumps",
    model_accurate="sure",
    confirmations="claims",
    contracted="closed_in",
    neighbour="rival",
    separated_from="apart_from",
)
class Niche(Part):
    start: Start
    cmsa: CmsaState
    surrogate: LocalSurrogate | None
    population: int
    best: Evaluated
    children: list[Child] = field(default_factory=list)
    """The results so far of this generation."""
    best_losses: list[float] = field(default_factory=list)
    """The best child's loss in each recent generation."""
    scale_history: list[list[float]] = field(default_factory=list)
    """The reach and the middle child's loss, each time that the reach has halved."""
    generation: int = 0
    improved_at: int = 0
    """The generation in which `best` last changed."""
    levels_held_for: int = 0
    """Children since the discrete coordinates of `best` last changed."""
    model_step: ModelStep | None = None
    """Planned or under way."""
    model_step_proposed: bool = False
    poor_steps: int = 0
    model_accurate: bool = False
    """Whether the last model fitted closely."""
    confirmations: int = 0
    """How many generations' models have seen nothing more to gain."""
    contracted: bool = False
    converged: bool = False
    test: HillValley | None = None
    """While there is one, the niche pauses to learn whether it is in `rival`'s basin."""
    neighbour: int = 0
    replaces: bool = False
    """Whether it has displaced an equal optimum, so that it has found nothing new."""
    separated_from: list[int] = field(default_factory=list)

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
        best, dimension = Evaluated(start.point, start.loss), len(start.point)
        sigma = max(start.sigma, math.ulp(1.0))  # Repeated points are no distance apart.
        cmsa = CmsaState(start.point, sigma, np.eye(dimension), [], adapts, bounded)
        cmsa.move_to(best, 1.0)
        if surrogate := LocalSurrogate.empty(dimension) if modelled else None:
            surrogate.remember([best])
        return cls(start, cmsa, surrogate, round(start.population * population), best)

    @property
    def excludes_optima(self) -> bool:
        return self.start.exclusion_radius > 0 and not self.contracted

    def needs(
        self, outstanding: int, sample: Callable[[int], list[Child]]
    ) -> Sequence[Child | ModelStep]:
        """What must be evaluated before it can go on."""
        missing = self.population - len(self.children) - outstanding
        if self.model_step and not self.model_step_proposed:
            self.model_step_proposed = True
            return [self.model_step]
        return sample(missing) if missing > 0 and not (self.model_step and outstanding) else []

    def observe_child(self, child: Child, space: Space) -> None:
        self.children.append(child)
        self.levels_held_for += 1
        if child.loss < self.best.loss:
            self._improve(Evaluated(child.point, child.loss), space)

    def observe_model_step(
        self, model_step: ModelStep, space: Space, loss_scale: LossScale
    ) -> None:
        """Take a jump's result, and plan the next if the model has earned it."""
        assert self.surrogate
        self.surrogate.remember([model_step])
        if model_step.loss < self.best.loss:
            self._improve(Evaluated(model_step.point, model_step.loss), space)
        if not (self.model_step and self.model_step.point.tobytes() == model_step.point.tobytes()):
            return
        self.model_step, self.model_step_proposed = None, False
        if model_step.base - model_step.loss > GOOD_GAIN_RATIO * model_step.gain:
            least = SIGMA_FACTORS[0] if self.model_accurate else 1.0
            self.cmsa.move_to(self.best, min(SIGMA_FACTORS[1], max(least, model_step.length)))
        elif self.model_accurate:
            self.cmsa.move_to(self.best, POOR_STEP_FACTOR)
            self.poor_steps += 1
        else:
            self.poor_steps = MAX_POOR_STEPS
        if self.poor_steps < MAX_POOR_STEPS:
            self._plan_model_step(space, loss_scale)

    def end_generation(self, space: Space, loss_scale: LossScale) -> None:
        """Select, plan a jump, and decide whether the niche has found its optimum."""
        children, self.children = self.children, []
        losses = sorted(child.loss for child in children)
        median, window = losses[len(losses) // 2], FLAT_GENERATIONS + space.dimension // 2
        self.best_losses = [*self.best_losses, losses[0]][-window:]
        patience = stagnation.patience(space.dimension, len(children))
        ties = [child for child in children if child.loss == self.best.loss < math.inf]
        # A simulator that prints few digits makes terraces, and a lower one may lie within reach.
        has_ties = any((tie.point != self.best.point)[~space.discrete].any() for tie in ties)
        max_std = self.cmsa.max_std()
        self.cmsa.select(space, children)
        self.generation += 1
        if has_ties and 2 * len(ties) >= len(children):
            self.cmsa.expand()
        elif not has_ties and self.generation - self.improved_at > CONTRACT_AFTER * patience:
            self.cmsa.contract(self.best.point, max_std)
        self._note_scale(max_std, median)

        flat = len(self.best_losses) == window and self.loss_spread() <= self._precision(
            median, loss_scale
        )
        stalled = self.generation - self.improved_at > patience
        self.converged = ((flat and not has_ties) or stalled) and self._settled(space)
        self.model_step, self.model_step_proposed, self.poor_steps = None, False, 0
        if self.surrogate:
            self.surrogate.remember(children)
            if not (self.excludes_optima or self.converged or has_ties) and self.surrogate.due():
                self._plan_model_step(space, loss_scale)
        if self.converged or self.generation % RETEST == 0:
            self.separated_from = []

    def loss_spread(self) -> float:
        """How far recent generations fell short of the best: the noise, once it has stalled."""
        gaps = [loss - self.best.loss for loss in self.best_losses if loss < math.inf]
        return max(gaps, default=math.inf)

    def scale(self, loss_scale: LossScale) -> float:
        """The least reach at which it saw hills as high as the drop to the best optimum."""
        gap = self.best.loss - loss_scale.best
        if gap <= loss_scale.tolerance:
            gap = loss_scale.share(LEAST_HILL)
        wide = [max_std for max_std, loss in self.scale_history if loss - self.best.loss >= gap]
        return min(wide, default=self.start.sigma)

    def _note_scale(self, max_std: float, median: float) -> None:
        if not self.scale_history or max_std < self.scale_history[-1][0] / 2:
            self.scale_history = [*self.scale_history[-63:], [max_std, median]]
        if not self.contracted and max_std < CONTRACTED * self.start.sigma:
            if (
                self.excludes_optima
            ):  # It may have come to rest against the fence, so it is judged afresh.
                self.best_losses, self.improved_at = [], self.generation
            self.contracted = True

    def _precision(self, median: float, loss_scale: LossScale) -> float:
        precision = loss_scale.precision(self.best.loss)
        if self.contracted and not (self.model_accurate or self.start.thorough):
            coarse = EARLY_STOP_SHARE * loss_scale.gap_to_best(self.best.loss)
            if median - self.best.loss < coarse:
                return max(precision, coarse)
        return precision

    def _improve(self, best: Evaluated, space: Space) -> None:
        if space.has_levels and (best.point != self.best.point)[space.discrete].any():
            self.levels_held_for = self.confirmations = 0
            # The real coordinates were tuned to the old levels, and may have far to go.
            if (factor := SIGMA_AFTER_LEVEL_CHANGE * self.start.sigma / self.cmsa.max_std()) > 1:
                self.cmsa.move_to(best, factor)
        self.best, self.improved_at = best, self.generation

    def _settled(self, space: Space) -> bool:
        return self.levels_held_for >= CHILDREN_PER_DISCRETE * int(space.discrete.sum())

    def _plan_model_step(self, space: Space, loss_scale: LossScale) -> None:
        assert self.surrogate
        proposal = self.surrogate.propose(space, self.cmsa, self.best)
        self.model_accurate = proposal is not None and proposal.error < ACCURATE_ERROR
        if not proposal:
            return
        if self.model_accurate and self.cmsa.adapts:
            self.cmsa.transform_covariance(proposal.transform)
        model_step, precision = proposal.model_step, loss_scale.precision(self.best.loss)
        misplaced = (
            np.abs(space.offsets(model_step.point, self.best.point)).max() > POSITION_TOLERANCE
        )
        if misplaced and self.best.loss <= loss_scale.threshold:
            precision *= 1e-3
        if (
            self.model_accurate
            and model_step.gain + proposal.uncertainty < precision
            and model_step.length < 1
        ):
            self.confirmations += 1
            self.converged = self.confirmations > space.dimension // 5 and self._settled(space)
            self.cmsa.move_to(self.best, 1.0)
            self.separated_from = []
            return
        if model_step.gain + proposal.uncertainty > 10 * precision:
            self.confirmations = 0
        if model_step.gain > 0.1 * precision:
            self.model_step = model_step
        elif self.model_accurate:
            self.cmsa.move_to(self.best, SIGMA_FACTORS[0])
