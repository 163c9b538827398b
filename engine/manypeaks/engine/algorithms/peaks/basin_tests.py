"""Decides when a niche must show that it is not in the basin of a known optimum.

A converged niche is tested before it is archived. A running niche is tested when it heads for a
better optimum, so that few trials are spent on finding that optimum again.
"""

import math
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks import ties
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins import admission
from manypeaks.engine.basins.admission import Verdict
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.evidence import Status
from manypeaks.engine.basins.hill_valley import FRACTIONS, HillValley
from manypeaks.engine.basins.noisy_hill_valley import NoisyHillValley
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import (
    MAXIMIN,
    PROMISING,
    RECOMBINATION,
    REFINEMENT,
    VALLEY_TRACE,
    Start,
)

APPROACH = 0.1
"""A niche is heading for an optimum once its distance has fallen to this share of what it was at
the start. A larger share saves trials, but misses optima that lie close to known ones."""
CLOSE_APPROACH = 0.04
"""The same share for a niche whose start has `approaches_closely` set."""
MAXIMIN_VOLUME = 0.02
MAXIMIN_APPROACH = 0.6
"""A maximin restart is judged sooner: once the ball around the optimum that it has reached holds
only MAXIMIN_VOLUME of the volume, or at most at this share of the distance."""
MAXIMIN_DESCENT_APPROACH = 0.3
"""A trust region's first steps are long and rough, so it has this share at most."""
UNAIMED = (0.02, 0.5)
"""Until it is within the first share of that distance, a trust region must also aim at the optimum.
In a box that is too wide, the optimum may be only one of many at the bottom of a funnel. The second
share holds once the zoom has measured the problem's own scale."""
AT_ONCE = 1.01
"""A recombinant is tested before it moves, because most lie on the slope of a parent's basin."""
TRACE_APPROACH = 0.25
"""A segment of a valley trace has fallen back once it is within this share of its length from the
optimum that it left."""
TRACE_GENERATIONS = 3
"""It is judged only after this many generations, because its first best point may lie anywhere."""
QUICK_PROBES = 2
"""The probes in a running niche's test. Few are enough, because a niche that is dropped in error
can be started again later."""
VALLEY_NEIGHBOURS = 12
"""An optimum that may lie in a valley is also tested against this many others that may."""
SAME_PLACE = 0.01
"""With hill-valley tests switched off, optima nearer than this many box widths count as one."""
CLEAR_LEAD = 1e4
"""Two optima clearly differ in loss if that is this many times their precision."""
RIPPLE_GAP = 2e-3
"""Two optima that are nearer than this many box widths prompt a survey for ripples."""
LUCK = 3.0
"""A noisy niche's best draw may be this many standard deviations better than its basin is."""
NEAR_BEST = 0.05
"""A probe that beats both ends of its test starts a niche, if it is within this share of the loss
scale from the best loss."""


class Neighbour(NamedTuple):
    """An archived optimum that a niche is to be tested against."""

    id: int
    probes: int
    """The number of probes that must find no hill for the two to share a basin."""


def next_neighbour(
    space: Space,
    niche: Niche,
    archive: Archive,
    settings: Settings,
    loss_scale: LossScale,
    thorough: bool,
) -> Neighbour | None:
    """Return an optimum whose basin the niche may be in, or None if no test is due.

    A `thorough` check takes the nearest optima. Otherwise only one that it is heading for counts.
    """
    if not len(archive):
        return None
    gaps = niche.start.distances_to(space, archive.points, niche.best.point)
    tests = settings.uses("hill-valley")
    if niche.start.source == REFINEMENT:
        gaps[archive.ids == niche.start.parent] = math.inf
    if thorough:
        return _neighbour_of_converged(niche, archive, gaps, tests, loss_scale)
    return _approached_optimum(space, niche, archive, gaps, loss_scale) if tests else None


