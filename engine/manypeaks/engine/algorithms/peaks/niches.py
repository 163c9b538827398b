"""Runs niches to their end, and archives each basin once.

A niche descends, is refined if its basin may be wanted, and must show by hill-valley tests that
its basin is new. This module does not decide where niches start: a subclass does.
"""

import math
from dataclasses import field
from functools import partial

import numpy as np

from manypeaks.engine.algorithms.peaks import basin_tests, descents, refining, taboo, ties, valleys
from manypeaks.engine.algorithms.peaks.averaging import Averaging
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins.admission import Verdict
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.hill_valley import HillValley, Probe
from manypeaks.engine.core.codec import ADDED, Part, stored_as
from manypeaks.engine.core.contract import Evaluated, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean, NoiseModel
from manypeaks.engine.core.pending import PendingProposals
from manypeaks.engine.core.space import Space
from manypeaks.engine.local import finishing
from manypeaks.engine.local.cmsa import Child
from manypeaks.engine.local.cutting_planes import CuttingPlanes
from manypeaks.engine.local.direct_search import DirectSearch
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.start import RECOMBINATION, REFINEMENT, VALLEY_TRACE, Start
from manypeaks.engine.local.surrogate import ModelStep
from manypeaks.engine.local.taboo_descent import TabooDescent

MAX_NICHES = 64
MAX_COVARIANCE_ENTRIES = 2**18
"""The most entries in the covariances of all niches. With `MAX_NICHES`, it bounds the state."""
STRAGGLERS = 0.5
"""While several niches run, a generation may end with this share of its results still to come. A
larger share keeps more workers busy, but selects among fewer children."""
MAX_SURVEYS = 3
"""The most surveys for ripples that close optima may prompt. Each costs 10 to 30 trials."""
AVERAGING = -2
"""The owner of the pending repeats that belong to no niche. Niches have ids from 1."""

Item = Child | ModelStep | Probe | Check | Evaluated
Work = list[tuple[int, Item]]


