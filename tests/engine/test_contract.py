"""What every registered algorithm must do."""

import math

import numpy as np
import pytest

from manypeaks.engine import codec, find_optima
from manypeaks.engine.problem import Kind, Parameter, Problem
from manypeaks.engine.registry import ALGORITHMS
from manypeaks.engine.search import Search

pytestmark = [pytest.mark.parametrize("name", ALGORITHMS), pytest.mark.filterwarnings("error")]

MIXED = [
    Parameter("real", -2, 3),
    Parameter("log", 1e-12, 1e-9, Kind.LOG),
    Parameter("integer", -3, 9, Kind.INTEGER),
    Parameter("choice", 0, 2, Kind.CHOICE),
    Parameter("fixed", 7.5, 7.5),
]
DISCRETE = [Parameter("a", 0, 30, Kind.INTEGER), Parameter("b", -20, 20, Kind.INTEGER)]
SQUARE = [Parameter("x", -5, 5), Parameter("y", -5, 5)]
CLOSE_ENOUGH = {"random": 0.5}
"""On `bowl`, whose median is 20. Any algorithm not named must reach 1e-6."""


def bowl(x):
    return float((x[0] - 1) ** 2 + (x[1] + 2) ** 2)


def drive(search, budget, f=bowl, wanted=1, between=lambda search: search):
    points = []
    while trials := (search := between(search)).propose(wanted, budget - search.proposed):
        for number, x in trials.items():
            points.append(tuple(x))
            (search := between(search)).observe(number, f(x))
    return search, points


def reloaded(search):
    return codec.decode(codec.encode(search), Search)


@pytest.mark.parametrize("sign", [1, -1])
def test_converges_in_either_direction(name, sign):
    result = find_optima(
        lambda x: sign * bowl(x), [(-5, 5)] * 2, 1000, seed=0, maximize=sign < 0, algorithm=name
    )
    assert 0 <= sign * result.best.value < CLOSE_ENOUGH.get(name, 1e-6)
    assert result.best.value == sign * bowl(result.best.x)
    assert result.evaluations == 1000


def test_stays_in_bounds_when_the_optimum_is_outside(name):
    search = Search.start(Problem(MIXED, seed=2, algorithm=name))
    _, points = drive(search, 1500, lambda x: x[0] - math.log(x[1]) - x[2] + x[3])
    assert len(points) == 1500
    for parameter, values in zip(MIXED, np.transpose(points), strict=True):
        assert parameter.low <= values.min() <= values.max() <= parameter.high
        if parameter.kind in (Kind.INTEGER, Kind.CHOICE):
            assert set(values) == set(range(parameter.low, parameter.high + 1))


@pytest.mark.parametrize("wanted", [1, 20])
@pytest.mark.parametrize("parameters", [SQUARE, MIXED, DISCRETE], ids=["real", "mixed", "discrete"])
def test_saving_and_restoring_at_every_step_changes_nothing(name, parameters, wanted):
    problem = Problem(parameters, seed=3, algorithm=name)

    def ripples(x):
        return math.nan if x[0] < -1.5 else math.cos(2 * x[0]) + (x[1] / 5) ** 2

    plain, expected = drive(Search.start(problem), 600, ripples, wanted)
    restored, points = drive(Search.start(problem), 600, ripples, wanted, between=reloaded)
    assert points == expected
    assert codec.encode(restored) == codec.encode(plain)


def test_reporting_changes_nothing(name):
    def looked_at(search):
        search.report()
        return search

    problem = Problem(SQUARE, seed=4, algorithm=name)
    _, points = drive(Search.start(problem), 400, between=looked_at)
    assert points == drive(Search.start(problem), 400)[1]


def test_a_raised_budget_continues_the_same_search(name):
    problem = Problem(SQUARE, seed=5, algorithm=name)
    search, first = drive(Search.start(problem), 101)
    assert first + drive(search, 300)[1] == drive(Search.start(problem), 300)[1]


@pytest.mark.parametrize("seed", range(3))
def test_copes_with_shuffled_failed_and_missing_results(name, seed):
    search = Search.start(Problem(SQUARE, seed=seed, algorithm=name))
    rng, out = np.random.default_rng(seed), []
    while search.proposed < 4000:
        if len(out) < 8:
            out += search.propose(8 - len(out), 4000 - search.proposed).items()
        number, x = out.pop(rng.integers(len(out)))
        if (luck := rng.random()) > 0.1:
            search.observe(number, bowl(x) if luck > 0.2 else math.nan)
    report = search.report()
    assert report.best.value < CLOSE_ENOUGH.get(name, 1e-6)
    assert len(report.optima) == (name != "random")
    assert not report.local_optima


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_spends_the_budget_when_every_trial_fails(name, value):
    result = find_optima(lambda x: value, [(0, 1)], 300, seed=0, algorithm=name)
    assert (result.evaluations, result.best) == (300, None)
    assert result.optima == result.local_optima == result.candidates == []


def test_seeds_repeat_and_differ(name):
    def points(seed):
        return drive(Search.start(Problem(SQUARE, seed=seed, algorithm=name)), 10)[1]

    assert points(0) == points(0)
    assert points(0) != points(1)
    assert points(None) != points(None)


@pytest.mark.parametrize("wanted", [1, 32])
def test_a_small_space_is_evaluated_once_and_its_optima_are_exact(name, wanted):
    parameters = [Parameter("n", 0, 3, Kind.INTEGER), Parameter("c", 0, 2, Kind.CHOICE)]
    search = Search.start(Problem(parameters, seed=0, algorithm=name))
    search, points = drive(
        search, 1000, lambda x: [1, 0, 5, 0][int(x[0])] + x[1] % 2 + x[1], wanted
    )
    assert sorted(points) == [(n, c) for n in range(4) for c in range(3)]
    assert search.exhausted
    assert sorted(tuple(each.x) for each in search.report().optima) == [(1, 0), (3, 0)]


def test_a_result_from_outside_can_be_the_best(name):
    search, _ = drive(Search.start(Problem(MIXED, seed=0, algorithm=name)), 10)
    search.adopt(np.array([1.0, 1e-10, 4, 2, 7.5]), -1.0)
    best = search.report().best
    assert best.value == -1
    assert best.x == pytest.approx([1.0, 1e-10, 4, 2, 7.5], rel=1e-14, abs=0)
