"""The estimate of how many optima a search has not found yet."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Unseen:
    """How many optima within the window are probably not listed yet. It is never a proof.

    Attributes
    ----------
    verdict : {"probably all found", "probably more", "too early", "not estimated"}
        "too early" means that the searches so far support neither of the first two. "not
        estimated" means that the algorithm does not count its searches, as only `peaks` does.
    expected : float or None
        The estimated number of such optima, or None if there is no estimate yet. It tends to be too
        low while new optima keep turning up. It is 0 only once every point has been tried.
    searches : int
        The number of local searches on which the estimate rests.
    returns : int
        How many of those ended in a basin that was already known.
    """

    verdict: Literal["probably all found", "probably more", "too early", "not estimated"]
    expected: float | None = None
    searches: int = 0
    returns: int = 0

    @property
    def probably_all_found(self) -> bool:
        """Whether that is the verdict."""
        return self.verdict == "probably all found"


NOT_ESTIMATED = Unseen("not estimated")
