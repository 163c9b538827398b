"""Finds the minimum of the basin that a point lies in, with SciPy alone.

Each step runs SLSQP on the clean form, with the explicit constraint, in a small box round the
point. The box keeps a line search from jumping into another basin, and is measured in the problem's
natural length, so the ranges have no effect on it. When a step gains nothing, it is tried again
from nudged starts, which leave a saddle. Kinks can stall SLSQP, so those also get Nelder-Mead.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.realistic.case import Case
from manypeaks.engine.core.arrays import Vector

REACH = 0.05
"""The half-width of the first box, in natural lengths. A narrower basin may be stepped out of."""
GROWTH = 0.2
"""While steps are long, the box grows to this share of the distance covered, to arrive sooner."""
NUDGE = 0.05
"""The size of a nudge, and of the first simplex, as a share of the box's half-width."""
NO_GAIN = 1e-10
"""A gain of less than this many natural heights ends the polish."""
SLACK = 1e-9
"""SLSQP may break the constraint by this much."""
MAX_STEPS = 150


def polish(case: Case, start: Vector) -> Vector:
    """Return the minimum of the clean form that a descent from `start` reaches."""
    rng = np.random.default_rng(0)
    x, reach = _nearest_feasible(case, start), REACH
    for _ in range(MAX_STEPS):
        target = _merit(case, x) - NO_GAIN * case.height
        better = next((y for y in _attempts(case, x, reach, rng) if _merit(case, y) < target), None)
        if better is None and reach == REACH:
            break
        x, last = (x if better is None else better), x
        covered, step = (float(np.max(np.abs(x - each) / case.length)) for each in (start, last))
        reach = max(REACH, min(GROWTH * covered, 2 * step))
    return x


def _nearest_feasible(case: Case, x: Vector) -> Vector:
    if not (constraint := case.constraint) or case.violation(x) <= SLACK:
        return x

    def squared_distance(y: Vector) -> float:
        return float((((y - x) / case.length) ** 2).sum())

    limit: Any = {"type": "ineq", "fun": lambda y: -constraint(y)}
    nearest: Vector = minimize(
        squared_distance, x, method="SLSQP", bounds=case.bounds, constraints=limit, tol=1e-13
    ).x
    return nearest


def _merit(case: Case, x: Vector) -> float:
    return case.clean(x) if case.violation(x) <= SLACK else math.inf


def _attempts(case: Case, x: Vector, reach: float, rng: np.random.Generator) -> Iterator[Vector]:
    """Yield the results of local searches in the box round `x`, until the caller has a gain."""
    unit = reach * np.broadcast_to(case.length, x.shape)
    low, high = np.array(case.bounds, dtype=float).T
    low[list(case.periodic)], high[list(case.periodic)] = -math.inf, math.inf
    lower, upper = np.maximum(-1, (low - x) / unit), np.minimum(1, (high - x) / unit)

    def point(step: Vector) -> Vector:
        moved: Vector = np.minimum(np.maximum(x + unit * step, low), high)
        return moved

    # SLSQP's tolerances are absolute, so it is shown values that vary by about 1 over the box.
    here, axes = case.clean(x), np.eye(len(x))
    spread = max(abs(case.clean(point(step)) - here) for step in [*axes, *-axes]) or case.height

    def loss(step: Vector) -> float:
        return (case.clean(point(step)) - here) / spread

    def solve(start: Vector, **settings: Any) -> Vector:
        box = list(zip(lower, upper, strict=True))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return point(minimize(loss, np.clip(start, lower, upper), bounds=box, **settings).x)

    constraint = case.constraint
    limits = [{"type": "ineq", "fun": lambda step: -constraint(point(step))}] if constraint else []
    origin, nudge = np.zeros(len(x)), NUDGE * rng.uniform(-1, 1, len(x))
    for start in origin, nudge, -nudge:
        options = {"ftol": 1e-13, "maxiter": 60}
        yield solve(start, method="SLSQP", jac="3-point", constraints=limits, options=options)
    if "kink" in case.kinds:
        simplex = np.vstack([origin, NUDGE * axes * np.where(upper > -lower, 1, -1)])
        stops = {"xatol": 1e-7, "fatol": 1e-9, "adaptive": True}
        yield solve(origin, method="Nelder-Mead", options={"initial_simplex": simplex, **stops})
