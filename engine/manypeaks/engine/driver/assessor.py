"""What the driver does for a study with a fit or with limits on outputs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated, Findings, Fitted
from manypeaks.engine.core.fitted import FittedMean
from manypeaks.engine.core.goal import Goal
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.ranking import FROM_VIOLATIONS, INFEASIBLE, Ranking, has_responses
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.history import fingerprints
from manypeaks.engine.driver.jacobians import Jacobians, Shown
from manypeaks.engine.driver.limit_log import LimitLog, Miss
from manypeaks.engine.driver.report import Optimum, Report, optimum_at, report_of
from manypeaks.engine.driver.standard_errors import Uncertainty, uncertainty_at


@stored
class Assessor:
    """Turns outcomes into losses, and keeps what the report says about limits and fits."""

    ranking: Ranking
    limits: LimitLog | None
    jacobians: Jacobians | None

    @classmethod
    def of(cls, space: Space, goal: Goal, sign: float) -> Self | None:
        """Return the assessor for a study, or None if it has no responses to rank or model."""
        if not has_responses(space, goal):
            return None
        jacobians = Jacobians.of(space, goal.residuals) if goal.targets else None
        return cls(Ranking.of(goal, sign), LimitLog() if goal.limits else None, jacobians)

    def take(
        self, space: Space, point: Vector, outcome: Outcome, any_feasible: bool, noisy: bool
    ) -> tuple[float, Vector]:
        """Return a successful trial's loss and responses.

        The flags say whether any earlier trial was feasible, and whether repeats differ.
        """
        loss, responses = self.ranking.take(outcome)
        if limits := self.limits:
            [digest] = fingerprints(space.values_at(point[None]) + 0.0)
            limits.note(digest, self.ranking.worst(responses), noisy)
            if outcome.feasible:
                limits.misses = []
            elif not any_feasible:
                limits.note_miss(
                    space, Miss(point, loss, float(outcome.value), dict(outcome.violations))
                )
        return loss, responses

    def feasible(self, loss: float) -> bool:
        """Say whether a loss is that of a feasible trial."""
        return loss < (INFEASIBLE if self.limits else np.inf)

    def feasible_part(
        self, findings: Findings, given: tuple[float | None, float | None]
    ) -> Findings:
        """Drop infeasible points. Thresholds that came from them give way to the `given` ones."""

        def kept(results: Iterable[Evaluated]) -> list[Evaluated]:
            return [each for each in results if self.feasible(each.loss)]

        def sane(size: float | None) -> bool:
            return not self.limits or size is None or size < FROM_VIOLATIONS

        tolerance = findings.tolerance if sane(findings.tolerance) else given[0] or 0.0
        return Findings(
            kept(findings.converged),
            kept(findings.candidates),
            tolerance,
            findings.window if sane(findings.window) else given[1],
            findings.best if findings.best and self.feasible(findings.best.loss) else None,
            findings.noise if sane(findings.noise) else None,
        )

    def report(
        self, space: Space, findings: Findings, unverified: bool, shown: Shown | None
    ) -> Report:
        """Like `report_of`, for feasible findings. With none, it lists the nearest misses."""
        describe = partial(self._described, space, shown=shown)
        report = report_of(space, self.ranking.sign, findings, unverified, describe)
        return report if report.best else replace(report, candidates=self._nearest_misses(space))

    def _nearest_misses(self, space: Space) -> list[Optimum]:
        """Return the infeasible trials that break the least, while no trial is feasible."""
        return [
            replace(
                optimum_at(space, 1.0, each), value=each.value, violations=dict(each.violations)
            )
            for each in (self.limits.misses if self.limits else ())
        ]

    def _described(self, space: Space, result: Evaluated, shown: Shown | None) -> Optimum:
        """Return a feasible result with the limits that it touches, and a fit's uncertainty."""
        optimum = optimum_at(space, self.ranking.sign, result)
        if self.limits:
            sides = self.limits.touched(fingerprints(optimum.x[None] + 0.0)[0])
            names = dict.fromkeys(self.ranking.names[side] for side in sides)
            optimum = replace(optimum, at_limits=(*optimum.at_limits, *names))
        if self.ranking.residuals:
            optimum = replace(optimum, **self._uncertainty(space, result, shown)._asdict())
        return optimum

    def _uncertainty(self, space: Space, result: Evaluated, shown: Shown | None) -> Uncertainty:
        jacobian, valley, level = None, False, False
        if shown and len(rows := np.flatnonzero((shown.points == result.point).all(axis=1))):
            valley, level = bool(shown.in_valley[rows[0]]), bool(shown.level[rows[0]])
        if isinstance(result, Fitted | FittedMean):
            jacobian, valley = result.jacobian, valley or result.valley
        elif self.jacobians:
            jacobian = self.jacobians.at(result.point, valley or level)
        if jacobian is None:
            return Uncertainty(valley=valley or level)
        return uncertainty_at(space, self.ranking, result.point, result.loss, jacobian, valley)
