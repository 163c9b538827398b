"""What `peaks` lists when it models the outputs."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.outputs import ladder
from benchmarks.outputs.awkward import TIMES, WOBBLE, design, fit
from benchmarks.outputs.case import box, near
from benchmarks.outputs.judge import judge
from benchmarks.outputs.run import run_peaks
from manypeaks.engine import find_optima
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.driver.search import Search
from tests.engine.modelling import CASES, answers_of, run, with_noise

slow = pytest.mark.slow


def report_after(case, budget, **how):
    return run(Search.start(case.problem(0)), case, budget, **how)[0].report()


@pytest.mark.parametrize(
    "name",
    [
        "arm",
        "decades",
        "failing region",
        "outside a disc",
        "saddle at a bound",
        "whole turns",
        *(
            pytest.param(name, marks=slow)
            for name in (
                "two decays",
                "failing by chance",
                "wide ranges",
                "phase",
                "lost peak",
                "levels",
                "four corners",
                "idle limit",
            )
        ),
    ],
)
def test_every_design_is_listed_once_in_few_trials_and_scipy_improves_none(name):
    case = replace(CASES[name], budget=400)
    ended = run_peaks(case, seed=0)
    assert answers_of(case, ended.report) == list(range(case.answers))
    assert judge(case, ended.report)[1:] == (0, 0)


@slow
@pytest.mark.parametrize(("workers", "digits"), [(8, None), (1, 6)])
def test_the_ladder_takes_a_few_hundred_trials(workers, digits):
    case = ladder.case().rounded(digits) if digits else ladder.case()
    ended = run_peaks(case, seed=0, workers=workers)
    assert answers_of(case, ended.report) == [0, 1, 2, 3]
    assert ended.trials <= 500


@pytest.mark.parametrize(
    "name",
    ["product", *(pytest.param(each, marks=slow) for each in ("sphere", "two branches", "unused"))],
)
def test_a_valley_of_equal_fits_is_one_answer_however_often_it_is_reached(name):
    case = CASES[name]
    report = report_after(case, 80 if name == "product" else 200 * case.answers)
    assert answers_of(case, report) == list(range(case.answers))
    assert all(each.valley and each.undetermined for each in report.optima)


def test_a_ring_of_equal_designs_on_a_limit_is_one_answer():
    assert answers_of(CASES["ring"], report_after(CASES["ring"], 90)) == [0]


def test_a_fit_whose_term_has_died_away_is_not_listed():
    def curve(x):
        return x[0] + np.exp(-x[1] * TIMES)

    case = fit(
        "", box([-2, 0.1], [2, 5000]), curve, curve([1, 0.5]) + WOBBLE, near([(1, 0.5)], 0.1)
    )

    def check(search):
        assert set(answers_of(case, search.report())) <= {0}
        return search

    run(Search.start(case.problem(0)), case, 70, between=check)


def test_a_limit_that_is_clipped_at_zero_stops_no_descent_inside_it():
    case = design(
        "",
        box([-3, -3], [3, 3]),
        lambda x: [x.sum(), max(0, x @ x - 1)],
        near([(-0.707, -0.707)], 0.01),
    )
    report = report_after(case, 60)
    assert report.best.value < -1.3
    assert set(answers_of(case, report)) <= {0}
    assert not report.local_optima


def test_outputs_too_extreme_for_float64_give_no_false_optimum():
    best = near([np.log([2, 3]) / 100], 1e-4)
    case = fit("", box([-3, -3], [3, 3]), lambda x: np.exp(100 * x), [2, 3], best)
    report = report_after(case, 60)
    assert set(answers_of(case, report)) <= {0}
    assert not report.local_optima


def test_a_flat_bottom_is_no_valley():
    case = fit(
        "",
        box([-1, -1], [2, 2]),
        lambda x: np.array([x[0] ** 2, x[1]]),
        [-1, 0],
        near([(0, 0)], 0.01),
    )
    [optimum] = run_peaks(case, seed=0).report.optima
    assert case.answer(optimum.x) == 0
    assert not optimum.valley


def test_the_standard_errors_are_those_of_the_exact_jacobian():
    case = fit(
        "",
        box([0, 0], [5, 5]),
        lambda x: x[0] * np.exp(-x[1] * TIMES),
        2 * np.exp(-TIMES) + WOBBLE,
        near([(2, 1)], 0.1),
    )
    [optimum] = run_peaks(case, seed=0).report.optima
    decay = np.exp(-optimum.x[1] * TIMES)
    jacobian = np.column_stack([decay, -optimum.x[0] * TIMES * decay])
    variances = np.linalg.inv(jacobian.T @ jacobian).diagonal() * optimum.value / (len(TIMES) - 2)
    assert optimum.standard_errors == pytest.approx(np.sqrt(variances), rel=1e-3)


def test_an_equality_with_no_margin_is_met():
    result = find_optima(
        lambda x: {"value": x[0] + x[1], "radius": np.hypot(*x)},
        [(-2, 2)] * 2,
        budget=50,
        seed=0,
        constraints={"radius": {"equals": 1}},
    )
    [optimum] = result.optima
    assert optimum.x == pytest.approx([-(0.5**0.5)] * 2, abs=1e-4)


def test_a_fit_stops_at_a_limit_and_keeps_a_sum():
    result = find_optima(
        lambda x: {"y": x, "square": x[0] ** 2},
        [(0, 1)] * 3,
        budget=60,
        seed=0,
        fit={"y": {"target": [0.9, 0.3, 0.1]}},
        constraints={"square": {"max": 0.25}, "blend": {"sum": {0: 1, 1: 1, 2: 1}, "equals": 1}},
    )
    [optimum] = result.optima
    assert optimum.x == pytest.approx([0.5, 0.35, 0.15], abs=1e-4)


def test_a_space_with_no_real_parameter_is_searched_on_the_model():
    whole = [Parameter("", -500, 500, Kind.INTEGER)] * 3
    best = np.array([17, -230, 404])
    case = fit("", whole, lambda x: np.cumsum(x), np.cumsum(best), near([best], 0))
    assert run_peaks(case, seed=0).trials <= 60


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_size_of_the_outputs_does_not_matter(scale):
    plain = CASES["outside a disc"]
    case = replace(plain, outputs=lambda x: {k: scale * v for k, v in plain.outputs(x).items()})
    assert run_peaks(case, seed=0).trials <= 100


def test_where_nothing_is_feasible_the_nearest_miss_is_found():
    case = design(
        "", box([-2, -2], [2, 2]), lambda x: [x[0], (x - 1) @ (x - 1) + 1], near([(1, 1)], 0.02)
    )
    report = report_after(case, 40)
    assert not report.optima
    assert case.answer(report.candidates[0].x) == 0


def test_the_nearest_miss_breaks_only_the_limit_that_is_in_the_way():
    result = find_optima(
        lambda x: {"value": x[0], "strength": 40 * x[0] - 20 * x[1] ** 2, "slump": 600 * x[1]},
        [(0, 1), (0, 1)],
        budget=40,
        seed=0,
        constraints={"strength": {"min": 70}, "slump": {"equals": 300, "within": 15}},
    )
    assert result.candidates[0].violations == {"strength": pytest.approx(34.5, abs=0.2)}


@pytest.mark.parametrize("name", ["arm", pytest.param("outside a disc", marks=slow)])
def test_noisy_outputs_give_each_design_once_with_a_mean(name):
    case = CASES[name]
    report = report_after(with_noise(case, 1e-4), 160 if name == "arm" else 260)
    assert answers_of(case, report) == [0, 1]
    assert all(each.error for each in report.optima)
    assert judge(case, report)[1:] == (0, 0)


@slow
def test_niches_take_over_where_the_outputs_are_rough():
    case = CASES["kinked fit"]
    assert answers_of(case, run_peaks(case, seed=0).report) == [0]


@slow
@pytest.mark.parametrize("name", ["jump", "kinked objective"])
def test_a_stall_at_a_jump_or_a_kink_is_not_listed(name):
    report = report_after(CASES[name], 220)
    assert set(answers_of(CASES[name], report)) <= {0}
    assert not report.local_optima


@slow
def test_a_cusp_is_not_shown_by_taking_it_for_noise():
    case = replace(CASES["cusps"], budget=200)
    assert judge(case, run_peaks(case, seed=2000).report).false == 0
