"""Searches with limits on outputs."""

import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.goal import Goal, Limit
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver import details, limit_log
from manypeaks.engine.driver.report import Optimum
from manypeaks.engine.driver.search import Search
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start
from tests.support.problems import assert_each_once

pytestmark = no_warnings

LIMITS = (Limit("area", low=1), Limit("width", high=5))
GOAL = Goal(limits=LIMITS)
SQUARE = box([(-3, 3)] * 2)


def plate(x):
    """It has optima of 2 at (1, 1) and (−1, −1), where only the area is at its limit."""
    return {"value": x @ x, "area": x[0] * x[1], "width": np.abs(x)}


def assessed(x):
    return GOAL.assess(plate(x))


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_lists_only_true_and_feasible_optima(name):
    search = start(name, SQUARE, 1, limits=LIMITS)
    run(search, assessed, 200 if name in ("peaks", "random") else 1800)
    report = search.report()
    assert all(assessed(each.x).feasible for each in [report.best, *report.candidates])
    assert report.tolerance < 1e-4
    assert report.best.value < 2.5
    for each in report.optima + report.local_optima:
        assert np.abs(each.x) == pytest.approx([1, 1], abs=1e-2)
        assert (each.at_limits, each.violations) == (("area",), {})
    assert len(report.optima) >= {"peaks": 2, "simple-rs-cmsa-es": 1, "jade": 1}.get(name, 0)


@pytest.mark.slow
def test_points_along_a_limit_do_not_tie_with_the_best_one():
    search = start("probabilistic-crowding", SQUARE, 1, limits=LIMITS)
    run(search, assessed, 4000)
    report = search.report()
    assert report.optima
    assert [each.value for each in report.optima + report.local_optima if each.value > 2.001] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peaks", "simple-rs-cmsa-es"])
def test_noise_is_measured_on_the_objective_and_not_on_violations(name):
    rng = np.random.default_rng(0)

    def noisy(x):
        return GOAL.assess(plate(x) | {"value": x @ x + rng.normal(0, 0.02)})

    search = start(name, SQUARE, 1, limits=LIMITS)
    run(search, noisy, 500 if name == "peaks" else 2000)
    report = search.report()
    assert report.noise == pytest.approx(0.02, rel=0.4)
    assert report.optima
    for each in report.optima + report.local_optima:
        assert assessed(each.x).feasible
        assert assessed(each.x).value == pytest.approx(2, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["peaks", "jade"])
def test_a_restart_changes_nothing(name):
    search = start(name, SQUARE, limits=LIMITS)
    run(search, assessed, 60)
    restored = codec.decode(codec.encode(search), type(search))
    assert run(restored, assessed, 120) == run(search, assessed, 120)
    assert codec.encode(restored) == codec.encode(search)


@pytest.mark.parametrize("name", ["peaks", "jade"])
def test_the_nearest_misses_say_what_is_in_the_way(name):
    constraints = {"area": {"min": 12}, "width": {"max": 5}}
    result = find_optima(plate, [(-3, 3)] * 2, 80, 0, algorithm=name, constraints=constraints)
    assert (result.best, result.optima, result.local_optima) == (None, [], [])
    assert result.tolerance == result.window < 1
    for each in result.candidates:
        assert each.value == each.x @ each.x == each.outputs["value"]
        assert each.violations == {"area": 12 - each.x[0] * each.x[1]}
    amounts = [each.violations["area"] for each in result.candidates]
    assert amounts == sorted(amounts)
    assert 3 <= amounts[0] < (3.001 if name == "peaks" else 7)


def test_a_limit_is_named_even_if_the_search_goes_straight_to_it():
    def f(x):
        return {"value": x.sum(), "gap": x[0], "slack": x[1]}

    constraints = {"gap": {"min": 1}, "slack": {"max": 99}}
    result = find_optima(f, [(-6, 6)] * 2, 30, 2, constraints=constraints)
    assert [each.at_limits for each in result.optima] == [("bounds[1]", "gap")]


def test_an_import_that_is_infeasible_is_a_miss_until_one_is_feasible():
    search = start("peaks", SQUARE, limits=LIMITS)
    search.adopt([(x, assessed(x)) for x in np.array([[-3.0, 0.0], [0.75, 0.75]])])
    assert [each.violations for each in search.report().candidates] == [
        {"area": 0.4375},
        {"area": 1},
    ]
    search.adopt([(x, assessed(x)) for x in np.array([[3.0, 3.0], [1.5, 1.5]])])
    report = search.report()
    assert report.best.x.tolist() == [1.5, 1.5]
    assert not any(each.violations for each in report.candidates)


def test_the_optima_of_a_whole_grid_are_feasible():
    search = start("peaks", [Parameter("", -3, 3, Kind.INTEGER)] * 2, limits=LIMITS, maximize=True)
    run(search, lambda x: GOAL.assess(plate(x) | {"value": -x @ x}), 100)
    report = search.report()
    assert search.exhausted
    assert_each_once([each.x for each in report.optima], [(1, 1), (-1, -1)], 1e-9)
    assert [(each.value, each.at_limits) for each in report.optima] == [(-2, ("area",))] * 2
    assert not report.local_optima


def test_an_old_best_point_still_names_its_limit_after_many_others_have_touched(monkeypatch):
    monkeypatch.setattr(limit_log, "MAX_TOUCHES", 16)
    search = start("random", SQUARE, limits=LIMITS)
    run(search, assessed, 20)
    for width in np.linspace(1, 2, 60):
        x = np.array([width, math.nextafter(1 / width, 2)])
        search.adopt([(x, assessed(x))])
    assert len(search.assessor.limits.touches) <= 16
    assert search.report().best.at_limits == ("area",)


def rounded_design(x):
    """Least within two limits, with all three outputs printed to few digits."""
    value = round(float((x[0] - 1) ** 2 + (x[1] - 1) ** 2 + x[2] ** 2), 2)
    return {"value": value, "a": round(30 + x[0], 4), "b": round(5 + x[1] + 0.2 * x[2] ** 2, 4)}


ROUNDED_LIMITS = [Limit("a", high=30), Limit("b", high=5)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_point_is_held_from_its_trial_until_it_is_listed(seed):
    problem = Problem(box([(-2, 2)] * 3), seed=seed, limits=ROUNDED_LIMITS)
    search, dropped, told = Search.start(problem), set(), []
    while search.proposed < 200:
        for number, x in search.propose(1, 1).items():
            search.observe(number, problem.goal.assess(rounded_design(x)))
            told.append(tuple(x))
        dropped |= set(told[:-20]) - set(map(tuple, search.held()))
        assert not dropped & {tuple(each.x) for each in search.report().optima}
    assert search.report().optima


def test_an_optimum_names_the_limits_that_stop_it_within_a_few_digits():
    space = Space.of(box([(0, 10)] * 2))
    near = Margin(Drift(5e-4, "constraint", "a"), Drift(0.1, "constraint", "b"))
    optimum = Optimum(np.array([4.0, 4.0]), 0.0, margins=(near, None))
    assert details._with_near_limits(space, optimum).at_limits == ("a",)
