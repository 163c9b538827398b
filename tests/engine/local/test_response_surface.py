"""The refinement for noisy objectives, judged by the true loss at the point where it ends."""

import math

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.response_surface import ResponseSurface


def box(half_width, dimension=2):
    return Space.of([Parameter(f"x{i}", -half_width, half_width) for i in range(dimension)])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def normal(mean, deviation):
    return lambda x, rng: mean(x) + deviation * rng.standard_normal()


def begin(space, values, step, noise=1.0):
    """Start with a step size in the first parameter's units, and a loss that is far too good."""
    best = Evaluated(space.point_at(np.array(values, float)), -1e3)
    return ResponseSurface.start(space, best, step / space.width[0], np.eye(space.dimension), noise)


def refine(space, draw, search, seed=0, limit=3000, restore=False):
    """Run a search to its end, and return it with the points that it asked for."""
    rng, noise, points = np.random.default_rng(seed), np.random.default_rng(seed + 1000), []
    while not search.accuracy:
        assert len(points) < limit
        checks = search.needs(space, rng, 0)
        assert checks
        for check in checks:
            assert check.replicate
            assert space.snap(check.point).tobytes() == check.point.tobytes()
            points.append(check.point)
            check.loss = draw(space.values_at(check.point), noise)
            search.observe(space, check)
            if restore:
                search = codec.decode(codec.encode(search), ResponseSurface)
    return search, np.array(points)


def found(space, search):
    return space.values_at(search.best.point)


@pytest.mark.parametrize("half_width", [6, 500])
def test_it_ends_near_the_bottom_with_an_honest_loss_and_noise(half_width):
    space, gaps, errors = box(half_width), [], []
    for seed in range(6):
        search = begin(space, [3.2, 1.8], step=10.0 ** (seed % 3 - 3), noise=10.0 ** (seed - 3))
        search, _ = refine(space, normal(himmelblau, 0.5), search, seed, limit=400)
        gaps.append(himmelblau(found(space, search)) / 0.5)
        errors.append(search.best.loss / 0.5 - gaps[-1])
        assert not search.flat
        assert search.noise == pytest.approx(0.5, rel=0.35)
    assert np.mean(gaps) < 0.15
    assert abs(np.mean(errors)) < 0.3


def test_a_plateau_is_flat():
    space = box(5)
    search, _ = refine(space, normal(lambda x: 7.0, 1), begin(space, [1, 1], 0.01))
    assert search.flat
    assert search.best.loss == pytest.approx(7, abs=0.3)


def test_saving_and_restoring_changes_no_point():
    space = box(2, 3)

    def draw(x, rng):
        return math.inf if x[0] < 0.5 else x @ x + 0.05 * rng.standard_normal()

    _, straight = refine(space, draw, begin(space, [0.7, 0.2, 0.1], 0.1))
    _, restored = refine(space, draw, begin(space, [0.7, 0.2, 0.1], 0.1), restore=True)
    assert straight.tobytes() == restored.tobytes()


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def double_well(x):
    return 4.5 * ((x**2 - 1) ** 2).sum()


def ends(space, draw, values, step, seeds=3, limit=3000):
    """Return the values at which searches with several seeds end, none of them as flat."""
    searches = [
        refine(space, draw, begin(space, values, step), seed, limit)[0] for seed in range(seeds)
    ]
    assert not any(search.flat for search in searches)
    return [found(space, search) for search in searches]


def mean_gap(space, mean, deviation, values, step, **options):
    """Return the mean gap in standard deviations, for an objective whose lowest loss is 0."""
    points = ends(space, normal(mean, deviation), values, step, **options)
    return np.mean([mean(x) for x in points]) / deviation


def test_it_follows_a_curved_valley():
    assert mean_gap(box(5), rosenbrock, 0.05, [0.2, 0.04], 0.001) < 0.25


def test_it_leaves_a_saddle():
    assert mean_gap(box(3), double_well, 0.3, [0, 1], 0.01) < 0.2


@pytest.mark.parametrize("step", [1e-3, 3.0, 300.0])
def test_it_stays_behind_a_low_ridge_in_a_very_wide_box(step):
    for x in ends(box(2000), normal(double_well, 1.0), [0.8, 1.1], step):
        assert x == pytest.approx([1, 1], abs=0.25)


def test_it_learns_a_rotated_shape_in_ten_dimensions():
    rotation = np.linalg.qr(np.random.default_rng(5).standard_normal((10, 10)))[0]

    def ellipsoid(x):
        return ((x @ rotation * np.geomspace(1, 10, 10)) ** 2).sum()

    assert mean_gap(box(5, 10), ellipsoid, 0.1, [0.1] * 10, 0.01, seeds=1, limit=1200) < 0.2


def test_many_parameters_need_no_cross_terms():
    assert mean_gap(box(5, 32), lambda x: x @ x, 0.1, [0.2] * 32, 0.01, seeds=1, limit=3200) < 0.25


def test_a_flat_direction_ends_with_bounded_state_and_a_wide_resolution():
    space = box(5)
    search, _ = refine(space, normal(lambda x: x.sum() ** 2, 0.1), begin(space, [1, 0], 0.1))
    assert not search.flat
    assert found(space, search).sum() ** 2 < 0.02
    assert search.accuracy.resolution > 0.3
    assert sum(map(len, codec.encode(search).values())) < 20_000


def test_the_resolution_holds_the_optimum_and_little_else():
    space = box(6)
    for seed in range(4):
        search, _ = refine(space, normal(himmelblau, 0.5), begin(space, [3.1, 2.1], 0.1), seed)
        distance = space.distance(search.best.point, space.point_at(np.array([3.0, 2.0])))
        assert distance < search.accuracy.resolution < 0.05
        assert 0 < search.accuracy.precision < 0.15


