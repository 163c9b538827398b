"""Starts niches at the sample points that no known basin explains.

Each known basin predicts the loss at a sample point (`basin_models.py`). A point that ranks far
better than those predictions say probably lies in another basin. One trial can therefore show what
would otherwise take a whole descent.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.algorithms.peaks.basin_models import BasinModels
from manypeaks.engine.algorithms.peaks.region import Region
from manypeaks.engine.algorithms.peaks.sample import Sample, first_sigmas
from manypeaks.engine.algorithms.peaks.situation import Situation
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Indices, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.model_descent import MOST_COORDINATES
from manypeaks.engine.local.start import UNEXPLAINED, ZOOM, Start

FIRST_SAMPLE = (4, 1.0)
"""The first niche starts once the sample has the first number of points, plus the second for each
parameter. Any start leads to a new basin then, so a larger sample would gain little."""
CENTRAL = 0.2
"""The first point lies in a cube of this width around the centre. With many parameters, that is far
nearer to an unknown optimum than a random point is. The centre itself is often a saddle."""
SAMPLE_SHARES = (0.1, 0.5)
"""The sample grows by a share of each niche's trials: the first if it finds one of the best optima,
and the second if it does not. Both grow while niches keep missing."""
ISOLATION = 0.7
RANK = 0.7
"""A point's score is the logarithm of how far the predictions exceed its loss, plus `ISOLATION`
times that of its distance from a better point, less `RANK` times the share of better points."""
ELIGIBLE = 0.8
"""Only the best points, up to this share of the sample, may start niches."""
SHORTLIST = 64
"""Distances are measured for only this many points, which are those that score best without."""
PATIENCE = 4.0
"""After n niches in a row without a find, each trial counts as 1 + (n/PATIENCE)² in the budget
allocation. The other sources then take over where the predictions are of no use."""
WIDEST = 0.25
"""A niche's first step size is at most this many box widths."""


def suits(space: Space) -> bool:
    """Say whether basins can be modelled in this space."""
    return not space.has_levels and space.dimension <= MOST_COORDINATES


def towards_centre(space: Space, point: Vector) -> Vector:
    """Return the point that takes the place of the sample's first."""
    return space.snap(point + (1 - CENTRAL) * (space.lower + 0.5 - point))


@stored
class UnexplainedStarts:
    """The models of the known basins, and how the starts that they have chosen have fared."""

    basins: BasinModels = field(default_factory=BasinModels)
    starts: int = 0
    misses: int = 0
    """The niches that have started since one of them last found one of the best optima."""
    owed: float = 0.0
    """The number of points by which the sample is to grow before the next start."""

    @property
    def cost(self) -> float:
        """The number of trials that each of this source's trials counts as."""
        return 1 + (self.misses / PATIENCE) ** 2

    def charge(self, trials: int) -> None:
        """Count new trials of one of this source's niches."""
        self.owed += SAMPLE_SHARES[1] * trials * (1 + max(0, self.misses - 1) / PATIENCE)

    def reward(self) -> None:
        """Note that one of its niches has found one of the best optima."""
        self.misses, self.owed = 0, self.owed * SAMPLE_SHARES[0] / SAMPLE_SHARES[1]

    def next_work(
        self, now: Situation, sample: Sample, basins: BasinModels, room: bool, count: int
    ) -> Start | int | None:
        """Return a start in this sample, or else how many points to add to it, up to `count`.

        It is a start only if there is `room` for another niche. None means that it has no work.
        """
        space = now.space
        if now.loss_scale.noise or not (now.settings.uses("unexplained") and suits(space)):
            return None
        first = FIRST_SAMPLE[0] + round(FIRST_SAMPLE[1] * space.dimension)
        if not (wanted := max(first - sample.size, int(self.owed))):
            while room and (
                start := self.next_start(space, sample, now.archive, basins, now.niche_bests)
            ):
                if not now.covers(start):
                    return start
            if now.niche_bests:
                return None
        count = min(count, wanted or space.dimension)
        self.owed = max(0.0, self.owed - count)
        return count

    def next_start(
        self,
        space: Space,
        sample: Sample,
        archive: Archive,
        basins: BasinModels,
        running: list[Evaluated],
    ) -> Start | None:
        """Return a start at the unused point that scores best, or None if there is none.

        `running` has the best point of each niche that is under way. In the zoom's view of the
        space, only the points inside its region count.
        """
        if len(running) > sample.size // (2 * space.dimension):
            return None
        sample.summarise(space)
        ranks = np.argsort(np.argsort(sample.losses, kind="stable"))
        eligible = sample.may_start() & (ranks < ELIGIBLE * len(ranks))
        if region := space if isinstance(space, Region) else None:
            eligible &= region.holds(sample.points)
        if not len(rows := np.flatnonzero(eligible)):
            return None
        with np.errstate(all="ignore"):
            surprises = _surprises(basins.rises(space, archive, sample.points), ranks)
        scores = surprises - RANK * ranks / len(ranks)
        rows = rows[np.argsort(-scores[rows], kind="stable")[:SHORTLIST]]
        gaps = _gaps_to_better(space, sample, rows, [*archive.optima(), *running])
        row = int(rows[(scores[rows] + ISOLATION * np.log(gaps + 1e-300)).argmax()])
        sample.take(row)
        self.starts, self.misses = self.starts + 1, self.misses + 1
        point = sample.points[row]
        nearest = np.sort(space.distances_to(sample.points, point))[1 : 2 * space.dimension + 2]
        sigma, loss = float(first_sigmas(nearest, space.dimension)), float(sample.losses[row])
        if region:
            sigma = min(sigma, WIDEST * 2 * float(region.half_widths.max()))
            return Start(ZOOM, point, loss, sigma, shape=region.shape, unexplained=True)
        return Start(UNEXPLAINED, point, loss, min(WIDEST, sigma))


def _surprises(rises: Vector | None, ranks: Indices) -> Vector:
    """Return the logarithm of each point's predicted rise over the one that its rank suggests.

    Only ranks of the losses count, so a loss that levels off or soars is no surprise.
    """
    if rises is None:
        return np.zeros(len(ranks))
    return np.nan_to_num(np.log(rises / np.sort(rises)[ranks]), posinf=0.0, neginf=0.0)


def _gaps_to_better(space: Space, sample: Sample, rows: Indices, known: list[Evaluated]) -> Vector:
    """Return the distance from each of these rows to the nearest better or used point."""
    points = np.vstack([sample.points, *(each.point for each in known)])
    losses = np.append(np.where(sample.used, -math.inf, sample.losses), [e.loss for e in known])
    squares = space.squared_distances(sample.points[rows], points)
    squares[losses >= sample.losses[rows, None]] = space.dimension
    return np.asarray(np.sqrt(np.maximum(squares.min(axis=1), 0.0)))
