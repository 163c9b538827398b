"""Taboo regions, which keep a niche's children away from better optima and niches.

As in RS-CMSA-ESII (Ahrari and others, 2022), they are measured in standard deviations of the niche
that they repel, so they shrink as it converges.
"""

import math

import numpy as np

from manypeaks.engine.basins.archive import FIRST_TABOO, Archive
from manypeaks.engine.core.arrays import Mask, Matrix, squared_euclidean
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Filter
from manypeaks.engine.local.niche import Niche

SHRINK = 0.85
"""The regions shrink by this factor after each round of rejections, so that sampling always
ends."""
EXCLUSION_SHRINK = 0.97
"""The same factor for an exclusion radius, which is far wider than a taboo region."""


def outside(
    space: Space, niche: Niche, archive: Archive, others: list[Evaluated], threshold: float
) -> Filter | None:
    """Return a filter for the niche's children, or None if no region is within their range.

    `others` are the best points of the other running niches. A niche that still has an exclusion
    radius keeps that far from the optima whose loss is up to `threshold`, and ignores the taboo
    regions.
    """
    if niche.excludes_optima:
        best = archive.points[archive.losses <= threshold]
        return _beyond(space, best, niche.start.exclusion_radius)
    return _outside_regions(space, niche, archive, others)


def _beyond(space: Space, centres: Matrix, exclusion_radius: float) -> Filter:
    def allowed(children: Matrix, round_: int) -> Mask:
        radius = exclusion_radius * EXCLUSION_SHRINK**round_
        return np.asarray((space.squared_distances(children, centres) >= radius**2).all(axis=1))

    return allowed


def _outside_regions(
    space: Space, niche: Niche, archive: Archive, others: list[Evaluated]
) -> Filter | None:
    points, losses, radii = archive.points, archive.losses, archive.taboo_distances
    if others:
        points = np.concatenate([points, [other.point for other in others]])
        losses = np.concatenate([losses, [other.loss for other in others]])
        radii = np.concatenate([radii, [FIRST_TABOO] * len(others)])
    mean, max_std = niche.cmsa.mean, niche.cmsa.max_std()
    near = space.distances_to(points, mean) < max_std * (radii + 2 * math.sqrt(space.dimension))
    near &= losses < niche.best.loss
    if not near.any():
        return None
    whitening = niche.cmsa.whitening(space)
    points, radii = points[near], radii[near]
    centres = space.offsets(points, mean) @ whitening

    def allowed(children: Matrix, round_: int) -> Mask:
        if space.has_periods:
            # The short way from a child to a centre need not pass by the mean.
            squares = ((space.offsets(children[:, None], points) @ whitening) ** 2).sum(axis=2)
        else:
            squares = squared_euclidean(space.offsets(children, mean) @ whitening, centres)
        # A discrete child can sit exactly on a centre, so a tiny region counts as none.
        shrunk = radii * SHRINK**round_
        return np.asarray(((squares >= shrunk**2) | (shrunk < 0.01)).all(axis=1))

    return allowed
