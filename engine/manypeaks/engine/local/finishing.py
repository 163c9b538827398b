"""Takes a niche from the end of its descent to a point that has been shown to be an optimum.

An exact objective gets `QuasiNewton` where the basin is smooth, `PowerLawCheck` where it is a power
of a smooth one, `CuttingPlanes` where smooth pieces meet in a corner, and `DirectSearch` where all
those fail. A `RippleSurvey` may come first, and a poll of its discrete coordinates follows. A noisy
one gets `ResponseSurface`, and then repeats.
"""

import math

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.loss_scale import REFINED_PRECISION, LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.convergence import NARROWED
from manypeaks.engine.local.cutting_planes import MOST_COORDINATES, CuttingPlanes
from manypeaks.engine.local.direct_search import EDGE_STD, FIRST_STD, DirectSearch
from manypeaks.engine.local.level_poll import LevelPoll
from manypeaks.engine.local.niche import Niche, Stage
from manypeaks.engine.local.power_law import PowerLawCheck
from manypeaks.engine.local.quadratic import FULL_UP_TO
from manypeaks.engine.local.quasi_newton import FIRST_SPACING, QuasiNewton
from manypeaks.engine.local.refinement import Accuracy, Check, Refinement
from manypeaks.engine.local.repeats import Repeats
from manypeaks.engine.local.response_surface import ResponseSurface
from manypeaks.engine.local.ripples import RippleSurvey
from manypeaks.engine.local.start import REFINEMENT, VALLEY_TRACE

FIRST_REPEATS = 4
"""A noisy niche's best point is repeated this often, to learn whether it is worth refining."""
FINAL_REPEATS = 24
"""A noisy optimum is listed with the mean of at least this many repeats. More tell closer designs
apart, at a cost for every optimum."""
NEWTON_RETRY = 30
"""After Newton steps have failed, they are tried again once the niche is this many times smaller.
The factor is squared after each further failure."""
PROGRESS_TRIALS = 25
LEAST_PROGRESS = 0.05
"""A direct search is stopped if `PROGRESS_TRIALS`·D trials close less than `LEAST_PROGRESS` of its
gap to a wanted loss. Its point is then a candidate, and may be refined later."""
DEPTH_RADII = 10
"""A basin's depth is taken to be this many times the rise across the niche that found it."""
LEAST_RADIUS = 0.01
"""For that purpose, a niche's radius is at least this share of its first step size."""
LEVEL = (0.1, 0.5)
"""An optimum lies on a level stretch if its place is less certain than this many box widths: for an
exact objective, and for a noisy one."""
WIDEST_STENCIL = 0.015
"""Among ripples, the first stencil reaches at most this many box widths."""
SMOOTH_SHARE = 1e-2
"""Newton steps that fail only at this share of the niche's radius have still measured the depth."""
USUAL_POWERS = (1 / 3, 0.5, 2 / 3, 1.0, 2.0, 4.0)
"""The power that a check has fitted is rounded to one of these."""
PLANES_RETRY = 100
"""After cutting planes have failed, they may be tried again at this many times finer a scale."""
LEAST_PLANES = 1e-5
"""After a descent they begin at this radius or more, in box widths."""
MOST_KINK_TRUST = 2.0
KINKS_FORGIVEN = 0.1
"""`LossScale.kinks` is at most the first number. While it is as far below 0, each chance to use
cutting planes is passed over, and adds the second."""


def needs(space: Space, niche: Niche, rng: np.random.Generator, outstanding: int) -> list[Check]:
    """Return the trials that the niche's current stage needs."""
    assert niche.finish.stage
    checks = niche.finish.stage.needs(space, rng, outstanding)
    for check in checks:
        check.stage = niche.finish.stages
    return checks


def begin_newton(space: Space, niche: Niche, loss_scale: LossScale) -> bool:
    """Hand the niche to `QuasiNewton`, unless that has just failed. Say whether it was done."""
    cmsa = niche.cmsa
    if loss_scale.noise or space.discrete.all() or cmsa.max_std() >= niche.finish.newton_below:
        return False
    if _begin_survey(space, niche, loss_scale, smooth=True):
        return True
    enough = _enough(niche, loss_scale)
    newton = QuasiNewton.start(space, niche.best, cmsa.sigma, cmsa.covariance, enough)
    newton.ripples = niche.finish.roughness or 0.0
    _begin(niche, newton)
    if niche.model.surrogate:
        newton.digits.note(niche.model.surrogate.losses[-12:].tolist())
    return True


