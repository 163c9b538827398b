import math

import numpy as np
import pytest

from manypeaks.engine.core.space import Space
from manypeaks.engine.local.refinement import Check
from manypeaks.engine.local.repeats import Repeats
from tests.engine.driving import box

LINE, POINT, RNG = Space.of(box([(0, 1)])), np.array([0.25]), np.random.default_rng(0)


def after(losses, wanted=3):
    repeats = Repeats(POINT, wanted)
    for loss in losses:
        assert not repeats.done
        repeats.observe(LINE, Check(POINT, 0, loss=loss))
    return repeats


def test_it_asks_for_the_replicates_that_are_neither_in_nor_awaited():
    repeats = after([1.0, math.inf], wanted=5)
    assert [len(repeats.needs(LINE, RNG, outstanding)) for outstanding in (0, 3, 9)] == [4, 1, 0]
    assert all(each.replicate and each.point == POINT for each in repeats.needs(LINE, RNG, 0))


def test_failures_are_left_out_of_the_mean():
    repeats = after([1.0, math.inf, 3.0, 5.0])
    mean = repeats.mean(guess=9.0)
    assert repeats.done
    assert (mean.loss, mean.count, mean.deviation) == pytest.approx((3, 3, 2))


def test_it_gives_up_after_twice_as_many_failures():
    assert after([math.inf] * 6).done
    assert after([math.inf] * 6).mean(9.0) is None
    assert after([2.0, *[math.inf] * 6]).mean(9.0).deviation == 9
