"""Carries optima and niches over to a search that was rebuilt without some withdrawn results."""

import math
from dataclasses import dataclass, field

from manypeaks.engine.algorithms.peaks import refining, ties
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.verification import Verifier
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.local.start import PROMISING, REFINEMENT, VALLEY_TRACE, Start


@dataclass
class Support:
    """What the stored results say about one point that the old search held."""

    losses: list[float] = field(default_factory=list)
    """Those of the feasible results at the point."""
    best_near: Evaluated | None = None
    withdrawn_here: bool = False
    withdrawn_near: bool = False


def held_points(search: Niches) -> list[Vector]:
    """Return the points that may be carried over: the archived ones, and then each niche's best."""
    return [*search.archive.points, *(niche.best.point for niche in search.niches.values())]


def carry_over(old: Niches, new: Niches, supports: list[Support]) -> None:
    """Give `new` what the results support of `old`, which has a support for each held point."""
    archived = len(old.archive)
    _carry_optima(old, new, supports[:archived])
    if isinstance(new, Peaks):
        _carry_niches(old, new, supports[archived:])
    archive = new.archive
    if isinstance(old, Peaks) and isinstance(new, Peaks):
        new.sources.valleys.tried = old.sources.valleys.tried
    if isinstance(old, Verifier) and isinstance(new, Verifier):
        new.valleys.tried, new.untraced, new.may_trace = old.valleys.tried, old.untraced, True
    if isinstance(old, Descents) and isinstance(new, Descents):
        shown = archive.ids[archive.evidence.shown].tolist()
        new.jacobians = {each: old.jacobians[each] for each in shown if each in old.jacobians}


def _carry_optima(old: Niches, new: Niches, supports: list[Support]) -> None:
    """Move the archive over, without what rested on a withdrawn result."""
    new.archive, new.last_id = old.archive, old.last_id
    new.archive.forget_searches()
    same_noise = bool(old.averaging) == bool(new.averaging)
    archive, scale, was = new.archive, new.loss_scale, old.loss_scale
    # A false best made the other basins seem unwanted, so they were refined only roughly.
    lost_best = not new.averaging and scale.best > was.best + was.tolerance
    unsupported = []
    for row, support in enumerate(supports):
        facts, held = archive.evidence[row], archive.at(row)
        if not (found := _supported(held, facts, support, was.tolerance, bool(new.averaging))):
            unsupported.append(archive.ids.item(row))
            continue
        doubted = support.withdrawn_near or (lost_best and held.loss > was.threshold)
        if not same_noise or (facts.repeats and not isinstance(found, Mean)):
            facts = Facts(Status.CANDIDATE, facts.resolution)
        elif doubted and facts.status == Status.SHOWN and not new.averaging:
            facts = facts._replace(status=Status.INHERITED)
        archive.move(row, found)
        archive.evidence[row] = refining.with_mean(facts, found)
    for optimum in unsupported:
        archive.remove(optimum)
    if same_noise:
        scale.depth, scale.rippled = was.depth, was.rippled
        scale.uncertainty = 0.0 if lost_best else was.uncertainty
    if best := new.best_mean():
        scale.best = best.loss
    ties.update(scale, archive, math.inf)


def _carry_niches(old: Niches, new: Peaks, supports: list[Support]) -> None:
    """Have each niche start again from its best point, with the step size that it had."""
    for niche, support in zip(old.niches.values(), supports, strict=True):
        searching = niche.start.source not in (REFINEMENT, VALLEY_TRACE)
        if searching and (best := niche.best).loss in support.losses:
            new.sources.prioritise(Start(PROMISING, best.point, best.loss, niche.cmsa.max_std()))


def _supported(
    held: Evaluated, facts: Facts, support: Support, tolerance: float, noisy: bool
) -> Evaluated | None:
    """Return an archived point as the results that stand give it, or None if they do not."""
    if noisy and facts.repeats and len(support.losses) > 1:
        if support.withdrawn_here:
            return Mean.of(held.point, support.losses, facts.deviation)
        return Mean(held.point, held.loss, int(facts.repeats), facts.deviation)
    if held.loss in support.losses:
        return held
    if facts.repeats and support.losses:
        return Evaluated(held.point, support.losses[0])
    near = support.best_near
    return near if near and abs(near.loss - held.loss) <= tolerance else None
