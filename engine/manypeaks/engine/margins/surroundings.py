"""Chooses the trials on which the margins of one optimum rest."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.core.arrays import Mask, Matrix, Vector
from manypeaks.engine.core.margin import Drift
from manypeaks.engine.core.ranking import Ranking
from manypeaks.engine.core.space import Space
from manypeaks.engine.margins import nearby
from manypeaks.engine.margins.axes import Axis, axes_of, offsets_along

ROUGH_SHARE = 0.02
"""Where a basin is not smooth, changes below this share of the slack count as noise. A kink would
otherwise look like a huge curvature."""
TRIALS_A_TERM = 2.5
REACH = 3.0
"""A model takes `TRIALS_A_TERM` trials for each term of a quadratic, and any others that are within
`REACH` times the distance at which the window ends. Farther ones often lie in other basins."""
CLEAR = 10.0
"""Only a trial whose rise is this many times the noise counts towards the first of those."""
PENALTY = 1e4
"""A trial whose loss rises this many times as steeply as most is taken to have failed."""
OWN_BASIN = 0.05
"""A trial surely lies in an optimum's basin within this share of the way to the next optimum."""
HERE = 1e-15
"""A trial within this many box widths of an optimum was made at that very point."""


class Design(NamedTuple):
    """An optimum, and what its margins are measured against."""

    values: tuple[float, ...]
    loss: float
    slack: float
    """How much the loss may rise before it leaves the window."""
    noise: float
    """The scatter of the loss that no smooth model should try to follow."""
    noisy: bool
    """Whether repeats differ."""
    smooth: bool
    """Whether the loss is known to have a derivative there."""
    axes: tuple[Axis, ...]
    rooms: tuple[tuple[Drift, Drift], ...]
    """How far the bounds and the sums let each axis move, down and up."""
    limits: tuple[str, ...]
    """The constraint to which each of the last columns of a trial's results belongs."""
    limit_noise: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A design, and the trials near it. Two are equal if they would give the same margins."""

    design: Design
    offsets: Matrix
    """The move from the design to each trial, with a column for each axis."""
    results: Matrix
    """A row for each trial, as in `NearbyTrials`. Its loss is infinite if it was penalised."""

    @cached_property
    def _key(self) -> tuple[Design, bytes, bytes]:
        return self.design, self.offsets.tobytes(), self.results.tobytes()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surroundings) and self._key == other._key


class KeptTrials:
    """The trials that a search has kept, in the user's units, and what it knows of their noise."""

    def __init__(
        self,
        space: Space,
        kept: nearby.NearbyTrials,
        niches: Niches | None,
        ranking: Ranking | None,
    ) -> None:
        points, self._results = kept.trials(space)
        self._space, self._niches, self._values = space, niches, space.values_at(points)
        self._axes, self._limits, self._limit_noise = tuple(axes_of(space)), [], np.empty(0)
        if ranking and ranking.names and len(points):
            starts, sides = nearby.limit_blocks(tuple(ranking.sizes))
            self._limits = [ranking.names[side] for side in sides]
            self._limit_noise = np.zeros(len(sides))
            if isinstance(niches, Descents) and niches.floor:
                self._limit_noise = np.maximum.reduceat(niches.floor.deviations[1:], starts)

    def around(self, values: Vector, loss: float, slack: float) -> Surroundings:
        """Return the surroundings of the optimum at `values`, whose loss may rise by `slack`."""
        with np.errstate(all="ignore"):
            offsets = offsets_along(self._axes, self._values, values)
            rows = slice(0 if self._is_unexplored(values, offsets) else None)
            design = self._design(values, loss, slack)
            return _chosen(design, offsets[rows], self._results[rows].copy())

    def _is_unexplored(self, values: Vector, offsets: Matrix) -> bool:
        """Say whether an optimum was listed for a tie, with too few trials in its own basin.

        The trials of other basins would give its model a false confidence.
        """
        if not (self._niches and len(archive := self._niches.archive) > 1):
            return False
        gaps = self._space.distances_to(archive.points, self._space.point_at(values))
        own, nearest = np.argsort(gaps, kind="stable")[:2]
        near = np.linalg.norm(offsets, axis=1) < OWN_BASIN * gaps[nearest]
        return bool(archive.evidence[own].tied and near.sum() < len(self._axes) + 2)

    def _design(self, values: Vector, loss: float, slack: float) -> Design:
        space, niches = self._space, self._niches
        noise, noisy, smooth = 4 * math.ulp(loss), False, False
        if niches and niches.loss_scale.noise:
            noise, noisy = max(noise, niches.loss_scale.noise.at(loss + slack)), True
        elif niches and len(archive := niches.archive):
            row = int(space.distances_to(archive.points, space.point_at(values)).argmin())
            smooth, precision = bool(archive.evidence[row].smooth), archive.evidence[row].precision
            noise = max(noise, precision / 4, 0.0 if smooth else ROUGH_SHARE * slack)
        return Design(
            values=tuple(values.tolist()),
            loss=loss,
            slack=slack,
            noise=noise,
            noisy=noisy,
            smooth=smooth,
            axes=self._axes,
            rooms=tuple((a.room(space, values, -1), a.room(space, values, 1)) for a in self._axes),
            limits=tuple(self._limits),
            limit_noise=tuple(self._limit_noise.tolist()),
        )


def _chosen(design: Design, offsets: Matrix, results: Matrix) -> Surroundings:
    """Keep the trials at the design, those of its poll, and some of the others at every scale."""
    discrete = np.array([each.stride > 0 for each in design.axes], dtype=bool)
    unordered = np.array([each.unordered for each in design.axes], dtype=bool)
    distances, rises = np.linalg.norm(offsets, axis=1), results[:, 0] - design.loss
    kept = nearby.one_level_changed(offsets, discrete) | (distances < HERE)
    rows = np.flatnonzero((distances >= HERE) & ~offsets[:, unordered].any(axis=1))
    rows = rows[np.argsort(distances[rows], kind="stable")]
    penalised = rows[_are_penalties(rises[rows], distances[rows], design.slack)]
    results[penalised, 0] = rises[penalised] = math.inf
    if not design.noisy:
        rows = rows[: _needed(distances[rows], rises[rows], design, int((~unordered).sum()))]
    count = nearby.quota(len(design.axes), design.noisy)
    kept[rows[nearby.spread_over_shells(distances[rows], rises[rows] == math.inf, count)]] = True
    return Surroundings(design, offsets[kept], results[kept])


def _needed(distances: Vector, rises: Vector, design: Design, dimension: int) -> int:
    """Return how many of the trials to fit, given the nearest first."""
    wanted = round(TRIALS_A_TERM * (dimension + 1) * (dimension + 2) / 2)
    clear = distances[(np.abs(rises) > CLEAR * design.noise) & (rises < math.inf)]
    outside = distances[(design.slack < rises) & (rises < math.inf)][: 2 * dimension + 2]
    if len(clear) <= wanted or not len(outside):
        return len(distances)
    return int(np.searchsorted(distances, max(clear[wanted], REACH * outside[-1])))


def _are_penalties(rises: Vector, distances: Vector, slack: float) -> Mask:
    """Mark the trials that rise far more steeply than most, and far past the window."""
    slopes = np.abs(rises) / distances**2
    if not (measured := np.isfinite(slopes)).any():
        return np.zeros(len(rises), dtype=bool)
    return np.asarray((slopes > PENALTY * np.median(slopes[measured])) & (rises > PENALTY * slack))
