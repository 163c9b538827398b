"""An even sample of the box, which grows in rounds and shows where niches should start.

The points come from a scrambled Sobol sequence. At the end of each round, a good point that beats
all its nearest neighbours is called *promising*, and is queued as the start of a niche.
"""

import functools
import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.algorithms.peaks.sample_preselection import GOOD_SHARE, SamplePreselection
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import plateau_losses, typical_loss
from manypeaks.engine.core.ranking import INFEASIBLE
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import PROMISING, Start

FIRST_ROUND = 64
"""The initial sample has min(FIRST_ROUND + 2·D, 16·D) points for D free parameters. A smaller
sample starts the first niche sooner, but from a worse point."""
GROWTH = 1.5
"""The sample grows by this factor in each round. Faster growth reaches small basins sooner, but
delays the niches in large ones."""
PROMISING_SHARE = 0.4
"""Only the best points, up to this share of the sample, may start niches. A larger share finds more
local optima, and spends more trials on them."""
FIRST_SIGMA = 0.4
"""A niche's first children lie at about this share of the distance from its start to the start's
neighbours."""
MAX_POINTS = 8192
MAX_COORDINATES = 2**15
"""With `MAX_POINTS`, this bounds the state. A full sample forgets its oldest points."""
MAX_STARTS = 200
_FRESH = 16
_BLOCK = 256
_BLOCKS_A_SCRAMBLE = 256


