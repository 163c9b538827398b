"""Margins against their values in closed form, for each kind of parameter and of study."""

import math

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.goal import Limit, Sum, Target
from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.driver.details import detailed_report
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.outputs import Reader
from manypeaks.engine.driver.search import Search
from manypeaks.engine.margins import nearby
from tests.engine.driving import box, run, start, with_noise


def searched(f, parameters, budget, **settings):
    problem = Problem(parameters, seed=0, **settings)
    search = Search.start(problem)
    spend(search, f, budget, False, Reader(problem.goal, search.held))
    return search


def drifts(search):
    """Return the distance and the cause of each drift of the best optimum, down before up."""
    margins = detailed_report(search).optima[0].margins
    found = [each for margin in margins if margin for each in (margin.down, margin.up) if each]
    return [each.distance for each in found], [each.constraint or each.stop for each in found]


def near(*distances, rel=0.1):
    return pytest.approx(distances, rel=rel, abs=1e-7)


def bowl(x):
    return (x[0] - 1) ** 2 + 100 * (x[1] - 2) ** 2 + 5 * (x[0] - 1) * (x[1] - 2)


def test_margins_follow_the_window_as_it_changes_and_survive_saving():
    search = searched(lambda x: -bowl(x), box([(-5, 5), (-5, 5), (3, 3)]), 150, maximize=True)
    assert detailed_report(search).optima[0].margins[2] is None
    for window in None, 1e-3, 4:
        search = codec.decode(codec.encode(search), Search)
        search.adjust(None, window)
        root = math.sqrt(search.report().window)
        assert drifts(search) == (near(root, root, root / 10, root / 10), ["window"] * 4)
    search.adjust(None, 25)
    assert drifts(search) == (near(5, 4, 0.5, 0.5), ["window", "bound", "window", "window"])


def test_a_wide_window_follows_a_basin_that_is_no_quadratic():
    search = searched(
        lambda x: math.exp(x[0]) - x[0] + x[1] ** 2, box([(-9, 9)] * 2), 200, window=4
    )
    # The curvature at the optimum would put both of the first two at 2.83.
    (down, *others), (stop, *_) = drifts(search)
    assert (0 if stop == "unknown" else 4.993 / 1.5) < down < 4.993 * 1.5
    assert others == near(1.937, 2, 2)


@pytest.mark.slow
def test_log_scales_are_in_the_users_units_and_angles_cross_their_seam():
    angles = [Parameter("", 0, 360, periodic=True)] * 2

    def f(x):
        return math.log(x[0]) ** 2 - np.cos(np.radians(x[1:] - 5)) @ [2, 0.2]

    search = searched(f, [Parameter("", 1e-4, 1e4, Kind.LOG), *angles], 400, window=1)
    distances, stops = drifts(search)
    assert distances[:4] == near(1 - 1 / math.e, math.e - 1, 60, 60)
    assert stops[:4] == ["window"] * 4
    assert set(stops[4:]) <= {"none", "unknown"}


@pytest.mark.slow
def test_levels_and_choices_reach_the_last_value_that_is_allowed():
    parameters = [
        Parameter("", -1, 1),
        Parameter("", 0, 20, Kind.INTEGER),
        Parameter("", 0, 2, step=0.1),
        Parameter("", 0, 3, Kind.CHOICE),
    ]

    def f(x):
        return (
            x[0] ** 2 + 0.04 * (x[1] - 7) ** 2 + 99 * (x[2] - 2) ** 2 + [3, 0.2, 0, 0.6][int(x[3])]
        )

    _, count, step, choice = (
        detailed_report(searched(f, parameters, 500, window=0.5)).optima[0].margins
    )
    assert count == Margin(Drift(3, "window"), Drift(3, "window"))
    assert step == Margin(Drift(0, "window"), Drift(0, "bound"))
    assert choice == Margin(None, None, alternatives=(1,), untried=0)


def test_a_limit_stops_only_the_parameters_that_it_depends_on():
    def f(x):
        return {"value": x[0] + (x[1] - 1) ** 2 + x[2] ** 2, "stress": [2 / x[0], 1], "gap": x[2]}

    limits = [Limit("stress", high=2), Limit("gap", -0.1, 3)]
    search = searched(f, box([(0.1, 4), (-3, 3), (-3, 3)]), 60, limits=limits, window=0.25)
    distances, stops = drifts(search)
    assert distances == near(0, 0.25, 0.5, 0.5, 0.1, 0.5)
    assert distances[0] == 0
    assert stops == ["stress", "window", "window", "window", "gap", "window"]


@pytest.mark.parametrize(("low", "down"), [(-math.inf, 0.1), (1, 0)])
@pytest.mark.slow
def test_a_sum_stops_a_parameter_while_the_others_are_held(low, down):
    def f(x):
        return (x[0] - 1) ** 2 + (x[1] - 1) ** 2 + (x[2] - 0.5) ** 2

    sums = [Sum("blend", {0: 1.0, 1: 1.0}, low, 1)]
    distances, stops = drifts(searched(f, box([(0, 1)] * 3), 60, sums=sums, window=0.11))
    assert distances == near(down, 0, down, 0, 0.11**0.5, 0.11**0.5)
    assert stops == ["window" if down else "blend", "blend"] * 2 + ["window"] * 2