def begin_planes(space: Space, niche: Niche, loss_scale: LossScale, radius: float) -> bool:
    """Hand the niche to `CuttingPlanes` at this radius, if they may suit. Say whether they do."""
    finish = niche.finish
    if (
        loss_scale.noise
        or loss_scale.rippled
        or space.has_levels
        or space.dimension > MOST_COORDINATES
        or niche.best.loss == math.inf
        or niche.convergence.blocked(space)
        or niche.start.source == VALLEY_TRACE
        or radius >= finish.planes_below
    ):
        return False
    if loss_scale.kinks <= -MOST_KINK_TRUST:
        loss_scale.kinks, finish.planes_below = loss_scale.kinks + KINKS_FORGIVEN, 0.0
        return False
    finish.planes_below = radius / PLANES_RETRY
    enough = REFINED_PRECISION * (loss_scale.given_tolerance or 0.0)
    _begin(niche, CuttingPlanes.start(space, niche.best, radius, enough))
    return True


def begin_repeats(niche: Niche) -> None:
    """Replace the lucky draw at a noisy niche's best point with a mean."""
    _begin(niche, Repeats(niche.best.point, FIRST_REPEATS))


def survey_along(space: Space, niche: Niche, move: Vector) -> None:
    """Look for ripples once more, in the direction of this move."""
    survey = RippleSurvey.start(space, niche.best, niche.start.shape, smooth=False)
    survey.aim(space, move)
    niche.finish.roughness = 0.0
    _begin(niche, survey)


def begin(space: Space, niche: Niche, loss_scale: LossScale, smooth: bool) -> None:
    """Refine the best point of a niche whose descent has ended. Its basin may be `smooth`."""
    cmsa, best = niche.cmsa, Evaluated(niche.best.point, niche.best.loss)
    if niche.finish.depth == math.inf:
        niche.finish.depth = DEPTH_RADII * niche.convergence.rise(niche.start, best.loss)
    # A model with no cross terms is seldom accurate, so it says nothing about smoothness.
    smooth |= space.dimension > FULL_UP_TO and not niche.convergence.blocked(space)
    if loss_scale.noise:
        noise = loss_scale.noise.at(best.loss)
        _begin(niche, ResponseSurface.start(space, best, cmsa.sigma, cmsa.covariance, noise))
    elif space.discrete.all():
        _begin(niche, LevelPoll.start(space, best))
    elif not (
        _begin_survey(space, niche, loss_scale, smooth)
        or _begin_power_law(space, niche, loss_scale)
        or (smooth and begin_newton(space, niche, loss_scale))
        or begin_planes(space, niche, loss_scale, max(LEAST_PLANES, 10 * cmsa.max_std()))
    ):
        enough = _enough(niche, loss_scale)
        widest = EDGE_STD if niche.convergence.blocked(space) else FIRST_STD
        ripples = niche.finish.roughness or 0.0
        _begin(
            niche,
            DirectSearch.start(space, best, cmsa.sigma, cmsa.covariance, enough, widest, ripples),
        )


def observe(space: Space, niche: Niche, check: Check, loss_scale: LossScale) -> None:
    """Pass a result to the niche's stage. If that ends, begin the next stage, if there is one."""
    finish, stage = niche.finish, niche.finish.stage
    if not stage or check.stage != finish.stages:
        return
    stage.observe(space, check)
    if isinstance(stage, Repeats):
        if stage.done:
            _end_repeats(niche, stage, loss_scale)
        return
    niche.best = stage.best
    if check.loss < (finish.lowest or stage.best).loss and not loss_scale.noise:
        finish.lowest = Evaluated(check.point, check.loss)
    _review(space, niche, stage, loss_scale)


