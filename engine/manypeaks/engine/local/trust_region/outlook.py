"""What a descent tells its owner: how it is going, and how it has ended."""

import math
from enum import IntEnum

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored


class Ending(IntEnum):
    """How a descent has ended. The numbers are stored."""

    RUNNING = 0
    SHOWN = 1
    """Its centre is an optimum."""
    ROUGH = 2
    """No model fits the responses around its centre."""
    INFEASIBLE = 3
    """Its centre breaks a limit, and no step would break it less."""
    FAILED = 4
    """Its first trial has failed."""
    PLATEAU = 5
    """The residuals of a fit do not respond to any parameter there."""


@stored
class Outlook:
    """What the latest model has said, by which the owner decides whether the descent goes on."""

    value: float = math.inf
    """The loss at the centre, or an estimate of what it would be once the limits are met."""
    hope: float = -math.inf
    """The loss at the model's minimum."""
    calm: int = 0
    """How many models in a row have had that minimum inside the trust region."""
    strained: bool = False
    """Whether the model needed terms that are far too large for smooth responses."""
    aim: Vector | None = None
    """That minimum, if it is inside and the last step went well."""
