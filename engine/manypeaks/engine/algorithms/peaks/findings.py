"""What `peaks` reports: each optimum once, and distinct candidates where it has not finished."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from manypeaks.engine.algorithms.peaks.sources import Sources
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.candidates import Unfinished, distinct_candidates
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import VALLEY_TRACE


def report(
    space: Space, archive: Archive, sources: Sources, niches: Iterable[Niche], loss_scale: LossScale
) -> Findings:
    """Return the findings of a search in this state, which it does not change.

    A valley is listed once. An optimum is held back if it lies on a plateau, or if it may belong to
    a known valley and has not been traced yet.
    """
    sample = sources.sample
    # Early in a search the sample has not been analysed. Doing so on a copy leaves the search as it
    # was, so that asking for a report cannot change the points that it visits.
    if loss_scale.typical == math.inf or not (len(archive) or sample.queue):
        sample, loss_scale = copy.copy(sample), copy.copy(loss_scale)
        sample.analyse(space, archive)
        loss_scale.typical = min(loss_scale.typical, sample.typical)
    rows = archive.distinct()
    rows = rows[~np.isin(archive.losses[rows], sample.plateaus)]
    optima = [archive.at(row) for row in rows[~sources.valleys.suspect(archive, loss_scale)[rows]]]

    root = math.sqrt(space.dimension)
    searches = [
        Unfinished(niche.best, niche.start.sigma * root)
        for niche in niches
        if niche.start.source != VALLEY_TRACE
    ]
    # Once a niche has ended in a known basin, a point that is merely promising may do the same.
    waiting = [] if archive.any_found_again() else sample.waiting(2 * MAX_CANDIDATES)
    for start in sources.priority_starts + waiting:
        searches.append(Unfinished(Evaluated(start.point, start.loss), start.sigma * root))
    tolerance = loss_scale.tolerance
    candidates = distinct_candidates(
        searches, archive.optima(), space.distances_to, tolerance, sample.plateaus
    )
    return Findings(optima, candidates, tolerance)
