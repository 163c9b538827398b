"""Random smooth problems, with one family for each kind of study.

The estimate was tuned on `TUNING` alone. `HELD_OUT` was fixed before that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.goal import Limit, Sum, Target
from manypeaks.engine.core.problem import Kind, Parameter


@dataclass(frozen=True)
class Case:
    """A function without its noise, its parameters, and the other settings of its `Problem`."""

    f: Callable[[Vector], Any]
    parameters: list[Parameter]
    depth: float
    """A rise that takes a design well up the side of its basin. Windows are shares of this."""
    settings: dict[str, Any] = field(default_factory=dict)
    noise: float = 0.0
    digits: int | None = None
    """The decimals to which the value is rounded, if it is."""


def skewed_bowl(rng: Generator) -> Case:
    """A rotated bowl in 2 to 12 parameters, with cubic and quartic terms."""
    centre, shape = _bowl(rng, size := rng.integers(2, 13), 30)

    def f(x: Vector) -> float:
        z = shape @ (x - centre)
        return float((z**2 + 0.5 * z**3 + 0.2 * z**4).sum())

    return Case(f, _box(size), 2)


def wells(rng: Generator) -> Case:
    """Two to four Gaussian wells of equal depth."""
    size = rng.integers(2, 6)
    bowls = [_bowl(rng, size, 3) for _ in range(rng.integers(2, 5))]

    def f(x: Vector) -> float:
        return -max(float(np.exp(-3 * ((shape @ (x - at)) ** 2).sum())) for at, shape in bowls)

    return Case(f, _box(size), 1)


def rosenbrock(rng: Generator) -> Case:
    """Rosenbrock's curved valley, in a box that may be far too wide."""
    half = rng.choice([2, 5, 50])
    return Case(
        lambda x: float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()),
        _box(rng.integers(2, 6), -half, half),
        10,
    )


def on_bounds(rng: Generator) -> Case:
    """The exponential of a bowl whose centre lies outside the box."""
    centre, shape = _bowl(rng, size := rng.integers(2, 7), 4)
    centre[0] = 1.15
    return Case(lambda x: np.exp(0.3 * ((shape @ (x - centre)) ** 2).sum()), _box(size), 3)


def angles_and_logs(rng: Generator) -> Case:
    """Two angles and two parameters on log scales."""
    phases, logs = rng.uniform(0, 6.28, 2), rng.uniform(-3, 3, 2)

    def f(x: Vector) -> float:
        a, z = x[:2] - phases, np.log(x[2:]) - logs
        return float(-np.cos(a[0]) - 0.2 * np.cos(2 * a[1] + a[0]) + 0.2 * z @ z + 0.1 * z.prod())

    angles = [Parameter("a", 0, 2 * np.pi, periodic=True)] * 2
    return Case(f, angles + [Parameter("l", 1e-3, 1e3, Kind.LOG)] * 2, 2)


def levels(rng: Generator) -> Case:
    """A bowl in two reals, an integer and a stepped parameter, and a choice that adds to it."""
    (centre, shape), extras = _bowl(rng, 4, 3), rng.uniform(0, 0.5, 4)

    def f(x: Vector) -> float:
        return float(((shape @ (x[:4] / [1, 1, 20, 5] - centre)) ** 2).sum() + extras[int(x[4])])

    discrete = [Parameter("n", 0, 20, Kind.INTEGER), Parameter("s", 0, 5, step=0.25)]
    return Case(f, [*_box(2), *discrete, Parameter("c", 0, 3, Kind.CHOICE)], 2)


def blend(rng: Generator) -> Case:
    """A bowl under a limit on a sum, which is an equality half of the time."""
    centre, shape = _bowl(rng, size := rng.integers(4, 7), 4)
    total = centre[:3].sum() + rng.uniform(-0.3, 0.2)
    limit = Sum("blend", dict.fromkeys(range(3), 1.0), rng.choice([total, -np.inf]), total)
    return Case(
        lambda x: np.log1p(((shape @ (x - centre)) ** 2).sum()), _box(size), 1, {"sums": [limit]}
    )


