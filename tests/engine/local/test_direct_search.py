import math
import zlib

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.direct_search import DirectSearch


def box(dimension, low=-2.0, high=2.0):
    return Space.of([Parameter(f"x{index}", low, high) for index in range(dimension)])


def begin(space, loss, values, sigma=1e-12, enough=0.0):
    point = space.point_at(np.array(values, dtype=float))
    best = Evaluated(point, float(loss(space.values_at(point))))
    assert best.loss < math.inf
    return DirectSearch.start(space, best, sigma, np.eye(space.dimension), enough)


def answer(space, loss, check):
    assert (space.snap(check.point) == check.point).all()
    check.loss = float(loss(space.values_at(check.point)))
    return check


def refine(space, loss, values, sigma=1e-12, enough=0.0, seed=0, most=800):
    """Run a search to its end, which must come within `most`·D trials. Return it and its points."""
    search, rng, points = begin(space, loss, values, sigma, enough), np.random.default_rng(seed), []
    while not search.accuracy:
        checks = search.needs(space, rng, 0)
        assert checks
        for check in checks:
            before = search.best.loss
            search.observe(space, answer(space, loss, check))
            assert search.best.loss <= before
            points.append(check.point)
        assert len(points) <= most * space.dimension
    assert search.needs(space, rng, 0) == []
    assert search.best.loss == loss(space.values_at(search.best.point))
    return search, np.array(points)


def hashed(values):
    """Return a number in [0, 1) that looks random, but repeats."""
    return zlib.crc32(np.asarray(values).tobytes()) * 2654435761 % 2**32 / 2**32


def rotation(dimension):
    return np.linalg.qr(np.random.default_rng(dimension).standard_normal((dimension,) * 2))[0]


def disc(x):
    return math.inf if x @ x < 1 else (x[0] - 0.3) ** 2 + x[1] ** 2


def bowl(x):
    return (x - 0.5) @ (x - 0.5)


def simplex(x):
    return math.inf if x.sum() > 1 else bowl(x)


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def ridge(x):
    y = rotation(len(x)) @ x
    return y[0] ** 2 + 10 * np.abs(y[1:]).sum()


def corner(x):
    return math.inf if x[0] + x[1] > 0 or x[1] + x[2] > 0 or x[0] - x[3] > 0 else bowl(x)


CORNER = [-0.9, 0.2, -0.3, 0.1]
ON_SIMPLEX = [0.5, 0.1, 0.1, 0.05, 0.2499999999]
ON_RIDGE = 0.01 * rotation(4)[0]
CLEAN = {
    "flat edge": (box(5, 0, 1), simplex, ON_SIMPLEX, 0.45),
    "inside of a ball": (box(3), lambda x: math.inf if x @ x > 1 else x[0], [0, 0.6, 0.79], -1),
    "corner": (box(4), corner, CORNER, 2 / 3),
    "cliff": (box(5, 0, 1), lambda x: min(1e9, simplex(x)), ON_SIMPLEX, 0.45),
    "penalty": (box(5, 0, 1), lambda x: bowl(x) + 1e9 * max(0, x.sum() - 1), ON_SIMPLEX, 0.45),
    "sporadic failures": (
        box(5, 0, 1),
        lambda x: math.inf if hashed(x) < 0.1 else simplex(x),
        ON_SIMPLEX,
        0.45,
    ),
    "edge and bound": (box(3, 0, 1), lambda x: simplex(x) + 2 * x[0], [0.7, 0.1, 0.1999], 0.25),
    "sharp ridge": (box(4), ridge, ON_RIDGE, 0),
    "max norm": (box(3), lambda x: np.abs(rotation(3) @ x * [1, 5, 25]).max(), [1, 0, 1], 0),
    "curved kink": (box(2), lambda x: (1 - x[0]) ** 2 + 10 * abs(x[1] - x[0] ** 2), [0, 0], 0),
    "ill-conditioned": (box(3), lambda x: (rotation(3) @ x) ** 2 @ [1, 1e4, 1e8], [1, 1, 1], 0),
    "quartic": (box(2), lambda x: 1 + (x**4).sum(), [1, 1], 1),
    "no effect": (box(3), lambda x: abs(x[0]), [1, 1, 1], 0),
    "one parameter": (box(1), lambda x: abs(x[0] - 0.1), [1], 0),
    "just inside a bound": (box(2, -1e-4, 2), lambda x: np.abs(rotation(2) @ x).sum(), [-1, 1], 0),
}


