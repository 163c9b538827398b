"""How far each parameter of an optimum may drift, while the others stay as they are."""

from dataclasses import dataclass
from typing import Literal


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
    stop: Literal["window", "constraint", "bound", "none", "unknown"]
    constraint: str | None = None


@dataclass(frozen=True)
class Margin:
    """How one parameter may change before the design leaves the window or breaks a constraint.

    It is an estimate from the trials that were made near the optimum.

    Attributes
    ----------
    down, up : Drift or None
        How far it may fall and rise. Both are None for a choice, whose values have no order.
    alternatives : tuple of int
        For a choice, the positions of the other values that were tried, and that keep the design
        feasible and within the window.
    untried : int
        For a choice, how many other values have no trial with the rest of the design as it is.
    """

    down: Drift | None
    up: Drift | None
    alternatives: tuple[int, ...] = ()
    untried: int = 0
