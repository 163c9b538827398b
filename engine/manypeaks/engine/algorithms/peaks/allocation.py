"""The accounts that decide which source gets the next trials."""

from typing import Self

from manypeaks.engine.core.codec import stored
from manypeaks.engine.local.start import HOP, MIX, PROMISING, ROAM, SAMPLE, WALK

SHARES = {WALK: 0.02, PROMISING: 1.0, SAMPLE: 0.4, MIX: 0.04, HOP: 1.0, ROAM: 3.0}
"""How the sources divide the trials while none of them finds anything."""
DELAYS = {HOP: 400, ROAM: 400, WALK: 50}
"""Times D: the fruitless trials from promising points after which a dearer source joins in."""
DELAYS_UP_TO = 6
"""With more parameters a sample says little, and waiting for it does not pay."""
FORGIVEN = 0.7
"""The share of a source's trials that is written off when it finds an optimum."""
BONUS = 10
"""Times D: the further trials that it earns, whatever its share."""


@stored
class Ledger:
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
            self.spent[each] *= 1 - FORGIVEN
        self.spent[source] -= BONUS * dimension

    def favour(self, source: str) -> None:
        """Give it the next turn."""
        least = min(spent / SHARES[each] for each, spent in self.spent.items())
        self.spent[source] = SHARES[source] * least - 1
