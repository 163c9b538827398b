"""Divides the budget among the sources of trials, in favour of those that find optima.

Each source has a share, and a count of the trials that it has spent. The next turn goes to the
source that is furthest below its share. A find lowers the count, so a source that is finding optima
gets more turns.
"""

from typing import Self

from manypeaks.engine.core.codec import stored_as
from manypeaks.engine.local.start import (
    BASIN_HOP,
    MAXIMIN,
    PROMISING,
    RECOMBINATION,
    SAMPLE,
    UNEXPLAINED,
    VALLEY_TRACE,
    ZOOM,
)

SHARES = {
    UNEXPLAINED: 8.0,
    VALLEY_TRACE: 0.02,
    PROMISING: 1.0,
    SAMPLE: 0.4,
    RECOMBINATION: 0.04,
    BASIN_HOP: 1.0,
    MAXIMIN: 3.0,
    ZOOM: 4.0,
}
"""The proportions in which the sources divide the trials while none of them finds anything."""
DELAYS = {BASIN_HOP: 100, MAXIMIN: 400, VALLEY_TRACE: 50}
"""These sources cost more for each try, so they join in only after promising points have spent
about DELAYS·D trials without a find."""
DELAYS_UP_TO = 6
"""In the delays, D counts as at most this. With more parameters a sample says little about where
optima are, and waiting for it does not pay."""
DISCOUNT = 0.7
"""When a source finds an optimum, this share of the trials that it has spent is forgiven."""
BONUS = 10
"""A find also earns its source BONUS·D further trials, whatever its share is."""
HEAD_START = 1
"""A source that has had no work is this many trials ahead of the sample when it gets some."""


@stored_as("Ledger")
class BudgetAllocation:
    """The trials that are counted against each source, by its name."""

    spent: dict[str, float]

    @classmethod
    def opening(cls, dimension: int) -> Self:
        """Return the allocation at the start of a search, with the `DELAYS` applied."""
        size = min(dimension, DELAYS_UP_TO)
        return cls({each: SHARES[each] * DELAYS.get(each, 0) * size for each in SHARES})

    def in_turn(self) -> list[str]:
        """Return the sources, with the one that is furthest below its share first."""
        for source in (ZOOM, UNEXPLAINED):  # The first release did not have these.
            self.spent.setdefault(source, 0.0)
        return sorted(self.spent, key=lambda source: self.spent[source] / SHARES[source])

    def charge(self, source: str, trials: float) -> None:
        """Count trials against a source. A negative number gives it extra ones."""
        self.spent[source] += trials

    def reward(self, source: str, dimension: int) -> None:
        """Credit a source with a new optimum. A promising point's find credits the sample too."""
        for each in (SAMPLE, PROMISING) if source == PROMISING else (source,):
            self.spent[each] *= 1 - DISCOUNT
        self.spent[source] -= BONUS * dimension

    def favour(self, source: str) -> None:
        """Give a source the next turn."""
        least = min(spent / SHARES[each] for each, spent in self.spent.items())
        self.spent[source] = SHARES[source] * least - 1

    def end_delay(self, source: str) -> None:
        """Let a source join in, level with the sample."""
        self.spent[source] = min(self.spent[source], self._level(source))

    def keep_level(self, source: str) -> None:
        """Let a source that has no work save up no more turns than the sample has had."""
        self.spent[source] = max(self.spent[source], self._level(source))

    def _level(self, source: str) -> float:
        """Return the count at which a source comes just before the sample in turn."""
        return SHARES[source] * (self.spent[SAMPLE] / SHARES[SAMPLE]) - HEAD_START
