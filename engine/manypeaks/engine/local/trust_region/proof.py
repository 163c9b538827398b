"""Shows that a descent's centre is an optimum, by trials at a fine resolution around it.

Finite differences give every derivative. A further trial must then be as they predict, which a kink
or noise prevents. The model must find no gain nearby, and know that the loss rises in every free
direction. Each doubt is settled by a trial.
"""

import math
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.refinement import Accuracy
from manypeaks.engine.local.trust_region import curvature, steps
from manypeaks.engine.local.trust_region.steps import Purpose, Step
from manypeaks.engine.local.trust_region.subproblem import Solution
from manypeaks.engine.local.trust_region.surroundings import DEAD, PRECISION, Surroundings

VALID = 5e-3
"""Finite differences hold within this distance of where they were taken."""
TEST = (30.0, 5e-4)
"""A trial tests them if it is this many times as far as they reach. If no other trial has done so,
one is made at this distance."""
TEST_MARGIN = 10.0
"""It passes if its error is within this many times what curvature and noise would explain."""
PROBES = (2, 6)
"""At most 2·D + 6 trials go to doubts about the curvature."""
LEADS = (8, 0.3)
"""The reals are refitted on the model for this many neighbouring levels, within this distance."""


@stored
class Shown:
    """What is known about an optimum."""

    accuracy: Accuracy
    depth: float
    """A rise in loss that is typical of its basin."""
    level: Matrix
    """A row for each direction, in box widths, along which the loss does not measurably rise."""
    soft: Matrix
    """The same for the directions along which it rises so little that the model may be wrong."""
    jacobian: Matrix
    """The triangular factor of the derivatives of a fit's residuals."""
    shelf: bool
    """Whether the outputs have merely stopped responding, as on the tail of an exponential."""

    @property
    def slack(self) -> float:
        """How far the loss of one trial at the optimum may be from that of another."""
        return max(self.accuracy.precision, self.accuracy.roughness)


