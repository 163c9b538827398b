"""The half of the suite that figures are reported on. Do not read it if you tune the engine.

These problems were written without running the engine on them, and are not changed to suit it.
"""

import math
import zlib

import numpy as np
from numpy.random import Generator

from benchmarks.realistic.case import Case
from benchmarks.realistic.molecules import TURN, both_ways, chain, with_mirror_images
from benchmarks.realistic.queues import time_in_system
from manypeaks.engine.core.arrays import Vector

_BEACONS = np.array([[0.0, 0, 0], [9, 1, 0], [2, 8, 0], [-5, 4, 0], [3, -6, 0]])
_RANGES = np.linalg.norm(_BEACONS - (2.5, 1.5, 4), axis=1)
_TIMES = np.linspace(0, 8, 25)
_DECAY = 3 * np.exp(-0.3 * _TIMES) + 5 * np.exp(-2 * _TIMES)
_LOADINGS = np.array([1.2, -0.7, 0.4, 0.9, -1.1, 0.3, 0.6, -0.5])
_COVARIANCE = np.outer(_LOADINGS, _LOADINGS) + 0.5 * np.eye(8)
_SEMI_AXES = np.array([3.0, 2.0, 1.5])
_DOSES = np.array([-0.4, 0.3, 1.5, 0.6, 0.8, -0.2, 0.45, 1.2])
_FOCI = np.array([[0.9, -0.2, 0.6, 0.1], [-0.5, 0.8, -0.4, 0.5]])
_LINKS = np.array([1.0, 0.8, 0.5])


def camel(x: Vector) -> float:
    """The six-hump camel function."""
    a, b = x.tolist()
    return float((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2)


def trilateration(x: Vector) -> float:
    """The squared error of ranges to beacons in a plane, which cannot tell above from below."""
    errors = np.sqrt(((_BEACONS - x) ** 2).sum(axis=1)) - _RANGES
    return float(errors @ errors)


def two_decays(x: Vector) -> float:
    """The squared error of a sum of two exponentials, whose terms can change places."""
    errors = x[0] * np.exp(-x[1] * _TIMES) + x[2] * np.exp(-x[3] * _TIMES) - _DECAY
    return float(errors @ errors)


def branin(x: Vector) -> float:
    """Branin's function."""
    a, b = x.tolist()
    valley = b - 5.1 * (a / (2 * math.pi)) ** 2 + 5 * a / math.pi - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10)


def one_factor(x: Vector) -> float:
    """The squared error of a model of a covariance matrix with one factor, less its minimum."""
    return float(((np.outer(x, x) - _COVARIANCE) ** 2).sum() - 7 * 0.5**2)


def styblinski_tang(x: Vector) -> float:
    """The Styblinski-Tang function, which takes both signs."""
    return float((x**4 - 16 * x**2 + 5 * x).sum() / 2)


def absolute_residuals(x: Vector) -> float:
    """The sum of the absolute residuals of three equations, which have four solutions."""
    a, b, c = x.tolist()
    return float(abs(a * a + b * b - 4) + 2 * abs(a * b - 1) + abs(c - a + 0.5 * b))


def section_cost(x: Vector) -> float:
    """A coupled quadratic cost, whose lowest point lies where the section is too thin to work."""
    a, b, c, d = x.tolist()
    return float(a * a + 2 * b * b + 0.8 * a * b + (c - 0.5 * a) ** 2 + 3 * (d + 0.3 * b) ** 2)


def dosing(x: Vector) -> float:
    """Two exclusive ingredients, and eight doses of which half would be best beyond a bound."""
    errors = x[2:] - _DOSES
    return float(-((x[0] - x[1]) ** 2) + errors @ errors + 0.5 * (np.diff(errors) ** 2).sum())


def crashes(value: float, x: Vector, _: Generator) -> float:
    """Fail at one point in eight, and always at the same ones."""
    return math.nan if zlib.crc32(x.tobytes()) % 8 == 0 else value


def cube_roots(x: Vector) -> float:
    """The squared residual of z³ = 1 in the complex plane, with a third parameter tied to it."""
    a, b, c = x.tolist()
    return float(abs(complex(a, b) ** 3 - 1) ** 2 + (c - 0.5 * a) ** 2)


def cassini(x: Vector) -> float:
    """One more than the product of the squared distances to two points."""
    return float(1 + ((x - _FOCI) ** 2).sum(axis=1).prod())


def shop_loss(x: Vector) -> float:
    """The expected loss of a shop that chooses its demand, by its price, and its utilisation."""
    demand, load = x.tolist()
    return _loss_given_customers(demand, load, load / (1 - load))


def simulated_shop_loss(_: float, x: Vector, rng: Generator) -> float:
    """The same loss, from a simulation of 60 customers."""
    demand, load = x.tolist()
    customers = demand * time_in_system(demand, demand / load, 60, rng)
    return _loss_given_customers(demand, load, customers)


def _loss_given_customers(demand: float, load: float, customers: float) -> float:
    return demand / load + 2 * customers - demand * (10 - demand)


def arm_error(joints: Vector) -> float:
    """The squared error in the position and heading of a planar arm's hand."""
    headings = np.exp(1j * np.cumsum(joints))
    return float(abs(_LINKS @ headings - (0.9 + 1.1j)) ** 2 + abs(headings[-1] - 1j) ** 2)


def remeshed(value: float, x: Vector, _: Generator) -> float:
    """Add an error of up to 2e-4 either way, which is constant within each tiny cell."""
    cell = np.floor(x * 1e5).astype(np.int64)
    return value + 4e-4 * (zlib.crc32(cell.tobytes()) / 2**32 - 0.5)


