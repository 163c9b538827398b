"""One local search: CMSA-ES that keeps out of taboo regions and knows when it is done."""

import math
from dataclasses import field
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.arrays import Matrix, Vector
from manypeaks.engine.cmsa import Child, Strategy
from manypeaks.engine.codec import Part, stored
from manypeaks.engine.contract import Evaluated
from manypeaks.engine.hill_valley import HillValley
from manypeaks.engine.peaks.sample import Start
from manypeaks.engine.space import Space

TABOO_SHRINK = 0.85
"""After each round of rejections the regions shrink by this, so that breeding always ends."""
CALM_GENERATIONS = 4
"""How many generations in a row must agree. Fewer saves trials, and may stop on a slope."""
FRUITLESS = 0.15
"""After this share of its patience with no gain, a niche closes in, so it stalls only at a peak."""
NUDGES = 25
"""Children a discrete parameter, with none better, before its level counts as settled."""


class Taboo(NamedTuple):
    centres: Matrix
    distances: Vector
    """In standard deviations of the niche, so the regions shrink as it converges."""


@stored
class Niche(Part):
    strategy: Strategy
    best: Evaluated
    children: list[Child] = field(default_factory=list)
    """The results so far of this generation."""
    leaders: list[float] = field(default_factory=list)
    """The best child's loss in each recent generation."""
    generation: int = 0
    improved_at: int = 0
    """The generation in which `best` last changed."""
    levels_held_for: int = 0
    """Children since the discrete coordinates of `best` last changed."""
    converged: bool = False
    test: HillValley | None = None
    """While there is one, the niche pauses to learn whether it is in `rival`'s basin."""
    rival: int = 0
    apart_from: list[int] = field(default_factory=list)

    @classmethod
    def at(cls, start: Start) -> Self:
        point, loss = start.origin.point, start.origin.loss
        elite = Child(point, np.zeros(len(point)), start.step, loss)
        strategy = Strategy(point, start.step, np.eye(len(point)), [elite])
        return cls(strategy, start.origin)

    def breed(
        self, space: Space, count: int, taboo: Taboo, rng: np.random.Generator
    ) -> list[Child]:
        """Children in a taboo region are redrawn, and cost no trial."""
        if not len(taboo.centres):
            return self.strategy.breed(space, count, rng)
        whitening = self.strategy.whitening(space)
        centres = (taboo.centres - self.strategy.mean) @ whitening
        near = np.linalg.norm(centres, axis=1) < taboo.distances + 4 * math.sqrt(space.dimension)
        centres, distances = centres[near], taboo.distances[near]
        children: list[Child] = []
        while len(children) < count:
            drawn = self.strategy.breed(space, count, rng)
            moves = (np.array([child.point for child in drawn]) - self.strategy.mean) @ whitening
            gaps = np.linalg.norm(moves[:, None] - centres, axis=2)
            # A discrete child can sit exactly on a centre, so a tiny region counts as none.
            allowed = ((gaps >= distances) | (distances < 0.01)).all(axis=1)
            children += [child for child, ok in zip(drawn, allowed, strict=True) if ok]
            distances = distances * TABOO_SHRINK
        return children[:count]

    def record(self, child: Child, space: Space) -> None:
        self.children.append(child)
        self.levels_held_for += 1
        if child.loss < self.best.loss:
            if (child.point != self.best.point)[space.discrete].any():
                self.levels_held_for = 0
            self.best = Evaluated(child.point, child.loss)
            self.improved_at = self.generation

    def end_generation(self, space: Space, precision: float) -> None:
        """Select, and decide whether the niche has found its optimum to within `precision`."""
        window = CALM_GENERATIONS + space.dimension // 2
        self.leaders = [*self.leaders, min(child.loss for child in self.children)][-window:]
        patience = 10 + 30 * space.dimension // len(self.children)
        ties = [child for child in self.children if child.loss == self.best.loss]
        # A simulator that prints few digits makes terraces, and a lower one may lie within reach.
        on_terrace = any((tie.point != self.best.point)[~space.discrete].any() for tie in ties)
        flat = on_terrace and 2 * len(ties) >= len(self.children)
        reach = self.strategy.reach()
        self.strategy.select(space, self.children)
        self.children = []
        self.generation += 1
        if flat:
            self.strategy.widen()
        elif not on_terrace and self.generation - self.improved_at > FRUITLESS * patience:
            self.strategy.close_in(self.best.point, reach)

        calm = len(self.leaders) == window and self.unrest() <= precision and not on_terrace
        stalled = self.generation - self.improved_at > patience
        settled = self.levels_held_for >= NUDGES * int(space.discrete.sum())
        self.converged = (calm or stalled) and settled

    def unrest(self) -> float:
        """How far recent generations fell short of the best: the noise, once it has converged."""
        shortfalls = [loss - self.best.loss for loss in self.leaders if loss < math.inf]
        return max(shortfalls, default=math.inf)
