"""Derives from the best optima which losses count as equally good.

Once one optimum has been shown, a descent that ends at its very loss needs no refinement: it would
be a rare chance for a search to stall just there. Such a point is refined later if that loss turns
out not to be the best.
"""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.evidence import Status
from manypeaks.engine.core.loss_scale import RELATIVE_TOLERANCE, LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.direct_search import DirectSearch
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.refinement import Accuracy

PRECISIONS = 1.9
"""Two optima tie if their losses differ by less than this many times the precision of either.
Rounded losses therefore tie if they are one step apart, but not two."""
VAGUE = (1e-2, 30.0)
"""An optimum's precision counts for at most this share of the best basin's depth, or this multiple
of the best optimum's precision. A poor optimum must not tie merely by being vague."""
ERRORS = 3.5
"""Two means may also differ by this many standard errors of their difference. With fewer, one of
several equal designs is too often listed as worse."""
LEAST_GAP = 0.15
"""A noisy optimum is taken to be at least this many standard deviations from its basin's bottom."""
NARROW = 1e-4
"""A descent can end in a tie only once its steps are below this many box widths."""
FURTHEST = 1e-3
"""A tied point is taken to be within this many box widths of its optimum, at most."""
THIN = 1e-6
"""A direct search stays long along an edge, so it must instead be this thin."""
ROUGH_SHARE = 0.25
"""Only this share of the uncertainty counts towards a tie. On a rough surface, all of it would
admit a point that lies above the ripples."""
CLOSE = 1e3
CLOSE_FROM = 8
"""From `CLOSE_FROM` parameters on, measuring the curvature costs more than descending from `CLOSE`
times the largest difference that is a tie."""
BOWLS_FROM = 3
"""From this many parameters on, a trust region reaches a tie sooner than Newton steps would end."""
WITHIN = 0.1
"""A search may end once it is within this share of the largest difference that is a tie."""
REACH = 100
"""It is on its way to a tie while its gap is less than this many times its last step's gain."""


