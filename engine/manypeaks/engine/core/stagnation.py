"""Decides when a search has gone so long without a gain that it has no more to give."""

import math

from manypeaks.engine.core.codec import stored_as


def patience(dimension: int, population: int) -> int:
    """Return how many generations a search may go without a gain: 10 + 30·D/n, as in CMA-ES.

    `population` is n. It counts the children of a generation, except in `simple-rs-cmsa-es`, whose
    publication counts the parents.
    """
    return 10 + 30 * dimension // population


@stored_as("Record")
class Stagnation:
    """The loss and the generation of the last gain that was large enough to count."""

    loss: float = math.inf
    generation: int = 0

    def idle_for(self, loss: float, margin: float, generation: int) -> int:
        """Note the best `loss` at this generation, and return the generations since a gain.

        Only a gain of more than `margin` counts.
        """
        if loss < self.loss - margin:
            self.loss, self.generation = loss, generation
        return generation - self.generation
