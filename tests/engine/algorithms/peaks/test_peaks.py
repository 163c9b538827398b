import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.peaks import algorithm, sample
from manypeaks.engine.core import codec
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import MAX_PARAMETERS, Kind, Parameter, Problem
from manypeaks.engine.driver import history
from manypeaks.engine.driver.search import Search
from manypeaks.engine.margins import nearby
from tests.conftest import no_warnings
from tests.engine.algorithms.test_contract import drive
from tests.support.marks import slow_after
from tests.support.problems import (
    HIMMELBLAU_BOUNDS,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
)

pytestmark = no_warnings
seeds = pytest.mark.parametrize("seed", slow_after(1, range(3)))
SQUARE = [Parameter("x", -6, 6), Parameter("y", -6, 6)]


def on_himmelblau(change, seed, budget=2500, **settings):
    def f(x):
        return change(himmelblau(*x), x)

    return find_optima(f, HIMMELBLAU_BOUNDS, budget, seed, **settings)


@seeds
@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda value, x: value, id="plain"),
        pytest.param(lambda value, x: value * 1e-200, id="tiny"),
        pytest.param(lambda value, x: value * 1e300, id="huge"),
        pytest.param(lambda value, x: value + 1e9, id="offset"),
        pytest.param(lambda value, x: float(f"{value + 1:.4g}"), id="four-digits"),
        pytest.param(lambda value, x: min(value, 30), id="plateau-around"),
        pytest.param(lambda value, x: value if value < 150 else 1e30, id="penalty"),
        pytest.param(lambda value, x: math.nan if hash(x[0]) % 7 == 0 else value, id="flaky"),
    ],
)
def test_finds_each_of_himmelblaus_optima_once(change, seed):
    result = on_himmelblau(change, seed)
    assert_each_once([each.x for each in result.optima], HIMMELBLAU_OPTIMA, 0.02)
    assert result.local_optima == []


@pytest.mark.parametrize("seed", slow_after(3, range(40)))
def test_five_equal_maxima_are_all_optima(seed):
    """In one dimension a lucky start is hard to beat, which must not pass for convergence."""
    result = find_optima(lambda x: math.sin(5 * math.pi * x[0]) ** 6, [(0, 1)], 800, seed, True)
    assert_each_once([each.x for each in result.optima], [[0.1], [0.3], [0.5], [0.7], [0.9]], 1e-3)


@seeds
def test_tolerance_divides_optima_from_local_optima(seed):
    def tilted(value, x):
        return value + (x[0] > 0) * 0.1

    strict = on_himmelblau(tilted, seed)
    assert_each_once([each.x for each in strict.optima], HIMMELBLAU_OPTIMA[1:3], 0.01)
    assert [each.value for each in strict.local_optima] == pytest.approx([0.1, 0.1], abs=1e-3)
    loose = on_himmelblau(tilted, seed, tolerance=0.2)
    assert_each_once([each.x for each in loose.optima], HIMMELBLAU_OPTIMA, 0.01)
    values = [each.value for each in loose.optima]
    assert values == sorted(values)


@seeds
def test_noise_within_the_tolerance_does_not_split_optima(seed):
    rng = np.random.default_rng(seed)
    result = on_himmelblau(lambda value, x: value + rng.uniform(0, 1e-3), seed, tolerance=1e-3)
    assert_each_once([each.x for each in result.optima], HIMMELBLAU_OPTIMA, 0.02)


def test_a_plateau_is_no_optimum():
    result = on_himmelblau(lambda value, x: 1.0, 0)
    assert result.optima == result.local_optima == []
    assert result.best.value == 1


@seeds
def test_finds_optima_in_corners(seed):
    result = find_optima(lambda x: -abs(x[0]) + x[1], [(-1, 1), (2, 3)], 1500, seed)
    assert_each_once([each.x for each in result.optima], [(-1, 2), (1, 2)], 1e-5)


@pytest.mark.parametrize("budget", [1, 10, 20])
def test_a_small_budget_yields_candidates(budget):
    result = on_himmelblau(lambda value, x: value, 0, budget)
    assert result.optima == []
    assert result.candidates[0].value == result.best.value


@pytest.mark.slow
def test_units_do_not_change_the_search():
    scale = np.array([2.0**-40, 2.0**30])
    plain = on_himmelblau(lambda value, x: value, 0)
    scaled = find_optima(lambda x: himmelblau(*x / scale), np.outer(scale, [-6, 6]), 2500, 0)
    assert [each.value for each in scaled.optima] == [each.value for each in plain.optima]


def test_keeps_float_precision_near_zero():
    result = find_optima(lambda x: x @ x, [(-100, 100)] * 2, 3000, 0, tolerance=1e-90)
    assert result.optima[0].value < 1e-90


def test_integers_keep_moving_until_they_are_right():
    parameters = [Parameter("", -5, 5)] * 10 + [Parameter("", 0, 1, Kind.INTEGER)] * 10
    search = Search.start(Problem(parameters, seed=0))
    search, _ = drive(search, 6000, lambda x: x[:10] @ x[:10] + 10 - x[10:].sum())
    [optimum] = search.report().optima
    assert list(optimum.x[10:]) == [1] * 10
    assert optimum.value < 1e-5


@pytest.mark.slow
def test_finds_a_close_twin_among_many_parameters():
    def f(x):
        return (abs(x[0]) - 0.3) ** 2 + np.linspace(1, 5, 27) @ (x[1:] - 0.2) ** 2

    optima = find_optima(f, [(-1, 1)] * 28, 8000, 0).optima
    assert_each_once([each.x[:1] for each in optima], [[-0.3], [0.3]], 0.01)


@pytest.mark.parametrize("preselection", ["one-class", "none"])
def test_survives_far_offsets_and_repeated_points(preselection):
    bounds, options = [(1e9, 1e9 + 1e-3)] * 2, {"preselection": preselection}
    search = Search.start(
        Problem([Parameter("", *pair) for pair in bounds], options=options, seed=0)
    )
    for _ in range(50):
        search.adopt([(np.full(2, 1e9), Outcome(-1.0))])
    search, _ = drive(search, 1500, lambda x: math.dist(x, (1e9 + 5e-4,) * 2))
    assert search.report().best.value == -1
    assert search.proposed == 1500


def test_refuses_an_unknown_kind_of_preselection():
    with pytest.raises(ValueError, match=r"algorithm.preselection: .* did you mean 'one-class'"):
        on_himmelblau(lambda value, x: value, 0, options={"preselection": "oneclass"})


@pytest.mark.slow
def test_state_stays_bounded(monkeypatch):
    monkeypatch.setattr(sample, "MAX_POINTS", 256)
    monkeypatch.setattr(history, "CAPACITY_WITH_REALS", 512)
    monkeypatch.setattr(nearby, "GROWTH", 32)
    monkeypatch.setattr(algorithm, "SAMPLE_BATCH", 16)
    search, sizes = Search.start(Problem(SQUARE, seed=0)), []
    for budget in range(1000, 20_000, 500):
        search, _ = drive(search, budget)
        sizes.append(sum(map(len, codec.encode(search).values())))
    assert max(sizes) < 50_000  # The sample alone would reach 500 kB.
    assert len(search.report().optima) == 1


@pytest.mark.slow
def test_takes_as_many_parameters_as_the_limit():
    result = find_optima(lambda x: x @ x, [(-1, 1)] * MAX_PARAMETERS, 2000, 0)
    assert result.best.value < 0.6 * MAX_PARAMETERS / 3
