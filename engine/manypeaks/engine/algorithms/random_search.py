"""The `random` baseline: independent uniform points."""

from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.problem import Options
from manypeaks.engine.core.space import Space

_BATCH = 64
"""Points drawn at a time, at least. More make fewer engine steps, and a larger state."""


@stored
class RandomSearch:
    """It knows nothing of basins, so it has no optima. Its best point is its one candidate."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    tolerance: float
    proposed: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        return cls(rng, tolerance or 0.0)

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        points = space.uniform(max(wanted, _BATCH), self.rng)
        proposals = [Proposal(key, point) for key, point in enumerate(points, self.proposed)]
        self.proposed += len(points)
        return proposals

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        pass

    def adopt(self, space: Space, result: Evaluated) -> None:
        pass

    def findings(self, space: Space) -> Findings:
        return Findings([], [], self.tolerance)
