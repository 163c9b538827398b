"""What the model around a descent's centre says: where to step, and how finely it can tell."""

import math
from functools import partial

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Vector
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.trust_region.neighbours import Neighbours
from manypeaks.engine.local.trust_region.prior import Prior
from manypeaks.engine.local.trust_region.room import Room
from manypeaks.engine.local.trust_region.subproblem import Solution, minimise
from manypeaks.engine.local.trust_region.taylor import TaylorModel
from manypeaks.engine.local.trust_region.trials import Trials, group_sizes

PRECISION = 1e-8
"""A gain does not matter if it is below this share of a fit's sum of squares, or of the objective's
change over a distance of 1. A fit is exact if its residuals change by more over this distance."""
MARGIN = (1e-10, 3.0)
"""A step aims inside each limit by this distance, plus this many times the limit's noise."""
STENCIL = (1e-6, 0.2)
"""The range of the length of a finite difference."""
DEAD = 2e-4
"""A parameter has no effect on a fit if one unit of it changes the residuals by this share."""
OPPOSED = 1e3
EASE = 1e-4
"""Limits that oppose each other, as x·y ≤ 0 and y ≥ 0 do, block a step by the model's slightest
error. Their multipliers are then OPPOSED times the gradient, and they are eased by this share of
the radius."""


