"""Notices that a simulator prints its results with few digits."""

from collections.abc import Iterable
from dataclasses import field
from decimal import Decimal

from manypeaks.engine.core.codec import stored

MOST_DIGITS = 11
"""A loss with more significant digits than this has not been rounded for printing."""
WITNESSES = 5
"""This many different losses must all be short. With fewer, their last digits may all be zeros."""


@stored
class Digits:
    """The last decimal place that some losses use."""

    place: int = 400
    """The power of ten of that place."""
    short: list[float] = field(default_factory=list)
    long: bool = False
    """Whether any loss has had too many digits."""

    @property
    def quantum(self) -> float:
        """The least difference that two losses can have, or 0 if they do not seem rounded."""
        return 0.0 if self.long or len(self.short) < WITNESSES else float(f"1e{self.place}")

    def note(self, losses: Iterable[float]) -> None:
        """Take some losses. Those of failed trials are ignored."""
        for loss in () if self.long else losses:
            _, digits, place = Decimal(repr(loss)).normalize().as_tuple()
            if len(digits) > MOST_DIGITS:
                self.long, self.short = True, []
                return
            if isinstance(place, int) and loss:
                self.place = min(self.place, place)
                self.short = list(dict.fromkeys([*self.short, loss]))[:WITNESSES]
