"""`peaks` for a study with a fit or limits: a global model finds basins, and descents converge.

This module connects the parts. `exploration` decides where the next descent starts, `descents` runs
it, and `record` decides when the work goes to the niches instead. `docs/modelling.md` describes the
method.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.modelled.exploration import Exploration, Known
from manypeaks.engine.algorithms.peaks.niches import Work
from manypeaks.engine.basins.candidates import Unfinished, distinct_candidates
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings, Fitted, Proposal
from manypeaks.engine.core.fitted import FittedMean
from manypeaks.engine.core.goal import Goal
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.ranking import INFEASIBLE, Ranking
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.repeats import Repeats
from manypeaks.engine.local.start import REFINEMENT, VALLEY_TRACE, Start
from manypeaks.engine.local.trust_region.steps import Step
from manypeaks.engine.local.trust_region.trials import Trials

FIRST_SAMPLE = 2
"""The global model is first fitted once 2·D + FIRST_SAMPLE trials have succeeded."""
RADII = (0.2, 0.1)
"""The first radius of a descent that starts far from others, and of one near a model's minimum."""
GUIDED_RADIUS = 0.05
"""The latter once an optimum is known. From a wider region the model steps straight to that one."""
MAX_ACTIVE = 16
MAX_AWAITED_NUMBERS = 100_000
"""The most descents that run at once, and the most responses that their centres may hold. There is
also at most one for two workers, because the others' trials improve its models."""
MAX_NUMBERS = 1_000_000
"""Outputs are not modelled if the fewest trials that a model needs hold more numbers than this."""
MODELLED_WORKERS = 12
"""Idle workers beyond this many get even points, so that a step takes bounded time."""
SAME_PLACE = 0.02
"""A descent is not tried again within this many box widths of where one has come to nothing."""
_SAMPLE, _EXPLORATION, _COMPANION = 0, -5, -6
"""The owners of the pending proposals that belong to no descent. The first is that of `Peaks`."""


