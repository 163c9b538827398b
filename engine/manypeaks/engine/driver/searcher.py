"""Drives an algorithm and its verifier as one."""

from typing import NamedTuple

import numpy as np

from manypeaks.engine.algorithms.peaks import infeasible
from manypeaks.engine.algorithms.peaks.niches import Niches
from manypeaks.engine.algorithms.verification import Verifier, give_tolerance
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.contract import Algorithm, Evaluated, Findings, Proposal
from manypeaks.engine.core.noise import Mean
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.jacobians import Shown


class Searcher(NamedTuple):
    """Everything that proposes points. The verifier's proposals have negative keys.

    `peaks` needs no verifier, and a reproduction of a publication must not have one.
    """

    algorithm: Algorithm
    verifier: Verifier | None
    limited: bool
    """Whether the study has limits on outputs, so that some losses may be infeasible."""

    def propose(self, space: Space, wanted: int) -> list[Proposal]:
        """Return what the verifier needs, and the algorithm's points for any idle workers."""
        algorithm, verifier, limited = self
        if limited and (niches := self._niches()):
            infeasible.tidy(niches)
        proposals = verifier.propose(space, algorithm, wanted) if verifier else []
        for proposal in proposals:
            proposal.key = -1 - proposal.key
        if len(proposals) < wanted:
            proposals += algorithm.propose(space, wanted - len(proposals))
        return proposals

    def observe(self, space: Space, key: int, point: Vector, loss: float, repeat: bool) -> None:
        """Pass a result to the algorithm or to the verifier, whichever asked for it."""
        algorithm, verifier, limited = self
        niches = self._niches() if limited and (key < 0 or not verifier) else None
        if niches:
            loss = infeasible.admit(space, niches, -1 - key if verifier else key, loss)
        if verifier and key < 0:
            verifier.observe(space, -1 - key, loss)
        else:
            if verifier:
                verifier.watch(point, loss)
            algorithm.observe(space, key, loss, repeat)
        if niches:
            infeasible.tidy(niches)

    def adopt(self, space: Space, result: Evaluated) -> None:
        """Take a result that no proposal asked for."""
        if self.verifier:
            self.verifier.note(result)
        self.algorithm.adopt(space, result)

    def findings(self, space: Space) -> Findings:
        """Return the verifier's findings, or the algorithm's own if it has none."""
        algorithm, verifier, _ = self
        return verifier.findings(space, algorithm) if verifier else algorithm.findings(space)

    def adjust(self, tolerance: float | None, window: float | None) -> None:
        """Replace the tolerance and the window. Only what refines optima has use for a window."""
        give_tolerance(self.algorithm, tolerance)
        if niches := self._niches():
            niches.adjust(tolerance, window)

    def expect_noise(self, given: float | None, pair: Mean | None, best: Evaluated | None) -> None:
        """Say that repeats differ. A published algorithm itself goes on as it was."""
        if niches := self._niches():
            niches.expect_noise(given, pair, best)

    def thresholds(self) -> tuple[float | None, float | None]:
        """Return the tolerance and the window that the user gave."""
        niches = self._niches()
        return (
            (niches.loss_scale.given_tolerance, niches.loss_scale.window)
            if niches
            else (None, None)
        )

    def shown(self) -> Shown | None:
        """Return the optima that have been refined, or None if nothing refines any."""
        if not (niches := self._niches()):
            return None
        archive = niches.archive
        rows = np.flatnonzero(archive.evidence.shown)
        rows = rows[np.argsort(archive.losses[rows], kind="stable")]
        joined = np.isin(archive.valleys[rows], archive.valleys[archive.valleys != archive.ids])
        return Shown(archive.points[rows], joined, archive.evidence.column("level")[rows] != 0)

    def held(self, space: Space) -> list[Vector]:
        """Return the points that are listed now, or may be without being evaluated again."""
        findings = self.findings(space)
        points = [each.point for each in findings.converged + findings.candidates]
        if niches := self._niches():
            points += [*niches.archive.points, *(each.point for each in niches.bests())]
        return points

    def _niches(self) -> Niches | None:
        return self.algorithm if isinstance(self.algorithm, Niches) else self.verifier
