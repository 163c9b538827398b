"""The `random` baseline: independent uniform points."""

from typing import ClassVar, Self

import numpy as np

from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings, Proposal
from manypeaks.engine.core.problem import Options
from manypeaks.engine.core.space import Space

_BATCH = 64
"""At least this many points are drawn at a time. A larger batch makes fewer engine steps, but a
larger state."""


@stored
class RandomSearch:
    """An `Algorithm` that knows nothing of basins. Its only finding is its best point."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    TAKES_CHOICES: ClassVar[bool] = True

    rng: np.random.Generator
    tolerance: float
    proposed: int = 0

    @classmethod
    def start(
        cls, space: Space, rng: np.random.Generator, tolerance: float | None, options: Options
    ) -> Self:
        """Begin a search. With no tolerance given, only equal losses are equally good."""
        return cls(rng, tolerance or 0.0)

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return at least `wanted` uniform points."""
        points = space.uniform(max(wanted, _BATCH), self.rng)
        proposals = [Proposal(key, point) for key, point in enumerate(points, self.proposed)]
        self.proposed += len(points)
        return proposals

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Ignore the result, which has no bearing on later points."""
        pass

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Ignore the result, which has no bearing on later points."""
        pass

    def findings(self, space: Space) -> Findings:
        """Report nothing. The driver then lists the best point as a candidate."""
        return Findings([], [], self.tolerance)
