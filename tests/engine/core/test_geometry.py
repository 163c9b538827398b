"""The geometry of periodic coordinates, checked against brute force and by moving the seam."""

import itertools

import numpy as np
import pytest

from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space

SPACE = Space.of(
    [
        Parameter("angle", 10, 370, periodic=True),
        Parameter("length", -1, 4),
        Parameter("phase", -7.3, -0.2, periodic=True),
        Parameter("hour", 0, 23, Kind.INTEGER, periodic=True),
    ]
)
"""The number of hours is odd, so that no two of them are exactly half a period apart."""
CIRCLE = Space.of([Parameter("x", 0, 1, periodic=True)])
SEEDS = pytest.mark.parametrize("seed", range(4))


def brute_distances(points, others):
    turns = np.array(list(itertools.product([-1, 0, 1], [0], [-1, 0, 1], [-1, 0, 1])))
    moves = points[:, None, None] - others[:, None] + turns
    return np.linalg.norm(moves, axis=-1).min(axis=-1)


def assert_same_points(points, others):
    assert np.abs(SPACE.offsets(points, others)).max() < 1e-12


@SEEDS
def test_every_distance_is_that_to_the_nearest_copy_of_a_point(seed):
    rng = np.random.default_rng(seed)
    points, others = SPACE.uniform(30, rng), SPACE.uniform(40, rng)
    expected = brute_distances(points, others)
    assert SPACE.squared_distances(points, others) == pytest.approx(expected**2)
    assert SPACE.mixed_distances(points, others) == pytest.approx(expected)
    assert SPACE.distances_to(others, points[0]) == pytest.approx(expected[0])
    assert SPACE.distance(points[1], others[2]) == pytest.approx(expected[1, 2])
    gaps, rows = SPACE.nearest(others, points, 5)
    assert rows.tolist() == expected.argsort(axis=1)[:, :5].tolist()
    assert gaps == pytest.approx(np.sort(expected, axis=1)[:, :5])


def test_distances_work_with_no_bounded_coordinate_and_with_no_other_point():
    points = np.array([[0.1], [0.9]])
    assert CIRCLE.squared_distances(points, points[1:]).ravel() == pytest.approx([0.04, 0])
    assert CIRCLE.squared_distances(points, points[:0]).shape == (2, 0)
    assert CIRCLE.mixed_distances_to(points[:0], points[0]).shape == (0,)


def test_a_point_a_hair_below_zero_has_neighbours():
    space = Space.of([Parameter("x", -1, 1, periodic=True)])
    points = np.array([[-1e-20], [0.4], [-0.3]])
    assert space.nearest(points, points[:1], 3)[1].tolist() == [[0, 2, 1]]


@SEEDS
@pytest.mark.parametrize("spread", [0.01, 0.15, 3])
def test_moving_the_seam_moves_places_and_leaves_lengths_alone(seed, spread):
    rng = np.random.default_rng(seed)
    points = SPACE.snap(SPACE.lower + spread * rng.standard_normal((12, 4)))
    turn = np.array([rng.random(), 0, rng.random(), rng.integers(23) / 23])
    turned, weights = SPACE.snap(points + turn), rng.dirichlet(np.ones(12))
    assert SPACE.extent(turned) == pytest.approx(SPACE.extent(points))
    assert SPACE.std(turned) == pytest.approx(SPACE.std(points))
    assert_same_points(SPACE.mean(turned, weights), SPACE.mean(points, weights) + turn)
    assert_same_points(SPACE.midpoint(turned, turned[0]), SPACE.midpoint(points, points[0]) + turn)
    assert_same_points(
        SPACE.between(turned, turned[0], 0.44), SPACE.between(points, points[0], 0.44) + turn
    )


@SEEDS
def test_no_place_is_nearer_to_the_points_than_their_mean(seed):
    rng = np.random.default_rng(seed)
    places = np.linspace(0, 1, 2000)[:, None]
    for count in range(1, 25):
        points, weights = CIRCLE.uniform(count, rng), rng.dirichlet(np.ones(count))
        mean = CIRCLE.mean(points, weights)
        least = (CIRCLE.squared_distances(places, points) @ weights).min()
        assert CIRCLE.distances_to(points, mean) ** 2 @ weights <= least + 1e-12
        assert 0 <= mean[0] < 1


def test_points_on_both_sides_of_the_seam_are_one_cluster():
    points = np.array([[0.9], [0.0], [0.1], [0.2]])
    assert CIRCLE.mean(points) == pytest.approx([0.05])
    assert CIRCLE.std(points) == pytest.approx([np.std([-0.1, 0, 0.1, 0.2])])
    assert CIRCLE.extent(points) == pytest.approx([0.3])
    assert CIRCLE.extent(np.array([[0.0], [0.45], [0.6]])) == pytest.approx([0.55])
    assert CIRCLE.extent(points[:1]) == [0]


def test_a_line_between_opposite_points_is_the_same_line_from_either_end():
    one, other = np.array([0.125]), np.array([0.625])
    assert CIRCLE.offsets(one, other) == -CIRCLE.offsets(other, one)
    assert CIRCLE.midpoint(one, other) == CIRCLE.midpoint(other, one)
    assert CIRCLE.between(one, other, 0.25) == CIRCLE.between(other, one, 0.75)


def test_the_last_level_of_a_period_is_adjacent_to_the_first():
    first, last, before = SPACE.point_at(np.array([[10.0, 0, -1, hour] for hour in (0, 22, 21)]))
    assert SPACE.no_level_between(first, last)[3]
    assert SPACE.between(first, before, 0.5).tobytes() == last.tobytes()


@SEEDS
def test_every_repair_wraps_and_leaves_a_point_that_is_inside_exactly_as_it_is(seed):
    rng = np.random.default_rng(seed)
    inside = SPACE.uniform(200, rng)
    outside = inside + rng.integers(-3, 4, inside.shape) * SPACE.periodic_mask
    repairs = [
        SPACE.wrap,
        SPACE.clip,
        SPACE.snap,
        lambda points: SPACE.redraw_outside(points, inside[0], rng),
        lambda points: SPACE.halfway_back(points, inside[0]),
    ]
    for repair in repairs:
        assert repair(inside).tobytes() == inside.tobytes()
        assert repair(outside) == pytest.approx(inside, abs=1e-12)


def test_snapping_without_wrapping_changes_only_what_a_bound_or_a_level_holds():
    snapped = SPACE.snap_unwrapped(np.array([5.3, 7.0, -9.9, -1.2 / 23]))
    assert snapped[:3].tolist() == [5.3, SPACE.upper[1], -9.9]
    assert snapped[3] == pytest.approx(-1 / 23)
    assert SPACE.snap_unwrapped(snapped).tobytes() == snapped.tobytes()