def beam(rng: Generator) -> Case:
    """The lightest stepped cantilever, with a limit on each stress and on the deflection."""
    size = rng.integers(2, 8)
    arms = np.arange(size, 0, -1) / size

    def f(x: Vector) -> dict[str, Any]:
        return {"value": (x**2).mean(), "stress": arms / x**3, "sag": (arms**2 / x**4).mean()}

    limits = [Limit("stress", high=1.0), Limit("sag", high=rng.uniform(0.35, 0.6))]
    return Case(f, _box(size, 0.2, 3), 1, {"limits": limits})


def fenced_bowl(rng: Generator) -> Case:
    """A bowl, and a limit on some of its parameters that may or may not hold it back."""
    centre, shape = _bowl(rng, size := rng.integers(3, 7), 4)
    limit = Limit("radius", high=np.hypot(*centre[:2]) + rng.uniform(-0.1, 0.1))

    def f(x: Vector) -> dict[str, Any]:
        return {"value": np.cosh(shape @ (x - centre)).sum(), "radius": np.hypot(*x[:2])}

    return Case(f, _box(size), 2, {"limits": [limit]})


def decays(rng: Generator) -> Case:
    """A fit of two exponentials to 20 or 200 noisy numbers."""
    times = np.linspace(0, 5, rng.choice([20, 200]))

    def model(x: Vector) -> Vector:
        return np.asarray(x[0] * np.exp(-x[1] * times) + x[2] * np.exp(-x[3] * times))

    return _fit(rng, model, np.array([1, 0.4, 2, 3]) * rng.uniform(0.8, 1.2, 4), _box(4, 0.1, 5))


def noisy_bowl(rng: Generator) -> Case:
    """A skewed bowl in 2 to 4 parameters, with noise."""
    centre, shape = _bowl(rng, size := rng.integers(2, 5), 4)
    return Case(lambda x: _lopsided(shape @ (x - centre)), _box(size), 2, noise=0.01)


def rounded_bowl(rng: Generator) -> Case:
    """A skewed bowl whose value is printed with five decimals."""
    centre, shape = _bowl(rng, size := rng.integers(2, 6), 4)
    return Case(lambda x: _lopsided(shape @ (x - centre)), _box(size), 2, digits=5)


def himmelblau(rng: Generator) -> Case:
    """Himmelblau's function, once or twice over."""
    return Case(
        lambda x: ((x[::2] ** 2 + x[1::2] - 11) ** 2 + (x[::2] + x[1::2] ** 2 - 7) ** 2).sum(),
        _box(rng.choice([2, 4]), -6, 6),
        50,
    )


def camel(rng: Generator) -> Case:
    """The six-hump camel, maximised as its negative, with up to three quadratic parameters more."""
    weights = 10 ** rng.uniform(-2, 2, rng.integers(0, 4))

    def f(x: Vector) -> float:
        a, b = x[:2]
        humps = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2
        return -float(humps + weights @ (x[2:] - 0.3 * a) ** 2)

    return Case(f, _box(2 + len(weights), -3, 3), 1.5, {"maximize": True})


def styblinski_tang(rng: Generator) -> Case:
    """Styblinski and Tang's quartic in 2 to 8 parameters, in a box that may cut off its bottom."""
    size, low = rng.integers(2, 9), rng.choice([-5, -2.6])
    return Case(lambda x: (x**4 - 16 * x**2 + 5 * x).sum() / 2, _box(size, low, 5), 25)


def lorentzian(rng: Generator) -> Case:
    """One Lorentzian dip in 3 to 10 parameters."""
    centre, shape = _bowl(rng, size := rng.integers(3, 11), 10)
    return Case(lambda x: -1 / (1 + ((shape @ (x - centre)) ** 2).sum()), _box(size), 1)


def tuned_circuit(rng: Generator) -> Case:
    """The miss of a resonance and its quality, with parts on log scales, turns and a phase."""
    aims, phase = rng.uniform(-1, 1, 3), rng.uniform(-180, 180)

    def f(x: Vector) -> float:
        inductance = x[0] * (x[2] / 10) ** 2
        misses = np.log([inductance * x[1], np.sqrt(inductance / x[1]), x[2] / 10]) - aims / 2
        return float(misses @ misses + np.sin(np.radians(x[3] - phase) / 2) ** 2)

    parts = [Parameter("l", 0.01, 100, Kind.LOG)] * 2 + [Parameter("n", 1, 40, Kind.INTEGER)]
    return Case(f, [*parts, Parameter("p", -180, 180, periodic=True)], 1.5)


