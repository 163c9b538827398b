"""Counts the trials that a method needs until it has listed enough of the global optima."""

import functools
import math
from typing import NamedTuple

import numpy as np

from benchmarks.families.instance import Instance
from benchmarks.families.truth import true_and_distinct
from benchmarks.peers import PEERS, aposmm
from benchmarks.peers.run import End, Run, Settings
from benchmarks.runs import Outcome
from benchmarks.workers import Workers
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import Parameter, Problem


class Setup(NamedTuple):
    """A peer, and when its local runs end."""

    name: str
    change: float = 0.0
    """A change in value, as a share of the instance's accuracy."""
    step: float = 0.0
    """A step in the unit cube."""
    planned: int = 0
    """APOSMM takes the first sample of this budget, and goes on past that budget if it must."""


SETUPS = [
    Setup("slsqp", change=0.1),
    *(Setup("bobyqa", step=step) for step in (1e-3, 1e-4)),
    Setup("l-bfgs-b", change=0.01),
    Setup("cma", change=0.1),
    *(Setup("aposmm", step=1e-5, planned=planned) for planned in (250, 1000, 4000)),
]
"""On each family, a peer is credited with the best of its set-ups."""
CHECK_EVERY = 0.01
"""The report of `peaks` is read each time the trials have grown by this share."""


def peer_trials(instance: Instance, seed: int, setup: Setup) -> Outcome:
    """Run a peer until it reaches the goal. `trials` is infinite if the budget ends first."""
    found: set[int | None] = set()

    def place(unit: Vector) -> Vector:
        return instance.low + unit * instance.width

    def suffices(end: End) -> bool:
        found.add(instance.optimum_at(place(end.point), instance.f(place(end.point))))
        return len(found - {None}) >= instance.goal

    run = Run(
        lambda unit: instance.gap(instance.f(place(unit))),
        len(instance.low),
        instance.budget,
        np.random.default_rng(seed),
        Settings(setup.change * instance.accuracy, setup.step),
        suffices,
    )
    planned = functools.partial(aposmm.search, planned=setup.planned)
    run.make(planned if setup.planned else PEERS[setup.name])
    return {"trials": run.used if len(found - {None}) >= instance.goal else math.inf}


def peaks_trials(
    instance: Instance, seed: int, workers: int = 1, without: Feature | None = None
) -> Outcome:
    """The same for `peaks`. It also counts the points `listed` at the end, and the `true` ones."""
    visited: set[int | None] = set()

    def f(x: Vector) -> float:
        visited.add(instance.optimum_at(x, value := instance.f(x)))
        return value

    problem = Problem([Parameter("", *pair) for pair in instance.bounds], instance.maximize, seed)
    pool, reached = Workers(problem, f, instance.budget, workers, without), False
    while not reached and pool.begun < instance.budget:
        pool.advance(min(instance.budget, pool.begun + max(1, int(CHECK_EVERY * pool.begun))))
        # Only a trial can be listed, so the report need not be read until enough are near.
        if len(visited - {None}) >= instance.goal:
            optima = pool.search.report().optima
            reached = instance.found(each.x for each in optima) >= instance.goal
    report = pool.search.report()
    listed = [each.x for each in report.optima + report.local_optima]
    return {
        "trials": pool.begun if reached else math.inf,
        "listed": len(listed),
        "true": true_and_distinct(instance, listed),
    }