def _review(space: Space, niche: Niche, stage: Refinement, loss_scale: LossScale) -> None:
    """End the refinement if it has shown its point, has failed to, or is not worth going on."""
    finish = niche.finish
    if isinstance(stage, QuasiNewton | PowerLawCheck) and stage.failed:
        finish.stage = None
        niche.best = min(stage.best, finish.lowest or stage.best, key=lambda each: each.loss)
        if isinstance(stage, QuasiNewton):
            _leave_newton(space, niche, stage)
    elif isinstance(stage, CuttingPlanes) and (stage.failed or stage.accuracy):
        _end_planes(space, niche, stage, loss_scale)
    elif isinstance(stage, RippleSurvey) and stage.height is not None:
        _end_survey(space, niche, stage, loss_scale)
    elif isinstance(stage, LevelPoll) and stage.improved:
        niche.resume(space, level_changed=True)
    elif isinstance(stage, ResponseSurface) and stage.accuracy and _is_vague(stage):
        finish.abandoned = True
        begin_repeats(niche)
    elif isinstance(stage, ResponseSurface) and stage.flat:
        finish.stage, niche.best = None, Evaluated(stage.best.point, math.inf)
    elif stage.accuracy:
        _end_refinement(space, niche, stage, stage.accuracy)
        _note_shape(stage, loss_scale)
    elif isinstance(stage, DirectSearch) and _is_hopeless(space, niche, loss_scale):
        finish.stage, finish.abandoned = None, True


def _begin(niche: Niche, stage: Stage) -> None:
    niche.finish.stage, niche.finish.lowest, niche.children = stage, None, []
    niche.finish.stages += 1
    niche.model.reset()


def _begin_survey(space: Space, niche: Niche, loss_scale: LossScale, smooth: bool) -> bool:
    """Look for ripples, unless the first survey found none or a tolerance says what is a ridge."""
    needless = loss_scale.rippled is False or loss_scale.given_tolerance is not None
    if needless or niche.finish.roughness is not None or niche.convergence.blocked(space):
        return False
    _begin(niche, RippleSurvey.start(space, niche.best, niche.start.shape, smooth))
    return True


def _end_survey(space: Space, niche: Niche, survey: RippleSurvey, loss_scale: LossScale) -> None:
    finish, cmsa = niche.finish, niche.cmsa
    again, finish.stage, finish.roughness = finish.roughness is not None, None, survey.height
    loss_scale.rippled = bool(loss_scale.rippled or survey.height)
    if survey.height:
        # The shape and the size that the niche has learned are only those of one ripple.
        spreads = np.where(space.discrete, survey.shape.max(), survey.shape) / survey.shape.max()
        cmsa.covariance = np.diag(spreads**2)
        cmsa.sigma = min(WIDEST_STENCIL, survey.reach) / FIRST_SPACING / math.sqrt(len(spreads))
        finish.newton_below, finish.bowl, finish.smooth_radius = math.inf, False, 0.0
        finish.curvature, finish.isolated = None, False
        niche.convergence.converged, niche.model.warped = True, False
        finish.accuracy, finish.tied = None, False
    elif again:
        return
    if niche.converged:
        begin(space, niche, loss_scale, survey.smooth or bool(survey.height))
    else:
        begin_newton(space, niche, loss_scale)


def _begin_power_law(space: Space, niche: Niche, loss_scale: LossScale) -> bool:
    if not niche.model.warped or niche.convergence.blocked(space):
        return False
    cmsa, niche.model.warped = niche.cmsa, False
    enough = _enough(niche, loss_scale)
    if check := PowerLawCheck.start(space, niche.best, cmsa.sigma, cmsa.covariance, enough):
        _begin(niche, check)
    return bool(check)


def _end_planes(space: Space, niche: Niche, planes: CuttingPlanes, loss_scale: LossScale) -> None:
    finish = niche.finish
    if not planes.accuracy:
        finish.stage, loss_scale.kinks = None, loss_scale.kinks - 1
        niche.cmsa.move_to(niche.best, 1.0)
        if (descent := niche.trust_region) and niche.best.loss < descent.best.loss:
            descent.go_on_from(space, niche.best, planes.radius)
        return
    if niche.trust_region:
        niche.end_descent(planes.radius, reshape=True)
    loss_scale.kinks = min(MOST_KINK_TRUST, max(0.0, loss_scale.kinks) + 1)
    finish.depth = DEPTH_RADII * planes.slope * NARROWED * niche.start.sigma
    finish.isolated, finish.curvature = True, None
    _end_refinement(space, niche, planes, planes.accuracy)
    # The trough of a jagged ripple is a corner too.
    if _begin_survey(space, niche, loss_scale, smooth=False):
        finish.roughness = 0.0


