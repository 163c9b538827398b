"""Looks for basins on the global model, and says where the next descent should start.

Starts of two kinds alternate. For one, a few trials go to the model's minima or near the best
points, and the descent starts from the best. The other is the point that the model likes best among
those far from every earlier descent, which finds the basins that the model does not suspect.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks.modelled.global_model import GlobalModel
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.trust_region.subproblem import minimise
from manypeaks.engine.local.trust_region.trials import Trials

TABOO = 0.045
"""No start or minimum of the model counts within this many box widths of a known end. A descent
may still go closer."""
CONFIRMED = 0.03
"""A minimum of the model that is this near to a trial starts a descent from that trial at once."""
PATIENCE = 2
"""Otherwise this many trials come before each start. More choose better starts, at their cost."""
MOST_PATIENCE = 4
"""If this many have given no start, since descents have made all the best trials, it is remote."""
FIRST_PATIENCE = 4
"""The same before the first start, which is at the best trial."""
LEADERS = 4
"""The model is minimised from this many trials: the best that lie apart, and others at random."""
REACH = 0.3
"""Each of those searches stays within this many box widths."""
EVEN_EVERY = 12
"""One turn in this many goes to the even sample."""
SCATTER = (0.04, 0.15)
"""The range of the standard deviation with which points are scattered around the leaders."""
REMOTE = (0.2, 0.9)
"""The range of the share of the box that a remote start leaves out, as too near to earlier work."""
_DRAWS = 150


class Known(NamedTuple):
    """What the rest of the search knows."""

    ends: Matrix
    """Where descents and niches have ended, or are now."""
    barren: Matrix
    """The points that have failed, or whose results are awaited."""
    fruitful: bool
    """Whether an optimum has just been found. Others often lie near it, so no start is remote."""


@stored
class Exploration:
    """How far the search for the next start has got."""

    turns: int = 0
    waited: int = 0
    """The number of turns since the last start."""
    starts: int = 0

    def next_work(
        self, space: Space, trials: Trials, known: Known, rng: np.random.Generator, room: bool
    ) -> Evaluated | Vector | None:
        """Return a start if there is `room`, or a point to evaluate, or None for an even point."""
        self.turns, self.waited = self.turns + 1, self.waited + 1
        if not self.starts and room and self.turns > FIRST_PATIENCE:
            return self._start(trials, int(trials.losses.argmin()))
        if self.turns % EVEN_EVERY == 0:
            return None
        view = _View(space, trials, known, rng)
        remote = self.starts > 1 and self.starts % 2 and not known.fruitful
        if room and (remote or (self.starts and self.waited > MOST_PATIENCE)):
            self.waited, self.starts = 0, self.starts + 1
            return Evaluated(view.remote(not known.fruitful and self.starts % 4 == 0), math.inf)
        minima = view.minima()
        if room and self.starts and self.waited > PATIENCE:
            rows = [row for row in view.leaders if not trials.used[row]]
            if rows := [row for row in rows if row in minima] or rows:
                return self._start(trials, rows[0])
            self.starts += 1
        for minimum in minima.values():
            if (near := space.mixed_distances_to(trials.points, minimum) < CONFIRMED).any():
                row = int(np.where(near, trials.losses, math.inf).argmin())
                if room and not trials.used[row]:
                    return self._start(trials, row)
            elif self.turns % 3 and view.open(minimum[None])[0]:
                return minimum
        return view.scattered()

    def _start(self, trials: Trials, row: int) -> Evaluated:
        self.waited, self.starts, trials.used[row] = 0, self.starts + 1, True
        return trials.at(row)


class _View:
    """The global model as it is now, and the questions that are put to it."""

    def __init__(self, space: Space, trials: Trials, known: Known, rng: np.random.Generator):
        self.space, self.trials, self.known, self.rng = space, trials, known, rng
        self.model = GlobalModel(space, trials)
        self.sizes = np.maximum(self.model.responses[:, trials.head :].std(axis=0), 1e-100)
        rows = self.model.rows[self._clear(trials.points[self.model.rows])]
        self.leaders: list[int] = []
        while len(rows) and len(self.leaders) < 3 * LEADERS:
            self.leaders.append(int(rows[0]))
            gaps = space.mixed_distances_to(trials.points[rows], trials.points[rows[0]])
            rows = rows[gaps > 2 * TABOO]

    def open(self, points: Matrix) -> Mask:
        """Mark the points that are nearer to a successful trial than to a barren point."""
        barren = self._gaps(points, self.known.barren)
        return barren > self._gaps(points, self.trials.points)

    def minima(self) -> dict[int, Vector]:
        """Return the model's minima that are not taboo, best first, by the row that led to each."""
        space, best = self.space, LEADERS // 2
        rows = self.leaders[:best] + self.rng.permutation(self.leaders[best:])[:best].tolist()
        if not rows:
            return {}
        found = []
        for start in self.trials.points[rows]:
            reach = np.where(space.unordered, 0.0, REACH)
            low, high = space.snap_unwrapped(np.array([start - reach, start + reach]))
            low, high = np.minimum(low, start), np.maximum(high, start)
            found.append(minimise(self.model, start, low, high, 1e-4 * self.sizes, 8, 0.03))
        points = space.snap(np.array([each.point for each in found]))
        order, clear = self._ranked(np.array([each.values for each in found])), self._clear(points)
        return {rows[place]: points[place] for place in order.tolist() if clear[place]}

    def remote(self, farthest: bool) -> Vector:
        """Return the point that the model likes best, among some far from every descent.

        The `farthest` ignores the model, which would shun a steep basin at the edge of the box.
        """
        points = self.space.uniform(_DRAWS, self.rng)
        visited = np.vstack([self.known.ends, self.trials.points[self.trials.used]])
        gaps = np.minimum(self._gaps(points, visited), 1e3) * self.open(points)
        if farthest:
            return np.array(points[gaps.argmax()])
        return self._best(points[gaps >= np.quantile(gaps, self.rng.uniform(*REMOTE))])

    def scattered(self) -> Vector | None:
        """Return the point that the model likes best, among some untried ones near the leaders."""
        if not self.leaders:
            return None
        space, rng = self.space, self.rng
        centres = self.trials.points[rng.choice(self.leaders[:LEADERS], _DRAWS)]
        points = centres + rng.normal(size=centres.shape) * rng.uniform(*SCATTER, (_DRAWS, 1))
        redrawn = space.unordered & (rng.random(centres.shape) < 0.5 / math.sqrt(space.dimension))
        points = np.where(redrawn, space.uniform(_DRAWS, rng), points)
        points = space.snap(space.redraw_outside(points, centres, rng))
        gaps = self._gaps(points, self.trials.points)
        points = points[(gaps > 0) & (gaps >= np.median(gaps)) & self.open(points)]
        return self._best(points) if len(points) else None

    def _gaps(self, points: Matrix, others: Matrix) -> Vector:
        return np.asarray(self.space.mixed_distances(points, others).min(axis=1, initial=math.inf))

    def _clear(self, points: Matrix) -> Mask:
        return self._gaps(points, self.known.ends) > TABOO

    def _best(self, points: Matrix) -> Vector:
        return np.array(points[self._ranked(self.model.predict(points))[0]])

    def _ranked(self, responses: Matrix) -> Indices:
        """Order predictions by how far they break the limits, and then by their value."""
        head = responses[:, : self.trials.head]
        values = (head**2).sum(axis=1) if self.trials.residuals else head[:, 0]
        excess = np.maximum(responses[:, self.trials.head :] / self.sizes - 1e-3, 0).sum(axis=1)
        return np.lexsort([values, excess])