@pytest.mark.parametrize("name", CLEAN)
def test_it_finds_the_true_minimum_from_a_collapsed_niche(name):
    space, loss, values, lowest = CLEAN[name]
    search, _ = refine(space, loss, values)
    assert -1e-12 < search.best.loss - lowest <= search.accuracy.precision < 2e-6
    assert search.accuracy.roughness < 1e-10


@pytest.mark.parametrize("angle", [0.01, 1.0, 2.5, -3.1])
@pytest.mark.parametrize("sigma", [1e-12, 0.1])
def test_it_follows_the_edge_of_a_failing_disc(angle, sigma):
    space, values = box(2), (1 + 1e-10) * np.array([math.cos(angle), math.sin(angle)])
    search, _ = refine(space, disc, values, sigma)
    assert 0 <= search.best.loss - 0.49 < search.accuracy.precision < 1e-6
    distance = space.distance(search.best.point, space.point_at(np.array([1.0, 0.0])))
    assert distance < search.accuracy.resolution < 1e-3


def test_a_descent_along_an_edge_takes_a_few_hundred_trials_a_parameter():
    counts = [len(refine(box(5, 0, 1), simplex, ON_SIMPLEX, seed=seed)[1]) for seed in range(3)]
    assert np.mean(counts) < 300 * 5


@pytest.mark.parametrize("transform", [math.exp, math.log1p, lambda f: 1e9 * f + 1e3])
def test_its_descent_is_the_same_under_a_monotonic_transform(transform):
    _, plain = refine(box(5, 0, 1), simplex, ON_SIMPLEX, 1e-3)
    search, other = refine(box(5, 0, 1), lambda x: transform(simplex(x)), ON_SIMPLEX, 1e-3)
    assert (plain[:400] == other[:400]).all()
    assert search.best.loss < transform(0.45 + 1e-6)


def test_it_ends_exactly_on_the_bounds_that_hold_the_optimum():
    space = box(3, 0, 1)
    search, _ = refine(space, lambda x: x[0] - x[1] + abs(x[2] - 0.4), [0.5, 0.5, 0.5])
    assert space.values_at(search.best.point).tolist() == [0, 1, pytest.approx(0.4, abs=1e-7)]


def test_it_crosses_a_seam_and_leaves_discrete_coordinates_alone():
    space = Space.of(
        [
            Parameter("turn", 0, 360, periodic=True),
            Parameter("count", 0, 9, Kind.INTEGER),
            Parameter("length", 0, 1),
        ]
    )

    def loss(x):
        return abs(math.sin(math.radians(x[0] - 355) / 2)) + x[1] + abs(x[2] - 0.3)

    search, points = refine(space, loss, [20, 4, 0.5])
    assert space.values_at(search.best.point) == pytest.approx([355, 4, 0.3], abs=1e-4)
    assert (space.values_at(points)[:, 1] == 4).all()


ROUGH = {
    "rounded": (lambda x: round(himmelblau(x), 4), 1e-4),
    "significant digits": (lambda x: float(f"{1 + himmelblau(x):.5g}") - 1, 1e-4),
    "ripples": (lambda x: himmelblau(x) + 1e-3 * math.sin(1e7 * x.sum()), 2e-3),
    "hashed": (lambda x: himmelblau(x) + 2e-3 * hashed(x), 2e-3),
    "jumps": (lambda x: himmelblau(x) + 2e-3 * hashed(np.floor(x * 3000)), 2e-3),
}


@pytest.mark.parametrize("name", ROUGH)
def test_rough_runs_report_the_roughness_and_agree_within_their_accuracy(name):
    (loss, roughness), space = ROUGH[name], box(2, -6, 6)
    one, other = (refine(space, loss, values)[0] for values in ([3.1, 2.05], [2.9, 1.8]))
    for search in one, other:
        assert himmelblau(space.values_at(search.best.point)) < 2 * roughness
        assert roughness / 3 < search.accuracy.roughness < 3 * roughness
        assert search.accuracy.precision < 5 * roughness
    slack = max(max(each.accuracy.precision, each.accuracy.roughness) for each in (one, other))
    assert abs(one.best.loss - other.best.loss) < slack
    reach = one.accuracy.resolution + other.accuracy.resolution
    assert space.distance(one.best.point, other.best.point) < reach < 0.03


def test_ripples_do_not_stop_it_on_an_edge():
    space = box(2)
    search, _ = refine(space, lambda x: disc(x) + 1e-3 * math.sin(1e7 * x.sum()), [0, 1.0000001])
    assert disc(space.values_at(search.best.point)) < 0.495


