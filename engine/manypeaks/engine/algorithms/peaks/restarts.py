"""Starts that are chosen by where the known optima lie: around, between and far from them."""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import BASIN_HOP, MAXIMIN, PROMISING, Start

HOP_SIGMAS = (0.7, 4.0)
"""The range of a hop's first step, in multiples of the optimum's scale."""
HOP_EXTENT = 0.3
"""A hop's children go at most this share of the way to the nearest better optimum."""
HOP_POPULATIONS = (2.0, 3.0, 4.5, 6.75, 10.0, 12.0)
"""Of the successive hops from one optimum. Larger ones see past more ripples, at more cost."""
MIDPOINTS = 3
"""How many of its nearest equals a new optimum in a narrow basin is paired with."""
MIDPOINTS_WITHIN = 0.2
"""Times √D, so half the usual distance between points. Farther optima seldom share a valley."""
MIDPOINT_SIGMA = 0.1
"""The first reach of a niche between two optima, as a share of their distance."""
MAXIMIN_CHOICES = (20, 500)
"""A roam starts at the remotest of this many points. More favour the corners."""
MAXIMIN_SIGMAS = (0.25, 0.7)
"""Its first reach, as a share of the distance to the nearest of the best optima."""
MAXIMIN_POPULATION = 1.7
"""At the widest step. Narrower ones have less to average over."""
CLOSE_APPROACH_SHARE = 0.1
"""More find close twins sooner, and spend more on the way to known optima."""
FIRST_CLOSE_APPROACHES = 3
"""So many are all patient, and then the share falls."""
VISITED_WEIGHT = 3.0
"""An earlier roam's start repels as much as an optimum that is this many times as far away."""
MAX_VISITED = 512
MAX_VISITED_COORDINATES = 2**13
EXCLUSION_FROM = 8
"""From this many parameters, nearly all points are equally far apart. An unknown optimum is then
unlikely to be near a known one, so a roam loses little by being fenced off from them."""
EXCLUSION_RADIUS = 0.7
"""As a share of the start's distance."""
EXCLUSION_POPULATION = 2.5
EXCLUSION_SHARE = 0.7
EXCLUSION_AFTER = 20
"""The first roams are free, since they are cheaper and the large basins are yet to be found."""


def basin_hop(archive: Archive, threshold: float, rng: np.random.Generator) -> Start | None:
    """Search again around a local optimum that is good, isolated and little tried."""
    if not len(rows := np.flatnonzero(archive.losses > threshold)):
        return None
    rows = rows[np.argsort(archive.losses[rows], kind="stable")]
    ranks = np.arange(1.0, len(rows) + 1)
    priority = archive.nearest_better[rows] / np.sqrt(ranks) / (1 + archive.basin_hops[rows])
    row = rows[priority.argmax()]
    point, basin_hops = archive.points[row], int(archive.basin_hops[row])
    archive.basin_hops[row] += 1
    widest = HOP_EXTENT * archive.nearest_better[row] / math.sqrt(len(point))
    sigma = min(widest, archive.scales[row] * HOP_SIGMAS[1]) * _log_uniform(
        (HOP_SIGMAS[0] / HOP_SIGMAS[1], 1), rng
    )
    population = HOP_POPULATIONS[min(basin_hops, len(HOP_POPULATIONS) - 1)]
    parent = int(archive.ids[row])
    return Start(
        BASIN_HOP, point, math.inf, float(sigma), population, parent, thorough=basin_hops > 0
    )


def midpoints(space: Space, archive: Archive, threshold: float) -> list[Start]:
    """Half way from the newest optimum to its nearest equals. A narrow valley often has more."""
    newest, others = archive.points[-1], archive.points[:-1][archive.losses[:-1] <= threshold]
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
    visited: Matrix
    """Where the recent ones began."""

    def next_start(
        self, space: Space, archive: Archive, threshold: float, rng: np.random.Generator
    ) -> Start | None:
        """Search from a point that is far from the best optima, and not near an earlier roam's."""
        if not len(best := archive.points[archive.losses <= threshold]):
            return None
        points = space.uniform(round(_log_uniform(MAXIMIN_CHOICES, rng)), rng)
        room = space.squared_distances(points, best).min(axis=1)
        untried = space.squared_distances(points, self.visited).min(axis=1, initial=math.inf)
        row = np.minimum(room, VISITED_WEIGHT**2 * untried).argmax()
        kept = min(MAX_VISITED, MAX_VISITED_COORDINATES // space.dimension)
        self.visited = np.concatenate([self.visited, [points[row]]])[-kept:]
        share = _log_uniform(MAXIMIN_SIGMAS, rng)
        sigma = share * math.sqrt(max(room[row], 1e-6) / space.dimension)
        may_exclude = space.dimension >= EXCLUSION_FROM and len(self.visited) > EXCLUSION_AFTER
        if may_exclude and rng.random() < EXCLUSION_SHARE:
            exclusion_radius = EXCLUSION_RADIUS * math.sqrt(room[row])
            return Start(
                MAXIMIN,
                points[row],
                math.inf,
                sigma,
                EXCLUSION_POPULATION,
                exclusion_radius=exclusion_radius,
            )
        population = max(1.0, MAXIMIN_POPULATION * share / MAXIMIN_SIGMAS[1])
        approaches_closely = rng.random() < max(
            CLOSE_APPROACH_SHARE, FIRST_CLOSE_APPROACHES / len(self.visited)
        )
        return Start(
            MAXIMIN, points[row], math.inf, sigma, population, approaches_closely=approaches_closely
        )


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(limits[0] * (limits[1] / limits[0]) ** rng.random())
