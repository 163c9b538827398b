"""The half of the suite that the engine may be tuned on, with seeds below `FIRST_SEED`."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.realistic.case import Case
from benchmarks.realistic.molecules import TURN, both_ways, chain, with_mirror_images
from benchmarks.realistic.queues import time_in_system
from manypeaks.engine.core.arrays import Vector

_TIMES = np.arange(11.0)
_MIRROR = np.eye(10) - 2 * np.outer(np.arange(1, 11), np.arange(1, 11)) / 385
"""A reflection, which couples all ten parameters and is its own inverse."""
_STIFFNESS = np.geomspace(0.5, 8, 8)
_ARRIVALS = np.array([1.0, 2.0])
_PRICE = 0.25
_FUNNELS = np.array([[-2.0, 0.3, -0.4, 0.2], [0.7, 0.3, -0.4, 0.2], [2.65, 0.3, -0.4, 0.2]])
_FLOORS = np.expm1([0.0, 1.0, 2.0])


def himmelblau(x: Vector) -> float:
    """Himmelblau's function, which has four zeros."""
    a, b = x.tolist()
    return float((a * a + b - 11) ** 2 + (a + b * b - 7) ** 2)


def rosenbrock(x: Vector) -> float:
    """Rosenbrock's curved valley."""
    return float(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)


def growth_fit(x: Vector) -> float:
    """The squared error of a·exp(kt) against 2·exp(0.3t)."""
    errors = x[0] * np.exp(x[1] * _TIMES) - 2 * np.exp(0.3 * _TIMES)
    return float(errors @ errors)