def update(loss_scale: LossScale, archive: Archive, lowest_hill: float) -> None:
    """Set the `depth` and the `uncertainty` of the loss scale, once any optimum has been shown.

    `lowest_hill` is the lowest loss that has been seen on a hill beside one of the best optima.
    """
    evidence = archive.evidence
    if not len(rows := np.flatnonzero(evidence.shown & (evidence.column("tied") == 0))):
        return
    losses, errors = archive.losses[rows], evidence.errors[rows]
    precisions = np.maximum(evidence.column("precision"), LEAST_GAP * evidence.column("deviation"))
    best, precisions = int(losses.argmin()), precisions[rows]
    with np.errstate(over="ignore"):
        limit = max(VAGUE[0] * evidence[rows[best]].depth, VAGUE[1] * precisions[best])
        precisions = np.minimum(precisions, limit)
        margins = PRECISIONS * np.maximum(precisions, precisions[best])
        margins += ERRORS * np.hypot(errors, errors[best])
        tied = (losses - losses[best] <= margins) & (margins < math.inf)
    loss_scale.uncertainty = float(margins[tied].max(initial=0.0))
    depths = np.sort(evidence.column("depth")[rows[tied | (rows == rows[best])]])
    hill = max(0.0, lowest_hill - float(losses[best]))
    depth = min(float(depths[(len(depths) - 1) // 2]), hill)
    loss_scale.depth = depth if depth < math.inf else 0.0


def withdraw(loss_scale: LossScale, archive: Archive) -> None:
    """Make candidates of the points that were listed for a tie which no longer holds."""
    tied = archive.evidence.column("tied")
    if tied.any():
        broken = (tied != 0) & (archive.losses > loss_scale.best + 2 * _tie_limit(loss_scale))
        archive.evidence.column("status")[broken], tied[broken] = Status.CANDIDATE, False


def accuracy_by_tie(niche: Niche, archive: Archive, loss_scale: LossScale) -> Accuracy | None:
    """Return the accuracy of the best optimum, if the niche has come down to its loss."""
    if loss_scale.noise or niche.best.loss > loss_scale.best + _tie_limit(loss_scale):
        return None
    if not _has_searched(niche, archive, loss_scale):
        return None
    if not len(rows := np.flatnonzero(archive.evidence.shown)):
        return None
    row = int(rows[archive.losses[rows].argmin()])
    if archive.losses[row] > loss_scale.best + _tie_limit(loss_scale):
        return None
    # A higher loss lies further from the optimum, by the root of the ratio if it rises as a square.
    facts, excess = archive.evidence[row], niche.best.loss - float(archive.losses[row])
    further = math.sqrt(max(1.0, excess / facts.precision)) if facts.precision else 1.0
    return Accuracy(facts.precision, min(min(facts.resolution, NARROW) * further, FURTHEST))


def is_isolated(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a niche that has ended in a tie can be taken to lie in no valley.

    A trust region can take a curved floor for a bowl, so any sign of a valley outweighs that.
    """
    bowl = niche.finish.bowl and not (niche.finish.newton_failures or archive.has_valley())
    return bowl and best_is("isolated", archive, loss_scale)


def is_at_once(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a niche's start already ties with best optima that all lie in smooth bowls.

    The start has shown nothing of its own shape, and may be the image of any point with that loss.
    """
    best = archive.losses <= loss_scale.best + _tie_limit(loss_scale)
    bowl = archive.evidence.column("isolated")[best].all() and best_is(
        "smooth", archive, loss_scale
    )
    return bool(bowl) and _has_reached(niche, archive, loss_scale)


def ends_search(space: Space, niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether the niche's direct search has narrowed, and come down to a tie."""
    search = niche.finish.stage
    assert isinstance(search, DirectSearch)
    narrow = search.strategy.thickness() < THIN and not space.has_levels
    return narrow and _has_reached(niche, archive, loss_scale)


def _has_reached(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether the niche is so well within a tie that it need not go on."""
    limit = WITHIN * _tie_limit(loss_scale)
    shown = archive.losses[archive.evidence.shown].min(initial=math.inf)
    return bool(abs(niche.best.loss - shown) <= limit and shown <= loss_scale.best + limit)


def is_close(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether the niche's descent will reach a tie sooner than Newton steps would end."""
    if len(niche.best.point) < CLOSE_FROM or niche.cmsa.max_std() > 10 * NARROW:
        return False
    limit = _tie_limit(loss_scale)
    shown = archive.losses[archive.evidence.shown].min(initial=math.inf) <= loss_scale.best + limit
    return bool(shown) and niche.best.loss <= loss_scale.best + CLOSE * limit


def is_within_reach(niche: Niche, gain: float, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a trust region, whose last step had this gain, is on its way to a tie."""
    if len(niche.best.point) < BOWLS_FROM or not best_is("isolated", archive, loss_scale):
        return False
    limit, gap = _tie_limit(loss_scale), niche.best.loss - loss_scale.best
    return WITHIN * limit < gap < REACH * gain and limit > 0


def ends_descent(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether a trust region has come down to a tie with an isolated optimum."""
    if len(niche.best.point) < BOWLS_FROM or niche.best.loss > loss_scale.threshold:
        return False
    return _has_reached(niche, archive, loss_scale) and best_is("isolated", archive, loss_scale)


def _has_searched(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether the niche has come far enough for a tie to take the place of a refinement."""
    finish, dimension = niche.finish, len(niche.best.point)
    if finish.newton_failures or finish.stage:
        return True
    if not niche.converged:
        return False
    if finish.bowl and (dimension >= BOWLS_FROM or not niche.trust_regions):
        return best_is("isolated", archive, loss_scale)
    # With few parameters Newton steps cost little, and give more digits than a tie does.
    cheap = niche.model.accurate and not niche.model.warped and dimension < CLOSE_FROM
    return niche.cmsa.max_std() < NARROW and not cheap


def best_is(fact: str, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether this fact holds for all the optima of the best loss that have been refined."""
    best = archive.evidence.shown & (archive.losses <= loss_scale.best + _tie_limit(loss_scale))
    best &= archive.evidence.column("tied") == 0
    return bool(best.any() and (archive.evidence.column(fact)[best] != 0).all())


def _tie_limit(loss_scale: LossScale) -> float:
    """Return how far above the best loss a descent may end, and still tie with it."""
    derived = max(ROUGH_SHARE * loss_scale.uncertainty, RELATIVE_TOLERANCE * loss_scale.depth)
    return min(loss_scale.tolerance, derived) / 2