@stored_as(loss_scale="yardstick", pending="tickets")
class Niches(Part):
    """The running niches, and the archive of the points at which earlier ones ended."""

    rng: np.random.Generator
    settings: Settings
    loss_scale: LossScale
    archive: Archive
    niches: dict[int, Niche] = field(default_factory=dict)
    """The running niches by id. A niche's optimum is archived under the same id."""
    pending: PendingProposals[Item] = field(default_factory=PendingProposals)
    last_id: int = 0
    lowest_hill: float = field(default=math.inf, metadata=ADDED)
    """The lowest loss that has been seen on a hill beside one of the best optima."""
    refined: int = field(default=0, metadata=ADDED)
    """The trials that have gone into refining points which are not wanted."""
    averaging: Averaging | None = field(default=None, metadata=ADDED)
    """None unless the objective is noisy."""
    surveys: int = field(default=0, metadata=ADDED)
    """The number of times that two close optima have prompted a survey for ripples."""
    smoothness: float = field(default=0.0, metadata=ADDED)
    """The count of first trust regions that `descents.MOST_TRUST` describes."""

    def adjust(self, tolerance: float | None, window: float | None) -> None:
        """Replace the user's tolerance and window."""
        self.loss_scale.given_tolerance, self.loss_scale.window = tolerance, window

    def expect_noise(self, given: float | None, pair: Mean | None, best: Evaluated | None) -> None:
        """Stop trusting single draws. Whatever was shown with them must be shown again."""
        self.loss_scale.noise, self.averaging = NoiseModel(given), Averaging(challenger=best)
        if pair:
            self.loss_scale.noise.learn(pair)
        self.archive.evidence.withdraw()
        for niche in self.niches.values():
            niche.taboo_descent = niche.trust_region = None
            niche.finish.stage = niche.finish.accuracy = None
            niche.basin.test, niche.convergence.converged = None, False

    def charge(self, niche: Niche, trials: int) -> None:
        """Count a niche's new trials against its source."""
        if niche.start.source == REFINEMENT:
            self.refined += trials * (niche.best.loss > self.loss_scale.threshold)
            if niche.finish.slow and niche.start.parent in self.archive:
                niche.waits_until = refining.resumes_at(self.archive, niche, self.refined)

    def after_archiving(self, space: Space, niche: Niche, row: int) -> None:
        """Take note of a niche whose best point is now in this row of the archive."""

    def after_closing(self, space: Space, niche: Niche, end: Evaluated | None) -> None:
        """Take note of a niche that has converged at `end`, or was stopped if that is None."""

    def after_generation(self, niche: Niche) -> None:
        """Take note of a niche that has ended a generation."""

    def after_test(self, space: Space, test: HillValley) -> None:
        """Take note of a hill-valley test that has ended."""

    def explaining(self, space: Space, niche: Niche) -> int | None:
        """Return the id of a better optimum in whose basin a running niche seems to lie, if any."""
        return None

    def taboo_descent(self, space: Space, start: Start) -> TabooDescent | None:
        """Return the descent that is to lead a new niche away from the known basins, if any."""
        return None

    def postpones(self) -> bool:
        """Say whether to explore a little more before a best point is refined at great cost."""
        return False

    def spare_workers(self) -> int:
        """Return how many workers have trials that no niche needs."""
        return 0

    def bests(self) -> list[Evaluated]:
        """Return the point of each search that is under way, at which it may yet end."""
        return [each.best for each in self.niches.values()]

    def has_room(self, space: Space) -> bool:
        """Say whether another niche may start."""
        return len(self.niches) < min(MAX_NICHES, MAX_COVARIANCE_ENTRIES // space.dimension**2)

    def next_refinement(self, trials: float) -> Start | None:
        """Return a start at an archived point that is due for refinement after these `trials`."""
        starts = [niche.start for niche in self.niches.values()]
        running = [start.parent for start in starts if start.source == REFINEMENT]
        return refining.next_start(
            self.archive, self.loss_scale, running, self.refined, trials, self.postpones()
        )

    def begin(self, space: Space, start: Start, known: list[Evaluated] | None = None) -> Work:
        """Start a niche, whose model may use the `known` results, and return its first trials."""
        owner = self._new_id()
        niche = self.niches[owner] = Niche.at(
            start,
            self.settings.population,
            adapts=self.settings.uses("covariance"),
            bounded=self.settings.uses("step-bounds"),
            modelled=self.settings.uses("model"),
        )
        if known and niche.model.surrogate:
            niche.model.surrogate.remember(known)
        self._launch(space, owner)
        return self._needs(space, owner) if owner in self.niches else []

    def running_work(self, space: Space, trials: int) -> Work:
        """Return what the running niches need, and any repeats that are due after `trials`."""
        self.pending.expire()
        if len(self.niches) > 1:
            for owner in list(self.niches):
                self._advance(space, owner, STRAGGLERS)
        work: Work = []
        if averaging := self.averaging:
            averaging.plan(self.archive, self.loss_scale, trials)
            if averaging.repeats:
                outstanding = self.pending.outstanding(AVERAGING)
                for check in averaging.repeats.needs(space, self.rng, outstanding):
                    check.stage = averaging.rounds
                    work.append((AVERAGING, check))
        for owner, niche in self.niches.items():
            if niche.waits_until <= trials:
                work += self._needs(space, owner)
        return work

    def proposals_for(self, work: Work) -> list[Proposal]:
        """Record the work as pending. No point of a noisy objective is answered from memory."""
        proposals = self.pending.add(work)
        if self.averaging:
            for proposal in proposals:
                proposal.replicate = True
        return proposals

    def note(self, result: Item) -> None:
        """Take any trial's result, so that the best loss is known."""
        if not self.averaging:
            self.loss_scale.best = min(self.loss_scale.best, result.loss)
        elif self.loss_scale.noise and not isinstance(result, Check):
            self.averaging.note(Evaluated(result.point, result.loss), self.loss_scale.noise)

    def pass_on(self, space: Space, owner: int, item: Item) -> None:
        """Give a result to the niche or the repeats that asked for it, and move them on."""
        if not (niche := self.niches.get(owner)):
            if owner == AVERAGING and isinstance(item, Check):
                self._observe_repeat(space, item)
            return
        if isinstance(item, Check):
            self._observe_check(space, owner, item)
        elif isinstance(item, Probe):
            if niche.basin.test and niche.basin.test.id == item.test:
                niche.basin.test.probes.append(item)
        elif not niche.descending:
            return
        elif isinstance(item, Child):
            niche.observe_child(item, space)
        elif isinstance(item, ModelStep):
            niche.observe_model_step(item, space, self.loss_scale)
            self._review(space, owner)
        self._advance(space, owner)

    def best_mean(self) -> Mean | None:
        """Return the best point of a noisy objective, or None if no point has been repeated."""
        noise = self.loss_scale.noise
        return self.averaging.best(self.archive, noise) if self.averaging and noise else None

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def _launch(self, space: Space, owner: int) -> None:
        """Choose the first stage of a new niche. If it gets none, it samples children."""
        niche, archive, scale = self.niches[owner], self.archive, self.loss_scale
        recombinant = niche.start.source == RECOMBINATION
        if niche.start.source == REFINEMENT:
            niche.convergence.converged = True
            finishing.begin(space, niche, scale, smooth=True)
        elif recombinant and not space.has_levels and ties.is_at_once(niche, archive, scale):
            niche.convergence.converged = niche.finish.bowl = True
            self._review(space, owner)
        elif refining.looks_final(niche.start, archive, scale):
            finishing.begin_newton(space, niche, scale)
        elif self.smoothness < 0 and scale.kinks <= 0:
            self.smoothness += descents.FORGIVEN
        elif leaving := self.taboo_descent(space, niche.start):
            niche.taboo_descent = leaving
        elif descents.begin(space, niche, scale) and recombinant:
            self._begin_test(space, owner, thorough=False)

    def _observe_check(self, space: Space, owner: int, check: Check) -> None:
        """Give a result to the niche's descent or refinement, whichever is under way."""
        niche, scale = self.niches[owner], self.loss_scale
        if leaving := niche.taboo_descent:
            leaving.observe(space, check)
            if not leaving.done:
                return
            if not leaving.promising:
                self._close(space, owner, None)
                return
            descents.follow_up(space, niche, scale)
        elif niche.trust_region and check.stage == -niche.trust_regions and not niche.finish.stage:
            niche.observe_descent(check, space)
            descents.review(space, niche, self.archive, scale)
            if not (niche.trust_region or niche.convergence.generation):
                smoothness = self.smoothness + (1 if niche.converged else -1)
                self.smoothness = min(descents.MOST_TRUST, smoothness)
        elif niche.finish.stage:
            rippled = scale.rippled
            finishing.observe(space, niche, check, scale)
            if scale.rippled and not rippled:
                self.archive.evidence.withdraw()
                self.lowest_hill = math.inf
        else:
            return
        self._review(space, owner)

    def _observe_repeat(self, space: Space, check: Check) -> None:
        averaging, noise = self.averaging, self.loss_scale.noise
        if averaging and noise and averaging.repeats and check.stage == averaging.rounds:
            averaging.repeats.observe(space, check)
            if averaging.repeats.done:
                averaging.finish(self.archive, noise)
                self._rescale()

    def _rescale(self) -> None:
        if best := self.best_mean():
            self.loss_scale.best = best.loss
        ties.update(self.loss_scale, self.archive, self.lowest_hill)
        ties.withdraw(self.loss_scale, self.archive)

    def _sample_children(self, space: Space, niche: Niche, count: int) -> list[Child]:
        allowed = None
        if self.settings.uses("taboo") and niche.start.source != VALLEY_TRACE:
            others = [other.best for other in self.niches.values() if other is not niche]
            allowed = taboo.outside(space, niche, self.archive, others, self.loss_scale.threshold)
        return niche.cmsa.sample(space, count, self.rng, allowed)

    def _needs(self, space: Space, owner: int) -> Work:
        niche, outstanding = self.niches[owner], self.pending.outstanding(owner)
        items: list[Item] = []
        if niche.basin.test:
            items += niche.basin.test.draw(space, outstanding)
        elif niche.finish.stage:
            items += finishing.needs(space, niche, self.rng, outstanding)
        elif niche.taboo_descent:
            items += niche.taboo_descent.needs(space, self.rng, outstanding)
        elif niche.trust_region:
            spare = self.spare_workers() // len(self.niches)
            items += descents.needs(space, niche, self.rng, outstanding, spare)
        else:
            items += niche.needs(outstanding, partial(self._sample_children, space, niche))
        self.charge(niche, len(items))
        return [(owner, item) for item in items]

    def _advance(self, space: Space, owner: int, stragglers: float = 0.0) -> None:
        """Move a niche on, if the results that it waits for are in."""
        if not (niche := self.niches.get(owner)):
            return
        if niche.basin.test:
            if (same := niche.basin.test.same_basin()) is not None:
                self._settle(space, owner, niche.basin.test, same)
        elif len(niche.children) >= (1 - stragglers) * niche.population and niche.descending:
            niche.end_generation(space, self.loss_scale)
            self.after_generation(niche)
            self._review(space, owner)

    def _review(self, space: Space, owner: int) -> None:
        """Begin whatever the niche must do next. If nothing is left, archive its best point."""
        niche, scale = self.niches[owner], self.loss_scale
        if niche.basin.test or self._goes_on(space, owner):
            return
        tracing = niche.start.source == VALLEY_TRACE
        if self._take_stock(niche, tracing):
            return
        ended = niche.converged and (tracing or niche.best.loss == math.inf)
        if ended or (tracing and valleys.reaches_floor(niche, self.archive, scale)):
            self._close(space, owner, niche.best)
            return
        unfinished = not niche.converged or refining.is_due(space, niche, scale)
        thorough = niche.converged and bool(scale.noise or not unfinished)
        if self._begin_test(space, owner, thorough):
            return
        if not unfinished:
            self._archive(space, owner)
        elif niche.converged:
            finishing.begin(space, niche, scale, refining.is_smooth(niche))
            self._review(space, owner)
        elif descents.begin(space, niche, scale):
            return
        elif niche.model.ready_for_newton and not (
            tracing or ties.is_close(niche, self.archive, scale)
        ):
            finishing.begin_newton(space, niche, scale)

    def _goes_on(self, space: Space, owner: int) -> bool:
        """Say whether a trust region or a refinement is under way. One that travels is tested."""
        niche = self.niches[owner]
        searching = isinstance(niche.finish.stage, DirectSearch)
        if (
            searching
            and self.postpones()
            and refining.may_wait(space, niche, self.archive, self.loss_scale)
        ):
            niche.finish.stage, niche.finish.abandoned = None, True
        elif searching and ties.ends_search(space, niche, self.archive, self.loss_scale):
            self._take_stock(niche, tracing=False)
            niche.finish.stage = None
        if not (niche.finish.stage or niche.trust_region):
            return False
        travels = isinstance(niche.finish.stage, CuttingPlanes) and not niche.converged
        if searching or travels or niche.trust_region:
            self._begin_test(space, owner, thorough=False)
        return True

    def _take_stock(self, niche: Niche, tracing: bool) -> bool:
        """Compare the niche with the best optimum. Return True if that needs repeats first."""
        scale, finish = self.loss_scale, niche.finish
        if niche.best.loss == math.inf:
            return False
        if niche.converged and self.averaging and scale.noise:
            if not isinstance(niche.best, Mean):
                finishing.begin_repeats(niche)
                return True
            self.averaging.note(niche.best, scale.noise)
            self._rescale()
        elif not (finish.accuracy or tracing) and (
            accuracy := ties.accuracy_by_tie(niche, self.archive, scale)
        ):
            finish.accuracy, finish.tied = accuracy, True
            finish.isolated = ties.is_isolated(niche, self.archive, scale)
            finish.smooth = finish.smooth_radius > 0 and not niche.model.warped
            niche.convergence.converged, niche.basin.separated_from = True, []
        return False

    def _begin_test(self, space: Space, owner: int, thorough: bool) -> bool:
        """Begin the niche's next hill-valley test, and say whether one was due."""
        niche, archive, scale = self.niches[owner], self.archive, self.loss_scale
        neighbour = basin_tests.next_neighbour(
            space, niche, archive, self.settings, scale, thorough
        )
        if not (neighbour or thorough) and self.settings.uses("hill-valley"):
            known = self.explaining(space, niche)
            if known is not None and known not in niche.basin.separated_from:
                neighbour = basin_tests.Neighbour(known, 1)
        if neighbour:
            niche.basin.neighbour = neighbour.id
            niche.basin.test = basin_tests.begin(self._new_id(), niche, neighbour, archive, scale)
            self._advance(space, owner)
        return bool(neighbour)

    def _settle(self, space: Space, owner: int, test: HillValley, same: bool) -> None:
        """Act on a finished test. Of a niche and an optimum in one basin, the better one stays."""
        niche, archive, scale = self.niches[owner], self.archive, self.loss_scale
        neighbour, niche.basin.test = niche.basin.neighbour, None
        niche.basin.separated_from.append(neighbour)
        self.after_test(space, test)
        if not same and test.better.loss <= scale.threshold:
            self.lowest_hill = min(self.lowest_hill, test.top())
        verdict = basin_tests.judge(space, niche, archive, test, same, scale)
        if verdict is Verdict.DUPLICATE:
            if neighbour != niche.start.parent and niche.start.source != RECOMBINATION:
                archive.found_again(neighbour)
            self._close(space, owner, None)
            return
        if (
            not same
            and self.surveys < MAX_SURVEYS
            and basin_tests.may_be_ripples(space, niche, test, scale)
        ):
            self.surveys += 1
            finishing.survey_along(space, niche, space.offsets(test.better.point, test.worse.point))
        if (
            verdict is Verdict.SUPERSEDES
            and niche.converged
            and not refining.is_due(space, niche, scale)
        ):
            row = archive.row(neighbour)
            niche.basin.replaces |= bool(
                archive.losses[row] <= scale.threshold and archive.evidence.listed[row]
            )
            if (
                scale.rippled
                and archive.evidence.shown[row]
                and (accuracy := niche.finish.accuracy)
            ):
                # The niche's own survey may have run along the ripples, and so have missed them.
                accuracy.roughness = max(accuracy.roughness, archive.evidence[row].precision)
            archive.remove(neighbour)
        self._review(space, owner)

    def _archive(self, space: Space, owner: int) -> None:
        niche, archive, scale = self.niches.pop(owner), self.archive, self.loss_scale
        facts, parent = refining.facts_of(niche), niche.start.parent
        if niche.start.source == REFINEMENT and parent in archive:
            row = archive.row(parent)
            niche.basin.replaces |= bool(archive.evidence.listed[row])
            archive.move(row, niche.best)
            archive.evidence[row] = facts
        else:
            row = len(archive)
            basin_scale = niche.convergence.basin_scale(niche.start, niche.best.loss, scale)
            archive.add(space, owner, niche.best, basin_scale, facts)
        self._rescale()
        self.after_archiving(space, niche, row)
        archive.prune(scale.threshold)

    def _close(self, space: Space, owner: int, end: Evaluated | None) -> None:
        """End a niche that adds nothing to the archive. A candidate that it refined is dropped."""
        niche = self.niches.pop(owner)
        if niche.start.source == REFINEMENT:
            self.archive.remove(niche.start.parent)
        self.after_closing(space, niche, end)
