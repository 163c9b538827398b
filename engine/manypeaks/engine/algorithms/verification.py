"""Holds the lists of the published algorithms to the same standard as those of `peaks`.

Each point that such an algorithm takes for an optimum is a *claim*. It is refined and tested like
the end of a niche, and listed only after that. The algorithm never sees those trials, so its own
search stays as published.
"""

from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.algorithms.peaks import basin_tests, findings
from manypeaks.engine.algorithms.peaks.niches import Niches, Work
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.peaks.valleys import Valleys
from manypeaks.engine.algorithms.random_search import RandomSearch
from manypeaks.engine.algorithms.simple_rs.algorithm import SimpleRs
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.archive_update import CANDIDATE_SEPARATION, ArchiveUpdate
from manypeaks.engine.basins.candidates import Unfinished
from manypeaks.engine.basins.claims import Claims, leads_elsewhere
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core.arrays import Mask, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Algorithm, Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import VALLEY_TRACE, Start

SHARE = 0.25
"""A refinement begins only while the verifier has had at most this share of the trials. A larger
share lists optima sooner, and leaves less of the budget to the algorithm."""
NOISY_SHARE = 0.45
"""The same for a noisy objective, whose refinements and repeats cost far more."""
OVERRUN = 0.15
"""Refinements that have begun may exceed the share by this much, and then they wait."""
LOOK_EVERY = (20, 0.01)
"""The algorithm is asked for its claims after this many results, or this share of all if that is
more. Asking more often lists optima sooner, but costs CPU."""
CLAIM_SIGMA = 2e-3
"""The refinement of a claim begins with steps of this many box widths."""
MAX_WAITING = 300
"""The most claims that may wait for a refinement. This bounds the state, and the worst goes."""
_ALGORITHM = 0
"""The owner under which the algorithm's own outstanding trials are counted."""


