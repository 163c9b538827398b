"""A problem of the suite: what the search is shown, and the clean form that the judge uses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from manypeaks.engine.core.arrays import Vector

Bounds = Sequence[tuple[float, float]]
Distortion = Callable[[float, Vector, Generator], float]
"""Turns the clean value at a point into the value that the search sees."""

Kind = Literal[
    "wide",
    "partly wide",
    "exponential fit",
    "exp",
    "log",
    "cube",
    "inactive penalty",
    "active penalty",
    "valley",
    "kink",
    "failing edge",
    "sporadic failure",
    "bound",
    "constant noise",
    "growing noise",
    "queue",
    "rounded",
    "mesh",
    "periodic",
    "molecule",
    "window",
]

TRIALS_PER_PARAMETER = 1000


@dataclass(frozen=True, eq=False)
class Case:
    """A problem to minimise. The search gets only `observe`, `bounds`, `periodic` and `window`."""

    kinds: Sequence[Kind]
    clean: Callable[[Vector], float]
    """The objective without its noise, rounding, failures, penalty or increasing transform."""
    bounds: Bounds
    optima: Sequence[Sequence[float]]
    """Every global minimum, or every one within `window`, to a thousandth of `length`."""
    has_local: bool = False
    """Whether there are any other minima."""
    length: float | Sequence[float] = 1.0
    """The natural length of each parameter, which is about the radius of a basin or less."""
    height: float = 1.0
    """The natural unit of the clean value, which is about the depth of a basin or less."""
    distort: Distortion | None = None
    constraint: Callable[[Vector], float] | None = None
    """A smooth function that is positive where a point is infeasible."""
    penalty: float = math.nan
    """What is added for each unit by which `constraint` is broken. NaN fails the trial."""
    resolution: float = 0.0
    """The largest difference in clean value that rounding or mesh noise can hide."""
    periodic: Sequence[int] = ()
    window: float | None = None
    natural: Bounds | None = None
    """Snug ranges, if no range around them, however wide, holds another global minimum."""

    @property
    def budget(self) -> int:
        """The standard number of trials."""
        return TRIALS_PER_PARAMETER * len(self.bounds)

    @property
    def noisy(self) -> bool:
        """Whether repeats of a point give different values."""
        return "constant noise" in self.kinds or "growing noise" in self.kinds

    def observe(self, x: Vector, rng: Generator) -> float:
        """Return the value of one trial."""
        value = self.clean(x)
        return (self.distort(value, x, rng) if self.distort else value) + self.penalty_at(x)

    def violation(self, x: Vector) -> float:
        """Return by how much a point breaks the constraint, or 0."""
        return max(0.0, self.constraint(x)) if self.constraint else 0.0

    def penalty_at(self, x: Vector) -> float:
        """Return what breaking the constraint adds to the value at a point."""
        violation = self.violation(x)
        return self.penalty * violation if violation else 0.0

    def distance(self, a: Vector, b: Vector) -> float:
        """Return the largest difference in any parameter, in natural lengths, modulo periods."""
        gaps = np.abs(a - b)
        for index in self.periodic:
            period = self.bounds[index][1] - self.bounds[index][0]
            gaps[index] = abs(math.remainder(gaps[index], period))
        return float(np.max(gaps / self.length))
