"""The hill-valley test under noise. The worse end has a loss of 0, and the deviation is 1."""

import math

import numpy as np
import pytest

from manypeaks.engine.basins.hill_valley import FRACTIONS
from manypeaks.engine.basins.noisy_hill_valley import MAX_REPEATS, NoisyHillValley
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from tests.engine.driving import box

LINE = Space.of(box([(0, 1)]))
FIRST = FRACTIONS[0]


def finished(f, error=0.0, margin=0.0):
    """Return a test that has reached its verdict, where `f` gives the loss at each fraction."""
    ends = Evaluated(np.zeros(1), 0.0), Evaluated(np.ones(1), -0.1)
    test = NoisyHillValley(1, *ends, margin, noise=1.0, error=error)
    while test.same_basin() is None:
        probes = test.draw(LINE, 0)
        assert probes
        for probe in probes:
            probe.loss = f(probe.fraction)
            test.probes.append(probe)
    return test


def verdict(f, **settings):
    test = finished(f, **settings)
    return test.same_basin(), len(test.probes)


def hill(height):
    return lambda fraction: height * (fraction == FIRST)


def test_a_level_line_takes_five_probes_and_an_obvious_hill_one():
    assert verdict(hill(0)) == (True, 5)
    assert verdict(hill(13)) == (False, 1)


def test_a_lower_hill_must_be_confirmed():
    """The highest of three draws is left out, and the other two stand 4·√2 errors high."""
    assert verdict(hill(4)) == (False, 3)


def test_a_hill_of_two_deviations_takes_five_draws():
    """Two that count give 2·√2 errors, and four give 4, which is above 3.5."""
    assert verdict(hill(2)) == (False, 4 + 5)


def test_one_unlucky_draw_is_no_hill():
    draws = iter([8.0])
    assert verdict(lambda fraction: next(draws, 0.0)) == (True, 5 + 2)


def test_a_hill_within_the_error_of_the_end_is_not_repeated_for_ever():
    same, probes = verdict(hill(2), error=1.0)
    assert same
    assert 4 + MAX_REPEATS <= probes <= 5 + MAX_REPEATS


def test_a_hill_within_the_tolerance_does_not_count():
    assert verdict(hill(13), margin=13.0) == (True, 5)


def test_failures_separate_the_ends_only_if_every_probe_fails():
    assert verdict(lambda fraction: math.inf) == (False, 5)
    assert verdict(lambda fraction: math.inf if fraction == FIRST else 0.0) == (True, 5)


def test_a_probe_beats_the_ends_only_by_more_than_luck():
    assert finished(hill(-4)).better_probe() is None
    assert finished(hill(-6)).better_probe().point == pytest.approx([FIRST])


@pytest.mark.parametrize(("height", "least", "most"), [(0, 198, 200), (3, 0, 6)])
def test_the_verdict_is_seldom_wrong_under_normal_noise(height, least, most):
    rng = np.random.default_rng(0)
    verdicts = [verdict(lambda at: rng.normal(height * 4 * at * (1 - at)))[0] for _ in range(200)]
    assert least <= sum(verdicts) <= most