@stored
class Verifier(Niches):
    """The archive of one algorithm's claims, and the niches that refine them."""

    claims: Claims = field(kw_only=True)
    valleys: Valleys = field(default_factory=Valleys)
    untraced: list[int] = field(default_factory=list)
    """The ids of the optima that tie with an earlier one, and so may lie in its valley."""
    may_trace: bool = False
    """Whether the archive has changed since the valleys last had nothing to trace."""
    results: int = 0
    """The number of the algorithm's own results."""
    next_look: int = 0

    @classmethod
    def of(cls, space: Space, algorithm: Algorithm, rng: np.random.Generator) -> Self:
        """Begin to verify an algorithm. Whatever it lists already stays listed until refined."""
        dimension, listed = max(1, space.dimension), algorithm.findings(space)
        loss_scale = LossScale(given_tolerance(algorithm), depth=0.0)
        loss_scale.uncertainty = listed.tolerance if listed.converged else 0.0
        archive, claims = Archive.empty(dimension), Claims.empty(dimension)
        verifier = cls(rng, Settings.of({}, dimension), loss_scale, archive, claims=claims)
        verifier._take(space, listed.converged, Status.INHERITED)
        return verifier

    def propose(self, space: Space, algorithm: Algorithm, wanted: int) -> list[Proposal]:
        """Return the trials that are due now, if any, when `wanted` workers are idle."""
        if self.results >= self.next_look:
            self.next_look = self.results + max(LOOK_EVERY[0], round(LOOK_EVERY[1] * self.results))
            self._look(space, algorithm)
        spent = self.pending.added
        if not (len(self.archive) or self.niches or self.averaging):
            return []
        share, trials = NOISY_SHARE if self.averaging else SHARE, self.results + spent
        if spent > (share + OVERRUN) * trials:
            return []
        work: Work = self.running_work(space, trials)
        room = spent <= share * trials and len(work) < wanted and self.has_room(space)
        if room and (start := self._next_trace(space) or self.next_refinement(trials)):
            work += self.begin(space, start)
        # The algorithm's trials share the workers, so they too decide when a trial is overdue.
        self.pending.awaited[_ALGORITHM] = self._outstanding(algorithm)
        return self.proposals_for(work)

    def observe(self, space: Space, key: int, loss: float) -> None:
        """Take the loss of one of its own proposals."""
        proposal = self.pending.resolve(key)
        proposal.item.loss = loss
        self.note(proposal.item)
        self.pass_on(space, proposal.owner, proposal.item)

    def watch(self, point: Vector, loss: float) -> None:
        """Take a result of the algorithm's own search."""
        self.results += 1
        self.pending.resolved += 1
        if self.averaging or loss < self.loss_scale.best:
            self.note(Evaluated(point, loss))

    def findings(self, space: Space, algorithm: Algorithm) -> Findings:
        """Report the claims that have been shown. All others are candidates."""
        own, update = algorithm.findings(space), _archive_update(algorithm)
        matches = zip(own.converged, self.claims.match(space, own.converged), strict=True)
        unfinished = own.candidates + [claim for claim, row in matches if row is None]
        others = [Unfinished(each, CANDIDATE_SEPARATION) for each in unfinished]
        plateaus = update.plateaus if update else []
        return findings.of_niches(space, self, self.loss_scale, others, self._held_back(), plateaus)

    def after_archiving(self, space: Space, niche: Niche, row: int) -> None:
        """Hold back a new optimum that is as good as a known one, until it has been traced."""
        archive, scale, loss = self.archive, self.loss_scale, niche.best.loss
        slack = max(scale.tolerance, scale.precision(loss))
        ties = [
            abs(each - loss) <= slack for each in archive.losses[archive.evidence.shown].tolist()
        ]
        self.may_trace = True
        if archive.evidence.shown[row] and sum(ties) > 1 and not niche.basin.replaces:
            self.untraced.append(int(archive.ids[row]))

    def after_closing(self, space: Space, niche: Niche, end: Evaluated | None) -> None:
        """Move a valley trace on, if the niche was one of its segments."""
        if niche.start.source == VALLEY_TRACE:
            self.valleys.end_segment(space, self.archive, self.loss_scale, end)
            self.untraced = self.archive.ids[self._held_back()].tolist()

    def after_test(self, space: Space, test: HillValley) -> None:
        """Archive a probe that has beaten both ends of its test, so that it is refined."""
        if start := basin_tests.better_probe(space, test, self.loss_scale):
            self._archive_claim(space, Evaluated(start.point, start.loss), Status.CANDIDATE)

    def _outstanding(self, algorithm: Algorithm) -> int:
        if isinstance(algorithm, RandomSearch):
            return max(0, algorithm.proposed - self.results)
        return (
            algorithm.pending.all_outstanding()
            if isinstance(algorithm, Evolution | SimpleRs)
            else 0
        )

    def _held_back(self) -> Mask:
        """Mark the `untraced` rows from which no trace has ended since."""
        ended = self.valleys.tried[:-1] if self.valleys.trace else self.valleys.tried
        waiting = set(self.untraced) - {origin for origin, _ in ended}
        archive = self.archive
        _, groups, sizes = np.unique(archive.valleys, return_inverse=True, return_counts=True)
        return np.asarray(np.isin(archive.ids, list(waiting)) & (sizes[groups] == 1))

    def _next_trace(self, space: Space) -> Start | None:
        if not (self.may_trace and self.valleys.ready(self.archive)):
            return None
        if not (self.untraced or self.valleys.trace or self.archive.has_valley()):
            return None
        if not (start := self.valleys.next_segment(space, self.archive, self.loss_scale)):
            self.may_trace, self.untraced = False, []
        return start

    def _look(self, space: Space, algorithm: Algorithm) -> None:
        """Ask the algorithm for its claims, and archive those that are new."""
        own = algorithm.findings(space)
        if update := _archive_update(algorithm):
            self.loss_scale.typical = update.loss_scale.typical
        stayed = [
            best for best in own.candidates[:1] if self.claims.has_stayed(space, best, self.results)
        ]
        self._take(space, own.converged + stayed, Status.CANDIDATE)
        waiting = np.flatnonzero(~self.archive.evidence.listed)
        order = waiting[np.argsort(self.archive.losses[waiting], kind="stable")]
        for optimum in self.archive.ids[order[MAX_WAITING:]].tolist():
            self.archive.remove(optimum)

    def _take(self, space: Space, claims: list[Evaluated], status: Status) -> None:
        new = []
        for claim, row in zip(claims, self.claims.match(space, claims), strict=True):
            if row is None:
                new.append((self._archive_claim(space, claim, status), claim))
            elif claim.loss < self.claims[row][1].loss and not self.averaging:
                self._follow(space, row, claim)
        self.claims.add(new)

    def _follow(self, space: Space, row: int, claim: Evaluated) -> None:
        """Act on a claim that has improved since it was remembered in this row."""
        (optimum, before), archive = self.claims[row], self.archive
        if any(niche.start.parent == optimum for niche in self.niches.values()):
            return
        if optimum in archive and not archive.evidence.shown[archive.row(optimum)]:
            archive.improve(archive.row(optimum), claim)
            self.claims[row] = optimum, claim
        elif leads_elsewhere(space, before, claim, archive, self.loss_scale.tolerance):
            self.claims[row] = self._archive_claim(space, claim, Status.CANDIDATE), claim

    def _archive_claim(self, space: Space, claim: Evaluated, status: Status) -> int:
        """Archive a point that is still to be refined, and return its id."""
        self.archive.add(space, optimum := self._new_id(), claim, 0.0, Facts(status, CLAIM_SIGMA))
        self.note(claim)
        self.archive.prune(self.loss_scale.threshold)
        return optimum


def needs_verifier(algorithm: Algorithm) -> bool:
    """Say whether the algorithm lists points without refining them."""
    return not isinstance(algorithm, Niches)


def given_tolerance(algorithm: Algorithm) -> float | None:
    """Return the user's tolerance as a published algorithm has it, or None if there is none."""
    if update := _archive_update(algorithm):
        return update.loss_scale.given_tolerance
    return (algorithm.tolerance or None) if isinstance(algorithm, RandomSearch) else None


def give_tolerance(algorithm: Algorithm, tolerance: float | None) -> None:
    """Replace the tolerance by which a published algorithm converges and merges its claims."""
    if update := _archive_update(algorithm):
        update.loss_scale.given_tolerance = tolerance
    elif isinstance(algorithm, RandomSearch):
        algorithm.tolerance = tolerance or 0.0


def _archive_update(algorithm: Algorithm) -> ArchiveUpdate | None:
    return algorithm.archive_update if isinstance(algorithm, Evolution | SimpleRs) else None
