"""Makes a search afresh from its stored results, after some of them have been withdrawn.

A model cannot unlearn one result, and a wrong one spreads: to the best loss, the scale of the
objective, the verdict on noise and every niche that saw it. So a new search adopts all the results
that stand. It takes over from the old one only the optima and niches that those results support.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.carrying import Support, carry_over, held_points
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.history import fingerprints
from manypeaks.engine.driver.noise_check import DUE_AFTER, ROUNDING
from manypeaks.engine.driver.search import Search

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
        held = held_points(self._old) if self._old else []
        space = search.space
        # A point is compared as it comes back from its values, as the results do.
        self._anchors = space.point_at(space.values_at(np.array(held))) if held else np.empty(0)
        self._support = [Support() for _ in held]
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
            carry_over(old, new, self._support)
            _carry_details(before, search, new)
        for number, values in pending.items():
            search.expect(number, values)
        return search

    def _near(self, points: Matrix | list[Vector]) -> list[tuple[int, Support, float]]:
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


def _carry_details(before: Search, search: Search, new: Niches) -> None:
    """Keep what the assessor knows about the carried optima: their Jacobians and their limits."""
    archive = new.archive
    if not (before.assessor and search.assessor):
        return
    if (then := before.assessor.jacobians) and (now := search.assessor.jacobians):
        now.points, now.factors, now.doubtful = then.points, then.factors, then.doubtful
        now.update(search.space, archive.points[archive.evidence.shown])
    if (earlier := before.assessor.limits) and (limits := search.assessor.limits):
        for digest in fingerprints(search.space.values_at(archive.points) + 0.0):
            for side in set(earlier.touched(digest)) - set(limits.touched(digest)):
                limits.touches = np.concatenate([limits.touches, [[digest, side]]])
