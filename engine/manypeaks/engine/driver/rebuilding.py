"""Makes a search afresh from its stored results, after some of them have been withdrawn.

A model cannot unlearn one result, and a wrong one spreads: to the best loss, the scale of the
objective, the verdict on noise and every niche that saw it. So a new search adopts all the results
that stand. It takes over from the old one only the optima and niches that those results support.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks import refining, ties
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.verification import Verifier
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.history import fingerprints
from manypeaks.engine.driver.noise_check import DUE_AFTER, ROUNDING
from manypeaks.engine.driver.search import Search
from manypeaks.engine.local.start import PROMISING, REFINEMENT, VALLEY_TRACE, Start

SAME = 1e-13
"""Points within this many box widths are one, since mapping values to a point loses a few bits."""
NEAR = 2e-3
"""A result within this many box widths of an optimum may have helped to show it. A larger radius
has more optima refined again when a result is withdrawn."""


class Result(NamedTuple):
    """A stored result that stands."""

    values: Vector
    outcome: Outcome
    own: bool
    """Whether this study evaluated it. Imported results say nothing about its noise."""


@dataclass
class _Support:
    """What the stored results say about one point that the old search held."""

    losses: list[float] = field(default_factory=list)
    """Those of the feasible results at the point."""
    best_near: Evaluated | None = None
    withdrawn_here: bool = False
    withdrawn_near: bool = False


class Rebuilding:
    """Builds the new search. Give it every stored trial, in any order, and then call `finish`.

    `before` is the old search, which this uses up, or None if it is damaged. `handed_out` is the
    number of the last of its trials that a worker has been given.
    """

    def __init__(self, problem: Problem, before: Search | None, handed_out: int) -> None:
        # With the study's own seed, the search would draw its first sample all over again.
        seed = np.random.SeedSequence([problem.seed or 0, handed_out]).generate_state(1).item()
        self._search = search = Search.start(replace(problem, seed=seed))
        search.created = search.proposed = handed_out
        if search.verifier:
            search.verifier.results = handed_out
        if before:
            search.nearby = before.nearby
        self._before, self._old = before, before.niches() if before else None
        held = [*self._old.archive.points, *_niche_points(self._old)] if self._old else []
        space = search.space
        # A point is compared as it comes back from its values, as the results do.
        self._anchors = space.point_at(space.values_at(np.array(held))) if held else np.empty(0)
        self._support = [_Support() for _ in held]
        self._firsts: dict[int, float] = {}
        self._repeats: dict[int, list[float]] = defaultdict(list)
        self._repeated: dict[int, tuple[Vector, bool]] = {}

    def take(self, results: Sequence[Result]) -> None:
        """Take some of the results that stand."""
        search = self._search
        noted = search.adopt([(each.values, each.outcome) for each in results])
        feasible = [each for each in noted if search.feasible(each.loss)]
        for row, support, gap in self._near([each.point for each in feasible]):
            if gap <= SAME:
                support.losses.append(feasible[row].loss)
            if not support.best_near or feasible[row].loss < support.best_near.loss:
                support.best_near = feasible[row]
        own = [each for each in results if each.own and math.isfinite(each.outcome.value)]
        digests = fingerprints(np.array([each.values for each in own])) if own else []
        for (values, outcome, _), digest in zip(own, digests, strict=True):
            if digest in self._firsts:
                self._repeats[digest].append(outcome.loss(search.sign))
                self._repeated[digest] = values, outcome.feasible
            else:
                self._firsts[digest] = outcome.loss(search.sign)

    def take_withdrawn(self, rows: Sequence[Vector]) -> None:
        """Take the parameter values of some of the results that have been withdrawn."""
        if not rows:
            return
        space = self._search.space
        self._search.nearby.forget(space, points := space.point_at(np.array(rows)))
        for _, support, gap in self._near(points):
            support.withdrawn_near = True
            support.withdrawn_here |= gap <= SAME

    def finish(self, pending: Mapping[int, Vector]) -> Search:
        """Return the new search, which waits for the `pending` trials, given by their values."""
        search, before, old = self._search, self._before, self._old
        self._find_noise()
        if before and old and (new := search.niches()):
            self._carry_optima(old, new, same_noise=bool(old.averaging) == bool(new.averaging))
            self._carry_niches(old, new)
            _carry_details(before, search, old, new)
        for number, values in pending.items():
            search.expect(number, values)
        return search

    def _near(self, points: Matrix | list[Vector]) -> list[tuple[int, _Support, float]]:
        """Return each pair of a row of `points` and a held point that are near, with their gap."""
        if not (len(points) and self._support):
            return []
        space, rows, pairs = self._search.space, np.array(points), []
        # Few results are near any held point, and one query finds those.
        close = np.flatnonzero(space.nearest(self._anchors, rows, 1)[0][:, 0] <= NEAR)
        for anchor, support in zip(self._anchors, self._support, strict=True):
            gaps = space.distances_to(rows[close], anchor)
            pairs += [(close.item(i), support, gaps.item(i)) for i in np.flatnonzero(gaps <= NEAR)]
        return pairs

    def _find_noise(self) -> None:
        """Decide from the repeats that stand whether the objective is noisy, and how noisy."""
        search, check = self._search, self._search.noise_check
        means, feasible = [], []
        for digest, (values, is_feasible) in self._repeated.items():
            losses = [self._firsts[digest], *self._repeats[digest]]
            means.append(mean := Mean.of(search.space.point_at(values), losses, 0.0))
            feasible += [mean] * is_feasible
        if check.deviation is None:
            size = max((abs(each.loss) for each in means), default=0.0)
            differing = [each for each in means if each.deviation > ROUNDING * size]
            was_exact = self._before and self._before.noise_check.deviation == 0
            if differing and not was_exact:
                search.expect_noise(min(differing, key=lambda each: each.loss))
            else:
                check.results, check.asked = len(self._firsts), min(len(means), len(DUE_AFTER))
                check.deviation = 0.0 if means else None
        if (new := search.niches()) and new.averaging and (noise := new.loss_scale.noise):
            noise.groups = []
            for mean in means:
                noise.learn(mean)
            for mean in feasible:
                new.averaging.note(mean, noise)

    def _carry_optima(self, old: Niches, new: Niches, same_noise: bool) -> None:
        """Move the archive over, without what rested on a withdrawn result."""
        new.archive, new.last_id = old.archive, old.last_id
        new.archive.forget_searches()
        archive, scale, was = new.archive, new.loss_scale, old.loss_scale
        # A false best made the other basins seem unwanted, so they were refined only roughly.
        lost_best = not new.averaging and scale.best > was.best + was.tolerance
        unsupported = []
        for row, support in enumerate(self._support[: len(archive)]):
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

    def _carry_niches(self, old: Niches, new: Niches) -> None:
        """Have each niche start again from its best point, with the step size that it had."""
        if not isinstance(new, Peaks):
            return
        supports = self._support[len(self._support) - len(old.niches) :]
        for niche, support in zip(old.niches.values(), supports, strict=True):
            searching = niche.start.source not in (REFINEMENT, VALLEY_TRACE)
            if searching and (best := niche.best).loss in support.losses:
                sigma = niche.cmsa.max_std()
                new.sources.prioritise(Start(PROMISING, best.point, best.loss, sigma))


def _niche_points(search: Niches) -> list[Vector]:
    return [niche.best.point for niche in search.niches.values()]


def _supported(
    held: Evaluated, facts: Facts, support: _Support, tolerance: float, noisy: bool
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


def _carry_details(before: Search, search: Search, old: Niches, new: Niches) -> None:
    """Keep what is known about the carried optima: their valleys, Jacobians and limits."""
    archive = new.archive
    if isinstance(old, Peaks) and isinstance(new, Peaks):
        new.sources.valleys.tried = old.sources.valleys.tried
    if isinstance(old, Verifier) and isinstance(new, Verifier):
        new.valleys.tried, new.untraced, new.may_trace = old.valleys.tried, old.untraced, True
    if isinstance(old, Descents) and isinstance(new, Descents):
        shown = archive.ids[archive.evidence.shown].tolist()
        new.jacobians = {each: old.jacobians[each] for each in shown if each in old.jacobians}
    if not (before.assessor and search.assessor):
        return
    if (then := before.assessor.jacobians) and (now := search.assessor.jacobians):
        now.points, now.factors, now.doubtful = then.points, then.factors, then.doubtful
        now.update(search.space, archive.points[archive.evidence.shown])
    if (earlier := before.assessor.limits) and (limits := search.assessor.limits):
        for digest in fingerprints(search.space.values_at(archive.points) + 0.0):
            for side in set(earlier.touched(digest)) - set(limits.touched(digest)):
                limits.touches = np.concatenate([limits.touches, [[digest, side]]])