def tilted_wells(x: Vector) -> float:
    """Two global and two local wells, a bowl in three more parameters, and a slope in the last."""
    wells = (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.2 * (x[1] ** 3 - 3 * x[1])
    return float(wells + ((x[2:5] - 1) ** 2).sum() + x[5])


def coupled_wells(x: Vector) -> float:
    """Four zeros in ten coupled parameters."""
    z = _MIRROR @ x
    return float(((z[:2] ** 2 - 1) ** 2).sum() + _STIFFNESS @ z[2:] ** 2)


def funnels(x: Vector) -> float:
    """Three pointed basins of value 0, 1 and 2, with ridges of 2.5 between them."""
    return math.log1p((_FLOORS + 7.65 * np.abs(x - _FUNNELS).sum(axis=1)).min())


def staffing(rates: Vector) -> float:
    """The expected number of customers at two counters, plus the price of their service rates."""
    return float((_ARRIVALS / (rates - _ARRIVALS) + _PRICE * rates).sum())


def simulated_staffing(_: float, rates: Vector, rng: Generator) -> float:
    """The same cost, from a simulation of 30 customers at each counter."""
    return float(
        sum(
            arrivals * time_in_system(arrivals, rate, 30, rng) + _PRICE * rate
            for arrivals, rate in zip(_ARRIVALS.tolist(), rates.tolist(), strict=True)
        )
    )


_HIMMELBLAU = Case(
    [],
    himmelblau,
    [(-6, 6)] * 2,
    [(3, 2), (-2.80512, 3.13131), (-3.77931, -3.28319), (3.58443, -1.84813)],
)

CASES = {
    "wide-himmelblau": replace(
        _HIMMELBLAU, kinds=["wide"], bounds=[(-500, 500)] * 2, natural=[(-5, 5)] * 2
    ),
    "wide-rosenbrock": Case(
        ["wide", "valley"], rosenbrock, [(-100, 100)] * 2, [(1, 1)], natural=[(-2, 2)] * 2
    ),
    "growth-fit": Case(
        ["exponential fit", "valley"], growth_fit, [(0, 10), (0, 5)], [(2, 0.3)], length=[1, 0.1]
    ),
    "penalised-himmelblau": replace(
        _HIMMELBLAU,
        kinds=["inactive penalty"],
        bounds=[(-20, 20)] * 2,
        constraint=lambda x: float(x @ x - 36),
        penalty=1e9,
        natural=[(-5, 5)] * 2,
    ),
    "exp-penalised-wells": Case(
        ["exp", "active penalty", "bound"],
        tilted_wells,
        [(-2, 2)] * 5 + [(0, 3)],
        [(side, 1, *[3**-0.5] * 3, 0) for side in (-1, 1)],
        has_local=True,
        distort=lambda value, x, rng: math.exp(value),
        constraint=lambda x: float(x[2:5] @ x[2:5] - 1),
        penalty=1e9,
    ),
    "cubed-crashing-wells": Case(
        ["cube", "partly wide", "sporadic failure"],
        coupled_wells,
        [(-30, 170), (-3, 3), (-3, 3), (-400, 50), *[(-3, 3)] * 5, (-5, 95)],
        [(_MIRROR[:, :2] @ (a, b)).tolist() for a in (-1, 1) for b in (-1, 1)],
        distort=lambda value, x, rng: math.nan if rng.random() < 0.05 else value**3,
        natural=[(-3, 3)] * 10,
    ),
    "failing-disc": Case(
        ["failing edge"],
        lambda x: float((x[0] - 0.3) ** 2 + x[1] ** 2),
        [(-2, 2)] * 2,
        [(1, 0)],
        constraint=lambda x: float(1 - x @ x),
        natural=[(-2, 2)] * 2,
    ),
    "failing-sum": Case(
        ["failing edge"],
        lambda x: float(((x - 0.5) ** 2).sum()),
        [(0, 1)] * 5,
        [[0.2] * 5],
        constraint=lambda x: float(x.sum() - 1),
    ),
    "noisy-himmelblau": replace(
        _HIMMELBLAU, kinds=["constant noise"], distort=lambda value, x, rng: rng.normal(value, 0.5)
    ),
    "staffing-queue": Case(
        ["queue", "growing noise"],
        staffing,
        [(1.2, 12), (2.4, 12)],
        [(_ARRIVALS + np.sqrt(_ARRIVALS / _PRICE)).tolist()],
        length=2,
        distort=simulated_staffing,
    ),
    "rounded-himmelblau": replace(
        _HIMMELBLAU,
        kinds=["rounded"],
        distort=lambda value, x, rng: round(value, 4),
        resolution=1e-4,
    ),
    "meshed-himmelblau": replace(
        _HIMMELBLAU,
        kinds=["mesh"],
        distort=lambda value, x, rng: value + 1e-3 * math.sin(1e7 * x.sum()),
        resolution=2e-3,
    ),
    "cosines": Case(
        ["periodic"],
        lambda x: float(2 - np.cos(x).sum()),
        [(0, 2 * math.pi)] * 2,
        [(0, 0)],
        periodic=[0, 1],
    ),
    "pentane": Case(
        ["periodic", "molecule", "window"],
        chain("CCCCC", 2),
        [TURN] * 2,
        with_mirror_images([(180, 180), *both_ways((174.83, 71.62)), (76.66, 76.66)]),
        has_local=True,
        length=60,
        periodic=range(2),
        window=4,
    ),
    "hexane": Case(
        ["periodic", "molecule", "window"],
        chain("CCCCCC", 3),
        [TURN] * 3,
        with_mirror_images(
            [
                (180, 180, 180),
                (174.35, 69.83, 174.35),
                *both_ways((179.61, 174.81, 71.73)),
                (69.25, 168.81, 69.25),
                (73.95, 180, -73.95),
                *both_ways((176.18, 75.94, 76.31)),
            ]
        ),
        has_local=True,
        length=60,
        periodic=range(3),
        window=4,
    ),
    "three-funnels": Case(
        ["window", "kink", "log"], funnels, [(-4, 4)] * 4, _FUNNELS.tolist(), window=3
    ),
}