class Surroundings(Room):
    """The model at one point, whose units are those of the steps from there."""

    def __init__(
        self, space: Space, trials: Trials, point: Vector, near: Neighbours, prior: Prior
    ) -> None:
        super().__init__(space, point, prior.units)
        self.trials, self.usual = trials, near.usual
        self.model = model = _calibrated(near, trials.residuals, prior)
        self.reals, self.head = ~space.discrete, trials.head
        # One noise level serves all responses, so the model smooths the exact ones too.
        smoothing = 0.3 * math.sqrt(model.noise) * np.minimum(model.amplitudes, near.usual)
        self.noise = np.maximum(near.noise, smoothing)
        self.margins = MARGIN[0] * model.steepness[1:] + MARGIN[1] * self.noise[1:]
        self.slopes: Vector | None = None
        self.origin = np.zeros(len(point))
        self.here = model.values(self.origin)

    def obstacle(self) -> list[int]:
        """Return the limit that is broken most, for its range, and those that run with it."""
        ranges = np.ptp(self.trials.responses[:, self.head :], axis=0) + 1e-300
        normals = self.model.gradients[:, self.head :] / (self.model.steepness[1:] + 1e-300)
        worst = int((self.here[self.head :] / ranges).argmax())
        return [worst, *np.flatnonzero(normals[:, worst] @ normals > 0.9).tolist()]

    def hold(self, slopes: Vector, obstacle: list[int]) -> None:
        """Weigh the limits by these `slopes`. Aim well inside all but those of any `obstacle`."""
        self.slopes = slopes
        if obstacle:
            # The worst excess is shared out, so each other limit is let off by as much.
            inside = 2 * max(0.0, float((self.here[self.head :] / slopes)[obstacle].max())) * slopes
            inside[obstacle] = 0.0
            self.margins = self.margins + inside

    def lowest(self, radius: float) -> Solution:
        """Return the model's best step within a radius. Integers are relaxed, and then rounded."""
        space, held = self.space, self.lowest_from(self.origin, radius)
        whole = space.discrete & ~space.unordered & (radius * self.units * space.width > 0.5)
        if not whole.any():
            return held
        relaxed = self._solve(self.origin, radius, self.reals | whole)
        if not (rounded := self.step_to(self.point_at(relaxed.point)))[space.discrete].any():
            return held
        moved = self.lowest_from(rounded, radius)
        return moved if moved.merit.gain(held.values, moved.values) > 0 else held

    def lowest_from(self, step: Vector, radius: float) -> Solution:
        """Return the best step that has the discrete coordinates of this one."""
        return self._solve(step, radius, self.reals)

    def gain(self, solution: Solution) -> float:
        """Return the gain in merit that the model expects of a solution."""
        return solution.merit.gain(self.here, solution.values)

    def relevant(self, solution: Solution) -> Indices:
        """Return the groups of responses that decide a solution: the head, and active limits."""
        active = (solution.multipliers > 0) | (solution.values[self.head :] > 0)
        return np.flatnonzero(np.append(True, active))

    def lagrangian(self, solution: Solution) -> Vector:
        """Return the weights of the responses in the Lagrangian, to first order."""
        head = 2 * solution.values[: self.head] if self.model.residuals else np.ones(1)
        return np.concatenate([head, solution.multipliers])

    def blur(self, solution: Solution) -> float:
        """Return the standard deviation that the noise gives to the Lagrangian."""
        own = float(self.noise[0])
        if self.model.residuals:
            own *= (2 * math.sqrt(solution.merit.objective(self.here)) + own) / math.sqrt(self.head)
        return math.hypot(own, float(np.linalg.norm(solution.multipliers * self.noise[1:])))

    def scale(self, solution: Solution) -> float:
        """Return the most cautious estimate of the objective's change over a distance of 1."""
        bend = np.abs(self.model.hessian(self.origin, self.lagrangian(solution))).max()
        slope = self.model.steepness[0]
        return float(min(self.model.scales[0], slope + bend, slope + 3 * self.usual[0]))

    def precision(self, solution: Solution) -> float:
        """Return the gain that is too small to matter, or that noise and the margins hide."""
        if self.model.residuals:
            exact = float(PRECISION * self.model.steepness[0]) ** 2
            loss = solution.merit.objective(self.here)
            fine = exact if loss <= exact else PRECISION * loss
        else:
            fine = PRECISION * self.scale(solution)
        return max(fine, 0.3 * self.blur(solution) + float(solution.multipliers @ self.margins) / 2)

    def spacing(self, solution: Solution) -> float:
        """Return the length of a finite difference, which balances noise against curvature."""
        changes = np.maximum(self.usual, self.model.steepness)
        relative = np.where(changes > 0, self.noise / changes, 0.0)[self.relevant(solution)].max()
        return min(max(STENCIL[0], 3 * math.sqrt(relative)), STENCIL[1])

    def strain(self, solution: Solution | None = None) -> float:
        """Return how many times larger than the usual changes the model's higher terms are.

        It is high if the responses are not smooth at the model's scale. Only those that decide the
        solution count, or without one those that are within reach.
        """
        strains = self.model.amplitudes / (self.usual + 3 * self.noise + 1e-300)
        reach = np.append(True, self.here[self.head :] + 0.1 * self.usual[1:] > 0)
        return float(strains[self.relevant(solution) if solution else reach].max())

    def on_plateau(self) -> bool:
        """Say whether a fit is imperfect, and its residuals barely respond to anything."""
        size = float(np.linalg.norm(self.here[: self.head]))
        responds = max(self.model.steepness[0], self.usual[0]) >= DEAD * size
        return bool(self.model.residuals and self.reals.any() and not responds)

    def sizes(self) -> Vector:
        """Return how large each group of outputs is here. One that is at zero counts as small."""
        return group_sizes(self.model.outputs, self.head) + 0.01 * self.usual + 1e-300

    def _solve(self, start: Vector, radius: float, free: Mask) -> Solution:
        low = np.where(free, np.maximum(self.low, -radius), start)
        high = np.where(free, np.minimum(self.high, radius), start)
        start, margins = np.clip(start, low, high), self.margins
        solve = partial(minimise, self.model, start, low, high, slopes=self.slopes, cuts=self.cuts)
        # The two sides of an equality may leave no room for the margins.
        for _ in range(4):
            solution = solve(margins)
            if solution.feasible or (solution.values[self.head :] > margins).any():
                break
            margins = margins / 8
        if (opposed := self._opposed(solution)).any():
            margins = np.where(opposed, -EASE * radius * self.model.steepness[1:], margins)
            eased = solve(margins)
            if eased.merit.penalty < solution.merit.penalty / 10:
                return eased
        return solution

    def _opposed(self, solution: Solution) -> Mask:
        """Mark the limits that the centre touches, and whose multipliers are out of all scale."""
        limits, weights = self.here[self.head :], self.lagrangian(solution)[: self.head]
        touched = (limits <= self.margins / 2) & (limits > -2 * self.margins)
        if not solution.feasible:
            return touched
        pull = np.linalg.norm(self.model.gradients[:, : self.head] @ weights)
        huge = solution.multipliers * solution.merit.slopes > OPPOSED * pull / 4
        return np.asarray(touched & huge)


def _calibrated(near: Neighbours, residuals: int, prior: Prior) -> TaylorModel:
    """Fit a model, and again with less noise if it assumes far more than has been measured.

    A model takes its noise as a share of its higher terms, whose size only the fit reveals.
    """
    model, noisiest = TaylorModel(near, residuals, prior), near.noisiest
    for _ in range(2 if near.grain else 0):
        assumed = near.level * model.amplitudes[noisiest]
        if not assumed > 1.5 * near.noise[noisiest]:
            break
        lower = near._replace(level=near.level * max(0.05, near.noise[noisiest] / assumed))
        refitted = TaylorModel(lower, residuals, prior)
        if lower.level * refitted.amplitudes[noisiest] > 0.8 * assumed:
            break
        near, model = lower, refitted
    return model
