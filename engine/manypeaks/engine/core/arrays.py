"""Names for the arrays that the engine passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
"""One point a row."""
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def squared_euclidean(points: Matrix, others: Matrix) -> Matrix:
    """A row for each point. It is quick, and exact only to 1e-16 of the points' own spread."""
    points, others = points - points[0], others - points[0]
    squares: Matrix = (-2 * points) @ others.T
    squares += np.einsum("ij,ij->i", points, points)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return squares
