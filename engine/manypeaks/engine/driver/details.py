"""Adds the margins and the estimate of unseen optima to a report.

They are kept apart from `Search.report`, which a stopping rule may call at every step.
"""

import math
from dataclasses import replace

import numpy as np

from manypeaks.engine.algorithms.peaks import findings
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.space import Space
from manypeaks.engine.core.unseen import NOT_ESTIMATED, Unseen
from manypeaks.engine.driver.limit_log import TOUCHING
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.engine.driver.search import Search
from manypeaks.engine.margins.estimate import margins_of, unknown_margins
from manypeaks.engine.margins.images import margins_of_image
from manypeaks.engine.margins.nearby import MAX_OPTIMA
from manypeaks.engine.margins.surroundings import KeptTrials


def detailed_report(search: Search) -> Report:
    """Return the search's report, with the margins of its optima and with `unseen`."""
    report = search.report()
    return replace(report, optima=_with_margins(search, report), unseen=unseen_in(search))


def unseen_in(search: Search) -> Unseen:
    """Return the estimate of unseen optima alone, which is quick enough for every step."""
    if not isinstance(algorithm := search.algorithm, Peaks):
        return NOT_ESTIMATED
    if not (search.best and search.feasible(search.best.loss)):
        return Unseen("too early")
    if search.exhausted and not search.pending:
        return Unseen("probably all found", 0.0)
    if not isinstance(algorithm, Descents):
        return findings.unseen(search.space, algorithm, [], algorithm.sources.sample.drawn)
    # A model of the outputs sees a basin from afar, so it needs no dense sample.
    paused = [each.best for each in algorithm.attempts.values() if each.paused]
    return findings.unseen(search.space, algorithm, paused, math.inf)


def estimates_unseen(algorithm: str) -> bool:
    """Say whether the algorithm of this name can estimate the unseen optima."""
    return ALGORITHMS.get(algorithm) is Peaks


def _with_near_limits(space: Space, optimum: Optimum) -> Optimum:
    """Name among `at_limits` each constraint that the least drift of a real parameter would break.

    A search on rounded outputs stops a few digits short of a limit, which is still what holds it.
    """
    names, point = dict.fromkeys(optimum.at_limits), space.point_at(optimum.x)
    for position in space.free[~space.discrete].tolist():
        margin = optimum.margins[position] if optimum.margins else None
        for sign, drift in ((-1, margin.down), (1, margin.up)) if margin else ():
            if drift and drift.constraint and drift.constraint not in names:
                moved = optimum.x.copy()
                moved[position] += sign * drift.distance
                if space.distance(space.point_at(moved), point) <= TOUCHING:
                    names[drift.constraint] = None
    return replace(optimum, at_limits=tuple(names))


def _with_margins(search: Search, report: Report) -> list[Optimum]:
    if not (report.best and report.optima):
        return report.optima
    ranking = search.assessor.ranking if search.assessor else None
    kept = KeptTrials(search.space, search.nearby, search.refiner, ranking)
    optima, unexplored = [], []
    for rank, each in enumerate(report.optima[:MAX_OPTIMA]):
        slack = max(0.0, report.window - search.sign * (each.value - report.best.value))
        around = kept.around(each.x, search.sign * each.value, slack)
        optima.append(_with_near_limits(search.space, replace(each, margins=margins_of(around))))
        unexplored += [rank] * (not len(around.offsets))
    if not search.assessor:
        unexplored = _give_images_margins(search, optima, unexplored)
        parents = [each for rank, each in enumerate(optima) if rank not in unexplored]
        for rank in unexplored:
            optima[rank] = _as_recombinant(optima[rank], parents, report.tolerance)
    unknown = unknown_margins(search.space)
    return optima + [replace(each, margins=unknown) for each in report.optima[MAX_OPTIMA:]]


def _give_images_margins(search: Search, optima: list[Optimum], unexplored: list[int]) -> list[int]:
    """Give margins to the `unexplored` optima that are images of others, and return the rest."""
    space, algorithm = search.space, search.algorithm
    if not (unexplored and isinstance(algorithm, Peaks)) or space.summed:
        return unexplored
    points, left = space.point_at(np.array([each.x for each in optima])), set(unexplored)
    sources = [rank for rank in range(len(optima)) if rank not in left]
    for rank in sources:
        source = optima[rank]
        for symmetry in algorithm.sources.symmetries.known:
            gaps = space.distances_to(points, symmetry.apply(space, points[rank]))
            if (image := int(gaps.argmin())) in left and gaps[image] < TOUCHING and source.margins:
                at = optima[image].x
                margins = margins_of_image(space, symmetry, source.x, source.margins, at)
                optima[image] = replace(optima[image], margins=margins)
                left.remove(image)
                sources.append(image)
    return sorted(left)


def _as_recombinant(optimum: Optimum, parents: list[Optimum], tolerance: float) -> Optimum:
    """Give each parameter the margin that it has in an equal optimum with its very value.

    A recombinant that ties with its parents is listed with no trial beside it. The tie shows that
    the parts which it took from each do not interact, so each part keeps its margins.
    """
    margins = list(optimum.margins or ())
    for parent in reversed(parents):
        if parent.margins and abs(parent.value - optimum.value) <= tolerance:
            for position in np.flatnonzero(parent.x == optimum.x):
                margins[position] = parent.margins[position]
    return replace(optimum, margins=tuple(margins))