@stored
class ModelledPeaks(Descents):
    """The default `Algorithm` for a study with a fit or limits on outputs. Call `expect` first."""

    targets: Vector | None = None
    """The weighted targets of a fit, until `trials` holds them."""
    edges: list[float] = field(default_factory=list)
    """The edge of each side of each limit."""
    exploration: Exploration = field(default_factory=Exploration)
    followed: float = math.inf
    """The lowest loss from which a descent has been started because nothing else had it."""

    def expect(self, goal: Goal) -> None:
        """Take what turns responses back into outputs, whose logarithm may be easier to model."""
        parts = [-each.residuals(np.zeros(len(each.values))) for each in goal.targets]
        self.targets = np.concatenate(parts) if parts else np.zeros(1)
        self.edges = [edge for limit in goal.limits for _, edge in limit.sides]

    def take_responses(
        self, space: Space, result: Evaluated, responses: Vector, ranking: Ranking
    ) -> None:
        """Remember a successful trial, whoever asked for it."""
        if self.targets is not None:
            origins = np.concatenate([self.targets, np.repeat(self.edges, ranking.sizes)])
            trials, self.targets = Trials.empty(space.dimension, ranking.residuals, origins), None
            self.trials = trials if trials.capacity * len(origins) <= MAX_NUMBERS else None
        if self.trials is not None:
            running = [each.region.best.point for each in self.attempts.values() if not each.paused]
            self.trials.make_room(space, running)
            self.trials.add(result, responses)

    def observe(self, space: Space, key: int, loss: float, repeat: bool) -> None:
        """Pass a result to the descent that asked for it, or else to `peaks`."""
        owner, item = self.pending.open[key].owner, self.pending.open[key].item
        trials, attempt = self.trials, self.attempts.get(owner)
        if loss == math.inf and owner not in self.niches:
            self.record.note_failure(item.point)
        if not (attempt or isinstance(item, Step) or owner in (_EXPLORATION, _COMPANION)):
            super().observe(space, key, loss, repeat)
            return
        self.pending.resolve(key)
        item.loss = loss
        self.note(item)
        assert trials is not None
        row = trials.row_at(space, item.point) if loss < math.inf else None
        if row is not None and owner != _EXPLORATION:
            trials.used[row] = True
        if attempt and isinstance(item, Check) and item.stage == attempt.stage:
            responses = None if row is None else trials.responses[row]
            attempt.region.observe(space, item, responses, trials.head)

    def running_work(self, space: Space, trials: int) -> Work:
        """Return what the descents and the niches need. A descent refines what a niche finds."""
        self.pending.expire()
        work: Work = []
        for owner in list(self.attempts):
            work += self.advance(space, owner) if owner in self.attempts else []
        for owner, niche in list(self.niches.items()):
            finish = niche.finish
            refining = finish.stage and not (finish.accuracy or isinstance(finish.stage, Repeats))
            if refining and self._can_refine(space, niche.start, niche.best):
                del self.niches[owner]
                work += self._refine(space, niche.start, niche.best, niche.cmsa.max_std())
        if self.trials is not None and not self._niches_due(space):
            # A niche that is not finishing an optimum waits for its turn, which lets a descent run.
            for niche in self.niches.values():
                if not (niche.finish.accuracy or niche.basin.test):
                    niche.waits_until = max(niche.waits_until, trials + 1)
        return work + super().running_work(space, trials)

    def begin(self, space: Space, start: Start, known: list[Evaluated] | None = None) -> Work:
        """Start a niche, or a descent if the start is a candidate that is to be refined."""
        best = Evaluated(start.point, start.loss)
        if start.source == REFINEMENT and self._can_refine(space, start, best):
            return self._refine(space, start, best, start.sigma)
        return super().begin(space, start, known)

    def postpones(self) -> bool:
        """Never wait for more niches, because descents do the exploring."""
        return False

    def proposals_for(self, work: Work) -> list[Proposal]:
        """Record the work as pending. A descent may ask for a known point to be evaluated again."""
        proposals = super().proposals_for(work)
        for proposal, (owner, item) in zip(proposals, work, strict=True):
            proposal.replicate |= (
                owner in self.attempts and isinstance(item, Check) and item.replicate
            )
        return proposals

    def findings(self, space: Space) -> Findings:
        """Report as `peaks` does, with Jacobians, and with the descents among the candidates."""
        found = super().findings(space)
        converged = [self._with_jacobian(space, each) for each in found.converged]
        bests = [each.best for each in self.attempts.values()] + found.candidates
        least = found.best.loss if found.best else -math.inf
        searches = [Unfinished(best, SAME_PLACE) for best in bests if best.loss >= least]
        gaps, tolerance = space.distances_to, found.tolerance
        candidates = distinct_candidates(searches, converged, gaps, tolerance, [])
        return found._replace(converged=converged, candidates=candidates)

    def _with_jacobian(self, space: Space, optimum: Evaluated) -> Evaluated:
        archive = self.archive
        row = int(space.distances_to(archive.points, optimum.point).argmin())
        if (jacobian := self.jacobians.get(int(archive.ids[row]))) is None:
            return optimum
        valley = bool(archive.evidence[row].level)
        if isinstance(optimum, Mean):
            mean = (optimum.point, optimum.loss, optimum.count, optimum.deviation)
            return FittedMean(*mean, jacobian=jacobian, valley=valley)
        return Fitted(optimum.point, optimum.loss, jacobian, valley)

    def _niches_due(self, space: Space) -> bool:
        shown = self.archive.losses[self.archive.evidence.shown].min(initial=math.inf)
        lowest = float(shown) - self.loss_scale.tolerance
        lone = self.trials is not None and not (self.edges or self.trials.residuals)
        return self.record.niches_due(space.dimension, self.pending.added, lowest, lone)

    def _can_refine(self, space: Space, start: Start, best: Evaluated) -> bool:
        record = self.record
        if self.trials is None or record.distrusted or start.source == VALLEY_TRACE:
            return False
        # A new descent would only be dropped in favour of one that has stalled in the same place.
        stalled = [each.best.point for each in self.attempts.values() if each.paused]
        ends = _stacked(space, record.rough_ends + record.dead_ends + stalled)
        gaps = space.distances_to(ends, best.point)
        return best.loss < math.inf and not (gaps < SAME_PLACE).any()

    def _refine(self, space: Space, start: Start, best: Evaluated, sigma: float) -> Work:
        if start.source == REFINEMENT and start.parent in self.archive:
            self.archive.remove(start.parent)
        return self.descend(space, best, min(max(10 * sigma, 0.01), RADII[1]))

    def _new_work(self, space: Space, idle: int, measuring: bool) -> Work:
        trials, record, first = self.trials, self.record, 2 * space.dimension + FIRST_SAMPLE
        hopeless = trials is None and (self.targets is None or self.pending.resolved > 4 * first)
        if hopeless or self._niches_due(space):
            return super()._new_work(space, idle, measuring)
        if trials is None or len(trials) < first or idle > MODELLED_WORKERS:
            return self._even(space, max(1, idle - MODELLED_WORKERS))
        if record.owed:
            record.owed -= 1
            return self._even(space, 1)
        running = [each for each in self.attempts.values() if not each.paused]
        leader = min(running, key=lambda each: each.region.outlook.value, default=None)
        if leader and (point := leader.companion(space, self.rng)) is not None:
            record.charge(1)
            return [(_COMPANION, Evaluated(point, math.inf))]
        workers = self.pending.all_outstanding() + idle
        most = min(MAX_ACTIVE, MAX_AWAITED_NUMBERS // len(trials.origins), workers // 2)
        room = len(running) < max(2, most)
        if room and (work := self._follow_up(space, trials, bool(running))) is not None:
            return work
        return self._explore(space, trials, room)

    def _follow_up(self, space: Space, trials: Trials, busy: bool) -> Work | None:
        """Go on from a lead, a paused descent, or a best trial that no search has, if any."""
        if self.leads:
            return self.descend(space, Evaluated(self.leads.pop(), math.inf), RADII[1])
        if (work := self.resume(space)) is not None:
            return work
        if busy or self.averaging or not self.exploration.starts:
            return None
        best = trials.at(int(trials.losses.argmin()))
        others = [each.loss for each in self.bests()]
        lowest = min([self.followed, *self.archive.losses.tolist(), *others])
        if best.loss >= min(INFEASIBLE, lowest - self.loss_scale.tolerance):
            return None
        self.followed = best.loss
        return self.descend(space, best, RADII[1])

    def _explore(self, space: Space, trials: Trials, room: bool) -> Work:
        record = self.record
        ends = [each.point for each in self.bests()]
        ends += [*self.archive.points, *record.dead_ends, *record.rough_ends]
        barren = record.failures + [each.item.point for each in self.pending.open.values()]
        known = Known(_stacked(space, ends), _stacked(space, barren), record.guided > 0)
        try:
            with np.errstate(all="ignore"):
                found = self.exploration.next_work(space, trials, known, self.rng, room)
        except np.linalg.LinAlgError:
            found = None
        if isinstance(found, Evaluated):
            record.guided = max(0, record.guided - 1)
            far = found.loss == math.inf or self.exploration.starts == 1
            near = GUIDED_RADIUS if len(self.archive) else RADII[1]
            return self.descend(space, found, RADII[0] if far else near)
        if found is None or not np.isfinite(found).all():
            return self._even(space, 1)
        record.charge(1)
        return [(_EXPLORATION, Evaluated(found, math.inf))]

    def _even(self, space: Space, count: int) -> Work:
        self.record.charge(count)
        points = self.sources.sample.draw(space, count, self.rng)
        return [(_SAMPLE, Evaluated(point, math.inf)) for point in points]


def _stacked(space: Space, points: list[Vector]) -> Matrix:
    return np.reshape(points, (-1, space.dimension))
