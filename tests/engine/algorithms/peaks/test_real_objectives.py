"""`peaks` on what simulators really return."""

import itertools
import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.driver.search import Search
from tests.conftest import no_warnings
from tests.engine.algorithms.test_contract import drive
from tests.engine.invariants import NOISE_SETTINGS, assert_distinct
from tests.support.marks import slow_after
from tests.support.problems import (
    HIMMELBLAU_BOUNDS,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
)

pytestmark = [no_warnings, pytest.mark.parametrize("seed", slow_after(1, range(3)))]
SQUARE = [Parameter("x", -6, 6), Parameter("y", -6, 6)]


def places(results):
    return [each.x for each in results]


@NOISE_SETTINGS
def test_finds_the_best_reals_for_each_best_choice(seed, noise):
    parameters = [
        *SQUARE,
        Parameter("turns", 1, 40, Kind.INTEGER),
        Parameter("metal", 0, 3, Kind.CHOICE),
        Parameter("shield", 0, 1, Kind.CHOICE),
    ]

    def f(x):
        cost, shift = [(0, -2), (9, 0), (9, 0), (0, 3)][int(x[3])]
        return (x[0] - shift) ** 2 + (x[1] - x[2] / 10) ** 2 + (x[2] - 17) ** 2 + cost + 1 - x[4]

    search, points = drive(Search.start(Problem(parameters, seed=seed, noise=noise)), 3000, f)
    expected = [(-2, 1.7, 17, 0, 1), (3, 1.7, 17, 3, 1)]
    assert_each_once(places(search.report().optima), expected, 0.01)
    assert len(points) == 3000
    assert_distinct(points, noise)


@NOISE_SETTINGS
def test_finds_each_optimum_of_a_large_integer_space(seed, noise):
    parameters = [Parameter("", -600, 600, Kind.INTEGER)] * 2
    search = Search.start(Problem(parameters, seed=seed, noise=noise))
    search, points = drive(search, 1500, lambda x: (abs(x[0]) - 250) ** 2 + (x[1] - 31) ** 2)
    assert sorted(map(tuple, places(search.report().optima))) == [(-250, 31), (250, 31)]
    assert len(points) == 1500
    assert_distinct(points, noise)


@NOISE_SETTINGS
def test_pays_once_for_an_optimum_in_a_corner(seed, noise):
    search = Search.start(Problem(SQUARE, seed=seed, noise=noise))
    search, points = drive(search, 2000, lambda x: x.sum())
    assert (-6, -6) in points
    assert_distinct(points, noise)
    assert_each_once(places(search.report().optima), [(-6, -6)], 1e-9)


@pytest.mark.parametrize("outside", [math.nan, 1e30])
def test_finds_optima_on_islands_where_the_simulator_works(seed, outside):
    def f(x):
        near = min(math.dist(x, each) for each in HIMMELBLAU_OPTIMA) < 1
        return himmelblau(*x) if near else outside

    result = find_optima(f, HIMMELBLAU_BOUNDS, 1500, seed)
    assert_each_once(places(result.optima), HIMMELBLAU_OPTIMA, 0.01)
    assert result.local_optima == []


@pytest.mark.slow
@pytest.mark.parametrize("outside", [math.nan, 1e30])
def test_finds_an_optimum_at_the_edge_of_failure(seed, outside):
    result = find_optima(
        lambda x: outside if x.sum() < 1 else x @ x, [(-2, 2)] * 2, 4000, seed, tolerance=1e-3
    )
    assert_each_once(places(result.optima), [(0.5, 0.5)], 0.03)
    assert len(result.local_optima) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "dimension"),
    [
        pytest.param(lambda x: (x[0] - 1) ** 2, 2, id="unused-parameter"),
        pytest.param(lambda x: (x[0] - x[1]) ** 2, 2, id="line"),
        pytest.param(lambda x: (x[0] * x[1] - 1) ** 2 + max(0, -x[0]), 2, id="hyperbola"),
        pytest.param(lambda x: (x @ x - 1) ** 2, 2, id="ring"),
        pytest.param(lambda x: (x @ x - 1) ** 2, 3, id="sphere"),
        pytest.param(lambda x: max(0, x @ x - 0.25), 2, id="flat-floor"),
    ],
)
def test_a_valley_of_equal_values_does_not_flood_the_optima(seed, f, dimension):
    search = Search.start(Problem([Parameter("", -2, 2)] * dimension, seed=seed))
    counts = [len(drive(search, budget, f)[0].report().optima) for budget in range(250, 4001, 250)]
    assert max(counts) <= 5
    assert 1 <= counts[-1] <= 2
    assert search.report().optima[0].value < 1e-6


@pytest.mark.slow
def test_a_lone_optimum_is_listed_beside_a_valley_of_the_same_value(seed):
    def f(x):
        return min((x @ x - 1) ** 2, (x[0] - 3) ** 2 + (x[1] - 3) ** 2)

    optima = places(find_optima(f, [(-4, 4)] * 2, 4000, seed).optima)
    assert sum(math.dist(each, (3, 3)) < 0.01 for each in optima) == 1
    assert 2 <= len(optima) <= 3


@pytest.mark.slow
def test_noise_within_the_tolerance_leaves_one_optimum_in_five_dimensions(seed):
    rng = np.random.default_rng(seed)
    result = find_optima(
        lambda x: x @ x + rng.uniform(0, 0.01), [(-2, 3)] * 5, 5000, seed, tolerance=0.01
    )
    assert_each_once(places(result.optima + result.local_optima), [[0] * 5], 0.15)


def test_150_trials_hold_most_of_himmelblaus_optima(seed):
    result = find_optima(lambda x: himmelblau(*x), HIMMELBLAU_BOUNDS, 150, seed)
    near = [
        sum(math.dist(each, true) < 0.01 for each in places(result.optima))
        for true in HIMMELBLAU_OPTIMA
    ]
    assert sum(near) == len(result.optima) >= 2
    assert max(near) == 1


def test_a_small_budget_in_eight_dimensions_ends_with_distinct_points(seed):
    def f(x):
        return np.abs(np.abs(x) - 0.5).sum()

    result = find_optima(f, [(-1, 1)] * 8, 500, seed)
    assert all(each.value < 1e-6 for each in result.optima)
    found = result.optima + result.candidates
    assert len(found) >= 2
    assert min(each.value for each in found) == result.best.value < 1
    for one, other in itertools.combinations(places(found), 2):
        assert (np.sign(one) != np.sign(other)).any()


@pytest.mark.slow
@pytest.mark.parametrize("before", [0, 3000])
def test_a_known_good_design_from_outside_is_refined(seed, before):
    def f(x):
        return min(1 + x @ x, 1e4 * math.dist(x, (4, 5)) ** 2)

    search, _ = drive(Search.start(Problem(SQUARE, seed=seed)), before, f)
    search.adopt([(known := np.array([4.005, 5.0]), Outcome(f(known)))])
    search, _ = drive(search, before + 1500, f)
    assert_each_once(places(search.report().optima), [(4, 5)], 1e-3)


def test_earlier_results_replace_the_first_sample(seed):
    search = Search.start(Problem(SQUARE, seed=seed))
    search.adopt(
        [(x, Outcome(himmelblau(*x))) for x in np.random.default_rng(seed).uniform(-6, 6, (400, 2))]
    )
    search, points = drive(search, 20, lambda x: himmelblau(*x))
    assert search.report().best.value < 1e-3
    assert max(himmelblau(*point) for point in points[:6]) < 50