def _end_refinement(space: Space, niche: Niche, stage: Stage, accuracy: Accuracy) -> None:
    finish = niche.finish
    finish.accuracy, finish.stage = finish.accuracy or accuracy, None
    if isinstance(stage, QuasiNewton):
        # A niche that was already tiny when Newton steps began says little about the depth.
        radius = max(stage.radius, LEAST_RADIUS * niche.start.sigma, finish.smooth_radius)
        finish.depth = DEPTH_RADII * stage.depth * (radius / stage.radius) ** 2
        finish.smooth, finish.isolated, finish.level = True, stage.isolated, not stage.curved
        if not space.has_levels:
            finish.curvature = stage.curvature
            finish.slopes = stage.model.gradient / stage.model.scales
    elif not isinstance(stage, LevelPoll):
        finish.level = accuracy.resolution > LEVEL[isinstance(stage, ResponseSurface)]
    finish.isolated |= isinstance(stage, PowerLawCheck) and not space.has_levels
    if isinstance(stage, ResponseSurface):
        _begin(niche, Repeats(niche.best.point, FINAL_REPEATS))
    elif space.has_levels and not isinstance(stage, LevelPoll):
        _begin(niche, LevelPoll.start(space, niche.best))
    niche.convergence.converged, niche.basin.separated_from = True, []


def _note_shape(stage: Refinement, loss_scale: LossScale) -> None:
    """Note what a refinement has shown of the best basin, which others are likely to resemble."""
    if stage.best.loss > loss_scale.best + loss_scale.tolerance:
        return
    if isinstance(stage, PowerLawCheck):
        loss_scale.power = min(USUAL_POWERS, key=lambda each: abs(math.log(stage.power / each)))
    elif isinstance(stage, QuasiNewton):
        bends = np.abs(np.linalg.eigvalsh(stage.curvature))
        loss_scale.power = 1.0
        loss_scale.flatness = float(bends.min() / bends.max()) if stage.isolated else 1.0


def _end_repeats(niche: Niche, repeats: Repeats, loss_scale: LossScale) -> None:
    assert loss_scale.noise
    mean = repeats.mean(loss_scale.noise.at(niche.best.loss))
    niche.finish.stage, niche.best = None, mean or Evaluated(repeats.point, math.inf)
    if mean:
        loss_scale.noise.learn(mean)


def _is_vague(surface: ResponseSurface) -> bool:
    """Say whether a regression has run out of patience, and so has not shown its point."""
    return not surface.flat and bool(
        surface.accuracy and surface.accuracy.precision > surface.noise > 0
    )


def _is_hopeless(space: Space, niche: Niche, loss_scale: LossScale) -> bool:
    """Count a result, and say whether to stop a search that is too slow to reach a wanted loss.

    The refinement of an archived candidate goes on, since it is there to show a local optimum.
    """
    finish, loss = niche.finish, niche.best.loss
    finish.checks += 1
    if finish.checks < PROGRESS_TRIALS * space.dimension:
        return False
    gain, finish.checks, finish.milestone = finish.milestone - loss, 0, loss
    finish.slow = gain < LEAST_PROGRESS * (loss - loss_scale.threshold)
    return finish.slow and niche.start.source != REFINEMENT


def _leave_newton(space: Space, niche: Niche, newton: QuasiNewton) -> None:
    """Give the search back to CMSA-ES, at the finest scale at which the basin seemed smooth."""
    finish, cmsa = niche.finish, niche.cmsa
    finish.newton_failures += 1
    if newton.smooth_to < SMOOTH_SHARE * newton.radius and finish.depth == math.inf:
        finish.depth = float(abs(newton.measured.trace())) * newton.radius**2 / 2
    finish.newton_below = cmsa.max_std() / NEWTON_RETRY ** min(8, 2 ** (finish.newton_failures - 1))
    cmsa.move_to(niche.best, min(1.0, max(0.1, newton.smooth_to / newton.radius)))
    if not niche.converged:
        niche.resume(space, level_changed=False)


def _enough(niche: Niche, loss_scale: LossScale) -> float:
    return loss_scale.enough(DEPTH_RADII * niche.convergence.rise(niche.start, niche.best.loss))
