"""One local search: CMSA-ES that jumps when a model can guide it, and knows when it is done."""

import math
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child, Strategy
from manypeaks.engine.local.start import Start
from manypeaks.engine.local.surrogate import Guide, Jump

POPULATION = 4.5
"""Times √D. Larger generations see past ripples, and take more trials to converge."""
CALM_GENERATIONS = 4
"""How many generations in a row must agree. Fewer saves trials, and may stop on a slope."""
FRUITLESS = 0.4
"""After this share of its patience with no gain, a niche closes in, so it stalls only at a peak."""
NUDGES = 25
"""Children a discrete parameter, with none better, before its level counts as settled."""
GOOD_JUMP = 0.3
"""A jump that gains this share of what was predicted is followed by another."""
STEP_FACTORS = (0.4, 2.0)
"""The step follows the length of a good jump, within these factors."""
POOR_JUMP_FACTOR = 0.7
POOR_JUMPS = 2
"""After this many, the model needs a fresh generation to learn from."""
SURE = 0.25
"""Only a model with errors below this share of the spread may change the step and the metric."""
PLACED = 2e-4
"""In box widths. In a flat basin the value is right long before the position, so both must be."""
CLOSED_IN = 0.3
HOPELESS = 0.15
"""A niche with no close model, whose reach has shrunk to the first share of what it was, ends once
its children differ by less than the second share of its shortfall. It could not catch up."""
REOPEN = 0.01
"""After a change of level, the step is at least this share of the first."""
LEAST_HILL = 0.003
"""On the yardstick. The best optimum so far may turn out to be local, so it too needs a scale."""
RETEST = 4
"""Generations for which a running niche's hill-valley verdicts stand."""


def default_population(dimension: int) -> int:
    return max(4, round(POPULATION * math.sqrt(dimension)))


