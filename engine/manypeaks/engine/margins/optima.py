"""Gathers what the search knows about each optimum, for the estimate of its margins."""

import numpy as np

from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.ranking import Ranking
from manypeaks.engine.core.space import Space
from manypeaks.engine.margins.estimate import Trials
from manypeaks.engine.margins.nearby import NearbyTrials, limit_blocks

ROUGH_SHARE = 0.02
"""Where a basin is not smooth, changes below this share of the slack count as noise. A kink would
otherwise look like a huge curvature."""


def trials_of(
    space: Space, nearby: NearbyTrials, niches: Niches | None, ranking: Ranking | None
) -> Trials:
    """Return the kept trials in the user's units, with the names and the noise of their limits."""
    points, results = nearby.trials(space)
    limits, noise = [], np.empty(0)
    if ranking and ranking.names and len(points):
        starts, sides = limit_blocks(tuple(ranking.sizes))
        limits, noise = [ranking.names[side] for side in sides], np.zeros(len(sides))
        if isinstance(niches, Descents) and niches.floor:
            noise = np.maximum.reduceat(niches.floor.deviations[1:], starts)
    return Trials(
        space.values_at(points), results, limits, noise, bool(niches and niches.averaging)
    )


def scatter_at(
    space: Space, niches: Niches | None, values: Vector, loss: float, slack: float
) -> float:
    """Return the size of the noise, rounding or roughness of the loss around an optimum."""
    scatter = 4 * float(np.spacing(abs(loss)))
    if not (niches and len(niches.archive)):
        return scatter
    if niches.loss_scale.noise:
        return max(scatter, niches.loss_scale.noise.at(loss + slack))
    row = int(space.distances_to(niches.archive.points, space.point_at(values)).argmin())
    facts = niches.archive.evidence[row]
    return max(scatter, facts.precision / 4, 0.0 if facts.smooth else ROUGH_SHARE * slack)
