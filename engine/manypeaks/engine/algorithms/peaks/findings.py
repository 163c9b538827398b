"""What `peaks` reports: each optimum once, and distinct candidates where it has not finished."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from manypeaks.engine.algorithms.peaks.sources import Sources
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import distances
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.loss_scale import Yardstick
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import WALK


def report(
    space: Space, archive: Archive, sources: Sources, niches: Iterable[Niche], yardstick: Yardstick
) -> Findings:
    sample = sources.sample
    if yardstick.typical == math.inf or not (len(archive) or sample.queue):
        sample, yardstick = copy.copy(sample), copy.copy(yardstick)
        sample.survey(space, archive)
        yardstick.typical = min(yardstick.typical, sample.typical)
    rows = archive.distinct()
    rows = rows[~np.isin(archive.losses[rows], sample.plateaus)]
    optima = [archive.at(row) for row in rows[~sources.valleys.suspect(archive, yardstick)[rows]]]

    leads = [(niche.best, niche.start.step) for niche in niches if niche.start.source != WALK]
    # Once a niche has ended in a known basin, a point that is merely promising may do the same.
    waiting = [] if archive.any_found_again() else sample.waiting(2 * MAX_CANDIDATES)
    for start in sources.urgent + waiting:
        leads.append((Evaluated(start.point, start.loss), start.step))
    candidates: list[Evaluated] = []
    for lead, step in sorted(leads, key=lambda each: each[0].loss):
        if lead.loss == math.inf or len(candidates) == MAX_CANDIDATES:
            break
        known = archive.points[archive.losses <= lead.loss + yardstick.tolerance]
        gaps = distances(np.vstack([known, *(each.point for each in candidates)]), lead.point)
        apart = gaps.min(initial=math.inf) > step * math.sqrt(space.dimension)
        if apart and lead.loss not in sample.plateaus:
            candidates.append(lead)
    return Findings(optima, candidates, yardstick.tolerance)