@pytest.mark.parametrize("sigma", [1e-12, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_it_stays_in_a_narrow_basin_and_does_not_take_the_others_for_roughness(sigma, seed):
    def rastrigin(x):
        return x @ x - 10 * np.cos(2 * np.pi * x).sum()

    space = box(2, -5120, 5120)
    search, _ = refine(space, rastrigin, [2.1, -0.9], sigma, seed=seed)
    assert space.values_at(search.best.point) == pytest.approx([1.9899, -0.995], abs=1e-3)
    assert search.accuracy.roughness < 1e-10


@pytest.mark.parametrize("dimension", [2, 5])
def test_the_bottom_of_a_self_similar_function_is_cheap_to_confirm(dimension):
    orders = np.arange(21)

    def weierstrass(x):
        return ((1 - np.cos(2 * np.pi * 3.0**orders * x[:, None])) @ 0.5**orders).sum()

    space = box(dimension, -5, 5)
    search, _ = refine(space, weierstrass, [1e-13] * dimension, 1e-10, 3e-7, most=50)
    assert search.best.loss < 3e-7
    assert search.accuracy.roughness == 0


def test_it_stops_sooner_when_small_gains_are_not_wanted():
    _, fine = refine(box(5, 0, 1), simplex, ON_SIMPLEX)
    search, coarse = refine(box(5, 0, 1), simplex, ON_SIMPLEX, enough=1e-3)
    assert search.best.loss < 0.451
    assert len(coarse) < 0.8 * len(fine)


def test_it_goes_below_its_usual_floor_for_gains_that_are_wanted():
    def cusp(x):
        return np.sqrt(np.abs(x)).sum()

    assert refine(box(2), cusp, [0.1, 0.2], enough=3e-6)[0].best.loss < 5e-6


@pytest.mark.parametrize(
    "loss",
    [lambda x: 3.0, lambda x: math.inf if x.any() else 3.0, lambda x: 1e9 if x.any() else 3.0],
    ids=["constant", "lone success", "lone pit"],
)
def test_it_ends_where_nothing_can_be_gained(loss):
    search, _ = refine(box(2), loss, [0, 0], 1e-3, most=300)
    assert search.best.loss == 3
    assert search.accuracy.precision < 1e-9
    assert search.accuracy.roughness == 0


@pytest.mark.parametrize("seed", range(3))
def test_results_may_come_late_out_of_order_or_never(seed):
    def loss(x):
        return simplex(x) + 2 * x[0]

    space, rng = box(3, 0, 1), np.random.default_rng(seed)
    search, awaited, overdue, seen = begin(space, loss, [0.7, 0.1, 0.1999]), [], [], set()
    while not search.accuracy:
        for check in search.needs(space, rng, len(awaited)):
            assert check.replicate or check.point.tobytes() not in seen
            seen.add(check.point.tobytes())
            awaited.append(check)
        assert awaited
        assert len(seen) < 3000
        check, fate = awaited.pop(rng.integers(len(awaited))), rng.random()
        if fate < 0.7:
            search.observe(space, answer(space, loss, check))
        elif fate < 0.9:
            overdue.append(check)
        if overdue and rng.random() < 0.2:
            search.observe(space, answer(space, loss, overdue.pop(rng.integers(len(overdue)))))
    assert search.best.loss == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_saving_and_restoring_changes_no_point(noise):
    def loss(x):
        return simplex(x) + 2 * x[0] + noise * hashed(x)

    space, rng, values = box(3, 0, 1), np.random.default_rng(0), [0.7, 0.1, 0.1999]
    expected, points = refine(space, loss, values)
    search, seen = begin(space, loss, values), []
    while not search.accuracy:
        for check in search.needs(space, rng, 0):
            search = codec.decode(codec.encode(search), DirectSearch)
            search.observe(space, answer(space, loss, check))
            seen.append(check.point)
    assert np.array_equal(seen, points)
    assert vars(search.accuracy) == vars(expected.accuracy)


def test_its_state_is_bounded_with_the_most_parameters():
    space, rng, sizes = box(256), np.random.default_rng(0), []
    search = begin(space, bowl, np.zeros(256), 1e-3)
    for _ in range(20):
        for check in search.needs(space, rng, 0):
            search.observe(space, answer(space, bowl, check))
        sizes.append(sum(map(len, codec.encode(search).values())))
    assert search.best.loss < bowl(np.zeros(256))
    assert max(sizes) < 1.01 * sizes[9] < 2e6