def mixture(rng: Generator) -> Case:
    """The free energy of fractions that add up to at most 1, and a temperature."""
    costs = rng.uniform(-1, 0.8, size := rng.integers(2, 5))

    def f(x: Vector) -> float:
        return float(x[1:] @ (np.log(x[1:]) + costs) + (x[0] - 0.5 * x[1] - 0.2) ** 2)

    limit = Sum("total", dict.fromkeys(range(1, size + 1), 1.0), high=1.0)
    return Case(f, _box(size + 1, 0.01, 1), 0.5, {"sums": [limit]})


def can(rng: Generator) -> Case:
    """The can of least metal that holds a volume and a pressure."""

    def f(x: Vector) -> dict[str, Any]:
        radius, height, wall = x
        metal = 2 * np.pi * radius * (height + radius) * wall
        return {"value": metal, "volume": np.pi * radius**2 * height, "stress": radius / wall}

    limits = [Limit("volume", low=rng.uniform(3, 10)), Limit("stress", high=rng.uniform(5, 20))]
    return Case(f, [*_box(2, 0.3, 5), *_box(1, 0.02, 0.5)], 1, {"limits": limits})


def ring(rng: Generator) -> Case:
    """A bowl whose centre is ruled out by a ball, with a second limit that is a list."""
    centre, shape = _bowl(rng, size := rng.integers(2, 6), 4)

    def f(x: Vector) -> dict[str, Any]:
        value = ((shape @ (x - centre)) ** 2).sum()
        return {"value": value, "gap": ((x - centre) ** 2).sum(), "spread": np.sin(x - centre)}

    return Case(f, _box(size), 1, {"limits": [Limit("gap", 0.02), Limit("spread", -0.2, 0.2)]})


def resonance(rng: Generator) -> Case:
    """A fit of a peak on a sloping background to 15 or 120 noisy numbers."""
    places = np.linspace(0, 1, rng.choice([15, 120]))

    def model(x: Vector) -> Vector:
        return np.asarray(x[0] / (1 + ((places - x[1]) / x[2]) ** 2) + x[3] + x[4] * places)

    truth = np.array([0.8, 0.5, 0.15, 0.3, 0.3]) * rng.uniform(0.8, 1.2, 5)
    return _fit(rng, model, truth, _box(5, 0.03, 1))


def noisy_wells(rng: Generator) -> Case:
    """Two equal wells along the first of two or three parameters, with noise."""
    weights = rng.uniform(0.5, 3, rng.integers(1, 3))

    def f(x: Vector) -> float:
        return float((x[0] ** 2 - 1) ** 2 + weights @ (x[1:] - 0.3 * x[0]) ** 2)

    return Case(f, _box(1 + len(weights), -2, 2), 1, noise=0.01)


TUNING = (
    *(skewed_bowl, wells, rosenbrock, on_bounds, angles_and_logs, levels, blend),
    *(beam, fenced_bowl, decays, noisy_bowl, rounded_bowl),
)
HELD_OUT = (
    *(himmelblau, camel, styblinski_tang, lorentzian, tuned_circuit, mixture),
    *(can, ring, resonance, noisy_wells),
)


def _box(size: Any, low: Any = 0, high: Any = 1) -> list[Parameter]:
    return [Parameter("x", float(low), float(high))] * int(size)


def _bowl(rng: Generator, size: Any, stretch: float) -> tuple[Vector, Matrix]:
    """Return a centre, and a map whose singular values differ by up to `stretch`."""
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return rng.uniform(0.25, 0.75, size), 2 * stretch ** rng.uniform(-0.3, 0.7, (size, 1)) * turn


def _lopsided(z: Vector) -> float:
    return float(2 * (np.exp(z) - z - 1).sum())


def _fit(
    rng: Generator, model: Callable[[Vector], Vector], truth: Vector, parameters: list[Parameter]
) -> Case:
    exact = model(truth)
    target = Target("y", tuple(exact + 0.02 * rng.normal(size=len(exact))), (0.02,) * len(exact))
    return Case(lambda x: {"y": model(x)}, parameters, 50, {"targets": [target]})
