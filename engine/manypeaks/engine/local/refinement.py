"""What the searches have in common that show a point to be an optimum.

A niche brings a search near the bottom of a basin. A *refinement* goes on from there until it fails
to improve its point at a fine resolution, and only then may the point be listed. Its decisions use
no scale but that of the basin around it.
"""

import math
from typing import Protocol

import numpy as np

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space


@stored
class Check:
    """A trial that a refinement asks for."""

    point: Vector
    batch: int
    """The refinement's own count of its batches, by which it knows a result that comes too late."""
    slot: int = 0
    """The trial's place in its batch."""
    replicate: bool = False
    """Whether to evaluate the point afresh even if it is known."""
    loss: float = math.inf
    stage: int = 0
    """Set by the niche, which runs several refinements in turn, to tell which one asked."""


@stored
class Accuracy:
    """How well a refinement has located its optimum."""

    precision: float
    """How far the point's loss may be above the lowest loss of its basin."""
    resolution: float
    """How far the point may be from the true optimum, in box widths."""
    roughness: float = 0.0
    """How much the loss jumps between points that are almost equal, as with a mesh or rounding."""


class Refinement(Protocol):
    """A local search that is driven from outside, and is a `@stored` dataclass."""

    best: Evaluated
    """The snapped point that it would report now. If the objective is noisy, its loss is an
    estimate. Otherwise the point has been evaluated."""
    accuracy: Accuracy | None
    """None until the search has shown that `best` is an optimum. Then it needs no more trials."""

    def needs(self, space: Space, rng: np.random.Generator, outstanding: int) -> list[Check]:
        """Return snapped points to evaluate, given that `outstanding` are already awaited.

        A trial that is overdue no longer counts as awaited. Its replacement must be a different
        point or a replicate, because the first may never be answered. Until the search has ended,
        the result is empty only while `outstanding` is above 0.
        """

    def observe(self, space: Space, check: Check) -> None:
        """Take a check whose loss has been filled in. It may come late, and out of order."""
