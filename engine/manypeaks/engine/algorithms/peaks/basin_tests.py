"""Decides when a niche must show that it is not in the basin of a known optimum."""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import FRACTIONS, HillValley
from manypeaks.engine.core.arrays import distances
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import PROMISING, ROAM, Start

RIVALS = 3
"""A converged niche meets this many of the nearest optima, or one if a model vouches for it."""
HOMING = 0.1
"""A niche is heading for an optimum once this share of its first distance from it is left."""
CLOSE_HOMING = 0.04
"""The same for a patient niche."""
ROAM_VOLUME = 0.02
ROAM_HOMING = 0.6
"""A roam is judged sooner: within this share of the volume, and at most this of the distance."""
QUICK_PROBES = 2
"""Enough for a running niche, which can be dropped in error and started again later."""
SAME_PLACE = 0.01
"""In box widths. With hill-valley tests switched off, nearer optima count as one."""
DISCOVERY = 0.05
"""A probe that beats both ends starts a niche, if it is this near the best on the yardstick."""


class Rival(NamedTuple):
    id: int
    probes: int
    """How many must find no hill for the two to share a basin."""


def next_rival(
    niche: Niche, archive: Archive, settings: Settings, yardstick: Yardstick
) -> Rival | None:
    """An optimum whose basin the niche may be in."""
    if not len(archive):
        return None
    gaps = distances(archive.points, niche.best.point)
    radius = niche.strategy.reach() * math.sqrt(len(niche.best.point))
    tests = settings.uses("hill-valley")
    if niche.converged:
        for row in np.argsort(gaps, kind="stable")[: 1 if niche.claims else RIVALS].tolist():
            if (rival := int(archive.ids[row])) in niche.apart_from:
                continue
            if not tests:
                return Rival(rival, 0) if gaps[row] < SAME_PLACE else None
            return Rival(rival, 1 if gaps[row] < 0.1 * radius else len(FRACTIONS))
        return None
    gaps[archive.losses > niche.best.loss] = math.inf
    row = int(gaps.argmin())
    limit = _homing_distance(niche, archive, row, yardstick)
    if not tests or gaps[row] >= limit or (rival := int(archive.ids[row])) in niche.apart_from:
        return None
    if niche.sure:
        return Rival(rival, QUICK_PROBES)
    # Among ripples every probe finds a hill, so a search that has closed in is enough.
    return Rival(rival, 0) if radius < limit else None


def test(
    number: int, niche: Niche, rival: Rival, archive: Archive, yardstick: Yardstick
) -> HillValley:
    worse, better = sorted([niche.best, archive[rival.id]], key=lambda end: -end.loss)
    noise = niche.unrest() if niche.converged and not niche.claims else 0.0
    margin = max(yardstick.tolerance, noise if noise < math.inf else 0.0)
    return HillValley(number, worse, better, margin, rival.probes)


def discovery(test: HillValley, yardstick: Yardstick) -> Start | None:
    """A start at a probe that was better than both ends of its line."""
    found = test.discovery()
    if not (found and found.loss < yardstick.best + yardstick.share(DISCOVERY)):
        return None
    line = test.better.point - test.worse.point
    return Start(PROMISING, found.point, found.loss, 0.1 * math.sqrt(line @ line / len(line)))


def _homing_distance(niche: Niche, archive: Archive, row: int, yardstick: Yardstick) -> float:
    dimension, share = len(niche.best.point), HOMING
    if niche.start.patient:
        share = CLOSE_HOMING
    elif niche.start.source == ROAM:
        share = max(HOMING, min(ROAM_HOMING, ROAM_VOLUME ** (1 / dimension)))
    way, root = archive.points[row] - niche.start.point, math.sqrt(dimension)
    limit = share * max(math.sqrt(way @ way), niche.start.step * root)
    # A ripple beside a local optimum may hold a better one.
    if archive.losses[row] > yardstick.threshold and not niche.sure:
        return min(limit, HOMING * float(archive.scales[row]) * root)
    return limit
