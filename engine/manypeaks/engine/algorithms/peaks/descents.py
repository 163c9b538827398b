"""Decides when a niche descends by a trust region, and when that descent ends.

A trust region needs about half the trials of CMSA-ES in a smooth basin, so a niche tries it first.
CMSA-ES takes over among ripples and kinks, and hands back if its surrogate becomes accurate.
"""

import math

import numpy as np

from manypeaks.engine.algorithms.peaks import ties
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import finishing
from manypeaks.engine.local.model_descent import (
    FIRST_RADIUS,
    FLATTEST,
    MOST_COORDINATES,
    ModelDescent,
)
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.start import BASIN_HOP, REFINEMENT, VALLEY_TRACE

SETTLED = 2
"""A descent reaches the bottom only after this many steps in a row have gone as predicted."""
BOTTOM = 0.01
"""Its last step must also be this share of the radius within which the curvature is the same. From
a smaller share, Newton steps need fewer stencils."""
FLOOR = 1e-8
"""It is on a valley's floor if a step gains this share of what the mean curvature would give."""
FLOOR_RADIUS = 0.1
"""Newton steps then begin at this share of the smooth radius, where they can see the valley."""
ULPS = 1e10
"""Across the radius at which Newton steps begin, the loss should rise by this many units in its
last place. Their first stencil sees a thousandth of that."""
WIDEST_HANDOVER = 1e-3
"""That rule widens the radius to at most this many box widths."""
POOR_GAIN = 0.01
"""It ends sooner once its whole region spans less than this share of its gap to a wanted loss."""
ALIKE_FLATNESS = (0.1, 1e-6)
"""A bowl's flatness may be the first share of the best optimum's, and is at least the second."""
SMOOTH_ERROR = 0.55
SHAPE_ERROR = 0.3
"""A model with errors below the first shows a smooth loss. Below the second, its shape is kept."""
EDGE_STEPS = 3
EDGE_RADIUS = 0.5
"""A smooth descent that has had `EDGE_STEPS` steps fail has met an edge. The direct search then
begins at `EDGE_RADIUS` times its radius, since CMSA-ES would only stall there."""
ROUGH_WIDENING = 4.0
MOST_WIDENING = 1000.0
"""Otherwise CMSA-ES goes on at the first multiple of the radius at which the loss became rough, so
that it averages over any ripples. That is at most the second multiple of the last radius."""
PLANES_RADIUS = 3.0
KINK_ERROR = 0.35
KINK_HALVINGS = (5, 3)
"""Cutting planes are tried at `PLANES_RADIUS` times the radius of a trust region that has given up,
or whose errors are above `KINK_ERROR` while its curvature has grown for the first number of
halvings. Once they have shown an optimum, they are tried after the second number in any case."""
RETRY = 10.0
"""After a descent has given up, another may begin once the niche is this many times smaller. The
factor is squared after each further failure."""
MOST_TRUST = 2.0
FORGIVEN = 0.2
"""A search counts the first descents that reach a bottom, less those that give up, up to
`MOST_TRUST`. While the count is below 0, each niche begins with CMSA-ES and adds `FORGIVEN`."""
SPARE = 2
"""Around a descent's best point, up to this many trials are under way for each spare worker,
and for each parameter. More save rounds of waiting, and cost trials."""
PLACED = 2e-7
"""A descent that needs a transform goes on until its steps are this many box widths, because the
power-law check that follows never moves its point."""
LEAST_FOLLOW_UP = 0.2
"""After a taboo descent, the first radius is at least this share of the usual one."""
RETEST = 8
"""A descent forgets its hill-valley verdicts after this many trials a parameter, since it moves."""


def begin(space: Space, niche: Niche, loss_scale: LossScale) -> bool:
    """Give the niche a trust region if that suits it now, and say whether it got one."""
    cmsa, model, start = niche.cmsa, niche.model, niche.start
    if (
        not model.surrogate
        or loss_scale.noise
        or space.has_levels
        or space.dimension > MOST_COORDINATES
        or niche.excludes_optima
        or start.source in (REFINEMENT, VALLEY_TRACE)
        or cmsa.max_std() >= niche.descend_below
    ):
        return False
    around = space, niche.best, cmsa.sigma, cmsa.covariance
    if not (niche.convergence.generation or start.source == BASIN_HOP):
        niche.trust_region = ModelDescent.start(*around)
    elif model.accurate and not model.warped:
        known = model.surrogate.points, model.surrogate.losses
        niche.trust_region = ModelDescent.among(*around, *known)
    if niche.trust_region:
        if loss_scale.power != 1:
            niche.trust_region.likely = [loss_scale.best, loss_scale.power]
        niche.trust_regions, niche.children, model.accurate = niche.trust_regions + 1, [], True
        model.reset()
    return bool(niche.trust_region)


def follow_up(space: Space, niche: Niche, loss_scale: LossScale) -> None:
    """End the niche's taboo descent, and descend the loss itself from where that has led."""
    leaving, niche.taboo_descent, cmsa = niche.taboo_descent, None, niche.cmsa
    assert leaving
    assert niche.model.surrogate
    share = leaving.descent.radius / (FIRST_RADIUS * math.sqrt(space.dimension) * cmsa.max_std())
    niche.best = leaving.best
    cmsa.move_to(niche.best, min(1.0, max(LEAST_FOLLOW_UP, share)))
    niche.model.surrogate.remember(worked := [e for e in leaving.results if e.loss < math.inf])
    if begin(space, niche, loss_scale):
        known = np.array([each.point for each in worked]), np.array([each.loss for each in worked])
        among = ModelDescent.among(space, niche.best, cmsa.sigma, cmsa.covariance, *known)
        if among and niche.trust_region:
            among.likely, niche.trust_region = niche.trust_region.likely, among


