"""One child of a population method, and a whole generation of evaluated children as arrays."""

import math
from typing import NamedTuple, Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored_as


@stored_as(strategy_parameters="traits")
class Offspring:
    """One child. Its loss is filled in when its result comes."""

    slot: int
    """Its place in a generation, which says whose child it is."""
    point: Vector
    strategy_parameters: Vector | None = None
    """What the method must know again at selection, such as the child's step sizes."""
    loss: float = math.inf


class Generation(NamedTuple):
    """Evaluated children, with a row for each.

    With one worker there is a child for each slot. With more, a slot may have none or several.
    """

    slots: Indices
    points: Matrix
    strategy_parameters: Matrix
    losses: Vector

    @classmethod
    def of(cls, children: list[Offspring]) -> Self:
        """Gather the children into arrays."""
        # A method with no strategy parameters gets a matrix with no columns.
        parameters = np.empty((len(children), 0))
        if children[0].strategy_parameters is not None:
            parameters = np.array([child.strategy_parameters for child in children])
        return cls(
            np.array([child.slot for child in children]),
            np.array([child.point for child in children]),
            parameters,
            np.array([child.loss for child in children]),
        )

    def only(self, rows: Indices | Mask) -> "Generation":
        """Return the generation with only these rows."""
        return Generation(
            self.slots[rows], self.points[rows], self.strategy_parameters[rows], self.losses[rows]
        )

    def best_for(self, members: Indices) -> "Generation":
        """Keep the best child for each member, given the member that each child competes with.

        The slots of the result are those members.
        """
        against, worst_first = members.tolist(), self.losses.argsort(kind="stable").tolist()[::-1]
        rows = np.array(list({against[row]: row for row in worst_first}.values()), dtype=np.int64)
        return Generation(members, self.points, self.strategy_parameters, self.losses).only(rows)