def begin(
    number: int, niche: Niche, neighbour: Neighbour, archive: Archive, loss_scale: LossScale
) -> HillValley:
    """Return a test between the niche's best point and its neighbour, with `number` as its id.

    A hill must be higher than the precision of both ends. For a niche that converged without a
    model or a refinement, that is the spread of its recent losses.
    """
    row, accuracy = archive.row(neighbour.id), niche.finish.accuracy
    optimum, margin = archive.measured(row), loss_scale.given_tolerance or 0.0
    if loss_scale.noise:
        worse, better = sorted([niche.best, optimum], key=lambda each: -each.loss)
        noise = loss_scale.noise.at(worse.loss)
        error = noise / math.sqrt(worse.count if isinstance(worse, Mean) else 1)
        return NoisyHillValley(
            number, worse, better, margin, neighbour.probes, noise=noise, error=error
        )
    own = 0.0
    if accuracy:
        own = max(accuracy.precision, accuracy.roughness)
    elif niche.converged and not niche.model.confirmations:
        own = niche.convergence.loss_spread(niche.best.loss)
    floor = ties.PRECISIONS * max(own if own < math.inf else 0.0, archive.evidence[row].precision)
    margin = max(loss_scale.tolerance, floor)
    return admission.begin_test(number, niche.best, optimum, margin, neighbour.probes)


def judge(
    space: Space,
    niche: Niche,
    archive: Archive,
    test: HillValley,
    same: bool,
    loss_scale: LossScale,
) -> Verdict:
    """Give the verdict on a niche whose test has found that its ends share a basin, or not.

    Of two points that are about equally good, one that has been shown to be an optimum is kept.
    """
    neighbour, accuracy = niche.basin.neighbour, niche.finish.accuracy
    slack = loss_scale.precision(niche.best.loss)
    if accuracy and neighbour in archive:
        facts = archive.evidence[archive.row(neighbour)]
        if facts.status != Status.SHOWN:
            slack = -slack
        elif loss_scale.noise:
            slack = max(slack, loss_scale.uncertainty)
        else:
            slack = max(slack, facts.precision / 2)
        # The line between two points on a curved edge lies wholly in the region that fails.
        if not same and test.top() == math.inf:
            gap = space.distance(test.worse.point, test.better.point)
            reach = accuracy.resolution + facts.resolution
            same = gap <= (reach if loss_scale.noise else min(reach, SAME_PLACE))
    if (
        same
        and test.needed
        and neighbour in archive
        and _is_shallow_basin(niche, archive, loss_scale)
    ):
        return Verdict.DISTINCT
    return admission.judge(archive, neighbour, same, niche.best.loss, slack)


def may_be_ripples(space: Space, niche: Niche, test: HillValley, loss_scale: LossScale) -> bool:
    """Say whether a hill parts two optima that are so close that both may lie among ripples."""
    known = loss_scale.rippled or loss_scale.noise or loss_scale.given_tolerance is not None
    if known or not niche.converged or niche.finish.stage or test.top() == math.inf:
        return False
    move = space.offsets(test.better.point, test.worse.point)
    return not move[space.discrete].any() and 0 < math.sqrt(move @ move) < RIPPLE_GAP


def better_probe(space: Space, test: HillValley, loss_scale: LossScale) -> Start | None:
    """Return a start at a probe that beat both ends of its test, if it is good enough."""
    found = test.better_probe()
    if not (found and found.loss < loss_scale.best + loss_scale.share(NEAR_BEST)):
        return None
    line = space.offsets(test.better.point, test.worse.point)
    return Start(PROMISING, found.point, found.loss, 0.1 * math.sqrt(line @ line / len(line)))


def _is_shallow_basin(niche: Niche, archive: Archive, loss_scale: LossScale) -> bool:
    """Say whether the worse end of a test has a basin of its own, whose rim the probes missed.

    It does if the loss curves upwards all around it. A given tolerance may still merge it.
    """
    row, accuracy = archive.row(niche.basin.neighbour), niche.finish.accuracy
    facts, lead = archive.evidence[row], niche.best.loss - float(archive.losses[row])
    if not accuracy or loss_scale.given_tolerance or niche.finish.tied or facts.tied:
        return False
    isolated = niche.finish.isolated if lead > 0 else facts.isolated
    return bool(isolated) and abs(lead) > CLEAR_LEAD * max(accuracy.precision, facts.precision)


