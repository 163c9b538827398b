"""Coordinates in which the parameters of a sum are linear, and its limits are half-spaces.

The map of a `Chart` bends a linear output, and has kinks where two limits meet, which is where the
best blend often is. A local model therefore works in the image of that map, and keeps within the
half-spaces itself. Coordinates that are in no sum stay as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.sums.radial import RadialMap


class Straight(NamedTuple):
    """The straight coordinates of a space. In them the sums hold where `cuts` · y ≤ `edges`."""

    maps: Sequence[tuple[Indices, RadialMap]]
    """The coordinates of each chart that is straightened, and its map of the unit box."""
    cuts: Matrix
    edges: Vector

    @classmethod
    def of(cls, dimension: int, maps: Sequence[tuple[Indices, RadialMap]]) -> Self:
        """Return the coordinates for these maps. Without any, they are those of the space."""
        cuts, edges = [np.empty((0, dimension))], [np.empty(0)]
        for axes, radial in maps:
            cuts.append(np.zeros((len(radial.edges), dimension)))
            cuts[-1][:, axes] = radial.cuts
            edges.append(radial.edges)
        return cls(maps, np.vstack(cuts), np.concatenate(edges))

    def forward(self, points: Matrix) -> Matrix:
        """Return the straight coordinates of one point, or of each row."""
        images = points.copy() if self.maps else points
        for axes, radial in self.maps:
            images[..., axes] = radial.forward(points[..., axes])
        return images

    def backward(self, image: Vector) -> Vector:
        """Return the point that has these straight coordinates, or a near one if none has."""
        point = image.copy()
        for axes, radial in self.maps:
            point[axes] = radial.backward(image[axes])
        return point

    def interior(self, image: Vector) -> Vector:
        """Return these coordinates with those of each chart moved well inside its half-spaces."""
        inside = image.copy()
        for axes, radial in self.maps:
            inside[axes] = radial.forward(np.full(len(axes), 0.5))
        return inside
