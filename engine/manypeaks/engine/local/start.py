"""Describes where and how a niche begins."""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import ADDED, stored_as
from manypeaks.engine.core.space import Space

SAMPLE, PROMISING, BASIN_HOP, MAXIMIN, RECOMBINATION, VALLEY_TRACE = (
    "sample",
    "promising",
    "hop",
    "roam",
    "mix",
    "walk",
)
"""The sources of the trials of `peaks`. The strings are stored, so they must not change."""
REFINEMENT = "refinement"
"""The source of the niches that refine an archived candidate, which is their `parent`."""
ZOOM = "zoom"
"""The source of the trials around the best optima, where the ranges are far too wide."""
UNEXPLAINED = "unexplained"
"""The source of the starts at sample points that are too good to lie in any known basin."""


@stored_as(sigma="step", approaches_closely="patient", midpoint="between", exclusion_radius="fence")
class Start:
    """The first point and step size of a niche, and the rules under which it runs."""

    source: str
    """The source that made it, which is charged for the niche's trials."""
    point: Vector
    loss: float
    """The point's loss, or infinity if the niche is to count only the points that it finds
    itself."""
    sigma: float
    population: float = 1.0
    """The size of its generations, as a multiple of the usual size."""
    parent: int = 0
    """The id of the optimum that it sets out from, or 0 if there is none."""
    thorough: bool = False
    """Whether to go on even when it seems unable to reach the best loss. Progress along a narrow,
    kinked valley is slow, and can look like that."""
    approaches_closely: bool = False
    """Whether to go close to a known optimum before giving up, in case another lies beside it."""
    midpoint: bool = False
    """Whether the point is half way between two optima."""
    exclusion_radius: float = 0.0
    """Until the niche has contracted, its children keep this far from the best optima."""
    shape: Vector | None = field(default=None, metadata=ADDED)
    """The first step size of each coordinate as a share of `sigma`, or None if all are equal."""
    approach: float = field(default=math.inf, metadata=ADDED)
    """It is heading for a known optimum only within approach·√D box widths of it."""
    unexplained: bool = field(default=False, metadata=ADDED)
    """Whether the zoom chose it for being unexplained."""

    def distances_to(self, space: Space, points: Matrix, point: Vector) -> Vector:
        """Return the distance from each of `points` to one, in the metric that `shape` gives."""
        if self.shape is None:
            return space.distances_to(points, point)
        return np.asarray(np.linalg.norm(space.offsets(points, point) / self.shape, axis=1))