CASES = {
    "camel": Case(
        ["wide"],
        camel,
        [(-150, 650), (-320, 80)],
        [(0.08984, -0.71266), (-0.08984, 0.71266)],
        has_local=True,
        length=0.5,
        natural=[(-3, 3), (-2, 2)],
    ),
    "trilateration": Case(
        ["partly wide", "valley", "rounded"],
        trilateration,
        [(-2000, 500), (-300, 1500), (-10, 10)],
        [(2.5, 1.5, 4), (2.5, 1.5, -4)],
        distort=lambda value, x, rng: float(f"{value:.3f}"),
        resolution=1e-3,
        natural=[(-10, 10)] * 3,
    ),
    "two-decays": Case(
        ["exponential fit", "valley"],
        two_decays,
        [(0.5, 20), (-1, 6)] * 2,
        [(3, 0.3, 5, 2), (5, 2, 3, 0.3)],
        length=[1, 0.3] * 2,
    ),
    "exp-branin": Case(
        ["exp"],
        branin,
        [(-5, 10), (0, 15)],
        [(-math.pi, 12.275), (math.pi, 2.275), (3 * math.pi, 2.475)],
        distort=lambda value, x, rng: math.exp(value),
    ),
    "one-factor": Case(
        ["log", "inactive penalty"],
        one_factor,
        [(-4, 4)] * 8,
        [
            (sign * _LOADINGS * math.sqrt(1 + 0.5 / (_LOADINGS @ _LOADINGS))).tolist()
            for sign in (-1, 1)
        ],
        distort=lambda value, x, rng: math.log1p(value),
        constraint=lambda x: float(x @ x - 36),
        penalty=1e12,
        natural=[(-2, 2)] * 8,
    ),
    "cubed-styblinski-tang": Case(
        ["cube"],
        styblinski_tang,
        [(-5, 5)] * 3,
        [[-2.90353] * 3],
        has_local=True,
        height=10,
        distort=lambda value, x, rng: value**3,
        natural=[(-5, 5)] * 3,
    ),
    "box-in-ellipsoid": Case(
        ["active penalty"],
        lambda x: -float(x.prod()),
        [(-4, 4)] * 3,
        [(_SEMI_AXES * (a, b, a * b) / math.sqrt(3)).tolist() for a in (-1, 1) for b in (-1, 1)],
        constraint=lambda x: float(((x / _SEMI_AXES) ** 2).sum() - 1),
        penalty=1e7,
    ),
    "absolute-residuals": Case(
        ["kink", "valley"],
        absolute_residuals,
        [(-6, 6)] * 3,
        [(a, 1 / a, a - 0.5 / a) for a in (1.931852, 0.517638, -0.517638, -1.931852)],
        length=0.5,
        natural=[(-3, 3)] * 3,
    ),
    "thin-section": Case(
        ["failing edge"],
        section_cost,
        [(-3, 3)] * 4,
        [(a, -1 / a, 0.5 * a, 0.3 / a) for a in (2**0.25, -(2**0.25))],
        has_local=True,
        constraint=lambda x: float(1 - abs(x[0] * x[1])),
        natural=[(-3, 3)] * 4,
    ),
    "dosing": Case(
        ["bound", "sporadic failure"],
        dosing,
        [(0, 1)] * 10,
        [(a, 1 - a, 0, 0.275, 1, 0.48, 0.82, 0, 0.45, 1) for a in (0, 1)],
        length=0.5,
        distort=crashes,
    ),
    "cube-roots": Case(
        ["constant noise"],
        cube_roots,
        [(-2, 2)] * 3,
        [(1, 0, 0.5), (-0.5, 0.75**0.5, -0.25), (-0.5, -(0.75**0.5), -0.25)],
        length=0.5,
        distort=lambda value, x, rng: value + rng.uniform(-0.15, 0.15),
        natural=[(-2, 2)] * 3,
    ),
    "cassini": Case(
        ["growing noise"],
        cassini,
        [(-3, 3)] * 4,
        _FOCI.tolist(),
        distort=lambda value, x, rng: value * rng.gamma(400, 1 / 400),
    ),
    "shop-queue": Case(
        ["queue", "growing noise"],
        shop_loss,
        [(0.5, 9), (0.1, 0.9)],
        [(4.153, 0.5903)],
        length=[2, 0.25],
        distort=simulated_shop_loss,
    ),
    "robot-arm": Case(
        ["periodic", "mesh"],
        arm_error,
        [(0, 2 * math.pi)] * 3,
        [(1.3732, 4.4142, 2.0665), (6.086, 1.8689, 6.1822)],
        distort=remeshed,
        resolution=4e-4,
        periodic=range(3),
    ),
    "dimethoxyethane": Case(
        ["periodic", "molecule", "window"],
        chain("COCCOC", 3),
        [TURN] * 3,
        with_mirror_images(
            [
                (180, 180, 180),
                *both_ways((90.32, -179.59, -178.89)),
                (175.81, -76.33, 175.81),
                *both_ways((87.43, -85.23, 177.74)),
            ]
        ),
        has_local=True,
        length=60,
        periodic=range(3),
        window=3.7,
    ),
    "fluoromethyl-propyl-ether": Case(
        ["periodic", "molecule"],
        chain("CCCOCF", 3),
        [TURN] * 3,
        with_mirror_images([(179.99, 177.76, 60.61)]),
        has_local=True,
        length=60,
        periodic=range(3),
    ),
}
