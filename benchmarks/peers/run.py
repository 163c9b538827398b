"""What a peer is given, and the record of what it lists."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Vector

Loss = Callable[[Vector], float]


class Finished(Exception):
    """Ends a run, from inside the peer. A loss may raise it too."""


class Settings(NamedTuple):
    """How a local run starts and ends. Each optimiser reads only the ones that name it."""

    change: float = 0.0
    """The change in the loss at which SLSQP, L-BFGS-B and CMA-ES stop."""
    step: float = 1e-5
    """The step in the unit cube at which BOBYQA stops, alone or within APOSMM."""
    first_step: float = 0.1
    """The first step size of CMA-ES and the first radius of restarted BOBYQA, in the unit cube."""
    side: float = 1.0
    """SLSQP and L-BFGS-B see a cube with this side. A longer one shortens their first step."""


class End(NamedTuple):
    """The best point of a local run, and the number of trials that had been used when it ended."""

    trials: int
    point: Vector
    loss: float


@dataclass
class Run:
    """One run of a peer, which minimises a loss on the unit cube."""

    loss: Loss
    dimension: int
    budget: int
    rng: np.random.Generator
    settings: Settings
    suffices: Callable[[End], bool] = lambda end: False
    """It is called at the end of each local run, and ends the whole run by returning True."""
    used: int = 0
    ends: list[End] = field(default_factory=list)
    _best: End | None = None

    def make(self, peer: "Peer") -> list[End]:
        """Run a peer, and return what it listed, and then the best of any unfinished local run."""
        with suppress(Finished), warnings.catch_warnings(action="ignore"):
            try:
                peer(self)
            except SystemError as error:
                # NLopt wraps an exception that is raised in the last trial of a local run.
                if not isinstance(error.__cause__, Finished):
                    raise
        cut_short = [self._best._replace(trials=self.used)] if self._best else []
        return self.ends + cut_short

    def evaluate(self, point: Vector) -> float:
        """Return the loss at a point, or raise `Finished` if the budget is spent."""
        if self.used == self.budget:
            raise Finished
        self.used += 1
        loss = self.loss(point)
        if loss < (self._best.loss if self._best else math.inf):
            self._best = End(self.used, point.copy(), loss)
        return loss

    def end_local_run(self, result: tuple[Vector, float] | None = None) -> None:
        """List a point and its loss: by default, the best trial since the last local run ended."""
        best, self._best = self._best, None
        if result := result or (best and (best.point, best.loss)):
            self.ends.append(End(self.used, *result))
            if self.suffices(self.ends[-1]):
                raise Finished


Peer = Callable[[Run], None]
"""It searches until `Finished` is raised."""
