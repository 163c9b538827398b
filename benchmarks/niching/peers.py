"""What people use today: a local optimiser, restarted from random points.

Neither can tell its optima apart, so they get help that `peaks` does not. Their end points are
thinned with the true radius, and those within the coarsest accuracy of their best are reported.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from benchmarks.niching.scoring import Case, Snapshot, score, thin
from manypeaks.engine import Optimum
from manypeaks.engine.core.arrays import Vector

Loss = Callable[[Vector], float]
Descent = Callable[[Loss, Vector, np.random.Generator], None]
"""Minimises a loss on the unit cube, from a point."""

STOP = 1e-8
"""A descent ends at changes below this, on a loss scaled so that the finest accuracy is 1e-5."""


class _OutOfBudget(Exception):
    pass


def cma_descent(loss: Loss, start: Vector, rng: np.random.Generator) -> None:
    """Minimise with pycma's CMA-ES until it stops by itself."""
    import cma

    seed = int(rng.integers(1, 2**31))
    options = {"bounds": [0, 1], "tolfun": STOP, "tolx": 1e-14, "seed": seed, "verbose": -9}
    # It needs two parameters, so a lone one gets a twin that has no effect.
    strategy = cma.CMAEvolutionStrategy(np.resize(start, max(2, len(start))), 0.1, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [loss(point[: len(start)]) for point in points])


def scipy_descent(loss: Loss, start: Vector, rng: np.random.Generator) -> None:
    """Minimise with SciPy's L-BFGS-B, on gradients from finite differences."""
    from scipy.optimize import minimize

    bounds = [(0.0, 1.0)] * len(start)
    minimize(loss, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12, "eps": 1e-9})


def run(case: Case, seed: int, checks: Sequence[int], descend: Descent) -> Iterator[Snapshot]:
    """Restart `descend` from random points, and yield a snapshot at each of the `checks`."""
    rng, (low, high) = np.random.default_rng(seed), np.transpose(case.bounds)
    factor = (-1e-5 if case.maximize else 1e-5) / min(case.accuracies)
    used, objective, began = 0, 0.0, time.process_time()
    trail: list[Optimum] = []

    def loss(unit: Vector) -> float:
        nonlocal used, objective
        if used == checks[-1]:
            raise _OutOfBudget
        used, before, x = used + 1, time.process_time(), low + unit * (high - low)
        trail.append(Optimum(x, case.f(x)))
        objective += time.process_time() - before
        return factor * (trail[-1].value - trail[0].value)

    ends: list[tuple[int, Optimum]] = []
    while used < checks[-1]:
        trail.clear()
        with suppress(_OutOfBudget), warnings.catch_warnings(action="ignore"):
            descend(loss, rng.random(len(low)), rng)
        ends.append((used, min(trail, key=lambda each: factor * each.value)))
    own = (time.process_time() - began - objective) / used

    kept: list[Optimum] = []
    for last, check in zip([0, *checks], checks, strict=False):
        kept = thin(case, kept + [end for at, end in ends if last < at <= check])
        kept = [each for each in kept if abs(each.value - kept[0].value) <= max(case.accuracies)]
        yield Snapshot(score(case, kept), own * check)
