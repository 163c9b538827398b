"""Preselection: breed several candidates for each child, and let a model pick one to evaluate."""

import math
from collections.abc import Callable
from dataclasses import field, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.problem import Options, SpecError, one_of, true_or_false, whole_number
from manypeaks.engine.core.space import Space
from manypeaks.engine.preselection.models import KERNELS, KINDS, WITH_KERNELS, Frame, Model

OPTIONS = ("preselection", "candidates", "kernel", "window", "standardize")
FEWEST_POINTS = 24
"""A smaller population is gathered over generations. Fewer points would outline nothing, and a fit
in every short generation would cost more than the rest of the search."""
MOST_POINTS = 1000
"""Bounds a fit's time, which grows with the cube of its points."""
SMOOTHING = 0.5
"""How far the trail moves towards the population's centre at each fit."""
EXTRAPOLATION = 4.0
"""The one-class region lies ahead of the population by this many times the trail's lag behind it.

Less makes the population implode before it has arrived. More leaves few candidates inside.
"""
MIN_CORRELATION = 0.15
"""One-class preselection is on while its merits and the children's results correlate this well.
Where the best basin is not in the middle of the population, they do not."""
CORRELATION_RATE = 0.125


class _HasPoint(Protocol):
    point: Vector


Candidate = TypeVar("Candidate", bound=_HasPoint)


def rank_correlation(one: Vector, other: Vector) -> float:
    count = len(one)
    gaps = one.argsort(kind="stable").argsort() - other.argsort(kind="stable").argsort()
    return 1 - 6 * float(gaps @ gaps) / (count**3 - count)


@stored_as(smoothed_centre="trail", correlation="proof")
class Preselection(Part):
    kind: str
    candidates: int
    kernel: str
    window: int
    """How many populations the model learns from."""
    raw_scale: Vector | None
    """The size of each parameter's own unit, if coordinates are not to be standardised."""
    smoothed_centre: Vector | None = None
    correlation: float = 0.0
    model: Model | None = None
    points: list[Matrix] = field(default_factory=list)
    """The populations since the last fit."""
    losses: list[Vector] = field(default_factory=list)

    @classmethod
    def of(cls, options: Options, space: Space) -> Self | None:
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
        )

    def fresh_copy(self) -> Self:
        return replace(
            self, smoothed_centre=None, correlation=0.0, model=None, points=[], losses=[]
        )

    def active_model(self) -> Model | None:
        """The model, if it is to be used now."""
        return None if self._validates and self.correlation < MIN_CORRELATION else self.model

    def learn(self, members: Matrix, losses: Vector, children: Matrix, results: Vector) -> None:
        """Take the population after a generation, and that generation's children."""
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
        """With raw coordinates, one-class preselection is exactly as published."""
        return self.kind == "one-class" and self.raw_scale is None

    def _model_of(self, points: Matrix, losses: Vector) -> Model:
        frame, shift = Frame.standard(points), None
        if self.raw_scale is not None:
            # Only the RBF kernel ignores the origin, and it is more exact about the centre.
            frame = Frame(frame.centre * (self.kernel == "rbf"), self.raw_scale)
        elif self._validates:
            # Otherwise a coordinate that has narrowed by chance is never allowed to widen again.
            typical = math.hypot(*frame.scale.tolist()) / math.sqrt(len(frame.scale))
            frame.scale = np.maximum(frame.scale, typical)
            smoothed_centre = frame.centre if self.smoothed_centre is None else self.smoothed_centre
            self.smoothed_centre = smoothed_centre + SMOOTHING * (frame.centre - smoothed_centre)
            shift = EXTRAPOLATION * (frame.centre - self.smoothed_centre)
        return Model(self.kind, points, losses, frame, self.kernel, shift)


def preselect(
    preselection: Preselection | None, draw: Callable[[int], list[Candidate]]
) -> list[Candidate]:
    """Return the children to evaluate, each picked by the model from several candidates.

    `draw(k)` must return k candidates for the first child, then k for the second, and so on. With
    no preselection, or while its model is not in use, the result is simply `draw(1)`.
    """
    if not (preselection and (model := preselection.active_model())):
        return draw(1)
    drawn = draw(each := preselection.candidates)
    groups = np.array([candidate.point for candidate in drawn]).reshape(
        len(drawn) // each, each, -1
    )
    return [drawn[child * each + pick] for child, pick in enumerate(model.choose(groups).tolist())]
