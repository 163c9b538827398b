"""Predicts the loss that a known basin would give at a point, from the shape of its bottom."""

from typing import ClassVar

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored


@stored
class BasinModel(Part):
    """The loss rises by |move·root|^power + move·slopes after a move from the optimum."""

    RETIRED: ClassVar[tuple[str, ...]] = ("probes", "smooth_radius")

    root: Matrix
    power: int
    slopes: Vector
    """They are 0 except where the optimum is pressed against a bound."""

    def rises(self, moves: Matrix) -> Vector:
        """Return the rise in loss after each of these moves."""
        mapped = moves @ self.root
        squares = np.einsum("ij,ij->i", mapped, mapped)
        return np.asarray(squares ** (self.power / 2) + moves @ self.slopes)
