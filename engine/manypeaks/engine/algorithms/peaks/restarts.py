"""Starts that are chosen by where the known optima lie: around, between and far from them."""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix, distances, squared_distances
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.start import HOP, PROMISING, ROAM, Start

HOP_STEPS = (0.7, 4.0)
"""The range of a hop's first step, in multiples of the optimum's scale."""
HOP_REACH = 0.3
"""A hop's children go at most this share of the way to the nearest better optimum."""
HOP_POPULATIONS = (2.0, 3.0, 4.5, 6.75, 10.0, 12.0)
"""Of the successive hops from one optimum. Larger ones see past more ripples, at more cost."""
BETWEEN = 3
"""How many of its nearest equals a new optimum in a narrow basin is paired with."""
BETWEEN_WITHIN = 0.2
"""Times √D, so half the usual distance between points. Farther optima seldom share a valley."""
BETWEEN_STEP = 0.1
"""The first reach of a niche between two optima, as a share of their distance."""
ROAM_CHOICES = (20, 500)
"""A roam starts at the remotest of this many points. More favour the corners."""
ROAM_STEPS = (0.25, 0.7)
"""Its first reach, as a share of the distance to the nearest of the best optima."""
ROAM_POPULATION = 1.7
"""At the widest step. Narrower ones have less to average over."""
PATIENT_SHARE = 0.1
"""More find close twins sooner, and spend more on the way to known optima."""
FIRST_PATIENT = 3
"""So many are all patient, and then the share falls."""
VISITED_WEIGHT = 3.0
"""An earlier roam's start repels as much as an optimum that is this many times as far away."""
MAX_VISITED = 512
MAX_VISITED_COORDINATES = 2**13
FENCE_FROM = 8
"""From this many parameters, nearly all points are equally far apart. An unknown optimum is then
unlikely to be near a known one, so a roam loses little by being fenced off from them."""
FENCE = 0.7
"""As a share of the start's distance."""
FENCED_POPULATION = 2.5
FENCED_SHARE = 0.7
UNFENCED = 20
"""The first roams are free, since they are cheaper and the large basins are yet to be found."""


def hop(archive: Archive, threshold: float, rng: np.random.Generator) -> Start | None:
    """Search again around a local optimum that is good, isolated and little tried."""
    if not len(rows := np.flatnonzero(archive.losses > threshold)):
        return None
    rows = rows[np.argsort(archive.losses[rows], kind="stable")]
    ranks = np.arange(1.0, len(rows) + 1)
    merit = archive.isolation[rows] / np.sqrt(ranks) / (1 + archive.hops[rows])
    row = rows[merit.argmax()]
    point, hops = archive.points[row], int(archive.hops[row])
    archive.hops[row] += 1
    widest = HOP_REACH * archive.isolation[row] / math.sqrt(len(point))
    step = min(widest, archive.scales[row] * HOP_STEPS[1]) * _log_uniform(
        (HOP_STEPS[0] / HOP_STEPS[1], 1), rng
    )
    population = HOP_POPULATIONS[min(hops, len(HOP_POPULATIONS) - 1)]
    parent = int(archive.ids[row])
    return Start(HOP, point, math.inf, float(step), population, parent, thorough=hops > 0)


def between(archive: Archive, threshold: float) -> list[Start]:
    """Half way from the newest optimum to its nearest equals. A narrow valley often has more."""
    newest, others = archive.points[-1], archive.points[:-1][archive.losses[:-1] <= threshold]
    gaps = distances(others, newest)
    step = BETWEEN_STEP / math.sqrt(len(newest))
    return [
        Start(
            PROMISING, (newest + others[row]) / 2, math.inf, step * float(gaps[row]), between=True
        )
        for row in np.argsort(gaps, kind="stable")[:BETWEEN]
        if gaps[row] < BETWEEN_WITHIN * math.sqrt(len(newest))
    ]


@stored
class Roams(Part):
    visited: Matrix
    """Where the recent ones began."""

    def next_start(
        self, space: Space, archive: Archive, threshold: float, rng: np.random.Generator
    ) -> Start | None:
        """Search from a point that is far from the best optima, and not near an earlier roam's."""
        if not len(best := archive.points[archive.losses <= threshold]):
            return None
        points = space.uniform(round(_log_uniform(ROAM_CHOICES, rng)), rng)
        room = squared_distances(points, best).min(axis=1)
        untried = squared_distances(points, self.visited).min(axis=1, initial=math.inf)
        row = np.minimum(room, VISITED_WEIGHT**2 * untried).argmax()
        kept = min(MAX_VISITED, MAX_VISITED_COORDINATES // space.dimension)
        self.visited = np.concatenate([self.visited, [points[row]]])[-kept:]
        share = _log_uniform(ROAM_STEPS, rng)
        step = share * math.sqrt(max(room[row], 1e-6) / space.dimension)
        may_fence = space.dimension >= FENCE_FROM and len(self.visited) > UNFENCED
        if may_fence and rng.random() < FENCED_SHARE:
            fence = FENCE * math.sqrt(room[row])
            return Start(ROAM, points[row], math.inf, step, FENCED_POPULATION, fence=fence)
        population = max(1.0, ROAM_POPULATION * share / ROAM_STEPS[1])
        patient = rng.random() < max(PATIENT_SHARE, FIRST_PATIENT / len(self.visited))
        return Start(ROAM, points[row], math.inf, step, population, patient=patient)


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(limits[0] * (limits[1] / limits[0]) ** rng.random())
