import math

import numpy as np
import pytest

from manypeaks.engine.basins.hill_valley import HillValley
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space


def verdict(f, margin=0.0):
    """On the line from 0, the worse end, to 1."""
    space = Space.of([Parameter("x", 0, 1)])
    test = HillValley(1, Evaluated(np.zeros(1), f(0)), Evaluated(np.ones(1), f(1)), margin)
    while (same := test.same_basin()) is None:
        for probe in test.draw(space, outstanding=0):
            probe.loss = f(probe.point[0])
            test.probes.append(probe)
    return same, test


@pytest.mark.parametrize(
    ("f", "same", "probes"),
    [
        pytest.param(lambda x: (1 - x) ** 2, True, 5, id="slope"),
        pytest.param(lambda x: x * (1 - x), False, 1, id="hill"),
        pytest.param(lambda x: math.sin(4 * math.pi * x) ** 2, False, 1, id="optima-between"),
        pytest.param(lambda x: min(1 + x, 1.2 - x), False, 5, id="rim-near-the-worse-end"),
        pytest.param(lambda x: 1 - x + 0.4 * (0.6 < x < 0.7), False, 5, id="hill-below-one-end"),
        pytest.param(lambda x: math.inf if 0 < x < 1 else 0, False, 5, id="nothing-works-between"),
        pytest.param(lambda x: math.inf if 0.4 < x < 0.5 else 1 - x, True, 5, id="one-failure"),
    ],
)
def test_verdict_and_cost(f, same, probes):
    found, test = verdict(f)
    assert (found, len(test.probes)) == (same, probes)


def test_a_rise_within_the_margin_is_noise():
    assert verdict(lambda x: x * (1 - x), margin=0.26)[0]
    assert not verdict(lambda x: x * (1 - x), margin=0.24)[0]


def test_a_probe_below_both_ends_is_a_discovery():
    assert verdict(lambda x: (x - 0.6) ** 2)[1].better_probe().point == pytest.approx([0.67])
    assert verdict(lambda x: 1 - x)[1].better_probe() is None


def test_bits_leap_in_turn_so_that_a_line_of_them_has_a_middle():
    space = Space.of([Parameter("", 0, 1, Kind.CHOICE)] * 4)
    start, end = space.point_at(np.zeros(4)), space.point_at(np.ones(4))
    line = [space.values_at(space.between(start, end, at)).sum() for at in (0, 0.25, 0.5, 1)]
    assert line == [0, 1, 2, 4]
