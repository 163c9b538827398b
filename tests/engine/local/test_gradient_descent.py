"""The BFGS steps that follow a narrow valley, and their line search."""

import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.gradient_descent import GradientDescent
from manypeaks.engine.local.line_search import ParabolicSearch
from tests.conftest import no_warnings

pytestmark = no_warnings

CUBE = Space.of([Parameter("", 0, 1)] * 10)
BOTTOM = np.linspace(0.2, 0.8, 10)
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]


def valley(x, bottom=BOTTOM):
    z = AXES @ (x - bottom)
    return float(np.geomspace(1, 1e6, 10) @ (z**2 * (1 + 0.3 * np.sin(5 * z))))


def descend(f, lost=(), reload=False):
    point, asked = np.full(10, 0.5), []
    descent = GradientDescent.start(CUBE, Evaluated(point, f(point)), np.eye(10) / 100, f(point), 0)
    while descent.work:
        for check in descent.needs(CUBE, outstanding=0):
            asked.append(check.point)
            if len(asked) not in lost:
                check.loss = f(check.point)
                descent.observe(CUBE, check)
        if reload:
            descent = codec.decode(codec.encode(descent), GradientDescent)
    return descent, np.array(asked)


@pytest.mark.parametrize("lost", [(), range(3, 1000, 7)], ids=["none lost", "some lost"])
def test_it_reaches_the_bottom_of_a_narrow_rotated_valley(lost):
    descent, asked = descend(valley, lost)
    assert descent.best.point == pytest.approx(BOTTOM, abs=1e-3)
    assert len(asked) < 700


def test_it_stays_in_the_box_and_ends_on_the_bound_that_holds_it():
    outside = np.append(BOTTOM[:-1], 1.5)
    descent, asked = descend(lambda x: float(np.arange(1, 11) @ (x - outside) ** 2))
    assert 0 <= asked.min() <= asked.max() <= 1
    assert descent.best.point == pytest.approx(np.minimum(outside, 1), abs=1e-4)


def test_restoring_it_changes_no_trial():
    assert np.array_equal(descend(valley)[1], descend(valley, reload=True)[1])


@pytest.mark.parametrize("f", [lambda x: 1.0, lambda x: 1.0 if (x == 0.5).all() else math.inf])
def test_it_ends_at_once_where_there_is_no_gradient(f):
    descent, asked = descend(f)
    assert descent.steps == 0
    assert len(asked) <= 10


@pytest.mark.parametrize("bottom", [0.03, 0.5, 1.0, 4.0])
def test_a_line_search_finds_the_bottom_of_a_parabola_in_two_trials(bottom):
    line = ParabolicSearch(np.ones(1), -2 * bottom, 1.0, 100.0)
    while line.observe((line.multiple - bottom) ** 2 - bottom**2):
        pass
    assert len(line.rises) <= 3
    assert line.multiples[np.argmin(line.rises)] == pytest.approx(bottom)


def test_a_line_search_backs_away_from_failures():
    line = ParabolicSearch(np.ones(1), -1.0, 1.0, 100.0)
    while line.observe(-line.multiple if line.multiple < 0.1 else math.inf):
        pass
    assert min(line.rises) < 0


def test_a_search_lists_the_bottom_of_such_a_valley():
    [optimum] = find_optima(valley, [(0, 1)] * 10, 1200, seed=0).optima
    assert optimum.x == pytest.approx(BOTTOM, abs=1e-5)
