"""Decides which points are refined, and when.

A point that may be wanted is refined at once. Any other is archived as a candidate, and the best
candidates are refined later, with a small share of the trials.
"""

import math
from collections.abc import Collection

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.convergence import BLOCKED_GENERATIONS
from manypeaks.engine.local.direct_search import DirectSearch
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import RECOMBINATION, REFINEMENT, Start

SHARES = (0.2, 0.03)
"""The share of all trials that may go to points that are not wanted: while fewer than
`FIRST_LOCAL` local optima are listed, and after that. A larger share lists more local optima, and
finds the best ones later."""
FIRST_LOCAL = 24
FEW_LOCAL = 5
MANY_BASINS = 32
"""With more than `MANY_BASINS` archived points, the smaller share holds from `FEW_LOCAL` on."""
ROUGH_COST = 120
"""A refinement in a basin that is not smooth is expected to cost this many trials a parameter."""
FEW_BASINS = 8
BESIDE = 0.02
"""Such a refinement has the larger share only while the archive has at most `FEW_BASINS` points,
and no better one lies within BESIDE·√D box widths. A slow one pauses to keep to its share."""
NEAR_BEST = 1e-3
"""A descent that ends within this share of the loss scale from a wanted loss may have stalled on
its way there, so it is refined at once."""
STALL_DEVIATIONS = 6.0
"""The same margin for a noisy descent, in standard deviations."""
BLOCKED_GAP = 1.0
"""A descent that was stopped by an edge may have this much further to go, as a share of the loss
scale."""


def may_be_wanted(loss: float, loss_scale: LossScale) -> bool:
    """Say whether a refinement that starts at this loss could well end at a wanted one."""
    margin = loss_scale.share(NEAR_BEST)
    if loss_scale.noise:
        margin = STALL_DEVIATIONS * loss_scale.noise.at(loss)
    return loss - margin <= loss_scale.threshold


def looks_final(start: Start, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a start is a recombinant of smooth optima that is about as good as they are."""
    near = start.loss - NEAR_BEST * loss_scale.depth <= loss_scale.threshold
    if start.source != RECOMBINATION or not near:
        return False
    best = (archive.losses <= loss_scale.threshold) & (archive.evidence.column("tied") == 0)
    return bool(best.any() and archive.evidence.column("smooth")[best].all())


def is_due(space: Space, niche: Niche, loss_scale: LossScale) -> bool:
    """Say whether a niche whose descent has ended is to be refined before it is archived."""
    if niche.finish.accuracy or niche.finish.abandoned:
        return False
    if niche.start.source == REFINEMENT and (niche.start.thorough or not niche.finish.stages):
        return True
    head_start = loss_scale.share(BLOCKED_GAP) if niche.convergence.blocked(space) else 0.0
    return may_be_wanted(niche.best.loss - head_start, loss_scale)


def may_wait(space: Space, niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a direct search has just begun, at a point that is merely the best so far."""
    search = niche.finish.stage
    if not isinstance(search, DirectSearch) or search.batch or niche.start.source == REFINEMENT:
        return False
    rivals = archive.losses <= niche.best.loss + loss_scale.share(NEAR_BEST)
    return not (rivals.any() or niche.convergence.blocked(space))


def resumes_at(archive: Archive, niche: Niche, spent: int) -> int:
    """Return the trial from which a slow refinement is within its share of what is `spent`."""
    overrun = spent - ROUGH_COST * len(niche.best.point)
    return max(0, round(overrun / _rough_share(archive, archive.row(niche.start.parent))))


def _rough_share(archive: Archive, row: int) -> float:
    """Return the share of all trials up to which a rough point that is not wanted is refined."""
    beside = archive.nearest_better[row] < BESIDE * math.sqrt(archive.points.shape[1])
    return SHARES[bool(beside) or len(archive) > FEW_BASINS]


def next_start(
    archive: Archive,
    loss_scale: LossScale,
    running: Collection[int],
    spent: int,
    trials: float,
    postponing: bool,
) -> Start | None:
    """Return a start at the best archived point that is due for refinement, or None.

    The points whose ids are in `running` are being refined. Points that are not wanted have had
    `spent` of the search's `trials`. While `postponing`, rough points are left for later.
    """
    statuses = archive.evidence.column("status")
    if not (open_ := statuses < Status.SHOWN).any():
        return None
    if archive.has_valley():
        open_ &= ~np.isin(archive.valleys, archive.valleys[~open_])
    if postponing:
        open_ &= statuses != Status.ROUGH
    for optimum in running:
        open_ &= archive.ids != optimum
    rows = np.flatnonzero(open_)
    if not len(rows := rows[np.argsort(archive.losses[rows], kind="stable")]):
        return None
    row, thorough = rows[0], True
    if not may_be_wanted(float(archive.losses[row]), loss_scale):
        local = int((archive.evidence.shown & (archive.losses > loss_scale.threshold)).sum())
        enough = FEW_LOCAL if len(archive) > MANY_BASINS else FIRST_LOCAL
        room = SHARES[local >= enough] * trials - spent
        rough_room = _rough_share(archive, row) * trials - spent
        if not (thorough := rough_room >= ROUGH_COST * archive.points.shape[1]):
            rows = rows[statuses[rows] != Status.ROUGH]
        if len(inherited := np.flatnonzero(open_ & (statuses == Status.INHERITED))) and room > 0:
            rows, thorough = inherited, True
        if room <= 0 or not len(rows) or (loss_scale.noise and not thorough):
            return None
        row = rows[0]
    found, sigma, parent = archive.at(row), archive.evidence[row].resolution, int(archive.ids[row])
    return Start(REFINEMENT, found.point, found.loss, sigma, parent=parent, thorough=thorough)


def facts_of(niche: Niche) -> Facts:
    """Return what a niche that has ended knows about its best point."""
    finish = niche.finish
    if accuracy := finish.accuracy:
        precision = max(accuracy.precision, accuracy.roughness)
        facts = Facts(Status.SHOWN, accuracy.resolution, precision, finish.depth)
        facts = facts._replace(
            isolated=finish.isolated, smooth=finish.smooth, level=finish.level, tied=finish.tied
        )
    else:
        status = (
            Status.ROUGH if finish.newton_failures or not is_smooth(niche) else Status.CANDIDATE
        )
        facts = Facts(status, niche.cmsa.max_std())
    return with_mean(facts, niche.best)


def with_mean(facts: Facts, result: Evaluated) -> Facts:
    """Return the facts with the number and the spread of the result's repeats, if it has any."""
    if not isinstance(result, Mean):
        return facts
    return facts._replace(repeats=result.count, deviation=result.deviation)


def is_smooth(niche: Niche) -> bool:
    """Say whether Newton steps are worth a try, after this niche's descent."""
    blocked = niche.convergence.blocked_for >= BLOCKED_GENERATIONS
    return not (niche.finish.abandoned or blocked) and bool(
        niche.model.accurate or niche.model.confirmations or not niche.convergence.generation
    )
