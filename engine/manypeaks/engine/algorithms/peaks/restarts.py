"""Chooses starts by where the known optima lie: around, between and far from them.

A *basin hop* searches again around a local optimum with a wider step. A *midpoint* start lies
between two equally good optima. A *maximin restart* begins as far as it can from the best optima.
"""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import BASIN_HOP, MAXIMIN, PROMISING, Start

HOP_SIGMAS = (0.7, 4.0)
"""The range of a basin hop's first step size, in multiples of the optimum's scale."""
HOP_SPACING = 1.5
"""The top of that range is at least this multiple of the distance to the nearest archived point. A
trust region sees only its own ripple, and so understates the scale."""
RUGGED = (6, 0.6)
"""The ground is rugged once the poor optima are at least this many, and this share of all searches.
Basin hops then join in without their delay."""
HOP_EXTENT = 0.3
"""A basin hop's first children go at most this share of the way to the nearest better optimum."""
HOP_POPULATIONS = (2.0, 3.0, 4.5, 6.75, 10.0, 12.0)
"""The populations of successive basin hops from one optimum, as multiples of the usual size. Larger
ones average over more ripples, at more cost."""
WANTED_HOPS = 1
"""An optimum inside the window gets this many basin hops. They only look for a better one."""
MIDPOINTS = 3
"""A new optimum in a narrow basin is paired with this many of the nearest equally good ones."""
MIDPOINTS_WITHIN = 0.2
"""A pair must be within MIDPOINTS_WITHIN·√D, which is half the usual distance between random
points. Optima that are farther apart seldom share a valley."""
MIDPOINT_SIGMA = 0.1
"""The first children of a niche between two optima lie at about this share of their distance."""
MAXIMIN_CHOICES = (20, 500)
"""A maximin restart begins at the remotest of some random points, whose number is drawn from this
range. More points favour the corners of the box."""
MAXIMIN_SIGMAS = (0.25, 0.7)
"""The range of the distance at which its first children lie, as a share of the distance to the
nearest of the best optima."""
MAXIMIN_POPULATION = 1.7
"""Its population at the widest step size, as a multiple of the usual size. A narrower search has
fewer ripples to average over, and gets a smaller one."""
CLOSE_APPROACH_SHARE = 0.1
"""This share of maximin restarts may go close to a known optimum before they are stopped. A larger
share finds close pairs of optima sooner, but spends more trials on known ones."""
FIRST_CLOSE_APPROACHES = 3
"""This many of the first restarts all may, and then the share falls to the one above."""
VISITED_WEIGHT = 3.0
"""The start of an earlier restart repels as much as an optimum this many times as far away."""
MAX_VISITED = 512
MAX_VISITED_COORDINATES = 2**13
EXCLUSION_FROM = 8
"""From this many parameters on, a maximin restart may be given an exclusion radius around the best
optima. Nearly all points are then equally far apart, so an unknown optimum is unlikely to lie near
a known one, and little is lost."""
EXCLUSION_RADIUS = 0.7
"""The exclusion radius, as a share of the start's distance from the nearest of the best optima."""
EXCLUSION_POPULATION = 2.5
EXCLUSION_SHARE = 0.7
EXCLUSION_AFTER = 20
"""This many of the first restarts have no exclusion radius, because they are cheaper without one,
and the large basins have yet to be found. After that, EXCLUSION_SHARE of them have one."""