@stored
class Niche(Part):
    start: Start
    strategy: Strategy
    guide: Guide | None
    population: int
    best: Evaluated
    children: list[Child] = field(default_factory=list)
    """The results so far of this generation."""
    leaders: list[float] = field(default_factory=list)
    """The best child's loss in each recent generation."""
    descent: list[list[float]] = field(default_factory=list)
    """The reach and the middle child's loss, each time that the reach has halved."""
    generation: int = 0
    improved_at: int = 0
    """The generation in which `best` last changed."""
    levels_held_for: int = 0
    """Children since the discrete coordinates of `best` last changed."""
    jump: Jump | None = None
    """Planned or under way."""
    jumping: bool = False
    poor_jumps: int = 0
    sure: bool = False
    """Whether the last model fitted closely."""
    claims: int = 0
    """How many generations' models have seen nothing more to gain."""
    closed_in: bool = False
    converged: bool = False
    test: HillValley | None = None
    """While there is one, the niche pauses to learn whether it is in `rival`'s basin."""
    rival: int = 0
    replaces: bool = False
    """Whether it has displaced an equal optimum, so that it has found nothing new."""
    apart_from: list[int] = field(default_factory=list)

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
        step = max(start.step, math.ulp(1.0))  # Repeated points are no distance apart.
        strategy = Strategy(start.point, step, np.eye(dimension), [], adapts, bounded)
        strategy.move_to(best, 1.0)
        if guide := Guide.empty(dimension) if modelled else None:
            guide.remember([best])
        return cls(start, strategy, guide, round(start.population * population), best)

    @property
    def fenced(self) -> bool:
        return self.start.fence > 0 and not self.closed_in

    def needs(
        self, outstanding: int, breed: Callable[[int], list[Child]]
    ) -> Sequence[Child | Jump]:
        """What must be evaluated before it can go on."""
        missing = self.population - len(self.children) - outstanding
        if self.jump and not self.jumping:
            self.jumping = True
            return [self.jump]
        return breed(missing) if missing > 0 and not (self.jump and outstanding) else []

    def record(self, child: Child, space: Space) -> None:
        self.children.append(child)
        self.levels_held_for += 1
        if child.loss < self.best.loss:
            self._improve(Evaluated(child.point, child.loss), space)

    def land(self, jump: Jump, space: Space, yardstick: Yardstick) -> None:
        """Take a jump's result, and plan the next if the model has earned it."""
        assert self.guide
        self.guide.remember([jump])
        if jump.loss < self.best.loss:
            self._improve(Evaluated(jump.point, jump.loss), space)
        if not (self.jump and self.jump.point.tobytes() == jump.point.tobytes()):
            return
        self.jump, self.jumping = None, False
        if jump.base - jump.loss > GOOD_JUMP * jump.gain:
            least = STEP_FACTORS[0] if self.sure else 1.0
            self.strategy.move_to(self.best, min(STEP_FACTORS[1], max(least, jump.length)))
        elif self.sure:
            self.strategy.move_to(self.best, POOR_JUMP_FACTOR)
            self.poor_jumps += 1
        else:
            self.poor_jumps = POOR_JUMPS
        if self.poor_jumps < POOR_JUMPS:
            self._consult(space, yardstick)

    def end_generation(self, space: Space, yardstick: Yardstick) -> None:
        """Select, plan a jump, and decide whether the niche has found its optimum."""
        children, self.children = self.children, []
        losses = sorted(child.loss for child in children)
        middle, window = losses[len(losses) // 2], CALM_GENERATIONS + space.dimension // 2
        self.leaders = [*self.leaders, losses[0]][-window:]
        patience = 10 + 30 * space.dimension // len(children)
        ties = [child for child in children if child.loss == self.best.loss < math.inf]
        # A simulator that prints few digits makes terraces, and a lower one may lie within reach.
        on_terrace = any((tie.point != self.best.point)[~space.discrete].any() for tie in ties)
        reach = self.strategy.reach()
        self.strategy.select(space, children)
        self.generation += 1
        if on_terrace and 2 * len(ties) >= len(children):
            self.strategy.widen()
        elif not on_terrace and self.generation - self.improved_at > FRUITLESS * patience:
            self.strategy.close_in(self.best.point, reach)
        self._note_descent(reach, middle)

        calm = len(self.leaders) == window and self.unrest() <= self._precision(middle, yardstick)
        stalled = self.generation - self.improved_at > patience
        self.converged = ((calm and not on_terrace) or stalled) and self._settled(space)
        self.jump, self.jumping, self.poor_jumps = None, False, 0
        if self.guide:
            self.guide.remember(children)
            if not (self.fenced or self.converged or on_terrace) and self.guide.due():
                self._consult(space, yardstick)
        if self.converged or self.generation % RETEST == 0:
            self.apart_from = []

    def unrest(self) -> float:
        """How far recent generations fell short of the best: the noise, once it has stalled."""
        shortfalls = [loss - self.best.loss for loss in self.leaders if loss < math.inf]
        return max(shortfalls, default=math.inf)

    def scale(self, yardstick: Yardstick) -> float:
        """The least reach at which it saw hills as high as the drop to the best optimum."""
        gap = self.best.loss - yardstick.best
        if gap <= yardstick.tolerance:
            gap = yardstick.share(LEAST_HILL)
        wide = [reach for reach, loss in self.descent if loss - self.best.loss >= gap]
        return min(wide, default=self.start.step)

    def _note_descent(self, reach: float, middle: float) -> None:
        if not self.descent or reach < self.descent[-1][0] / 2:
            self.descent = [*self.descent[-63:], [reach, middle]]
        if not self.closed_in and reach < CLOSED_IN * self.start.step:
            if self.fenced:  # It may have come to rest against the fence, so it is judged afresh.
                self.leaders, self.improved_at = [], self.generation
            self.closed_in = True

    def _precision(self, middle: float, yardstick: Yardstick) -> float:
        precision = yardstick.precision(self.best.loss)
        if self.closed_in and not (self.sure or self.start.thorough):
            hopeless = HOPELESS * yardstick.shortfall(self.best.loss)
            if middle - self.best.loss < hopeless:
                return max(precision, hopeless)
        return precision

    def _improve(self, best: Evaluated, space: Space) -> None:
        if space.has_levels and (best.point != self.best.point)[space.discrete].any():
            self.levels_held_for = self.claims = 0
            # The real coordinates were tuned to the old levels, and may have far to go.
            if (factor := REOPEN * self.start.step / self.strategy.reach()) > 1:
                self.strategy.move_to(best, factor)
        self.best, self.improved_at = best, self.generation

    def _settled(self, space: Space) -> bool:
        return self.levels_held_for >= NUDGES * int(space.discrete.sum())

    def _consult(self, space: Space, yardstick: Yardstick) -> None:
        assert self.guide
        advice = self.guide.advise(space, self.strategy, self.best)
        self.sure = advice is not None and advice.error < SURE
        if not advice:
            return
        if self.sure and self.strategy.adapts:
            self.strategy.reshape(advice.reshape)
        jump, precision = advice.jump, yardstick.precision(self.best.loss)
        misplaced = np.abs(jump.point - self.best.point).max() > PLACED
        if misplaced and self.best.loss <= yardstick.threshold:
            precision *= 1e-3
        if self.sure and jump.gain + advice.doubt < precision and jump.length < 1:
            self.claims += 1
            self.converged = self.claims > space.dimension // 5 and self._settled(space)
            self.strategy.move_to(self.best, 1.0)
            self.apart_from = []
            return
        if jump.gain + advice.doubt > 10 * precision:
            self.claims = 0
        if jump.gain > 0.1 * precision:
            self.jump = jump
        elif self.sure:
            self.strategy.move_to(self.best, STEP_FACTORS[0])
