"""Runs descents to their end, and hands each optimum to the archive by way of a niche.

The niche makes the hill-valley tests and the repeats that `peaks` asks of every optimum. This
module does not decide where descents start: `algorithm` does.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.algorithms.peaks import refining
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.attempt import Attempt
from manypeaks.engine.algorithms.peaks.modelled.record import TrackRecord
from manypeaks.engine.algorithms.peaks.modelled.valley_walk import ValleyWalk
from manypeaks.engine.algorithms.peaks.niches import Work
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.finishing import FINAL_REPEATS
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.refinement import Accuracy, Check
from manypeaks.engine.local.repeats import Repeats
from manypeaks.engine.local.start import PROMISING, Start
from manypeaks.engine.local.trust_region.descent import TrustRegion
from manypeaks.engine.local.trust_region.noise_floor import NoiseFloor
from manypeaks.engine.local.trust_region.outlook import Ending
from manypeaks.engine.local.trust_region.prior import Prior
from manypeaks.engine.local.trust_region.steps import Purpose, Step
from manypeaks.engine.local.trust_region.trials import Trials

MAX_PAUSED = 20
MAX_LEADS = 16
MAX_JACOBIAN_ENTRIES = 2**17
"""These bound the state. The Jacobians of the best optima are the last to be forgotten."""
SAME = (1e-3, 0.02)
"""A descent is dropped this near to an optimum that is as good, or to a descent that is ahead."""
SHELF_AFTER = 80
"""A point on a shelf is listed only if nothing has beaten it after SHELF_AFTER·(D + 1) trials."""
NICHE_SIGMA = 0.01
"""The first step size of a niche that goes on where a descent has found the responses rough."""


@stored
class Descents(Peaks):
    """`peaks`, and the descents that run beside its niches. Both draw their ids from one count."""

    trials: Trials | None = None
    """None until a trial has succeeded, and for ever if the responses are too many to keep."""
    attempts: dict[int, Attempt] = field(default_factory=dict)
    record: TrackRecord = field(default_factory=TrackRecord)
    floor: NoiseFloor | None = None
    """The noise that was measured last, which a new descent takes for its own."""
    leads: list[Vector] = field(default_factory=list)
    """Points at the levels next to an optimum, from which descents are to start."""
    jacobians: dict[int, Matrix] = field(default_factory=dict)
    """The Jacobian of each optimum of a fit, by its id."""

    def bests(self) -> list[Evaluated]:
        """Return the point of each descent and of each niche."""
        return [each.best for each in self.attempts.values()] + super().bests()

    def descend(self, space: Space, start: Evaluated, radius: float) -> Work:
        """Start a descent, and return its first trials."""
        owner, prior = self._new_id(), Prior(np.ones(space.dimension))
        self.attempts[owner] = Attempt(TrustRegion(start, radius, prior, self.floor))
        return self.advance(space, owner)

    def resume(self, space: Space) -> Work | None:
        """Go on with the best paused descent that is due, or return None if none is."""
        for owner in self._paused():
            attempt = self.attempts[owner]
            wanted = attempt.best.loss <= self.loss_scale.threshold
            if not (shown := attempt.region.shown) or not shown.shelf:
                if not self.record.may_resume(space.dimension, wanted):
                    continue
            elif not wanted:
                self.record.note_dead_end(self.attempts.pop(owner).best.point)
                continue
            elif self.pending.resolved < SHELF_AFTER * (space.dimension + 1):
                continue
            else:
                shown.shelf = False
            attempt.paused, attempt.resumed, attempt.since = False, True, attempt.region.trials
            return self.advance(space, owner)
        return None

    def advance(self, space: Space, owner: int) -> Work:
        """Return what a descent needs now, and act on its ending if it has one."""
        attempt = self.attempts[owner]
        while owner in self.attempts and not (attempt.paused or self.pending.outstanding(owner)):
            if attempt.walk and self._walk(space, owner, attempt.walk):
                continue
            checks = self._checks(space, attempt.region)
            if attempt.walk or self._keeps_running(space, owner):
                for check in checks:
                    check.stage = attempt.stage
                self.record.charge(len(checks), attempt.resumed)
                attempt.step, attempt.companions = _single_step(attempt.region, checks), 0
                if checks:
                    return [(owner, check) for check in checks]
        return []

    def _checks(self, space: Space, region: TrustRegion) -> list[Check]:
        assert self.trials is not None
        if region.ending:
            return []
        if self.averaging and not (region.floor or region.measurements):
            region.floor = self.floor
            if not region.floor:
                region.measure_noise(space, self.rng)
        before, checks = region.floor, region.needs(space, self.trials, self.rng)
        if region.floor is not before:
            self.floor = region.floor
        return checks

    def _keeps_running(self, space: Space, owner: int) -> bool:
        """End or pause a descent if that is due, and otherwise return True."""
        attempt, fit = self.attempts[owner], bool(self.trials and self.trials.residuals)
        if self._is_known(space, owner):
            del self.attempts[owner]
        elif attempt.region.ending:
            self._end(space, owner)
        elif attempt.should_pause(space.dimension, self.loss_scale.threshold, fit):
            self._interrupt(space, owner)
        else:
            return True
        return False

    def _interrupt(self, space: Space, owner: int) -> None:
        """Pause a descent that gains too little, or end it if rough responses are the cause."""
        attempt = self.attempts[owner]
        region = attempt.region
        leading = region.outlook.value <= self.loss_scale.threshold or not self.record.smooth
        if leading and attempt.resumed and region.outlook.strained:
            region.ending = Ending.ROUGH
            self._end(space, owner)
            return
        if leading:
            self.record.note_crawl(space.dimension, 0 if attempt.resumed else region.trials)
        self._pause(owner)

    def _is_known(self, space: Space, owner: int) -> bool:
        attempt, archive = self.attempts[owner], self.archive
        if attempt.best.loss == math.inf:
            return False
        as_good = archive.losses <= attempt.best.loss + self.loss_scale.tolerance
        rows = np.flatnonzero(archive.evidence.shown & as_good)
        if len(rows := rows[attempt.heads_for(space, archive.points[rows], SAME[0])]):
            archive.found_again(int(archive.ids[rows[0]]))
            self.record.smooth += 1
            return True
        rank = (attempt.region.outlook.value, owner)
        ahead = [
            each.best.point
            for key, each in self.attempts.items()
            if not each.walk and (each.region.outlook.value, key) < rank
        ]
        settling = attempt.region.proof
        return bool(
            ahead and not settling and attempt.heads_for(space, np.array(ahead), SAME[1]).any()
        )

    def _paused(self) -> list[int]:
        paused = [owner for owner, each in self.attempts.items() if each.paused]
        return sorted(paused, key=lambda owner: self.attempts[owner].best.loss)

    def _pause(self, owner: int) -> None:
        region = self.attempts[owner].region
        self.attempts[owner].paused = True
        region.pause()
        for worst in self._paused()[MAX_PAUSED:]:
            self.record.note_dead_end(self.attempts.pop(worst).best.point)

    def _end(self, space: Space, owner: int) -> None:
        attempt = self.attempts[owner]
        region, best = attempt.region, attempt.best
        if region.ending != Ending.SHOWN or not region.shown:
            del self.attempts[owner]
            if region.ending in (Ending.INFEASIBLE, Ending.PLATEAU):
                self.record.note_dead_end(best.point)
            elif region.ending == Ending.ROUGH and best.loss < math.inf:
                self.record.note_rough_end(best.point, region.outlook.value)
                self.sources.prioritise(Start(PROMISING, best.point, best.loss, NICHE_SIGMA))
        elif region.shown.shelf:
            self._pause(owner)
        elif walk := ValleyWalk.begin(
            space, region, self.archive, self.loss_scale.tolerance, self.rng
        ):
            attempt.walk = walk
            self._next_segment(space, owner, walk)
        else:
            self._admit(space, owner, region, None)

    def _walk(self, space: Space, owner: int, walk: ValleyWalk) -> bool:
        """Move a walk on if its segment has ended, and say whether it had."""
        attempt = self.attempts[owner]
        if walk.undercut_by(attempt.region):
            attempt.walk, attempt.since = None, 0
        elif walk.ends(space, attempt.region):
            self._next_segment(space, owner, walk)
        else:
            return False
        return True

    def _next_segment(self, space: Space, owner: int, walk: ValleyWalk) -> None:
        attempt = self.attempts[owner]
        if segment := walk.next_segment(space, self.archive):
            attempt.region, attempt.segments = segment, attempt.segments + 1
        else:
            self._admit(space, owner, walk.origin, walk if walk.in_valley else None)

    def _admit(
        self, space: Space, owner: int, region: TrustRegion, valley: ValleyWalk | None
    ) -> None:
        """Hand over an optimum as a niche whose refinement has ended."""
        assert region.shown
        assert self.trials is not None
        del self.attempts[owner]
        shown, best, archive = region.shown, region.best, self.archive
        self.record.smooth += 1
        if self.trials.residuals:
            self._keep_jacobian(owner, shown.jacobian, valley)
        if best.loss <= self.loss_scale.threshold:
            self.leads = [*self.leads, *region.leads(space, self.trials)][-MAX_LEADS:]
            if not (valley and valley.reached):
                self.record.note_find()
        start = Start(PROMISING, best.point, best.loss, NICHE_SIGMA)
        niche = Niche.at(start, self.settings.population, modelled=False)
        finish, niche.convergence.converged = niche.finish, True
        finish.accuracy, finish.depth, finish.smooth = shown.accuracy, shown.depth, True
        finish.isolated, finish.level = not valley, bool(valley)
        if valley and (goals := [goal for goal in valley.reached if goal in archive]):
            # Under noise a row's loss must be a mean, and the valley has one already.
            if not self.averaging:
                archive.add(space, owner, best, NICHE_SIGMA, refining.facts_of(niche))
                goals.append(owner)
            for goal in goals:
                archive.join(goal, goals[0])
                archive.evidence.column("level")[archive.row(goal)] = True
            archive.prune(self.loss_scale.threshold)
            return
        self.niches[owner] = niche
        if self.averaging:
            # The scatter of single trials does not carry over to their mean.
            finish.accuracy = Accuracy(shown.accuracy.precision, shown.accuracy.resolution)
            finish.stage, finish.stages = Repeats(best.point, FINAL_REPEATS), 1
        else:
            niche.basin.separated_from = self._clearly_apart(space, best, shown.accuracy.resolution)
            self._review(space, owner)

    def _clearly_apart(self, space: Space, best: Evaluated, resolution: float) -> list[int]:
        """Return the ids of the optima that need no hill-valley test against this one.

        Two strict minima at the same levels have a hill between them. Only a tolerance that the
        user has given could merge them.
        """
        archive, evidence = self.archive, self.archive.evidence
        apart = evidence.shown & (evidence.column("smooth") != 0)
        apart &= ~space.offsets(archive.points, best.point)[:, space.discrete].any(axis=1)
        reach = np.maximum(3 * (resolution + evidence.column("resolution")), 0.005)
        apart &= space.distances_to(archive.points, best.point) > reach
        return [] if self.loss_scale.given_tolerance else archive.ids[apart].tolist()

    def _keep_jacobian(self, owner: int, jacobian: Matrix, valley: ValleyWalk | None) -> None:
        if valley:
            # The walk has shown that what the Jacobian holds along the valley is its own error.
            units = valley.origin.prior.units
            level = np.linalg.qr((valley.level / units).T)[0]
            jacobian = jacobian - (jacobian * units) @ level @ level.T / units
        archive = self.archive
        ids = [*self.niches, *archive.ids[np.argsort(archive.losses, kind="stable")].tolist()]
        kept = [each for each in ids if each in self.jacobians]
        kept = kept[: MAX_JACOBIAN_ENTRIES // jacobian.size]
        self.jacobians = {each: self.jacobians[each] for each in kept}
        self.jacobians[owner] = np.ascontiguousarray(jacobian)


def _single_step(region: TrustRegion, checks: list[Check]) -> Vector | None:
    """Return the point of the one step that a descent has asked for, unless it is in its proof."""
    step = checks[0] if len(checks) == 1 and not region.proof else None
    return step.point if isinstance(step, Step) and step.purpose == Purpose.DESCEND else None