def is_rugged(archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether most searches have each ended in a poor basin of their own."""
    poor = int((archive.losses > loss_scale.threshold).sum())
    return poor >= RUGGED[0] and poor > RUGGED[1] * archive.searches


def basin_hop(
    space: Space, archive: Archive, loss_scale: LossScale, rng: np.random.Generator
) -> Start | None:
    """Return a start at a local optimum that is good, isolated and little tried.

    On rugged ground, a best optimum that no other equals counts as local too. The result is None if
    there is none. The hop is counted in the archive.
    """
    best = archive.losses <= loss_scale.best + loss_scale.tolerance
    local = ~best & ((archive.losses > loss_scale.threshold) | (archive.basin_hops < WANTED_HOPS))
    if best.sum() == 1 and is_rugged(archive, loss_scale):
        local |= best
    if not len(rows := np.flatnonzero(local)):
        return None
    rows = rows[np.argsort(archive.losses[rows], kind="stable")]
    ranks = np.arange(1.0, len(rows) + 1)
    priority = archive.nearest_better[rows] / np.sqrt(ranks) / (1 + archive.basin_hops[rows])
    row = rows[priority.argmax()]
    point, basin_hops = archive.points[row], int(archive.basin_hops[row])
    archive.basin_hops[row] += 1
    root, gaps = math.sqrt(len(point)), np.delete(space.distances_to(archive.points, point), row)
    widest = HOP_EXTENT * archive.nearest_better[row] / root
    scale = max(
        archive.scales[row] * HOP_SIGMAS[1], HOP_SPACING * gaps.min() / root if len(gaps) else 0.0
    )
    share = _log_uniform((HOP_SIGMAS[0] / HOP_SIGMAS[1], 1), rng)
    sigma = float(min(widest, scale) * share)
    population = HOP_POPULATIONS[min(basin_hops, len(HOP_POPULATIONS) - 1)]
    parent = int(archive.ids[row])
    return Start(BASIN_HOP, point, math.inf, sigma, population, parent, thorough=basin_hops > 0)


def midpoints(space: Space, archive: Archive, new: int, threshold: float) -> list[Start]:
    """Return starts half way from the optimum in the row `new` to the nearest that are as good.

    A narrow valley that holds two optima often holds more between them.
    """
    newest, as_good = archive.points[new], archive.losses <= threshold
    others = archive.points[as_good & (archive.ids != archive.ids[new])]
    gaps = space.distances_to(others, newest)
    sigma = MIDPOINT_SIGMA / math.sqrt(len(newest))
    return [
        Start(
            PROMISING,
            space.midpoint(newest, others[row]),
            math.inf,
            sigma * float(gaps[row]),
            midpoint=True,
        )
        for row in np.argsort(gaps, kind="stable")[:MIDPOINTS]
        if gaps[row] < MIDPOINTS_WITHIN * math.sqrt(len(newest))
    ]


@stored_as("Roams")
class MaximinRestarts(Part):
    """Chooses the starts that are far from the best optima."""

    visited: Matrix
    """The points at which the recent restarts began."""

    def next_start(
        self,
        space: Space,
        archive: Archive,
        threshold: float,
        rng: np.random.Generator,
        least_room: float = 1e-3,
        among: Matrix | None = None,
    ) -> Start | None:
        """Return a start that is far from the best optima, and not near an earlier restart.

        The best optima are those with a loss up to `threshold`. The result is None until there is
        one. The step size is as if the nearest of them were at least `least_room` away. The start
        is one of the points `among`, if there are any, and otherwise may lie anywhere.
        """
        if not len(best := archive.points[archive.losses <= threshold]):
            return None
        if (points := among) is None or not len(points):
            points = space.uniform(round(_log_uniform(MAXIMIN_CHOICES, rng)), rng)
        room = space.squared_distances(points, best).min(axis=1)
        untried = space.squared_distances(points, self.visited).min(axis=1, initial=math.inf)
        row = np.minimum(room, VISITED_WEIGHT**2 * untried).argmax()
        kept = min(MAX_VISITED, MAX_VISITED_COORDINATES // space.dimension)
        self.visited = np.concatenate([self.visited, [points[row]]])[-kept:]
        share = _log_uniform(MAXIMIN_SIGMAS, rng)
        sigma = share * math.sqrt(max(room[row], least_room**2) / space.dimension)
        start = Start(MAXIMIN, points[row], math.inf, sigma)
        may_exclude = space.dimension >= EXCLUSION_FROM and len(self.visited) > EXCLUSION_AFTER
        if may_exclude and rng.random() < EXCLUSION_SHARE:
            start.population = EXCLUSION_POPULATION
            start.exclusion_radius = EXCLUSION_RADIUS * math.sqrt(room[row])
        else:
            start.population = max(1.0, MAXIMIN_POPULATION * share / MAXIMIN_SIGMAS[1])
            chance = max(CLOSE_APPROACH_SHARE, FIRST_CLOSE_APPROACHES / len(self.visited))
            start.approaches_closely = rng.random() < chance
        return start


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(limits[0] * (limits[1] / limits[0]) ** rng.random())
