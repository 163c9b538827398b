"""Local optimisers, restarted from uniform random points."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.peers.run import Loss, Run, Settings
from manypeaks.engine.core.arrays import Vector

Descent = Callable[[Loss, Vector, Settings, np.random.Generator], None]
"""Minimises a loss on the unit cube, from a point, until it stops by itself."""

DIFFERENCE = 1e-9
"""The step of a finite difference, in the unit cube."""


def search(run: Run, descend: Descent) -> None:
    """Make one descent after another, and list the best point of each."""
    while True:
        descend(run.evaluate, run.rng.random(run.dimension), run.settings, run.rng)
        run.end_local_run()


def slsqp(loss: Loss, start: Vector, settings: Settings, rng: np.random.Generator) -> None:
    """Minimise with SciPy's SLSQP, on gradients from finite differences."""
    _with_scipy(loss, start, settings, "SLSQP")


def l_bfgs_b(loss: Loss, start: Vector, settings: Settings, rng: np.random.Generator) -> None:
    """Minimise with SciPy's L-BFGS-B, on gradients from finite differences."""
    _with_scipy(loss, start, settings, "L-BFGS-B")


def _with_scipy(loss: Loss, start: Vector, settings: Settings, method: Any) -> None:
    side, limit = settings.side, {"maxiter": 1000} if method == "SLSQP" else {}
    options: Any = {"ftol": settings.change, "eps": side * DIFFERENCE, **limit}
    bounds = [(0.0, side)] * len(start)

    def stretched(x: Vector) -> float:
        return loss(x / side)

    minimize(stretched, side * start, method=method, bounds=bounds, options=options)


def bobyqa(loss: Loss, start: Vector, settings: Settings, rng: np.random.Generator) -> None:
    """Minimise with NLopt's BOBYQA."""
    import nlopt

    optimiser = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    optimiser.set_lower_bounds(0.0)
    optimiser.set_upper_bounds(1.0)
    optimiser.set_initial_step(settings.first_step)
    optimiser.set_xtol_abs(settings.step)
    optimiser.set_min_objective(lambda point, gradient: loss(point))
    with suppress(nlopt.RoundoffLimited):
        optimiser.optimize(start)


def cma_es(loss: Loss, start: Vector, settings: Settings, rng: np.random.Generator) -> None:
    """Minimise with pycma's CMA-ES."""
    import cma

    seed = int(rng.integers(1, 2**31))
    options = {
        "bounds": [0, 1],
        "tolfun": settings.change,
        "tolx": 1e-14,
        "seed": seed,
        "verbose": -9,
    }
    # It needs two parameters, so a lone one gets a twin that has no effect.
    mean = np.resize(start, max(2, len(start)))
    strategy = cma.CMAEvolutionStrategy(mean, settings.first_step, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [loss(point[: len(start)]) for point in points])
