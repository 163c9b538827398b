"""The values of a parameter that has a step, in exact arithmetic.

Adding floats drifts: 0.1 + 0.2 is not 0.3. So each number is read as the shortest decimal that
gives it, which is what the user wrote, and only the finished value is rounded to a float.
"""

import math
from fractions import Fraction

_ROUNDING_ULPS = 4
"""Steps reach `high` if they miss it by at most this many units in the last place. This allows for
a step such as 1/3 or π/6, which no decimal gives exactly."""


def decimal(number: float) -> Fraction:
    """Return the shortest decimal that rounds to `number`."""
    return Fraction(repr(float(number)))


def exact_step(low: float, high: float, step: float) -> Fraction:
    """Return the step, corrected so that it divides the range if only rounding prevents that."""
    span, written = decimal(high) - decimal(low), decimal(step)
    count = round(span / written)
    slack = _ROUNDING_ULPS * math.ulp(max(abs(low), abs(high), high - low))
    # A miss that is a fair share of a step is no rounding error, however large the bounds are.
    if count and abs(count * written - span) <= min(slack, step / 1000):
        return span / count
    return written
