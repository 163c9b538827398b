"""Names for the arrays that the engine passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
"""An array of points, with one in each row."""
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def squared_euclidean(points: Matrix, others: Matrix) -> Matrix:
    """Return the squared distance from each of `points` (rows) to each of `others` (columns).

    This is quick, but exact only to 1e-16 of the points' squared spread. It is for coordinates that
    have been transformed. Distances in the search space itself come from `Space`.
    """
    points, others = points - points[0], others - points[0]
    squares: Matrix = (-2 * points) @ others.T
    squares += np.einsum("ij,ij->i", points, points)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return squares