@stored
class Proof:
    """What has been measured around `anchor`."""

    anchor: Vector
    missing: list[int]
    """The coordinates whose finite difference has no result yet."""
    passed: bool = False
    """Whether the latest test of the differences has passed."""
    suspect: bool = False
    """Whether any trial here has gone wrong. A step may have passed on one side of a kink, so then
    only a test after the last step counts."""
    largest_change: float = 0.0
    """The most that a test has changed the objective."""
    probes: int = 0
    controls: int = 0
    """How many trials have looked for an effect of the parameters that have none here."""
    matters: bool = False
    """Whether one has found it."""

    @classmethod
    def at(cls, around: Surroundings) -> Self:
        """Begin a proof at the centre."""
        return cls(around.point, np.flatnonzero(around.reals).tolist())

    def holds(self, around: Surroundings, solution: Solution) -> bool:
        """Say whether the centre is still near enough to the anchor."""
        way = steps.length_of(around.step_to(self.anchor))
        return way <= max(VALID, 3 * around.spacing(solution))

    def note_control(self, unchanged: bool) -> None:
        """Take the result of a trial that looks for an effect of the dead parameters."""
        self.controls, self.matters = self.controls + 1, self.matters or not unchanged

    def stencil(self, around: Surroundings, solution: Solution, factors: Vector) -> list[Step]:
        """Return the missing finite differences, each with its multiple of the usual length."""
        moves = np.diag(around.spacing(solution) * factors)
        return [
            Step(around.point_at(around.inward(moves[axis])), 0, axis, purpose=Purpose.STENCIL)
            for axis in self.missing
        ]

    def as_test(self, around: Surroundings, solution: Solution, step: Step) -> Step:
        """Make a trial test the differences too, if it is at a distance where it can."""
        move, spacing, model = around.step_to(step.point), around.spacing(solution), around.model
        length = float(np.linalg.norm(move))
        if TEST[0] * spacing <= length <= VALID and not move[~around.reals].any():
            way = length + float(np.linalg.norm(around.step_to(self.anchor)))
            bend = np.minimum(model.scales, model.steepness + 3 * around.usual)
            errors = TEST_MARGIN * length * (way * bend + around.noise / spacing)
            step.expected, step.allowed = model.values(move), np.full(len(errors), math.inf)
            step.allowed[around.relevant(solution)] = errors[around.relevant(solution)]
        return step

    def conclude(
        self, around: Surroundings, solution: Solution, rng: np.random.Generator
    ) -> Step | Shown:
        """Return the trial that would settle a doubt about a stationary centre, if any is left."""
        wide, precision = around.lowest(curvature.LEVEL_WITHIN), around.precision(solution)
        survey = curvature.survey(around, solution)
        gains = around.gain(wide) > 3 * precision and steps.length_of(wide.point) > 10 * PRECISION
        if (gains or survey.doubtful) and self.probes < PROBES[0] * len(around.point) + PROBES[1]:
            self.probes += 1
            if gains:
                return self.as_test(around, wide, steps.descending(around, wide))
            # The factor keeps a trial that has failed from being asked for again.
            move = survey.doubtful[0] * rng.uniform(0.95, 1)
            return self.as_test(around, solution, steps.probe(around, move))
        # A doubt that trials have not settled is left to a walk in its direction.
        unsettled = [each * around.reals for each in [wide.point] * gains + survey.doubtful[:1]]
        if not len(survey.level) and (unsettled := [each for each in unsettled if each.any()]):
            survey = survey._replace(level=unsettled[0][None] / np.linalg.norm(unsettled[0]))
        length = max(TEST[1], 1.3 * TEST[0] * around.spacing(solution))
        if not self.passed and around.reals.any() and length < VALID / 1.3:
            move = -rng.uniform(0.5, 1, len(around.point)) * around.reals
            move = around.inward(move * length / np.linalg.norm(move))
            return self.as_test(around, solution, steps.probe(around, move))
        return self._control(around, solution) or self._shown(around, solution, survey)

    def _control(self, around: Surroundings, solution: Solution) -> Step | None:
        """Return a trial that differs from a known one only in parameters that do nothing here.

        The first two put them at their bounds. The third changes them in a very different trial.
        """
        model, space, trials = around.model, around.space, around.trials
        loss, precision = solution.merit.objective(around.here), around.precision(solution)
        if self.matters or self.controls > 2 or not model.residuals or loss <= 3 * precision:
            return None
        effects = np.linalg.norm(model.gradients[:, : model.head], axis=1)
        if not (dead := around.reals & (effects <= DEAD * math.sqrt(loss))).any():
            return None
        if self.controls < 2:
            point = np.where(dead, (space.lower, space.upper)[self.controls], around.point)
            expected = model.centre
        else:
            offsets = space.offsets(trials.points, around.point)
            gaps = np.abs(offsets[:, dead]).sum(axis=1) * ~offsets[:, space.discrete].any(axis=1)
            changes = np.abs(trials.responses - model.centre)[:, : model.head].max(axis=1)
            row = int((gaps * np.minimum(changes / math.sqrt(loss), 1.0)).argmax())
            point, expected = (
                np.where(dead, around.point, trials.points[row]),
                trials.responses[row],
            )
        allowed = np.full(len(around.noise), math.inf)
        allowed[0] = 10 * around.noise[0] + 1e-12 * np.linalg.norm(expected[: model.head])
        step = Step(space.snap(point), 0, purpose=Purpose.CONTROL)
        step.expected, step.allowed = expected.copy(), allowed
        return step

    def _shown(self, around: Surroundings, solution: Solution, survey: curvature.Survey) -> Shown:
        model, units = around.model, around.units
        # Noise may have made this trial worse than the model's minimum, and another one better.
        blurred = 3 * around.blur(solution) + 2 * float(solution.multipliers @ around.margins)
        above = solution.merit.objective(model.centre) - solution.merit.objective(solution.values)
        precision = 3 * around.precision(solution)
        if around.blur(solution) > around.precision(solution):
            precision = around.blur(solution) / 2 + float(solution.multipliers @ around.margins)
        roughness = max(blurred, above)
        plateau = 0 < len(survey.level) == around.reals.sum() and not around.space.has_levels
        plateau = plateau and not model.residuals and np.ptp(around.trials.responses[:, 0]) > 0
        return Shown(
            Accuracy(precision, survey.resolution * float(units.max()), roughness),
            max(survey.depth, 100 * max(precision, roughness)),
            around.moves(survey.level),
            around.moves(survey.soft),
            np.linalg.qr(model.jacobian(around.origin)[: model.head] @ around.tangents()).R,
            bool(self.matters or plateau),
        )


def leads(around: Surroundings, loss: float) -> list[Vector]:
    """Return points at neighbouring levels that the model expects to beat `loss`.

    A poll holds the reals, so it misses a level that is better only once they have moved too.
    """
    space, found = around.space, []
    axes = np.flatnonzero(space.discrete & ~space.unordered).tolist()
    for move in [[axis, side] for axis in axes for side in (-1, 1)][: LEADS[0]]:
        if (step := around.step_to(space.shifted(around.point, move))).any():
            solution = around.lowest_from(step, LEADS[1])
            if solution.feasible and solution.merit.objective(solution.values) < loss:
                found.append(around.point_at(solution.point))
    return found
