"""The accounts that decide which source gets the next trials."""

from typing import Self

from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.local.start import (
    BASIN_HOP,
    MAXIMIN,
    PROMISING,
    RECOMBINATION,
    SAMPLE,
    VALLEY_TRACE,
)

SHARES = {
    VALLEY_TRACE: 0.02,
    PROMISING: 1.0,
    SAMPLE: 0.4,
    RECOMBINATION: 0.04,
    BASIN_HOP: 1.0,
    MAXIMIN: 3.0,
}
"""How the sources divide the trials while none of them finds anything."""
DELAYS = {BASIN_HOP: 400, MAXIMIN: 400, VALLEY_TRACE: 50}
"""Times D: the fruitless trials from promising points after which a dearer source joins in."""
DELAYS_UP_TO = 6
"""With more parameters a sample says little, and waiting for it does not pay."""
DISCOUNT = 0.7
"""The share of a source's trials that is written off when it finds an optimum."""
BONUS = 10
"""Times D: the further trials that it earns, whatever its share."""


@stored_as("Ledger")
class BudgetAllocation:
    spent: dict[str, float]

    @classmethod
    def opening(cls, dimension: int) -> Self:
        size = min(dimension, DELAYS_UP_TO)
        return cls({each: SHARES[each] * DELAYS.get(each, 0) * size for each in SHARES})

    def in_turn(self) -> list[str]:
        """The sources, with the one that is furthest behind its share first."""
        return sorted(self.spent, key=lambda source: self.spent[source] / SHARES[source])

    def charge(self, source: str, trials: float) -> None:
        self.spent[source] += trials

    def reward(self, source: str, dimension: int) -> None:
        for each in (SAMPLE, PROMISING) if source == PROMISING else (source,):
            self.spent[each] *= 1 - DISCOUNT
        self.spent[source] -= BONUS * dimension

    def favour(self, source: str) -> None:
        """Give it the next turn."""
        least = min(spent / SHARES[each] for each, spent in self.spent.items())
        self.spent[source] = SHARES[source] * least - 1
