"""Holds the lists of the published algorithms to the same standard as those of `peaks`.

Each point that such an algorithm takes for an optimum is a *claim*. It is refined and tested like
the end of a niche, and listed only after that. The algorithm never sees those trials, so its own
search stays as published.
"""

import math
from dataclasses import field
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.algorithms.evolution.base import Evolution
from manypeaks.engine.algorithms.peaks import findings
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.algorithms.random_search import RandomSearch
from manypeaks.engine.algorithms.simple_rs.algorithm import SimpleRs
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.candidates import Unfinished
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Algorithm, Evaluated, Findings, Proposal
from manypeaks.engine.core.loss_scale import LossScale
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space

SHARE = 0.25
"""A refinement begins only while refinements have had at most this share of the trials."""
LOOK_EVERY = (20, 0.01)
"""The algorithm is asked for its claims after this many results, or this share of all if that is
more. Asking more often lists optima sooner, but costs CPU."""
SAME_CLAIM = 0.02
"""A claim that has moved by less than this many box widths is not refined again."""
CLAIM_SIGMA = 2e-3
"""The refinement of a claim begins with steps of this many box widths."""
SEPARATION = 0.01
"""A candidate of the algorithm's must be this many box widths from any better point listed."""


@stored
class Verifier(Niches):
    """The archive of one algorithm's claims, and the niches that refine them."""

    claims: Matrix = field(kw_only=True)
    """The points that the algorithm claimed when it was last asked."""
    results: int = 0
    """The number of the algorithm's own results."""
    next_look: int = 0

    @classmethod
    def of(cls, space: Space, algorithm: Algorithm, rng: np.random.Generator) -> Self:
        """Begin to verify an algorithm. Whatever it lists already stays listed until refined."""
        dimension, listed = max(1, space.dimension), algorithm.findings(space)
        loss_scale = LossScale(_own_scale(algorithm).given_tolerance, depth=0.0)
        loss_scale.uncertainty = listed.tolerance if listed.converged else 0.0
        archive, claims = Archive.empty(dimension), np.empty((0, dimension))
        verifier = cls(rng, Settings.of({}, dimension), loss_scale, archive, claims=claims)
        verifier.take_claims(space, listed.converged, Status.INHERITED)
        return verifier

    def take_claims(self, space: Space, claims: list[Evaluated], status: Status) -> None:
        """Archive the claims that are new, as points that are still to be refined."""
        for claim in self.unseen(space, claims):
            self.last_id += 1
            self.archive.add(space, self.last_id, claim, 0.0, Facts(status, CLAIM_SIGMA))
            self.note(claim)
            self.archive.prune(self.loss_scale.threshold)
        self.claims = np.array([each.point for each in claims]).reshape(-1, self.claims.shape[1])

    def unseen(self, space: Space, claims: list[Evaluated]) -> list[Evaluated]:
        """Return the claims that are neither earlier ones, nor those after a small move."""
        if not (claims and len(self.claims)):
            return claims
        squares = space.squared_distances(np.array([each.point for each in claims]), self.claims)
        nearest = squares.argmin(axis=1)
        mutual = squares.argmin(axis=0)[nearest] == np.arange(len(claims))
        known = mutual & (squares.min(axis=1) < SAME_CLAIM**2)
        limit = self.archive.losses.min(initial=math.inf) - self.loss_scale.tolerance
        moved = squares.min(axis=1) > 1e-15
        return [
            claim
            for claim, is_known, has_moved in zip(claims, known, moved, strict=True)
            if not is_known or (has_moved and claim.loss < limit and not self.averaging)
        ]