@stored_as(sigmas="steps", preselection="steering", round_start="surveyed")
class Sample(Part):
    """The evaluated sample points, and the queue of starts that was last derived from them."""

    seed: int
    points: Matrix
    losses: Vector
    used: Mask
    """Whether each point has already been offered as a start."""
    target: int
    """The size at which this round ends."""
    fresh: list[Evaluated] = field(default_factory=list)
    """Results that have yet to be added to the arrays. Adding them in batches saves copying."""
    queue: list[int] = field(default_factory=list)
    """The rows of the promising points, best last."""
    sigmas: list[float] = field(default_factory=list)
    """The first step size of a niche from each of those points."""
    drawn: int = 0
    """The number of points that have been taken from the Sobol sequence."""
    typical: float = math.inf
    """An ordinary loss, as of the last round. It gives the scale of the objective."""
    plateaus: list[float] = field(default_factory=list)
    preselection: SamplePreselection = field(default_factory=SamplePreselection)
    round_start: int = 0
    """The size at which this round began."""
    stale: bool = False
    """Whether a notable result has come since the sample was last analysed."""

    @classmethod
    def empty(cls, dimension: int, seed: int) -> Self:
        """Return a sample with no points, whose Sobol sequence is scrambled by `seed`."""
        points = np.empty((0, dimension))
        return cls(seed, points, np.empty(0), np.empty(0, bool), _first_round(dimension))

    @property
    def size(self) -> int:
        """The number of results that it holds."""
        return len(self.losses) + len(self.fresh)

    @property
    def missing(self) -> int:
        """The number of results that this round still lacks."""
        return self.target - self.size

    @property
    def due(self) -> bool:
        """Whether to call `end_round`, because the round is full or has a notable result."""
        return self.missing <= 0 or (self.stale and self.typical < math.inf)

    def draw(self, space: Space, count: int, rng: np.random.Generator) -> Matrix:
        """Return `count` new points to evaluate. Some may be preselected, and the rest are even."""
        preselected = self.preselection.draw(space, count, rng)
        indices = range(self.drawn, self.drawn + count - len(preselected))
        self.drawn = indices.stop
        unit = [_sobol_block(space.dimension, self.seed, i // _BLOCK)[i % _BLOCK] for i in indices]
        even = space.snap(space.lower + np.reshape(unit, (-1, space.dimension)))
        return np.concatenate([preselected, even])

    def add(self, result: Evaluated, notable: bool = False) -> None:
        """Add a result. A `notable` one need not wait for the round's end to start a niche."""
        self.fresh.append(result)
        self.stale |= notable
        if len(self.fresh) >= _FRESH:
            self._merge()

    def adopt(self, space: Space, result: Evaluated, notable: bool) -> None:
        """Add an outside result. Any number may come within one round, so this also trims."""
        self.add(result, notable)
        if len(self.losses) >= 2 * _capacity(space.dimension):
            self._trim(space)
            # The queue's rows have moved, so the round is over.
            self.queue, self.sigmas = [], []
            self.round_start = self.target = len(self.losses)

    def preselect(self, space: Space, archive: Archive, settings: Settings) -> None:
        """Bring preselection up to date. The archived points count as points of the sample."""
        losses = np.concatenate([self.losses, [each.loss for each in self.fresh], archive.losses])
        worked = losses < INFEASIBLE
        if self.plateaus and self.plateaus[-1] >= losses[worked].max(initial=-math.inf):
            worked &= losses != self.plateaus[-1]
        if not (len(losses) and settings.preselects(failed_share=1 - float(worked.mean()))):
            self.preselection = SamplePreselection()
            return
        if settings.preselection:
            worked &= losses <= np.quantile(losses, GOOD_SHARE, method="lower")
        points = np.vstack([self.points, *(each.point for each in self.fresh), archive.points])
        self.preselection.learn(space, points, losses, worked)

    def end_round(self, space: Space, archive: Archive) -> None:
        """Analyse the sample. If the round is full, also begin the next."""
        complete, self.stale = self.missing <= 0, False
        self._merge()
        self._trim(space)
        self.analyse(space, archive)
        if complete:
            self.round_start = size = len(self.losses)
            self.target = size + max(8, math.ceil((GROWTH - 1) * size))

    def analyse(self, space: Space, archive: Archive) -> None:
        """Find the typical loss, the plateaus and the promising points.

        It changes no array in place, so it is safe to call on a shallow copy.
        """
        self.summarise(space)
        self.queue, self.sigmas = self._promising(space, archive)

    def summarise(self, space: Space) -> None:
        """Bring the arrays, the typical loss and the plateaus up to date."""
        self._merge()
        if (typical := typical_loss(self.losses)) < math.inf:
            self.typical = typical
        self.plateaus = plateau_losses(self.losses, space)

    def ordinary(self) -> Evaluated | None:
        """Return a result whose loss is the typical one, if there is any."""
        rows = np.flatnonzero(self.losses == self.typical)
        known = len(rows) and self.typical < math.inf
        return Evaluated(self.points[rows[0]], self.typical) if known else None

    def may_start(self) -> Mask:
        """Mark the points that have not been used, have not failed, and lie on no plateau."""
        return ~self.used & ~np.isin(self.losses, [math.inf, *self.plateaus])

    def take(self, row: int) -> None:
        """Mark the point in this row as used, and remove it from the queue."""
        self.used[row] = True
        if row in self.queue:
            place = self.queue.index(row)
            del self.queue[place], self.sigmas[place]

    def waiting(self, count: int) -> list[Start]:
        """Return the best `count` queued starts, best last, and leave them in the queue."""
        queued = zip(self.queue[-count:], self.sigmas[-count:], strict=True)
        return [
            Start(PROMISING, self.points[r], float(self.losses[r]), sigma) for r, sigma in queued
        ]

    def next_start(self) -> Start | None:
        """Remove and return the best queued start, or None if the queue is empty."""
        if not self.queue:
            return None
        [start] = self.waiting(1)
        self.take(self.queue[-1])
        return start

    def around(self, space: Space, point: Vector, count: int) -> list[Evaluated]:
        """Return the `count` points nearest to a sample point, without it. The nearest is last."""
        rows = np.argsort(space.distances_to(self.points, point), kind="stable")[count:0:-1]
        return [Evaluated(self.points[row], float(self.losses[row])) for row in rows]

    def _trim(self, space: Space) -> None:
        """Forget repeats, and past the limit the oldest points, except for the very best."""
        if space.size is not None:
            self._keep(np.sort(np.unique(self.points, axis=0, return_index=True)[1]))
        if (size := len(self.losses)) > (capacity := _capacity(space.dimension)):
            best = np.argsort(self.losses, kind="stable")[: capacity // 32]
            self._keep(np.union1d(best, np.arange(size - capacity, size)))

    def _merge(self) -> None:
        if fresh := self.fresh:
            self.points = np.concatenate([self.points, [each.point for each in fresh]])
            self.losses = np.concatenate([self.losses, [each.loss for each in fresh]])
            self.used = np.concatenate([self.used, np.zeros(len(fresh), bool)])
            self.fresh = []

    def _keep(self, rows: Indices) -> None:
        self.points, self.losses, self.used = self.points[rows], self.losses[rows], self.used[rows]

    def _promising(self, space: Space, archive: Archive) -> tuple[list[int], list[float]]:
        """Return the rows and step sizes of the unused points that beat their neighbours.

        Archived optima count as neighbours too. The best point is last.
        """
        size, dimension = self.points.shape
        order = np.argsort(self.losses, kind="stable")[: math.ceil(PROMISING_SHARE * size)]
        rows = order[self.may_start()[order]][::-1]
        points = np.concatenate([archive.points, self.points])
        if not len(rows) or len(points) < 2:
            return [], []
        # Ties go to the earlier point, and so to a known one.
        ranks = np.argsort(np.argsort(np.concatenate([archive.losses, self.losses]), kind="stable"))
        count = min(2 * dimension + 1, len(points) - 1)
        gaps, nearest = space.nearest(points, self.points[rows], count + 1)
        unbeaten = ranks[nearest].min(axis=1) == ranks[len(archive) + rows]
        sigmas = first_sigmas(gaps[:, 1:], dimension)
        return rows[unbeaten][-MAX_STARTS:].tolist(), sigmas[unbeaten][-MAX_STARTS:].tolist()


def first_sigmas(gaps: Matrix, dimension: int) -> Vector:
    """Return a niche's first step size for each row of distances to a start's neighbours."""
    return np.asarray(FIRST_SIGMA * gaps.mean(axis=-1) / math.sqrt(dimension))


def _capacity(dimension: int) -> int:
    return max(min(MAX_POINTS, MAX_COORDINATES // dimension), 2 * _first_round(dimension))


def _first_round(dimension: int) -> int:
    return min(16 * dimension, FIRST_ROUND + 2 * dimension)


@functools.lru_cache(maxsize=16)
def _sobol_block(dimension: int, seed: int, block: int) -> Matrix:
    # Importing scipy.stats takes most of a second, which reading a study should not pay.
    from scipy.stats.qmc import Sobol

    # Skipping ahead costs time in proportion, so a new scramble takes over now and then.
    scramble, skipped = divmod(block, _BLOCKS_A_SCRAMBLE)
    sequence = Sobol(dimension, rng=seed + scramble)
    if skipped:
        sequence.fast_forward(skipped * _BLOCK)
    return sequence.random(_BLOCK)