@pytest.mark.parametrize("share", [0.1, 1e-6])
def test_noise_that_vanishes_at_the_optimum_still_lets_it_end(share):
    def draw(x, rng):
        return himmelblau(x) * (1 + share * rng.standard_normal())

    for x in ends(box(6), draw, [3.05, 2.05], 0.01, limit=700):
        assert himmelblau(x) < 1e-6


def test_skewed_noise_beside_a_steep_wall():
    def cost(x, rng):
        if x[0] <= 1:
            return math.inf
        return x[0] + rng.gamma(20, 1 / 20) / (x[0] - 1) + (x[1] - 5) ** 2

    space = Space.of([Parameter("rate", 0, 10), Parameter("y", 0, 10)])
    for x in ends(space, cost, [1.3, 5.2], 0.1):
        assert x[0] + 1 / (x[0] - 1) + (x[1] - 5) ** 2 < 3 + 0.3 * math.sqrt(1 / 20)


def test_counts_that_often_repeat_exactly():
    for x in ends(box(5), lambda x, rng: float(rng.poisson(0.3 + x @ x)), [1, -1], 0.01):
        assert x @ x < 0.2


def test_an_optimum_on_a_bound_is_reported_on_it():
    space = Space.of([Parameter("x", 0, 2), Parameter("y", 0, 2)])
    draw = normal(lambda x: x[0] + (x[1] - x[0] - 1) ** 2, 0.02)
    for x in ends(space, draw, [0.3, 1.2], 0.05):
        assert x == pytest.approx([0, 1], abs=0.08)
        assert x[0] == 0


def test_a_kink():
    assert mean_gap(box(5), lambda x: np.abs(x).sum(), 0.1, [0.5, -0.3], 0.05) < 0.6


@pytest.mark.parametrize("beyond", [math.inf, 1e9])
def test_it_follows_the_edge_of_a_failing_region_or_of_a_penalty(beyond):
    def mean(x):
        return (x[0] - 0.3) ** 2 + x[1] ** 2 - 0.49 if x @ x >= 1 else beyond

    assert mean_gap(box(2), mean, 0.01, [0.9, 0.5], 0.01) < 0.25


def test_trials_that_fail_by_chance():
    def draw(x, rng):
        return math.inf if rng.random() < 0.3 else himmelblau(x) + 0.5 * rng.standard_normal()

    assert np.mean([himmelblau(x) for x in ends(box(6), draw, [3.2, 1.8], 0.05)]) < 0.1


def test_it_claims_no_optimum_if_every_trial_fails():
    space = box(1)
    search, _ = refine(space, lambda x, rng: math.inf, begin(space, [0, 0], 0.1))
    assert search.flat


def test_it_crosses_the_seam_of_a_periodic_axis():
    space = Space.of([Parameter(name, 0, 360, periodic=True) for name in "ab"])
    assert (
        mean_gap(space, lambda x: (1 - np.cos(np.radians(x - 5))).sum(), 0.01, [330, 20], 1) < 0.2
    )


def test_an_integer_with_many_levels_beside_a_choice():
    space = Space.of(
        [
            Parameter("n", 0, 1000, Kind.INTEGER),
            Parameter("x", -5, 5),
            Parameter("c", 0, 3, Kind.CHOICE),
        ]
    )

    def mean(x):
        return ((x[0] - 400) / 50) ** 2 + (x[1] - x[0] / 400) ** 2 + [0.3, 0.5, 0.4, 0][int(x[2])]

    assert mean_gap(space, mean, 0.1, [470, 1, 0], 0.01) < 0.2


def test_a_space_with_no_real_coordinate():
    space = Space.of([Parameter("n", 0, 30, Kind.INTEGER), Parameter("c", 0, 2, Kind.CHOICE)])
    draw = normal(lambda x: (x[0] - 14) ** 2 + [1, 2, 0][int(x[1])], 0.5)
    assert np.array(ends(space, draw, [4, 0], 0.01)).tolist() == [[14, 2]] * 3


def test_choices_with_no_effect_are_flat():
    space = Space.of([Parameter(name, 0, 4, Kind.CHOICE) for name in "ab"])
    search, _ = refine(space, normal(lambda x: 0.0, 1), begin(space, [1, 1], 1), limit=1500)
    assert search.flat


def test_the_units_of_the_loss_change_nothing():
    space, draw = box(6), normal(himmelblau, 0.5)
    _, plain = refine(space, draw, begin(space, [3.2, 1.8], 0.1))
    for unit in 2.0**-200, 2.0**200:
        search = begin(space, [3.2, 1.8], 0.1, noise=unit)
        _, scaled = refine(space, lambda x, rng, unit=unit: unit * draw(x, rng), search)
        assert scaled == pytest.approx(plain, abs=1e-9)


def test_results_that_come_late_out_of_order_or_never():
    space, rng, draw = box(6), np.random.default_rng(0), normal(himmelblau, 0.5)
    search, pending, overdue = begin(space, [3.2, 1.8], 0.01), [], []
    for _ in range(600):
        pending += search.needs(space, rng, len(pending))
        check = pending.pop(rng.integers(len(pending)))
        check.loss = draw(space.values_at(check.point), rng)
        if rng.random() < 0.3:
            overdue.append(check)
        else:
            search.observe(space, check)
        if overdue and rng.random() < 0.1:
            search.observe(space, overdue.pop(0))
        if search.accuracy:
            break
    assert search.accuracy
    assert overdue
    assert himmelblau(found(space, search)) < 0.15