def needs(
    space: Space, niche: Niche, rng: np.random.Generator, outstanding: int, spare: int
) -> list[Check]:
    """Return the trust region's next trials, and some more if there are `spare` workers."""
    assert niche.trust_region
    checks = niche.trust_region.needs(space, rng, outstanding)
    if checks and (count := min(SPARE * spare, SPARE * space.dimension - outstanding)) > 0:
        checks += niche.trust_region.spare(space, rng, count)
    for check in checks:
        check.stage = -niche.trust_regions
    return checks


def review(space: Space, niche: Niche, archive: Archive, loss_scale: LossScale) -> None:
    """End the niche's trust region if it has reached the bottom, or has given up."""
    descent = niche.trust_region
    assert descent
    if descent.trials % (RETEST * space.dimension) == 0:
        niche.basin.separated_from = []
    tied = ties.ends_descent(niche, archive, loss_scale)
    if descent.by_gradients:
        if not tied:
            return
        descent.leave_gradients(space)
    if (
        (tied and _is_bowl(descent, loss_scale))
        or _is_poor(descent, loss_scale)
        or _has_arrived(niche, descent, archive, loss_scale)
    ):
        if on_floor := _is_on_floor(descent):
            niche.end_descent(
                max(descent.radius, FLOOR_RADIUS * descent.smooth_radius()), reshape=False
            )
        else:
            niche.end_descent(max(descent.radius, _least_radius(descent)), reshape=True)
        niche.finish.smooth_radius, niche.finish.bowl = (
            descent.smooth_radius(),
            _is_bowl(descent, loss_scale),
        )
        niche.convergence.converged, niche.model.confirmations = True, 1
        niche.model.warped = descent.warped and not on_floor
        niche.finish.curvature = None if descent.warped else descent.curvature
        niche.finish.slopes = descent.gradient
        niche.basin.separated_from = []
    elif descent.fails_often and descent.blocked >= EDGE_STEPS and descent.error < SMOOTH_ERROR:
        niche.end_descent(EDGE_RADIUS * descent.radius, reshape=False)
        niche.convergence.block(space)
        niche.model.accurate, niche.basin.separated_from = False, []
    elif descent.failed:
        widest = niche.cmsa.max_std() * math.sqrt(space.dimension)
        wanted = min(MOST_WIDENING * descent.radius, ROUGH_WIDENING * descent.rough_radius())
        niche.end_descent(min(widest, wanted), reshape=descent.error < SHAPE_ERROR)
        niche.model.accurate = False
        niche.descend_below = niche.cmsa.max_std() / RETRY ** min(8, 2 ** (niche.trust_regions - 1))
        if not descent.fails_often:
            finishing.begin_planes(space, niche, loss_scale, PLANES_RADIUS * descent.radius)
    elif _seems_kinked(descent, loss_scale):
        # The trust region goes on if they fail, since it can follow a cone.
        finishing.begin_planes(space, niche, loss_scale, PLANES_RADIUS * descent.radius)


def _seems_kinked(descent: ModelDescent, loss_scale: LossScale) -> bool:
    """Say whether to try cutting planes. They are not tried beside smooth optima or cones alone."""
    if descent.settled or descent.likely or (loss_scale.flatness < 1 and loss_scale.kinks <= 0):
        return False
    known = loss_scale.kinks > 0 and len(descent.scales) > KINK_HALVINGS[1]
    return known or descent.is_sharpening(KINK_ERROR, KINK_HALVINGS[0])


def _is_bowl(descent: ModelDescent, loss_scale: LossScale) -> bool:
    """Say whether the model rules out a valley. Under a guessed transform a curved one may pass."""
    flattest = max(ALIKE_FLATNESS[1], min(FLATTEST, ALIKE_FLATNESS[0] * loss_scale.flatness))
    return (bool(descent.likely) or not descent.warped) and descent.is_bowl(flattest)


def _is_poor(descent: ModelDescent, loss_scale: LossScale) -> bool:
    """Say whether the descent has come to rest far above a wanted loss."""
    if not descent.settled or descent.error > SMOOTH_ERROR:
        return False
    span = max(descent.gain, descent.rise())
    return span < POOR_GAIN * loss_scale.gap_to_best(descent.best.loss)


def _least_radius(descent: ModelDescent) -> float:
    """Return the radius below which the rounding of floats would hide the curvature."""
    if descent.warped or not (curvature := descent.mean_curvature()) > 0:
        return 0.0
    return min(WIDEST_HANDOVER, math.sqrt(ULPS * math.ulp(descent.best.loss) / curvature))


def _is_on_floor(descent: ModelDescent) -> bool:
    """Say whether the steps gain next to nothing though they stay long, as along a level valley."""
    return descent.gain < FLOOR * descent.mean_curvature() * descent.step**2


def _has_arrived(
    niche: Niche, descent: ModelDescent, archive: Archive, loss_scale: LossScale
) -> bool:
    if _is_on_floor(descent):
        return True
    if descent.warped:
        return descent.step < PLACED and descent.radius < 10 * PLACED
    if descent.settled < SETTLED or descent.step >= BOTTOM * descent.smooth_radius():
        return False
    return descent.failed or not ties.is_within_reach(niche, descent.gain, archive, loss_scale)
