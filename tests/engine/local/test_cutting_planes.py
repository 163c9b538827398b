"""The cutting planes that find and show a corner. Above all, they must show no false one."""

import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cutting_planes import CuttingPlanes
from tests.conftest import no_warnings
from tests.support.problems import assert_each_once

pytestmark = no_warnings

CUBE = Space.of([Parameter("", 0, 1)] * 3)
CORNER = np.array([0.3, 0.6, 0.45])


def errors(x, seed, bend=0.0):
    rng, move = np.random.default_rng(seed), x - CORNER
    return rng.normal(size=(5, 3)) @ move + bend * (rng.normal(size=(5, 3)) @ move) ** 2


def refine(f, seed=0, first=CORNER + 0.02, lost=(), reload=False):
    rng, asked = np.random.default_rng(seed), []
    search = CuttingPlanes.start(CUBE, Evaluated(first, f(first)), 0.01, 0.0)
    while not (search.failed or search.accuracy):
        for check in search.needs(CUBE, rng, outstanding=0):
            asked.append(check.point)
            if len(asked) not in lost:
                check.loss = f(check.point)
                search.observe(CUBE, check)
        if reload:
            search = codec.decode(codec.encode(search), CuttingPlanes)
    return search, np.array(asked)


@pytest.mark.parametrize("seed", range(4))
def test_it_shows_the_least_worst_case_of_linear_errors_in_few_trials(seed):
    search, asked = refine(lambda x: np.abs(errors(x, seed)).max(), seed)
    assert search.accuracy
    assert math.dist(search.best.point, CORNER) < search.accuracy.resolution < 1e-7
    assert len(asked) < 120


@pytest.mark.parametrize("bend", [-2.0, 2.0])
def test_planes_that_were_measured_far_away_on_curved_pieces_show_no_false_corner(bend):
    searches = [refine(lambda x, s=s: np.abs(errors(x, s, bend)).max(), s)[0] for s in range(6)]
    shown = [each for each in searches if each.accuracy]
    assert len(shown) >= 4
    assert max(math.dist(each.best.point, CORNER) for each in shown) < 1e-7


def test_a_start_that_lies_on_a_kink_gives_no_false_plane():
    search, _ = refine(lambda x: np.abs(x - CORNER).max())
    assert not search.accuracy or math.dist(search.best.point, CORNER) < 1e-7
    assert len(search.bundle.losses) == 0 or np.abs(search.bundle.gradients).sum(1).max() < 1.01


@pytest.mark.parametrize(
    "f",
    [
        lambda x: abs(x[0] - 0.3) + abs(x[1] - x[2] - 0.15),
        lambda x: round(np.abs(errors(x, 0)).max(), 4),
        lambda x: x.sum() + 0.01 * np.sin(1e9 * x).sum(),
        lambda x: x.sum() if x.sum() > 1.4 else math.inf,
    ],
    ids=["level ridge", "rounded", "rough", "failing edge"],
)
def test_it_gives_up_soon_where_there_is_no_corner(f):
    search, asked = refine(f, first=CORNER + np.array([0.02, 0.03, 0.01]))
    assert search.failed
    assert not search.accuracy
    assert len(asked) < 120


def test_a_bound_can_be_one_side_of_the_corner():
    def f(x):
        return np.abs(x - CORNER)[:2] @ [1, 2] + 0.5 * x[2]

    search, asked = refine(f, first=np.array([0.32, 0.57, 0.02]))
    assert search.accuracy
    assert search.best.point == pytest.approx([0.3, 0.6, 0], abs=1e-7)
    assert asked.min() >= 0


def test_lost_trials_are_replaced_and_restoring_changes_nothing():
    def f(x):
        return np.abs(errors(x, 1)).max()

    search, asked = refine(f, lost=range(2, 300, 5))
    assert search.accuracy
    assert np.array_equal(asked, refine(f, lost=range(2, 300, 5), reload=True)[1])


@pytest.mark.parametrize("seed", range(2))
def test_a_search_lists_both_optima_of_a_worst_case_in_few_trials(seed):
    def f(x):
        return np.abs(errors(np.array([abs(x[0] - 0.1), *x[1:]]), 2)).max()

    result = find_optima(f, [(-1, 1), (0, 1), (0, 1)], 400, seed)
    assert_each_once(
        [each.x for each in result.optima], [(0.4, 0.6, 0.45), (-0.2, 0.6, 0.45)], 1e-6
    )
