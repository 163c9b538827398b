import math

import numpy as np
import pytest

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.level_poll import LevelPoll

RNG = np.random.default_rng(0)
INTEGER = Parameter("", 0, 9, Kind.INTEGER)


def poll_at(parameter, value):
    """Return a space with a real and this parameter, and a poll whose point has a loss of 1."""
    space = Space.of([Parameter("", 0, 1), parameter])
    return space, LevelPoll.start(space, Evaluated(space.point_at(np.array([0.25, value])), 1.0))


@pytest.mark.parametrize(
    ("parameter", "value", "neighbours"),
    [
        pytest.param(INTEGER, 4, [3, 5], id="integer"),
        pytest.param(INTEGER, 0, [1], id="lowest"),
        pytest.param(INTEGER, 9, [8], id="highest"),
        pytest.param(Parameter("", 0, 3, Kind.CHOICE), 1, [0, 2, 3], id="choice"),
        pytest.param(Parameter("", 8, 9.8, step=0.1), 9.7, [9.6, 9.8], id="step"),
        pytest.param(Parameter("", 0, 360, step=30, periodic=True), 0, [30, 330], id="period"),
    ],
)
def test_it_tries_each_neighbour_and_leaves_the_reals(parameter, value, neighbours):
    space, poll = poll_at(parameter, value)
    tried = sorted(space.values_at(each.point).tolist() for each in poll.needs(space, RNG, 0))
    assert tried == [[0.25, each] for each in neighbours]


@pytest.mark.parametrize("loss", [2.0, 1.0, math.inf])
def test_the_point_is_shown_once_no_neighbour_is_better(loss):
    space, poll = poll_at(INTEGER, 4)
    for check in poll.needs(space, RNG, 0):
        assert not poll.accuracy
        check.loss = loss
        poll.observe(space, check)
    assert (poll.accuracy.resolution, poll.improved, poll.best.loss) == (0, False, 1)


def test_a_better_neighbour_takes_the_place_of_the_point():
    space, poll = poll_at(INTEGER, 4)
    check = poll.needs(space, RNG, 0)[0]
    check.loss = 0.5
    poll.observe(space, check)
    assert (poll.improved, poll.accuracy, poll.best.loss) == (True, None, 0.5)
    assert space.values_at(poll.best.point).tolist() == [0.25, 3]


def test_only_an_overdue_neighbour_is_asked_for_again():
    space, poll = poll_at(INTEGER, 4)
    answered, lost = poll.needs(space, RNG, 0)
    answered.loss = 2.0
    poll.observe(space, answered)
    assert poll.needs(space, RNG, outstanding=1) == []
    [again] = poll.needs(space, RNG, outstanding=0)
    assert np.array_equal(again.point, lost.point)
    assert not poll.accuracy
