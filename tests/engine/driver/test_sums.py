"""Searches with sums of parameters."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.goal import Sum
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start
from tests.engine.invariants import assert_distinct, assert_sums_hold
from tests.support.marks import slow_after
from tests.support.problems import assert_each_once

pytestmark = no_warnings


def total(count, **limits):
    return {"total": {"sum": dict.fromkeys(range(count), 1), **limits}}


def bowl_at(*centre):
    return lambda x: float(np.square(x - centre).sum())


def test_six_fractions_waste_no_trial():
    def f(x):
        assert sum(x) <= 1
        return bowl_at(0.1, 0.2, 0.05, 0.3, 0.1, 0.15)(x)

    result = find_optima(f, [(0, 1)] * 6, 100, 0, constraints=total(6, max=1))
    assert result.evaluations == 100
    assert_each_once([each.x for each in result.optima], [(0.1, 0.2, 0.05, 0.3, 0.1, 0.15)], 1e-5)
    assert result.optima[0].at_limits == ()


@pytest.mark.parametrize(
    ("f", "high", "limits", "expected", "bounds"),
    [
        (bowl_at(*[0.5] * 5), 1, {"max": 1}, [0.2] * 5, []),
        (bowl_at(0.9, 0.6, -0.1, 0.1), 1, {"equals": 1}, [0.65, 0.35, 0, 0], [2, 3]),
        (lambda x: -x @ [3, 2, 1], 1, {"max": 1.5}, [1, 0.5, 0], [0, 2]),
        (bowl_at(0.7, 0.3, 0.2, -0.2), 0.4, {"equals": 1}, [0.4, 0.35, 0.25, 0], [0, 3]),
    ],
    ids=["face", "edge of a mixture", "vertex", "mixture with caps"],
)
def test_an_optimum_on_a_sum_is_listed_once(f, high, limits, expected, bounds):
    count = len(expected)
    result = find_optima(f, [(0, high)] * count, 100, 0, constraints=total(count, **limits))
    assert_each_once([each.x for each in result.optima + result.local_optima], [expected], 1e-4)
    assert result.optima[0].value == pytest.approx(f(np.array(expected)), abs=1e-7)
    assert result.optima[0].at_limits == (*(f"bounds[{each}]" for each in bounds), "total")


def test_the_cheapest_blend_is_the_vertex_that_a_linear_program_gives():
    costs, contents = np.array([3, 5, 2, 7, 4]), np.array([[10, 30, 5, 45, 20], [2, 1, 6, 3, 4]])
    needs = {"protein": {"min": 22}, "fibre": {"min": 3.2}}
    best = linprog(costs, -contents, [-22, -3.2], np.ones((1, 5)), [1], (0, 0.5))

    def f(x):
        return {"value": costs @ x, **dict(zip(needs, contents @ x, strict=True))}

    result = find_optima(f, [(0, 0.5)] * 5, 60, 0, constraints=total(5, equals=1) | needs)
    assert_each_once([each.x for each in result.optima + result.local_optima], [best.x], 1e-6)


@pytest.mark.slow
def test_an_edge_of_equal_blends_is_one_optimum():
    result = find_optima(
        lambda x: -x @ [3, 2, 2, 1], [(0, 0.6)] * 4, 200, 0, constraints=total(4, equals=1)
    )
    assert [each.value for each in result.optima + result.local_optima] == [pytest.approx(-2.6)]


def test_the_standard_errors_of_a_fitted_mixture_are_those_of_its_fractions():
    spectra = np.random.default_rng(0).random((12, 3))
    fit = {"y": {"target": spectra @ [0.5, 0.3, 0.2], "sigma": 0.01}}
    result = find_optima(
        lambda x: {"y": spectra @ x}, [(0, 1)] * 3, 40, 0, fit=fit, constraints=total(3, equals=1)
    )
    free = np.array([[1, 0], [0, 1], [-1, -1]])
    covariance = 1e-4 * free @ np.linalg.inv(free.T @ spectra.T @ spectra @ free) @ free.T
    assert result.optima[0].standard_errors == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-3)


@pytest.mark.slow
def test_every_vertex_of_a_mixture_can_be_an_optimum():
    result = find_optima(lambda x: -x @ x, [(0, 1)] * 3, 300, 0, constraints=total(3, equals=1))
    assert_each_once([each.x for each in result.optima + result.local_optima], np.eye(3), 1e-6)


@pytest.mark.parametrize("name", slow_after(1, ALGORITHMS))
def test_no_algorithm_breaks_a_sum_and_a_restart_changes_nothing(name):
    parameters = [
        *box([(0, 100), (0, 100), (0.25, 0.25)]),
        Parameter("log", 1e-6, 100, Kind.LOG),
        Parameter("step", 0, 50, step=0.1),
        *[Parameter("integer", 0, 1000, Kind.INTEGER)] * 2,
    ]
    sums = [
        Sum("mixture", dict.fromkeys(range(5), 1), 1, 1),
        Sum("ratio", {0: 1, 1: -0.3}, high=0),
        Sum("parts", {5: 2, 6: 3}, high=20),
    ]
    f = bowl_at(0.5, 0.1, 0, 0.2, 0.3, 9, 9)
    search = start(name, parameters, sums=sums)
    points = run(search, f, 100, workers=3)
    restored = codec.decode(codec.encode(search), type(search))
    later = run(search, f, 200, workers=3)
    assert run(restored, f, 200, workers=3) == later
    assert_sums_hold(Problem(parameters, sums=sums), points + later)
    assert_distinct(points + later, None)


def test_a_small_lattice_is_evaluated_once_and_exchanges_rule_out_false_optima():
    sums = [Sum("total", dict.fromkeys(range(3), 1), high=6)]
    search = start("peaks", [Parameter("", 0, 1000, Kind.INTEGER)] * 3, sums=sums, noise=0)
    points = run(search, bowl_at(5, 4, 3), 1000)
    assert len(points) == len(set(points)) == math.comb(9, 3)
    assert search.exhausted
    report = search.report()
    assert [(each.x.tolist(), each.at_limits) for each in report.optima] == [
        ([3, 2, 1], ("total",))
    ]
    assert not report.local_optima


@pytest.mark.slow
@pytest.mark.parametrize("low", [-math.inf, 60], ids=["at most", "equals"])
def test_a_large_lattice_has_no_false_optima_on_its_face(low):
    sums = [Sum("total", dict.fromkeys(range(5), 1), low, 60)]
    search = start("peaks", [Parameter("", 0, 60, Kind.INTEGER)] * 5, sums=sums)
    run(search, bowl_at(30, 25, 12, 10, 8), 700)
    report = search.report()
    assert [each.x.tolist() for each in report.optima + report.local_optima] == [[25, 20, 7, 5, 3]]


def test_an_imported_result_counts_only_if_it_meets_the_sums():
    search = start("peaks", box([(0, 1)] * 3), sums=[Sum("total", {0: 1, 1: 1, 2: 1}, 1, 1)])
    rows = [([0.5, 0.5, 0.5], -2.0), ([0.3333333333] * 3, -1.0)]
    search.adopt([(np.array(x), Outcome(value)) for x, value in rows])
    best = search.report().best
    assert (best.value, best.x.tolist()) == (-1, pytest.approx([1 / 3] * 3))
