"""What a source of work looks at, and what it may return besides the start of a niche."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import Start


class Situation(NamedTuple):
    """The parts of the search that a source looks at when it chooses work."""

    space: Space
    settings: Settings
    archive: Archive
    loss_scale: LossScale
    niche_bests: list[Evaluated]
    """The best point of each running niche."""
    rng: np.random.Generator
    trials: int
    """The number of points that have been proposed."""
    measuring: bool
    """Whether results of a basin's measurement are still awaited."""

    def covers(self, start: Start) -> bool:
        """Say whether an equal or better optimum or niche lies among the start's first children."""
        known = self.archive.points[self.archive.losses <= start.loss]
        ahead = [best.point for best in self.niche_bests if best.loss <= start.loss]
        gaps = start.distances_to(self.space, np.vstack([known, *ahead]), start.point)
        return bool(gaps.min(initial=math.inf) <= start.sigma * math.sqrt(len(start.point)))


class Points(NamedTuple):
    """Points to evaluate that belong to no niche, and the source that chose them."""

    source: str
    points: Matrix
