"""A random problem with known global optima, and the parts from which families build one."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import special_ortho_group

from manypeaks.engine.core.arrays import Matrix, Vector

GOAL = 0.9
"""A run must list this share of the global optima, rounded up."""
BUDGET = 8000
ACCURACY = 1e-4
"""How near a listed point must come to the best value, in natural heights."""
KINK_ACCURACY = 1e-3
"""The same at a kink, where the error in value falls only in proportion to that in place."""
MAX_RADIUS = 0.05


@dataclass(frozen=True)
class Shape:
    """A loss on the unit cube. It is 0 at each of the `optima`, and positive everywhere else."""

    loss: Callable[[Vector], float]
    optima: Matrix
    kinked: bool = False


@dataclass(frozen=True)
class Instance:
    """A shape in a user's own units. A method may use only `f`, `bounds` and `maximize`."""

    shape: Shape
    low: Vector
    width: Vector
    best_value: float
    scale: float
    """The value of `f` for each unit of the shape's loss. It is negative for a maximum."""
    height: float
    """The natural height: how much worse than the best value the median point that works is."""
    radius: float
    """How near a listed point must come to an optimum, in the unit cube."""
    budget: int = BUDGET

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The range of each parameter."""
        return list(zip(self.low.tolist(), (self.low + self.width).tolist(), strict=True))

    @property
    def maximize(self) -> bool:
        """Whether the optima are maxima."""
        return self.scale < 0

    @property
    def optima(self) -> Matrix:
        """The global optima, in the user's units."""
        return self.low + self.shape.optima * self.width

    @property
    def goal(self) -> int:
        """The number of global optima that a run must list."""
        return math.ceil(GOAL * len(self.shape.optima))

    @property
    def accuracy(self) -> float:
        """How near a listed point must come to the best value, in natural heights."""
        return KINK_ACCURACY if self.shape.kinked else ACCURACY

    def f(self, x: Vector) -> float:
        """The objective."""
        return self.best_value + self.scale * self.shape.loss((x - self.low) / self.width)

    def gap(self, value: float) -> float:
        """Return how much worse than the best a value is, in natural heights."""
        return (self.best_value - value if self.maximize else value - self.best_value) / self.height

    def optimum_at(self, x: Vector, value: float) -> int | None:
        """Return the index of the global optimum that a point with this value counts as, if any."""
        if self.gap(value) > self.accuracy:
            return None
        distances = np.linalg.norm(self.shape.optima - (x - self.low) / self.width, axis=1)
        return int(distances.argmin()) if distances.min() <= self.radius else None

    def found(self, points: Iterable[Vector]) -> int:
        """Count the distinct global optima among some points."""
        return len({self.optimum_at(x, self.f(x)) for x in points} - {None})


Family = Callable[[int], Instance]
"""It makes the instance for a seed."""


def family(draw: Callable[[np.random.Generator], Shape | None]) -> Family:
    """Make a family of a function that draws a shape, or returns None to be called again."""

    def instance(seed: int) -> Instance:
        # The name keeps the stream apart from other families', and from a method's with this seed.
        rng = np.random.default_rng([seed, *draw.__name__.encode()])
        while not (shape := draw(rng)):
            pass
        size, losses = shape.optima.shape[1], np.empty(0)
        while len(losses) < 200:
            losses = np.append(losses, [shape.loss(each) for each in rng.random((200, size))])
            losses = losses[losses < math.inf]
        median = float(np.median(losses))
        width, height = np.power(10, rng.uniform(-2, 3, size)), 10 ** rng.uniform(-3, 4)
        low, best = width * rng.uniform(-2, 2, size), height * rng.uniform(-10, 10)
        scale = float(rng.choice([-1, 1])) * height / median
        radius = min(MAX_RADIUS, closest(shape.optima) / 3)
        return Instance(shape, low, width, best, scale, height, radius)

    return instance


def closest(points: Matrix) -> float:
    """Return the least distance between two of the points."""
    return float(pdist(points).min())


def inside(points: Matrix, margin: float = 0.04) -> bool:
    """Say whether all points lie in the unit cube, at least `margin` from its faces."""
    return bool(np.abs(points - 0.5).max() <= 0.5 - margin)


def scattered(rng: np.random.Generator, count: int, size: int, apart: float) -> Matrix:
    """Draw points in the unit cube, clear of its faces and at least `apart` from each other."""
    while closest(points := rng.uniform(0.08, 0.92, (count, size))) < apart:
        pass
    return points


def rotation(rng: np.random.Generator, size: int) -> Matrix:
    """Draw a uniform random rotation."""
    return np.asarray(special_ortho_group.rvs(size, random_state=rng))


def stretch(rng: np.random.Generator, size: int, condition: float) -> Matrix:
    """Draw A so that |Ax|² has random axes, a determinant of 1 and this condition number."""
    return condition ** np.linspace(-0.25, 0.25, size)[:, None] * rotation(rng, size)
