"""The estimates that come with a study's optima: their margins, and how many are still unseen."""

from dataclasses import dataclass, field
from typing import Any

from manypeaks.common.wire import from_value, optional
from manypeaks.v1 import study_service_pb2 as pb


@dataclass(frozen=True)
class Drift:
    """How far one parameter may move in one direction, and what stops it.

    Attributes
    ----------
    distance : float
        The size of the move in the parameter's own units, also on a log scale. It is never
        negative. For an integer or a stepped parameter it reaches the last value that is allowed.
    stop : {"window", "constraint", "bound", "none", "unknown"}
        What ends the move. "none" means that a periodic parameter may go half way round. "unknown"
        means that the trials are too few to say, and `distance` is then only as far as they vouch
        for, which may be 0.
    constraint : str or None
        The name of the constraint, if one stops it.
    """

    distance: float
    stop: str
    constraint: str | None = None


@dataclass(frozen=True)
class Margin:
    """How one parameter may change before the design leaves the window or breaks a constraint.

    It is an estimate from the trials near the optimum, with the other parameters as they are.

    Attributes
    ----------
    down, up : Drift or None
        How far it may fall and rise. Both are None for a choice or a boolean.
    alternatives : list
        For a choice or a boolean, the other values that were tried, and that keep the design
        feasible and within the window.
    untried : int
        For those, how many other values have no trial with the rest of the design as it is.
    """

    down: Drift | None
    up: Drift | None
    alternatives: list[Any] = field(default_factory=list)
    untried: int = 0


@dataclass(frozen=True)
class Unseen:
    """How many optima within the window are probably not listed yet. It is never a proof.

    Attributes
    ----------
    verdict : {"probably all found", "probably more", "too early", "not estimated"}
        "too early" means that the searches so far support neither of the first two. Only the
        algorithm `peaks` makes an estimate.
    expected : float or None
        The estimated number of such optima, or None if there is no estimate yet.
    searches : int
        The number of local searches on which the estimate rests.
    returns : int
        How many of those ended in a basin that was already known.
    """

    verdict: str = "not estimated"
    expected: float | None = None
    searches: int = 0
    returns: int = 0

    @property
    def probably_all_found(self) -> bool:
        """Whether that is the verdict."""
        return self.verdict == "probably all found"


def to_margin(margin: pb.Margin) -> Margin:
    """Convert a margin's message."""
    down = _to_drift(margin.down) if margin.HasField("down") else None
    up = _to_drift(margin.up) if margin.HasField("up") else None
    return Margin(down, up, list(map(from_value, margin.alternatives)), margin.untried)


def to_unseen(unseen: pb.Unseen) -> Unseen:
    """Convert an estimate's message, which an older server leaves empty."""
    name = pb.Unseen.Verdict.Name(unseen.verdict or pb.Unseen.VERDICT_NOT_ESTIMATED)
    verdict = name.removeprefix("VERDICT_").lower().replace("_", " ")
    return Unseen(verdict, optional(unseen, "expected"), unseen.searches, unseen.returns)


def _to_drift(drift: pb.Drift) -> Drift:
    stop = pb.Drift.Cause.Name(drift.stop).removeprefix("CAUSE_").lower()
    return Drift(drift.distance, stop, drift.constraint or None)
