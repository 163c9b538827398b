"""What an evaluation gave, and the one rule that turns it into a loss to be minimised."""

import math
from dataclasses import dataclass


@dataclass(slots=True)
class Outcome:
    """The result of one trial, in the user's terms."""

    value: float
    """The objective's value. NaN or an infinity means that the trial failed."""

    def loss(self, sign: float) -> float:
        """Return the loss, given a `sign` of 1 to minimise or -1 to maximise.

        A lower loss is always better, and a failure's loss is infinite.
        """
        # A NumPy number would make flags and counts of NumPy's types, which the codec refuses.
        return sign * float(self.value) if math.isfinite(self.value) else math.inf
