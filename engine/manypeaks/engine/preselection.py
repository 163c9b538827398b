"""One-class preselection: draw several points, and evaluate one that resembles the good ones."""

from typing import Self

import numpy as np

from manypeaks.engine.arrays import Mask, Matrix, Vector, squared_distances
from manypeaks.engine.codec import Part, stored

OUTSIDE = 0.5
"""The SVM's nu: the share of its training points that the region leaves out."""


@stored
class OneClass(Part):
    """A region, as learned by a one-class SVM. Only plain arrays are kept, so it can be stored."""

    centre: Vector
    scale: Vector
    support: Matrix
    weights: Vector
    level: float

    @classmethod
    def around(cls, points: Matrix) -> Self:
        from sklearn.svm import OneClassSVM  # Slow to import, and needed only to fit.

        centre, spread = points.mean(axis=0), points.std(axis=0)
        scale = np.where(spread > 1e-12, spread, 1.0) * np.sqrt(points.shape[1])
        svm = OneClassSVM(nu=OUTSIDE, gamma=1.0).fit((points - centre) / scale)
        level = -float(svm.intercept_[0])
        return cls(centre, scale, svm.support_vectors_, svm.dual_coef_[0], level)

    def contains(self, points: Matrix) -> Mask:
        return self._closeness(points) >= self.level

    def choose(self, drawn: Matrix, count: int) -> Matrix:
        """From each of `count` equal groups, the first point inside, or else the closest."""
        merit = np.minimum(self._closeness(drawn), self.level).reshape(count, -1)
        chosen: Matrix = drawn[np.arange(count) * merit.shape[1] + merit.argmax(axis=1)]
        return chosen

    def _closeness(self, points: Matrix) -> Vector:
        squares = squared_distances((points - self.centre) / self.scale, self.support)
        return np.asarray(np.exp(-np.abs(squares)) @ self.weights)
