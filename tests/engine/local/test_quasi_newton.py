"""Newton steps show a smooth minimum, and refuse every other kind of point."""

import math

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.quasi_newton import QuasiNewton
from tests.conftest import no_warnings
from tests.engine.driving import box

pytestmark = no_warnings
SQUARE = Space.of(box([(-2, 2)] * 2))


def bowl(x):
    """Its minimum is 5, at (0.3, -0.2)."""
    a, b = x[0] - 0.3, x[1] + 0.2
    return 5 + a * a + a * b + 10 * b * b


def refine(f, x, space=SQUARE, fate=lambda: "now", between=lambda search: search):
    """Return the search at its end, and the values of its trials.

    `fate` says of each result whether it comes "now" or "late", has "failed" or is "lost".
    """
    point = space.point_at(np.array(x, dtype=float))
    best = Evaluated(point, float(f(space.values_at(point))))
    search = QuasiNewton.start(space, best, 0.01, np.eye(space.dimension), 0.0)
    rng, tried, late = np.random.default_rng(0), [], []
    while not (search.accuracy or search.failed):
        assert len(tried) < 1000
        checks = search.needs(space, rng, 0)
        assert checks
        arriving, late = late, []
        for check in checks:
            tried.append(values := space.values_at(check.point))
            check.loss = math.inf if (luck := fate()) == "failed" else float(f(values))
            if luck != "lost":
                (late if luck == "late" else arriving).append(check)
        for check in arriving:
            (search := between(search)).observe(space, check)
    return search, np.array(tried)


def assert_shown(search, expected, space=SQUARE):
    assert search.accuracy
    error = space.distance(search.best.point, space.point_at(np.array(expected, dtype=float)))
    assert error <= search.accuracy.resolution < 1e-3


def test_a_quadratic_takes_one_step_and_few_trials():
    search, tried = refine(bowl, (0.33, -0.18))
    assert_shown(search, (0.3, -0.2))
    assert tried[5] == pytest.approx([0.3, -0.2], abs=1e-8)
    assert 0 <= search.best.loss - 5 <= search.accuracy.precision < 1e-9
    assert len(tried) <= 15


@pytest.mark.parametrize(
    "change",
    [math.exp, math.log, lambda v: v**3, lambda v: v * 1e-200, lambda v: v * 1e200],
    ids=["exp", "log", "cube", "tiny", "huge"],
)
def test_an_increasing_change_of_the_loss_leaves_the_minimum(change):
    search, tried = refine(lambda x: change(bowl(x)), (0.33, -0.18))
    assert_shown(search, (0.3, -0.2))
    assert len(tried) <= 40


@pytest.mark.parametrize(
    ("f", "roughness"),
    [
        pytest.param(lambda x: round(bowl(x), 4), 1e-4, id="four-decimals"),
        pytest.param(lambda x: float(f"{bowl(x) + 3:.7g}"), 1e-6, id="seven-digits"),
    ],
)
def test_it_shows_a_minimum_to_the_last_printed_digit(f, roughness):
    search, tried = refine(f, (0.33, -0.18))
    assert search.accuracy.roughness == pytest.approx(roughness)
    assert bowl(min(tried, key=f)) <= 5 + roughness
    assert len(tried) < 50


def test_it_follows_a_curved_valley():
    search, _ = refine(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, (0.8, 0.64))
    assert_shown(search, (1, 1))


@pytest.mark.parametrize(
    ("f", "x"),
    [
        pytest.param(lambda x: x[0] ** 2 - x[1] ** 2, (0, 0), id="saddle"),
        pytest.param(lambda x: x @ x + 3 * x[0] * x[1], (0, 0), id="diagonal-saddle"),
        pytest.param(lambda x: -(x @ x), (0, 0), id="maximum"),
        pytest.param(lambda x: abs(x[0]) + abs(x[1]), (0.01, 0.02), id="kink"),
        pytest.param(
            lambda x: 10 * abs(x[0] - x[1]) + x.sum() ** 2, (0.5, 0.5), id="sloping-crease"
        ),
        pytest.param(
            lambda x: 1e14 * (x[0] - x[1]) ** 2 + abs(x.sum()), (0.5, 0.5), id="steep-walls"
        ),
        pytest.param(lambda x: round(bowl(x)), (0.5, -0.1), id="terrace"),
        pytest.param(lambda x: bowl(x) + 1e-3 * math.sin(1e7 * x.sum()), (0.33, -0.18), id="mesh"),
        pytest.param(lambda x: math.inf if x[0] < 0.5 else bowl(x), (0.5, 0), id="failing-edge"),
        pytest.param(lambda x: 1.7e308 * math.cos(300 * x.sum()), (0.1, 0), id="overflow"),
    ],
)
def test_it_refuses_a_point_that_is_not_a_smooth_minimum(f, x):
    search, tried = refine(f, x)
    assert (search.failed, search.accuracy) == (True, None)
    assert len(tried) < 150


@pytest.mark.parametrize(
    ("bounds", "x", "expected"),
    [
        pytest.param([(0.5, 2), (-2, 2)], (0.52, -0.18), (0.5, -0.21), id="face"),
        pytest.param([(0.5, 2), (-2, -0.5)], (0.52, -0.53), (0.5, -0.5), id="corner"),
        pytest.param([(0.29, 2), (-2, 2)], (0.29, -0.18), (0.3, -0.2), id="just-inside"),
    ],
)
def test_it_finds_a_minimum_on_a_bound_or_beside_one(bounds, x, expected):
    space = Space.of(box(bounds))
    assert_shown(refine(bowl, x, space)[0], expected, space)


def test_it_crosses_the_seam_of_a_period():
    space = Space.of([Parameter("", 0, 2 * math.pi, periodic=True), Parameter("", -2, 2)])
    search, tried = refine(lambda x: x[1] ** 2 - math.cos(x[0] + 0.03), (0.02, 0.01), space)
    assert_shown(search, (2 * math.pi - 0.03, 0), space)
    assert 0 <= tried[:, 0].min() <= tried[:, 0].max() < 2 * math.pi


def test_it_leaves_an_integer_where_it_is():
    space = Space.of([*box([(-2, 2)] * 2), Parameter("", 0, 9, Kind.INTEGER)])
    search, tried = refine(lambda x: bowl(x) + x[2], (0.33, -0.18, 4), space)
    assert_shown(search, (0.3, -0.2, 4), space)
    assert set(tried[:, 2]) == {4}


@pytest.mark.parametrize("mishap", ["failed", "late", "lost"])
@pytest.mark.parametrize("turn", range(1, 9))
def test_any_one_trial_in_eight_may_fail_or_come_late_or_never(mishap, turn):
    count = iter(range(1, 10_000))
    search, _ = refine(
        bowl, (0.33, -0.18), fate=lambda: mishap if next(count) % 8 == turn % 8 else "now"
    )
    assert_shown(search, (0.3, -0.2))


def test_saving_and_restoring_changes_nothing():
    def f(x):
        return math.exp(bowl(x))

    def reloaded(search):
        return codec.decode(codec.encode(search), QuasiNewton)

    assert np.array_equal(refine(f, (0.4, 0), between=reloaded)[1], refine(f, (0.4, 0))[1])
