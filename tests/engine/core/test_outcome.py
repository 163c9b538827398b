import math

import pytest

from manypeaks.engine.core.outcome import Outcome


def test_a_higher_value_is_a_lower_loss_only_when_maximising():
    assert (Outcome(3.0).loss(1.0), Outcome(3.0).loss(-1.0)) == (3.0, -3.0)


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_value_that_is_not_finite_is_a_failure_in_either_direction(value, sign):
    assert Outcome(value).loss(sign) == math.inf