def _neighbour_of_converged(
    niche: Niche, archive: Archive, gaps: Vector, tests: bool, loss_scale: LossScale
) -> Neighbour | None:
    # A model that confirms the optimum also shows a smooth basin, so one neighbour is enough.
    finish = niche.finish
    count = 1 if niche.model.confirmations or finish.isolated else admission.NEIGHBOURS
    rows = admission.rows_to_test(archive, gaps, count)
    if finish.accuracy and not finish.isolated:
        # The other end of its own valley can be farther away than many other optima.
        flat = archive.evidence.column("isolated") == 0
        flat &= np.abs(archive.losses - niche.best.loss) <= loss_scale.tolerance
        nearest = admission.rows_to_test(archive, np.where(flat, gaps, math.inf), VALLEY_NEIGHBOURS)
        rows += [row for row in nearest if flat[row] and row not in rows]
    for row in rows:
        if (optimum := int(archive.ids[row])) in niche.basin.separated_from or gaps[
            row
        ] == math.inf:
            continue
        if not tests:
            return Neighbour(optimum, 0) if gaps[row] < SAME_PLACE else None
        if accuracy := niche.finish.accuracy:
            facts = archive.evidence[row]
            reach = accuracy.resolution + facts.resolution * (facts.status == Status.SHOWN)
            if gaps[row] <= min(reach, SAME_PLACE):
                return Neighbour(optimum, 0)
        close = gaps[row] < 0.1 * _radius(niche) and not isinstance(niche.best, Mean)
        return Neighbour(optimum, 1 if close else len(FRACTIONS))
    return None


def _approached_optimum(
    space: Space, niche: Niche, archive: Archive, gaps: Vector, loss_scale: LossScale
) -> Neighbour | None:
    """Return the nearest better optimum, if the running niche is heading for it."""
    luck = LUCK * loss_scale.noise.at(niche.best.loss) if loss_scale.noise else 0.0
    gaps[archive.losses > niche.best.loss + luck] = math.inf
    if niche.finish.stage:
        gaps[~archive.evidence.shown] = math.inf
    row = int(gaps.argmin())
    limit = _approach_distance(space, niche, archive, row, loss_scale)
    if gaps[row] >= limit or (optimum := int(archive.ids[row])) in niche.basin.separated_from:
        return None
    if niche.start.source == VALLEY_TRACE and optimum == niche.start.parent:
        return Neighbour(optimum, 0) if niche.convergence.generation >= TRACE_GENERATIONS else None
    descent = niche.trust_region
    if descent and descent.trials and gaps[row] > UNAIMED[niche.start.approach < math.inf] * limit:
        aimed = descent.predicts(space, archive.at(row))
        return Neighbour(optimum, QUICK_PROBES) if aimed else None
    if niche.model.accurate or niche.finish.stage:
        return Neighbour(optimum, QUICK_PROBES)
    # Among ripples every probe finds a hill. There a niche whose children lie as close as the
    # optimum does is taken to share its basin, with no probes.
    return Neighbour(optimum, 0) if _radius(niche) < limit else None


def _radius(niche: Niche) -> float:
    """Return the distance from the niche's mean within which a typical child lies."""
    cmsa, shape = niche.cmsa, 1.0 if niche.start.shape is None else niche.start.shape
    return cmsa.sigma * math.sqrt((cmsa.covariance.diagonal() / shape**2).max() * len(cmsa.mean))


def _approach_distance(
    space: Space, niche: Niche, archive: Archive, row: int, loss_scale: LossScale
) -> float:
    """Return the distance within which the niche counts as heading for this row's optimum."""
    dimension, share = len(niche.best.point), APPROACH
    if niche.start.approaches_closely:
        share = CLOSE_APPROACH
    elif niche.start.source == VALLEY_TRACE and archive.ids[row] == niche.start.parent:
        share = TRACE_APPROACH
    elif niche.start.source == RECOMBINATION and niche.best.loss == niche.start.loss:
        share = AT_ONCE
    elif niche.start.source == MAXIMIN:
        most = MAXIMIN_DESCENT_APPROACH if niche.trust_region else MAXIMIN_APPROACH
        share = max(APPROACH, min(most, MAXIMIN_VOLUME ** (1 / dimension)))
    [way] = niche.start.distances_to(space, archive.points[row][None], niche.start.point)
    limit = share * max(float(way), niche.start.sigma * (root := math.sqrt(dimension)))
    limit = min(limit, niche.start.approach * root)
    # A ripple beside a local optimum may hold a better one, so the niche may go closer to those.
    if archive.losses[row] > loss_scale.threshold and not niche.model.accurate:
        return min(limit, APPROACH * float(archive.scales[row]) * root)
    return limit