class Verified(NamedTuple):
    """An algorithm and its verifier, driven as one. The verifier's proposals have negative keys."""

    algorithm: Algorithm
    verifier: Verifier

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return what the refinements need, and the algorithm's points for any idle workers."""
        verifier = self.verifier
        if verifier.results >= verifier.next_look:
            wait = max(LOOK_EVERY[0], round(LOOK_EVERY[1] * verifier.results))
            verifier.next_look = verifier.results + wait
            verifier.take_claims(space, self.algorithm.findings(space).converged, Status.CANDIDATE)
        trials = verifier.results + verifier.pending.added
        work = verifier.running_work(space, trials)
        affordable = verifier.pending.added <= SHARE * trials and len(work) < wanted
        if affordable and verifier.has_room(space) and (start := verifier.next_refinement(trials)):
            work += verifier.begin(space, start)
        proposals = verifier.proposals_for(work)
        for proposal in proposals:
            proposal.key = -1 - proposal.key
        if len(proposals) < wanted:
            proposals += self.algorithm.propose(space, wanted - len(proposals))
        return proposals

    def observe(self, space: Space, key: int, point: Vector, loss: float, repeat: bool) -> None:
        """Pass a result to the algorithm or to the refinement that asked for it."""
        verifier = self.verifier
        if key >= 0:
            verifier.results += 1
            verifier.note(Evaluated(point, loss))
            self.algorithm.observe(space, key, loss, repeat)
            return
        proposal = verifier.pending.resolve(-1 - key)
        proposal.item.loss = loss
        verifier.note(proposal.item)
        verifier.pass_on(space, proposal.owner, proposal.item)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Give an outside result to the algorithm."""
        self.verifier.note(result)
        self.algorithm.adopt(space, result)

    def findings(self, space: Space) -> Findings:
        """Report the claims that have been shown. All others are candidates."""
        verifier, own = self.verifier, self.algorithm.findings(space)
        unfinished = own.candidates + verifier.unseen(space, own.converged)
        others = [Unfinished(each, SEPARATION) for each in unfinished]
        held_back = np.zeros(len(verifier.archive), dtype=bool)
        return findings.of_niches(space, verifier, verifier.loss_scale, others, held_back, [])

    def adjust(self, tolerance: float | None, window: float | None) -> None:
        """Replace the tolerance and the window."""
        _own_scale(self.algorithm).given_tolerance = tolerance
        self.verifier.adjust(tolerance, window)

    def expect_noise(self, given: float | None, pair: Mean | None, best: Evaluated | None) -> None:
        """Refine claims by regression from now on. The algorithm itself goes on as it was."""
        self.verifier.expect_noise(given, pair, best)


class Unverified(NamedTuple):
    """An algorithm that is driven like `Verified`, but whose own lists are reported.

    `peaks` needs no verifier, and a reproduction of a publication must not have one.
    """

    algorithm: Algorithm

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return the algorithm's proposals."""
        return self.algorithm.propose(space, wanted)

    def observe(self, space: Space, key: int, point: Vector, loss: float, repeat: bool) -> None:
        """Pass a result to the algorithm."""
        self.algorithm.observe(space, key, loss, repeat)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Give an outside result to the algorithm."""
        self.algorithm.adopt(space, result)

    def findings(self, space: Space) -> Findings:
        """Return the algorithm's findings."""
        return self.algorithm.findings(space)

    def adjust(self, tolerance: float | None, window: float | None) -> None:
        """Replace the tolerance and the window, if the algorithm refines its own optima."""
        if isinstance(self.algorithm, Niches):
            self.algorithm.adjust(tolerance, window)

    def expect_noise(self, given: float | None, pair: Mean | None, best: Evaluated | None) -> None:
        """Say that repeats differ, if the algorithm refines its own optima."""
        if isinstance(self.algorithm, Niches):
            self.algorithm.expect_noise(given, pair, best)


def _own_scale(algorithm: Algorithm) -> LossScale:
    """Return the loss scale by which a published algorithm merges its claims."""
    if isinstance(algorithm, RandomSearch):
        return LossScale(algorithm.tolerance or None)
    assert isinstance(algorithm, Evolution | SimpleRs)
    return algorithm.archive_update.loss_scale


def needs_verifier(algorithm: Algorithm) -> bool:
    """Say whether the algorithm lists points without refining them."""
    return not isinstance(algorithm, Niches)
