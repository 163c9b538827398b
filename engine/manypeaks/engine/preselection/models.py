"""The models with which preselection scores candidate points.

scikit-learn is slow to import, so each fit imports only what it needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, Self

import numpy as np

from manypeaks.engine.core import circle
from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, Part, stored, stored_as

CLASSIFIERS = ("one-class", "two-class")
KINDS = (*CLASSIFIERS, "tree", "gaussian-process", "rbf", "svr")
WITH_KERNELS = (*CLASSIFIERS, "svr")
KERNELS = ("rbf", "linear", "polynomial", "sigmoid")
OUTSIDE = 0.5
"""The one-class SVM's nu: the share of its training points that the region leaves out."""
NOISE = 1e-4
"""The noise that a model assumes, as a share of the losses' variance. It lets an interpolating
model take points that coincide."""
PROCESS_LENGTH = 2.0
"""The Gaussian process's length scale, in radii of the population. It is fixed, because fitting it
takes 20 times the CPU."""
BLOCK_ENTRIES = 2**19
"""Points are scored in blocks, whose kernel matrices have at most this many entries. A model makes
several arrays of that size, so this bounds its memory."""
_LARGEST_KERNEL = 30.0
_FARTHEST = 1e4
"""Coordinates are cut off here, so that rounding in a kernel stays below `NOISE`."""

Predictor = Callable[[Matrix], Vector]


@stored
class Frame:
    """The origin and scale of the coordinates in which a model sees points."""

    centre: Vector
    scale: Vector
    periodic: list[int] = field(default_factory=list, metadata=ADDED)
    """The periodic coordinates. A model sees the period around `centre`, so that a population on
    the seam is one cluster."""

    @classmethod
    def standard(cls, rows: Matrix, periodic: Sequence[int] = ()) -> Self:
        """Return the frame in which each column has mean 0 and standard deviation 1.

        It works even where the squares of the values would underflow or overflow.
        """
        if axes := list(periodic):
            rows = rows.copy()
            rows[:, axes] = circle.unwrap(rows[:, axes], circle.mean(rows[:, axes]))
        least = rows.min(axis=0)
        span = np.maximum(rows.max(axis=0) - least, 1e-300)
        shares = (rows - least) / span
        spread = span * shares.std(axis=0)
        scale = np.where(spread, spread, spread.max() or 1)
        return cls(least + span * shares.mean(axis=0), scale, axes)

    def unwrap(self, points: Matrix) -> Matrix:
        """Move the periodic coordinates of one point, or of each row, to lie nearest the centre."""
        if axes := self.periodic:
            points = points.copy()
            points[..., axes] = circle.unwrap(points[..., axes], self.centre[axes])
        return points

    def features(self, points: Matrix) -> Matrix:
        """Return the points in this frame, divided by √D.

        A kernel with gamma = 1 then behaves as one with the usual gamma = 1/D.
        """
        points = self.unwrap(points)
        with np.errstate(over="ignore"):
            features = np.clip((points - self.centre) / self.scale, -_FARTHEST, _FARTHEST)
        return np.asarray(features / math.sqrt(points.shape[1]))


