"""Preselection: draw several candidates for each child, and let a model pick one to evaluate.

The one-class form follows Zhang, Zhou and Zhang (2020). A one-class SVM outlines the region that
the population occupies, and a candidate inside that region is preferred.
"""

import math
from dataclasses import field, replace
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Matrix, Vector
from manypeaks.engine.core.codec import ADDED, Part, stored_as
from manypeaks.engine.core.problem import Options, SpecError, one_of, true_or_false, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection.models import KERNELS, KINDS, WITH_KERNELS, Frame, Model

OPTIONS = ("preselection", "candidates", "kernel", "window", "standardize")
FEWEST_POINTS = 24
"""A model is fitted to at least this many points, gathered over several generations if need be.
Fewer would outline no region, and a fit in every short generation would cost more CPU than the rest
of the search."""
MOST_POINTS = 1000
"""A model is fitted to at most this many points, because the time of a fit grows with the cube of
their number."""
SMOOTHING = 0.5
"""At each fit, the smoothed centre moves this share of the way to the population's centre."""
EXTRAPOLATION = 4.0
"""The one-class region is shifted ahead of a moving population, by this many times the distance
from the smoothed centre to the present one.

With a smaller shift the population collapses before it reaches the optimum. With a larger one, few
candidates fall inside the region.
"""
MIN_CORRELATION = 0.15
"""One-class preselection is used only while the rank correlation between its scores and the
children's results is at least this. That fails where the best basin is not in the middle of the
population."""
CORRELATION_RATE = 0.125
"""The weight of the latest generation in the running mean of that correlation."""


def rank_correlation(one: Vector, other: Vector) -> float:
    """Return Spearman's rank correlation of two arrays. Ties are ranked in order."""
    count = len(one)
    gaps = one.argsort(kind="stable").argsort() - other.argsort(kind="stable").argsort()
    return 1 - 6 * float(gaps @ gaps) / (count**3 - count)


@stored_as(smoothed_centre="trail", correlation="proof")
class Preselection(Part):
    """The settings and the model of one population's preselection. Make one with `of`."""

    kind: str
    candidates: int
    """The number of candidates drawn for each child."""
    kernel: str
    window: int
    """The number of recent populations that the model learns from."""
    raw_scale: Vector | None
    """The size of each parameter's own unit, or None if coordinates are to be standardised."""
    smoothed_centre: Vector | None = None
    correlation: float = 0.0
    model: Model | None = None
    points: list[Matrix] = field(default_factory=list)
    """The populations that have been gathered since the last fit."""
    losses: list[Vector] = field(default_factory=list)
    periodic: list[int] = field(default_factory=list, metadata=ADDED)
    """The periodic coordinates of the space."""

    @classmethod
    def of(cls, options: Options, space: Space) -> Self | None:
        """Read an algorithm's options, and return None if they ask for no preselection.

        Raises `SpecError` for a wrong value, or for an option that the chosen kind of model does
        not use.
        """
        kind = one_of(
            "algorithm.preselection", options.get("preselection", "none"), ["none", *KINDS]
        )
        for option in OPTIONS[1:]:
            kinds = WITH_KERNELS if option == "kernel" else KINDS
            if option in options and kind not in kinds:
                cause = f"needs preselection to be one of {', '.join(kinds)}, and it is {kind}"
                raise SpecError(f"algorithm.{option}", cause)
        if kind == "none":
            return None
        standard = true_or_false("algorithm.standardize", options.get("standardize", True))
        return cls(
            kind,
            whole_number("algorithm.candidates", options.get("candidates", 3), 2, 20),
            one_of("algorithm.kernel", options.get("kernel", "rbf"), KERNELS),
            whole_number("algorithm.window", options.get("window", 1), 1, 5),
            None if standard else 1 / np.maximum(space.width, 1e-300),
            periodic=space.periodic,
        )

    def fresh_copy(self) -> Self:
        """Return a copy with the same settings and nothing learned, for a new population."""
        return replace(
            self, smoothed_centre=None, correlation=0.0, model=None, points=[], losses=[]
        )

    @property
    def active(self) -> bool:
        """Whether to preselect now. It needs a model that has been predicting well."""
        return bool(self.model) and not (self._validates and self.correlation < MIN_CORRELATION)

    def pick(self, points: Matrix) -> Indices:
        """Return the row of the candidate to evaluate for each child. It must be `active`.

        `points` holds all the candidates for the first child, then those for the second, and so on.
        """
        assert self.model
        groups = points.reshape(-1, self.candidates, points.shape[1])
        return self.candidates * np.arange(len(groups)) + self.model.choose(groups)

    def learn(self, members: Matrix, losses: Vector, children: Matrix, results: Vector) -> None:
        """Take the population after a generation, and refit once there are enough points.

        That generation's `children` and their `results` show how well the last model predicted.
        """
        self.points.append(members.copy())
        self.losses.append(losses.copy())
        if (count := sum(map(len, self.losses))) < FEWEST_POINTS:
            return
        if self.model and self._validates:
            agreement = rank_correlation(-self.model.scores(children), results)
            self.correlation += CORRELATION_RATE * (agreement - self.correlation)
        if self.model and self.window > 1:
            self.points.insert(0, self.model.points)
            self.losses.insert(0, self.model.losses)
        kept = min(self.window * count, MOST_POINTS)
        points, losses = np.concatenate(self.points)[-kept:], np.concatenate(self.losses)[-kept:]
        self.model = self._model_of(points, losses)
        self.points, self.losses = [], []

    @property
    def _validates(self) -> bool:
        """Whether the model is shifted and checked, which the publication's raw form is not."""
        return self.kind == "one-class" and self.raw_scale is None

    def _model_of(self, points: Matrix, losses: Vector) -> Model:
        frame, shift = Frame.standard(points, self.periodic), None
        if self.raw_scale is not None:
            # Only the RBF kernel ignores the origin, and it is more exact about the centre.
            centred = np.full(len(frame.centre), self.kernel == "rbf")
            centred[self.periodic] = True  # A period has no origin of its own.
            frame = Frame(frame.centre * centred, self.raw_scale, self.periodic)
        elif self._validates:
            # Otherwise a coordinate that has narrowed by chance is never allowed to widen again.
            typical = math.hypot(*frame.scale.tolist()) / math.sqrt(len(frame.scale))
            frame.scale = np.maximum(frame.scale, typical)
            smoothed_centre = frame.centre if self.smoothed_centre is None else self.smoothed_centre
            smoothed_centre = frame.unwrap(smoothed_centre)
            self.smoothed_centre = smoothed_centre + SMOOTHING * (frame.centre - smoothed_centre)
            shift = EXTRAPOLATION * (frame.centre - self.smoothed_centre)
        return Model(self.kind, points, losses, frame, self.kernel, shift)