@pytest.mark.parametrize("count", [10, 500])
def test_a_fit_has_the_margins_of_its_sum_of_squares(count):
    times = np.linspace(0, 1, count)
    target = Target("y", tuple(2 + times + 0.1 * np.sin(40 * times)))
    search = searched(
        lambda x: {"y": x[0] + x[1] * times}, box([(-9, 9)] * 2), 30, targets=[target], window=1
    )
    level, slope = count**-0.5, (times @ times) ** -0.5
    assert drifts(search) == (near(level, level, slope, slope), ["window"] * 4)


@pytest.mark.slow
def test_noise_is_averaged_out():
    search = searched(with_noise(bowl, 0.02), box([(-5, 5), (0, 4)]), 500, window=1)
    assert drifts(search) == (near(1, 1, 0.1, 0.1, rel=0.2), ["window"] * 4)


@pytest.mark.parametrize("beyond", [math.nan, 1e12])
@pytest.mark.slow
def test_no_margin_reaches_far_into_a_region_that_fails(beyond):
    def f(x):
        return beyond if x[0] > 0.1 else x @ x

    distances, stops = drifts(searched(f, box([(-1, 1)] * 2), 400, window=0.49))
    assert (stops[0], distances[0]) == ("window", pytest.approx(0.7, rel=0.1))
    assert stops[1] == "unknown"
    assert distances[1] < 0.2


@pytest.mark.slow
def test_trials_that_fail_by_chance_hide_no_margin():
    rng = np.random.default_rng(0)
    search = searched(
        lambda x: x @ x if rng.random() > 0.1 else math.nan, box([(-1, 2)] * 2), 300, window=0.04
    )
    assert drifts(search) == (near(0.2, 0.2, 0.2, 0.2), ["window"] * 4)


def test_a_log_scale_of_many_decades_is_examined_near_the_optimum_too():
    parameters = [Parameter("", 1e-99, 1e99, Kind.LOG)]
    search = searched(lambda x: math.log2(x[0]) ** 2, parameters, 100, window=1)
    assert drifts(search) == (near(0.5, 1), ["window"] * 2)


@pytest.mark.slow
def test_a_recombinant_has_the_margins_of_its_parents():
    search = searched(lambda x: (x**2 - 1) ** 2 @ [1, 4, 9], box([(-2, 3)] * 3), 500, window=1e-4)
    optima = detailed_report(search).optima
    tried = search.space.values_at(search.nearby.trials(search.space)[0])
    alone = [each for each in optima if (np.abs(tried - each.x).max(axis=1) < 0.05).sum() == 1]
    assert alone
    for each in alone:
        assert [margin.up.distance for margin in each.margins] == near(5e-3, 2.5e-3, 1.67e-3)


def test_a_mirror_image_has_the_mirrored_margins_of_its_source():
    def f(x):
        z = np.log10(x[0]), x[1]
        return (z[0] ** 2 + z[1] ** 2 - 1.25) ** 2 + 3 * (z[0] * z[1] - 0.5) ** 2

    parameters = [Parameter("", 0.01, 100, Kind.LOG), Parameter("", -2, 2)]
    search = searched(f, parameters, 200, window=1e-4)
    optima = detailed_report(search).optima
    assert len(optima) == 4
    assert search.algorithm.sources.symmetries.known
    for each in optima:
        for move, margin in zip(np.eye(2), each.margins, strict=True):
            ends = each.x - move * margin.down.distance, each.x + move * margin.up.distance
            assert [f(end) for end in ends] == pytest.approx([1e-4, 1e-4], rel=0.3)


def test_a_search_that_kept_no_trials_says_that_they_are_too_few():
    search = searched(bowl, box([(2, 5), (-5, 5)]), 200, window=1)
    search.nearby = nearby.NearbyTrials()
    assert drifts(search) == (near(0, 0, 0, 0), ["bound"] + ["unknown"] * 3)


@pytest.mark.slow
def test_a_published_algorithm_has_margins_from_its_verifier():
    search = start("jade", box([(-5, 5)] * 2), window=1e-6)
    run(search, bowl, 1200)
    assert drifts(search) == (near(1e-3, 1e-3, 1e-4, 1e-4), ["window"] * 4)


@pytest.mark.slow
def test_the_table_stays_small_and_keeps_what_an_early_optimum_needs():
    search = searched(bowl, box([(-5, 5)] * 2), 900, window=1)
    assert len(search.nearby.table) <= 2 * nearby.quota(2, False) + nearby.GROWTH
    assert drifts(search) == (near(1, 1, 0.1, 0.1), ["window"] * 4)


def test_a_withdrawn_trial_is_forgotten():
    search = searched(bowl, box([(-5, 5)] * 2), 40)
    points = search.nearby.trials(search.space)[0].copy()
    search.nearby.forget(search.space, search.space.point_at(search.space.values_at(points[:3])))
    assert search.nearby.trials(search.space)[0].tolist() == points[3:].tolist()
    spend(search, bowl, 200, False)
    assert drifts(search)[1] == ["window"] * 4
