"""Keeps the trials that lie near the best optima, so that their margins can be estimated later.

Taking a trial only copies it into a table, which is thinned now and then. Nothing is fitted until
a user reads the optima, so the window may change in between.
"""

import functools
import math
from dataclasses import field

import numpy as np

from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.ranking import Ranking
from manypeaks.engine.core.space import Space

MAX_OPTIMA = 100
"""Only this many of the best optima keep their trials, which bounds the time to read them all."""
MAX_NUMBERS = 2**16
"""The table is thinned to about this many numbers at most, which take 512 KiB."""
SPARE_NUMBERS = 2**12
"""Optima outside the window keep up to this many numbers in all, in case the window is widened."""
FRESH_NUMBERS = 100
GROWTH = 256
"""The table is thinned again after `GROWTH` more trials, or after half as many as were kept."""
SHELL = 3.0
"""The trials around a point are grouped in shells, each this many times as far away as the last."""
FAILED_SHARE = 0.4
"""An optimum keeps this many failures for each trial of its quota."""
MAX_NEIGHBOURS = 256
"""The most trials kept for one optimum that differ from it in one discrete parameter alone."""
SAME = 1e-6
"""Two reals count as equal within this many box widths. The innermost shell ends there too."""
MAX_COLUMNS = 32
"""The residuals of a fit, and the responses of the limits, are each condensed to about this many
columns. More give closer margins from few trials, and leave room for fewer optima."""


def quota(dimension: int, noisy: bool) -> int:
    """Return how many trials one optimum keeps. The time to fit them grows with the cube."""
    return min(200, (20 * dimension + 8) * (1 + noisy))