@stored_as(shift="lead")
class Model(Part):
    """A classifier or regression model of one of the `KINDS`.

    Only the training data are stored. The fit depends on nothing else, so it is made on demand.
    """

    kind: str
    points: Matrix
    losses: Vector
    frame: Frame
    kernel: str = "rbf"
    shift: Vector | None = None
    """An offset by which all that the model has learned is moved through the search space."""

    def scores(self, points: Matrix) -> Vector:
        """Score each point. Higher is better, and 0 or more is inside a classifier's region."""
        if len(points) > (rows := max(1, BLOCK_ENTRIES // max(self.points.shape))):
            blocks = (points[start : start + rows] for start in range(0, len(points), rows))
            return np.concatenate([self.scores(block) for block in blocks])
        return self._predictor(
            self.frame.features(points if self.shift is None else points - self.shift)
        )

    def choose(self, groups: Matrix) -> Indices:
        """Return the index of the chosen point in each group. The shape is (groups, points, D).

        A regression model chooses its best prediction. A classifier chooses the first point inside
        its region, or simply the first if none is. Choosing the closest instead can make a
        population collapse.
        """
        scores = self.scores(groups.reshape(-1, groups.shape[-1])).reshape(len(groups), -1)
        return np.asarray((scores >= 0 if self.kind in CLASSIFIERS else scores).argmax(axis=1))

    @cached_property
    def _predictor(self) -> Predictor:
        import sklearn

        # scikit-learn's checks of its input would take longer than the fit.
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            return _FITS[self.kind](self.frame.features(self.points), self.losses, self.kernel)


def _gains(losses: Vector) -> Vector:
    """Return standardised losses with their sign flipped. A failure counts as the worst success."""
    worked = losses < math.inf
    if not worked.any():
        return np.zeros(len(losses))
    halves = np.minimum(losses, losses[worked].max())[:, None] / 2
    return -Frame.standard(halves).features(halves)[:, 0]


def _gram(kernel: str, points: Matrix, others: Matrix) -> Matrix:
    """Return the kernel matrix. scikit-learn's own functions spend most of their time on checks."""
    products = points @ others.T
    if kernel == "rbf":
        products *= 2
        products -= np.einsum("ij,ij->i", points, points)[:, None]
        products -= np.einsum("ij,ij->i", others, others)
        return np.asarray(np.exp(np.minimum(products, 0.0)))
    if kernel == "polynomial":
        return products * products * products
    return np.asarray(np.tanh(products) if kernel == "sigmoid" else products)


def _machine(svm: Any, features: Matrix, targets: Vector | None, kernel: str) -> Predictor:
    gram = _gram(kernel, features, features)
    # libsvm takes ever longer to converge as the kernel's values grow.
    excess = max(1.0, gram.diagonal().max() / _LARGEST_KERNEL)
    svm.fit(gram / excess, targets)
    support, weights, level = features[svm.support_], svm.dual_coef_[0] / excess, svm.intercept_[0]
    return lambda points: np.asarray(_gram(kernel, points, support) @ weights + level)


def _one_class(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    from sklearn.svm import OneClassSVM

    return _machine(OneClassSVM(kernel="precomputed", nu=OUTSIDE), features, None, kernel)


def _two_class(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    from sklearn.svm import SVC

    better = np.zeros(len(losses))
    better[np.argsort(losses, kind="stable")[: len(losses) // 2]] = 1
    return _machine(SVC(kernel="precomputed"), features, better, kernel)


def _svr(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    from sklearn.svm import SVR

    return _machine(SVR(kernel="precomputed"), features, _gains(losses), kernel)


def _tree(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(random_state=0).fit(features, _gains(losses))
    return lambda points: np.asarray(tree.predict(points.astype(np.float32), check_input=False))


def _gaussian_process(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern

    process = GaussianProcessRegressor(Matern(PROCESS_LENGTH, nu=2.5), alpha=NOISE, optimizer=None)
    process.fit(features, _gains(losses))
    return lambda points: np.asarray(process.predict(points))


def _rbf_network(features: Matrix, losses: Vector, kernel: str) -> Predictor:
    """Fit a network with a Gaussian basis function on each training point."""
    from sklearn.kernel_ridge import KernelRidge

    network = KernelRidge(alpha=NOISE, kernel="precomputed")
    network.fit(_gram("rbf", features, features), _gains(losses))
    return lambda points: np.asarray(_gram("rbf", points, features) @ network.dual_coef_)


_FITS: dict[str, Callable[[Matrix, Vector, str], Predictor]] = {
    "one-class": _one_class,
    "two-class": _two_class,
    "tree": _tree,
    "gaussian-process": _gaussian_process,
    "rbf": _rbf_network,
    "svr": _svr,
}
