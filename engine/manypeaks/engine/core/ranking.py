"""Gives each trial one loss, by which infeasible trials rank after all feasible ones.

Feasible trials rank by their objective, and infeasible ones by their violation (Deb, 2000).
"""

import math
from dataclasses import field
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.goal import Goal
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.space import Space

INFEASIBLE = 1e100
"""In a study with limits, every infeasible loss is at least this, and every feasible one less."""
FROM_VIOLATIONS = 1e80
"""In such a study, a difference of losses that is above this is taken to be one of violations."""
_PER_VIOLATION = 1e130
"""The loss of a unit of violation. It is far enough above `INFEASIBLE` that a tiny violation keeps
its digits, and small enough to be squared."""
_LARGEST = 1e150


def has_responses(space: Space, goal: Goal) -> bool:
    """Say whether a study has a fit, a limit on an output, or a sum that cuts the box.

    In the last case the objective is the only response. A model of it can follow the sum's limits,
    which a search on the loss alone sees only as kinks.
    """
    return bool(goal.limits or goal.targets or space.straight.maps)


@stored
class Ranking:
    """The layout of a study's responses, and the rule that turns them into a loss.

    The first `head` responses are the weighted residuals of a fit, or else the objective as a loss.
    Each later one belongs to a side of a limit, which holds where that response is 0 or less.
    """

    sign: float
    residuals: int
    """How many numbers are fitted, which is 0 if there is no fit."""
    names: list[str]
    """The name of the limit to which each side belongs."""
    units: list[float]
    """For each side, the excess that counts as one unit of violation, or 0 until it is broken.

    It is the first excess seen, so neither the scale nor the origin of an output matters. It never
    changes afterwards, because the losses that an algorithm holds must stay comparable.
    """
    sizes: list[int] = field(default_factory=list)
    """How many responses belong to each side. The first successful trial settles it."""
    has_sigmas: bool = False
    """Whether every target of the fit has sigmas, so that its residuals have a known variance."""

    @classmethod
    def of(cls, goal: Goal, sign: float) -> Self:
        """Return the ranking for a goal."""
        names = [limit.name for limit in goal.limits for _ in limit.sides]
        has_sigmas = all(each.sigmas is not None for each in goal.targets)
        return cls(sign, goal.residuals, names, [0.0] * len(names), has_sigmas=has_sigmas)

    @property
    def head(self) -> int:
        """How many responses come before those of the limits."""
        return self.residuals or 1

    def take(self, outcome: Outcome) -> tuple[float, Vector]:
        """Return the loss of a successful trial, and its responses in the study's layout."""
        if not (self.names or self.residuals):
            return (loss := outcome.loss(self.sign)), np.array([loss])
        if outcome.responses is None:
            raise ValueError("an outcome of a study with a fit or limits must come from its goal")
        head = outcome.responses[: self.head] * (1.0 if self.residuals else self.sign)
        if not self.names:
            return outcome.loss(self.sign), head
        self.sizes = self.sizes or [max(1, size) for size in outcome.sizes]
        sides = np.split(outcome.responses[self.head :], np.cumsum(outcome.sizes)[:-1])
        for index, side in enumerate(sides):
            if not self.units[index] and 0 < (excess := side.max(initial=0.0)) < math.inf:
                self.units[index] = float(excess)
        responses = np.concatenate([head, *map(_resized, sides, self.sizes, self.units)])
        if outcome.feasible:
            return min(outcome.loss(self.sign), math.nextafter(INFEASIBLE, 0)), responses
        return float(self.losses(responses)), responses

    def worst(self, responses: Matrix) -> Matrix:
        """Return the highest response of each side, for one vector of responses or for each row."""
        starts = np.cumsum([0, *self.sizes[:-1]])
        return np.maximum.reduceat(responses[..., self.head :], starts, axis=-1)

    def losses(self, responses: Matrix) -> Vector:
        """Return the loss of one vector of responses, or of each row. They may be predictions."""
        head = responses[..., : self.head]
        losses: Vector = np.square(head).sum(axis=-1) if self.residuals else head[..., 0]
        if not self.names:
            return losses
        excess = np.maximum(self.worst(responses), 0.0)
        units = [max(unit, 1 / _LARGEST) if unit else 1.0 for unit in self.units]
        # The logarithm keeps a side whose unit came out too small from hiding all the others.
        violation = np.log1p(np.minimum(excess, _LARGEST) / units).sum(axis=-1)
        return np.where(excess.any(axis=-1), INFEASIBLE + _PER_VIOLATION * violation, losses)


def _resized(side: Vector, size: int, unit: float) -> Vector:
    """Return `size` finite responses whose highest is that of `side`, a list of any length."""
    slack = -(unit or 1.0)
    side = np.nan_to_num(side, posinf=_LARGEST, neginf=slack)
    if len(side) > size:
        return np.append(side[: size - 1], side[size - 1 :].max())
    return np.append(side, np.full(size - len(side), side.min() if len(side) else slack))