@stored
class NearbyTrials:
    """A table with a row for each trial: its point, its loss, and any `condensed` responses.

    The loss is that of the objective, whatever the trial breaks. It is infinite for a failure.
    """

    table: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    fresh: Matrix = field(default_factory=lambda: np.empty((0, 0)))
    """The latest rows. They join the table in batches, so that most steps do not save it again."""
    limit: int = GROWTH
    """The number of rows at which the table is next thinned."""

    def add(self, space: Space, niches: Niches, point: Vector, results: float | Vector) -> None:
        """Take a trial's loss, or its condensed responses. `niches` has the points that matter."""
        if not self.table.shape[1]:
            if np.all(results == math.inf):
                return  # Only a success shows how wide a row is.
            self.table = self.fresh = np.empty((0, len(point) + np.size(results)))
        row = np.empty((1, self.table.shape[1]))
        row[0, : len(point)], row[0, len(point) :] = point, results
        self.fresh = np.concatenate([self.fresh, row])
        if self.fresh.size >= FRESH_NUMBERS:
            self._keep(slice(None))
            if len(self.table) >= self.limit:
                self._keep(_worth_keeping(space, niches, self.table))
                self.limit = len(self.table) + max(GROWTH, len(self.table) // 2)

    def forget(self, space: Space, points: Matrix) -> None:
        """Drop the trials at these points, whose results have been withdrawn."""
        if len(points) and len(kept := self.trials(space)[0]):
            # Mapping values back to a point loses a few bits.
            self._keep(np.flatnonzero(space.nearest(points, kept, 1)[0][:, 0] > 1e-13))

    def trials(self, space: Space) -> tuple[Matrix, Matrix]:
        """Return the points of the trials, and their results."""
        if not (rows := np.concatenate([self.table, self.fresh])).size:
            rows = np.empty((0, space.dimension + 1))
        return rows[:, : space.dimension], rows[:, space.dimension :]

    def _keep(self, rows: Indices | slice) -> None:
        self.table, self.fresh = np.concatenate([self.table, self.fresh])[rows], self.fresh[:0]


def condensed(ranking: Ranking, responses: Vector) -> Vector:
    """Return the objective's loss, a sketch of any residuals, and the highest of each limit block.

    The sketch adds the residuals up with random signs, which roughly keeps the length of a change
    in them. It is the CountSketch of Charikar, Chen and Farach-Colton (2002).
    """
    head, parts = responses[: ranking.head], [responses[:1]]
    if ranking.residuals:
        columns, signs = _sketch(ranking.residuals)
        parts = [np.array([head @ head]), np.bincount(columns, signs * head).astype(float)]
    if ranking.names:
        starts = limit_blocks(tuple(ranking.sizes))[0]
        parts.append(np.maximum.reduceat(responses[ranking.head :], starts))
    return np.concatenate(parts)


@functools.lru_cache(maxsize=16)
def limit_blocks(sizes: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Split the responses of the limits into blocks, and return each block's start and its side."""
    counts = np.minimum(sizes, max(1, MAX_COLUMNS // max(1, sum(size > 1 for size in sizes))))
    firsts = np.cumsum(sizes) - sizes
    starts = [
        first + np.arange(count) * size // count
        for first, size, count in zip(firsts, sizes, counts, strict=True)
    ]
    return np.concatenate(starts), np.repeat(np.arange(len(sizes)), counts)


def spread_over_shells(distances: Vector, failed: Mask, count: int) -> Indices:
    """Choose up to `count` trials, taking one from each shell in turn, and the earliest first.

    Failures have a share of their own besides, since they show where no margin may reach.
    """
    shells, chosen = np.floor(np.log(np.maximum(distances, SAME)) / math.log(SHELL)), []
    for kind, most in (~failed, count), (failed, round(FAILED_SHARE * count)):
        rows = np.flatnonzero(kind)[np.argsort(shells[kind], kind="stable")]
        turns = np.arange(len(rows)) - np.searchsorted(shells[rows], shells[rows])
        chosen.append(rows[np.argsort(turns, kind="stable")[:most]])
    return np.concatenate(chosen)


def one_level_changed(offsets: Matrix, discrete: Mask) -> Mask:
    """Mark the moves that change one discrete parameter, and nothing else."""
    moved = np.abs(offsets) > np.where(discrete, 0.0, SAME)
    return np.asarray((moved.sum(axis=1) == 1) & moved[:, discrete].any(axis=1))


@functools.lru_cache(maxsize=16)
def _sketch(count: int) -> tuple[Indices, Vector]:
    """Return the column and the sign of each residual. Stored tables depend on these numbers."""
    places = np.arange(count)
    return places % MAX_COLUMNS, np.where(places**3 % 1009 % 2, -1.0, 1.0)


def _worth_keeping(space: Space, niches: Niches, table: Matrix) -> Indices:
    """Return the rows of the trials to keep, each of which belongs to its nearest centre."""
    points, width = table[:, : space.dimension], table.shape[1]
    each = quota(space.dimension, bool(niches.averaging))
    centres = _centres(niches, SPARE_NUMBERS // (each * width))
    if not len(centres):
        return np.arange(len(points))[-each:]
    each = max(2 * space.dimension, min(each, MAX_NUMBERS // (width * len(centres))))
    centres = centres[: max(1, MAX_NUMBERS // (width * each))]
    owners, kept = space.mixed_distances(points, centres).argmin(axis=1), []
    # A poll's trials may lie nearer to another optimum, and are wanted all the same.
    for centre in centres if space.has_levels else ():
        polled = one_level_changed(space.offsets(points, centre), space.discrete)
        kept.append(np.flatnonzero(polled)[:MAX_NEIGHBOURS])
    offsets = space.offsets(points, centres[owners])
    distances, alike = np.linalg.norm(offsets, axis=1), ~offsets[:, space.unordered].any(axis=1)
    for owner in np.unique(owners):
        rows = np.flatnonzero((owners == owner) & alike)
        failed = table[rows, space.dimension] == math.inf
        kept.append(rows[spread_over_shells(distances[rows], failed, each)])
    return np.unique(np.concatenate(kept))


def _centres(niches: Niches, spare: int) -> Matrix:
    """Return the optima in the window, the running searches, and `spare` of the next optima."""
    archive = niches.archive
    order = np.argsort(archive.losses, kind="stable")[:MAX_OPTIMA]
    wanted = int((archive.losses[order] <= niches.loss_scale.threshold).sum())
    running = [niche.best.point for niche in niches.niches.values()]
    if isinstance(niches, Descents):
        running += [each.best.point for each in niches.attempts.values() if not each.paused]
    points = archive.points[order]
    return np.vstack([points[:wanted], *running, points[wanted : wanted + spare]])
