"""Local optimisers, restarted from uniform random points."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from benchmarks.peers.run import Loss, Run, Stop
from manypeaks.engine.core.arrays import Vector

Descent = Callable[[Loss, Vector, Stop, np.random.Generator], None]
"""Minimises a loss on the unit cube, from a point, until it stops by itself."""

FIRST_STEP = 0.1
"""The first step size of CMA-ES and the first radius of BOBYQA, in the unit cube."""
DIFFERENCE = 1e-9
"""The step of a finite difference, in the unit cube."""


def search(run: Run, descend: Descent) -> None:
    """Make one descent after another, and list the best point of each."""
    while True:
        descend(run.evaluate, run.rng.random(run.dimension), run.stop, run.rng)
        run.end_local_run()


def slsqp(loss: Loss, start: Vector, stop: Stop, rng: np.random.Generator) -> None:
    """Minimise with SciPy's SLSQP, on gradients from finite differences."""
    bounds, options = [(0.0, 1.0)] * len(start), {"ftol": stop.change, "eps": DIFFERENCE}
    minimize(loss, start, method="SLSQP", bounds=bounds, options={**options, "maxiter": 1000})


def l_bfgs_b(loss: Loss, start: Vector, stop: Stop, rng: np.random.Generator) -> None:
    """Minimise with SciPy's L-BFGS-B, on gradients from finite differences."""
    bounds, options = [(0.0, 1.0)] * len(start), {"ftol": stop.change, "eps": DIFFERENCE}
    minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)


def bobyqa(loss: Loss, start: Vector, stop: Stop, rng: np.random.Generator) -> None:
    """Minimise with NLopt's BOBYQA."""
    import nlopt

    optimiser = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    optimiser.set_lower_bounds(0.0)
    optimiser.set_upper_bounds(1.0)
    optimiser.set_initial_step(FIRST_STEP)
    optimiser.set_xtol_abs(stop.step)
    optimiser.set_min_objective(lambda point, gradient: loss(point))
    with suppress(nlopt.RoundoffLimited):
        optimiser.optimize(start)


def cma_es(loss: Loss, start: Vector, stop: Stop, rng: np.random.Generator) -> None:
    """Minimise with pycma's CMA-ES."""
    import cma

    seed = int(rng.integers(1, 2**31))
    options = {"bounds": [0, 1], "tolfun": stop.change, "tolx": 1e-14, "seed": seed, "verbose": -9}
    # It needs two parameters, so a lone one gets a twin that has no effect.
    strategy = cma.CMAEvolutionStrategy(np.resize(start, max(2, len(start))), FIRST_STEP, options)
    while not strategy.stop():
        points = strategy.ask()
        strategy.tell(points, [loss(point[: len(start)]) for point in points])
