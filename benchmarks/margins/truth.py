"""Measures margins on the true function, by moving one parameter until the design is ruled out."""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.margins.families import Case
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import Problem

NEGLIGIBLE = 1e-7
"""A drift of 0 is right if the true one is below this share of the range."""
FACTOR = 1.5


def loss_at(case: Case, problem: Problem, x: Vector) -> float:
    """Return the loss without noise, or infinity if the point breaks a constraint."""
    for each in problem.sums:
        total = math.fsum(weight * x[position] for position, weight in each.weights.items())
        if not each.low - 1e-13 <= total <= each.high + 1e-13:
            return math.inf
    outputs = case.f(x)
    outcome = problem.goal.assess(outputs if isinstance(outputs, dict) else {"value": outputs})
    return outcome.loss(-1 if problem.maximize else 1) if outcome.feasible else math.inf


def true_drift(
    case: Case, problem: Problem, x: Vector, slack: float, position: int, sign: int
) -> float:
    """Return how far a parameter can move before the loss rises by `slack`, or it is stopped."""
    parameter, threshold = case.parameters[position], loss_at(case, problem, x) + slack
    room = parameter.high - x[position] if sign > 0 else x[position] - parameter.low
    if parameter.periodic:
        room = (parameter.high - parameter.low) / 2

    def allowed(distance: float) -> bool:
        moved = x.copy()
        moved[position] += sign * distance
        return loss_at(case, problem, moved) <= threshold

    if parameter.spacing:
        distances = np.arange(0, room + 1e-9, float(parameter.spacing))
        return float(distances[np.cumprod([allowed(each) for each in distances]).sum() - 1])
    return _first_crossing(allowed, float(room))


def agree(estimate: float, truth: float, width: float) -> bool:
    """Say whether two distances along a range of this width are within `FACTOR` of each other."""
    low, high = sorted([estimate, truth])
    return high <= FACTOR * low or (estimate == 0 and truth < NEGLIGIBLE * width)


def _first_crossing(allowed: Callable[[float], bool], room: float) -> float:
    low = 0.0
    for high in room * np.append(np.geomspace(1e-14, 0.003, 12), np.geomspace(0.01, 1, 16)):
        if not allowed(high):
            for _ in range(10):
                middle = (low + high) / 2
                low, high = (middle, high) if allowed(middle) else (low, middle)
            return float(low)
        low = high
    return room
