"""Checks with SciPy alone that listed points are optima, and that no global optimum is unstated."""

from collections.abc import Sequence

import numpy as np

from benchmarks.families.instance import Instance
from benchmarks.peers import restarts
from benchmarks.peers.run import Run, Settings
from benchmarks.realistic.case import Case
from benchmarks.realistic.polish import polish
from manypeaks.engine.core.arrays import Vector

SAME = 0.1
"""Polished points within this many of the instance's radii are one optimum."""


def polished(instance: Instance, x: Vector) -> Vector:
    """Return the optimum of the basin that a point lies in."""
    case = Case(
        ["kink"] if instance.shape.kinked else [],
        lambda x: instance.gap(instance.f(x)),
        instance.bounds,
        optima=[],
        length=(4 * instance.radius * instance.width).tolist(),
    )
    return polish(case, x)


def true_and_distinct(instance: Instance, listed: Sequence[Vector]) -> int:
    """Count the optima that have a listed point within the instance's accuracy and radius."""

    def distance(one: Vector, other: Vector) -> float:
        return float(np.linalg.norm((one - other) / instance.width)) / instance.radius

    seen: list[Vector] = []
    for x in listed:
        known = instance.optimum_at(x, value := instance.f(x))
        end = polished(instance, x) if known is None else instance.optima[known]
        gain = instance.gap(value) - instance.gap(instance.f(end))
        true = gain <= instance.accuracy and distance(x, end) <= 1
        if true and all(distance(end, each) > SAME for each in seen):
            seen.append(end)
    return len(seen)


def unstated(instance: Instance, trials: int) -> list[Vector]:
    """Restart SLSQP, and return any optima as good as the best that the instance does not state."""
    low, width = instance.low, instance.width

    def loss(unit: Vector) -> float:
        return instance.gap(instance.f(low + unit * width))

    run = Run(loss, len(low), trials, np.random.default_rng(0), Settings(1e-10))
    ends = run.make(lambda run: restarts.search(run, restarts.slsqp))
    good = [low + end.point * width for end in ends if end.loss <= 10 * instance.accuracy]
    optima = [x if instance.found([x]) else polished(instance, x) for x in good]
    gaps = [instance.gap(instance.f(x)) for x in optima]
    return [
        x
        for x, gap in zip(optima, gaps, strict=True)
        if gap < -1e-9 or (gap <= instance.accuracy and not instance.found([x]))
    ]
