"""What is reported: each optimum that has been shown once, and distinct candidates."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.peaks.sources import Sources
from manypeaks.engine.algorithms.peaks.valleys import on_a_shelf
from manypeaks.engine.basins.candidates import Unfinished, distinct_candidates
from manypeaks.engine.basins.unseen import estimate
from manypeaks.engine.core.arrays import Mask
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.unseen import Unseen
from manypeaks.engine.local.start import VALLEY_TRACE

APART = 0.05
"""An unfinished search may be a new optimum if it is this many box widths from each listed one."""


def report(space: Space, search: Niches, sources: Sources) -> Findings:
    """Return the findings of `peaks` in this state, which it does not change.

    An optimum is held back if it may belong to a known valley and has not been traced yet.
    """
    sample, archive, loss_scale = sources.sample, search.archive, search.loss_scale
    # Early in a search the sample has not been analysed. Doing so on a copy leaves the search as it
    # was, so that asking for a report cannot change the points that it visits.
    if loss_scale.typical == math.inf or not (len(archive) or sample.queue):
        sample, loss_scale = copy.copy(sample), copy.copy(loss_scale)
        sample.analyse(space, archive)
        loss_scale.typical = min(loss_scale.typical, sample.typical)
    # Once a niche has ended in a known basin, a point that is merely promising may do the same.
    waiting = [] if archive.any_found_again() else sample.waiting(2 * MAX_CANDIDATES)
    others = [
        Unfinished(Evaluated(start.point, start.loss), start.sigma * math.sqrt(space.dimension))
        for start in sources.priority_starts + waiting
    ]
    held_back = sources.valleys.unlisted(space, archive, loss_scale)
    return of_niches(space, search, loss_scale, others, held_back, sample.plateaus)


def unseen(space: Space, search: Niches, paused: list[Evaluated], sampled: float) -> Unseen:
    """Estimate the wanted optima that are not listed.

    `paused` has the points of idle descents, and `sampled` is as for `estimate`.
    """
    archive, scale = search.archive, search.loss_scale
    listed, within = archive.evidence.listed, archive.losses <= scale.threshold
    unlisted = within & ~np.isin(archive.valleys, archive.valleys[listed])
    # A niche that is still descending is nearly always on its way to a known optimum.
    refining = [each.best for each in search.niches.values() if each.finish.stage]
    unsettled = int(unlisted.sum()) + sum(
        bool((space.distances_to(archive.points[listed], each.point) > APART).all())
        for each in refining + paused
        if each.loss <= scale.threshold
    )
    has_best = (archive.losses[listed] <= scale.best + scale.tolerance).any()
    return estimate(archive, within & listed, max(unsettled, not has_best), sampled)


def of_niches(
    space: Space,
    search: Niches,
    loss_scale: LossScale,
    others: list[Unfinished],
    held_back: Mask,
    plateaus: Sequence[float],
) -> Findings:
    """Return the archive's optima, and candidates from it, from the niches and from `others`.

    A valley is listed once. A point on one of the `plateaus` is not listed, and nor is a row of the
    archive that is marked in `held_back`.
    """
    archive, root = search.archive, math.sqrt(space.dimension)
    listed = archive.evidence.listed & ~on_a_shelf(archive, loss_scale)
    # The tolerance may have narrowed since a tie was last checked.
    listed &= (archive.evidence.column("tied") == 0) | (archive.losses <= loss_scale.threshold)
    rows = archive.distinct(listed)
    rows = rows[~np.isin(archive.losses[rows], plateaus) & ~held_back[rows]]
    optima = [archive.measured(row) for row in rows]

    searches = others + [
        Unfinished(niche.best, niche.start.sigma * root)
        for niche in search.niches.values()
        if niche.start.source != VALLEY_TRACE
    ]
    unlisted = archive.distinct(~np.isin(archive.valleys, archive.valleys[listed]))
    for row in unlisted[np.argsort(archive.losses[unlisted], kind="stable")[: 2 * MAX_CANDIDATES]]:
        searches.append(Unfinished(archive.measured(row), archive.evidence[row].resolution * root))
    if best := search.best_mean():
        # A result that seems to beat the best mean has not been repeated enough to be believed.
        searches = [each for each in searches if each.best.loss >= best.loss]
    known = [archive.at(row) for row in np.flatnonzero(listed).tolist()]
    tolerance = loss_scale.tolerance
    if best and loss_scale.given_tolerance is None and not listed.any():
        tolerance = max(tolerance, best.error)
    candidates = distinct_candidates(searches, known, space.distances_to, tolerance, plateaus)
    window = loss_scale.wanted_within
    if loss_scale.window is None:
        window = max(window, tolerance)
    noise = loss_scale.noise.at(loss_scale.best) if loss_scale.noise else None
    return Findings(optima, candidates, tolerance, window, best, noise)
