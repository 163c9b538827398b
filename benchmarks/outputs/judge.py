"""Judges listed points without the engine, by polishing each with SciPy on the exact outputs."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, least_squares, minimize

from benchmarks.outputs.case import Case
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.goal import OutputError
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.report import Report

REACH = (1e-3, 0.02)
"""A polish stays within the first of these many box widths, so that it does not jump to another
basin. One that goes more than half of that way is made again, within the second."""
NUDGE = 1e-4
"""A second polish starts this far away, so that it slides off a saddle."""
GAIN = 1e-5
"""A point is false if a polish gains more than this share of its value, plus the tolerance."""
SAME = 1e-3
"""Two points are one design if they are polished to within this many box widths of each other."""


class Verdict(NamedTuple):
    """The counts for one report."""

    listed: int
    false: int
    repeated: int


def judge(case: Case, report: Report) -> Verdict:
    """Judge the optima and the local optima. Discrete parameters are held where they are."""
    space, listed = Space.of(case.parameters), report.optima + report.local_optima
    false, repeated, ends = 0, 0, np.empty((0, space.dimension))
    for optimum in listed:
        point = space.point_at(optimum.x)
        end, gain = _polish(case, space, point, REACH[0])
        if space.distance(end, point) > REACH[0] / 2:
            end, gain = _polish(case, space, point, REACH[1])
        if gain > GAIN * abs(optimum.value) + report.tolerance + 3 * (report.noise or 0.0):
            false += 1
        else:
            repeated += bool((space.distances_to(ends, end) < SAME).any())
            ends = np.vstack([ends, end])
    return Verdict(len(listed), false, repeated)


def _polish(case: Case, space: Space, point: Vector, reach: float) -> tuple[Vector, float]:
    """Return the best feasible point that SciPy reaches, and how much better it is."""
    goal, reals = case.problem(0).goal, ~space.discrete
    head, best = goal.residuals or 1, point
    low = np.where(space.periodic_mask, -reach, np.maximum(space.lower - point, -reach))[reals]
    high = np.where(space.periodic_mask, reach, np.minimum(space.upper - point, reach))[reals]
    first = goal.assess(case.outputs(space.values_at(point)))
    lowest = first.value
    assert first.responses is not None
    failure: Vector = np.abs(first.responses) * 10 + 1

    def responses(move: Vector) -> Vector:
        nonlocal best, lowest
        moved = point.copy()
        moved[reals] += np.clip(move, low, high)
        try:
            outcome = goal.assess(case.outputs(space.values_at(moved)))
        except OutputError:
            return failure
        assert outcome.responses is not None
        if outcome.feasible and outcome.value < lowest:
            best, lowest = moved, outcome.value
        return np.asarray(outcome.responses)

    def value(move: Vector) -> float:
        own = responses(move)[:head]
        return float(own @ own if goal.residuals else own[0]) / max(abs(first.value), 1e-3)

    nudge = np.random.default_rng(0).normal(0, NUDGE, len(low))
    for start in (np.zeros(len(low)), np.clip(nudge, low, high)) if len(low) else ():
        with warnings.catch_warnings(action="ignore"):
            if not goal.limits:
                least_squares(responses, start, "3-point", (low, high), x_scale="jac", ftol=1e-12)
                continue
            inside = NonlinearConstraint(lambda move: responses(move)[head:], -np.inf, -1e-9)
            minimize(
                value,
                start,
                method="SLSQP",
                bounds=Bounds(low, high),
                constraints=inside,
                tol=1e-12,
            )
    return best, first.value - lowest
