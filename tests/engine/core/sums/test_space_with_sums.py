"""A space with sums: every point meets them, and every feasible value has a point."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.goal import Sum
from manypeaks.engine.core.problem import Kind, Parameter, Problem, SpecError
from manypeaks.engine.core.space import Space
from tests.conftest import no_warnings
from tests.engine.driving import box
from tests.engine.invariants import assert_sums_hold
from tests.support.marks import slow_after

pytestmark = no_warnings

KINDS = [
    Parameter("unit", 0, 1),
    Parameter("offset", 0.1, 0.4),
    Parameter("wide", -1000, 1000),
    Parameter("log", 1e-4, 10, Kind.LOG),
    Parameter("fixed", 0.7, 0.7),
    Parameter("integer", -2, 40, Kind.INTEGER),
    Parameter("step", 0.1, 2, step=0.05),
    Parameter("boolean", 0, 1, Kind.CHOICE),
]


def total(count, low=-math.inf, high=math.inf, name="total"):
    return Sum(name, dict.fromkeys(range(count), 1.0), low, high)


def integers(count, high):
    return [Parameter("", 0, high, Kind.INTEGER)] * count


def points_of(space, count, rng):
    """Return random points, many of which lie on faces and corners of the box."""
    return space.snap(space.lower + rng.uniform(-0.25, 1.25, (count, space.dimension)))


def random_study(rng):
    """Return parameters, sums of every form, and values that meet them."""
    kinds = [KINDS[:5], KINDS[5:], KINDS][rng.integers(3)]
    parameters = [kinds[each] for each in rng.integers(len(kinds), size=rng.integers(2, 8))]
    [values] = (plain := Space.of(parameters)).values_at(plain.uniform(1, rng))
    sums = []
    for name in range(rng.integers(1, 4)):
        positions = np.sort(rng.permutation(len(values))[: rng.integers(1, len(values) + 1)])
        weights = {int(each): float(rng.choice([1, 1, -1, 2, 0.3, 7.1])) for each in positions}
        at = sum(weight * float(values[each]) for each, weight in weights.items())
        gap = float(rng.choice([1e-3, 0.1, 3]))
        ends = [(at, at), (-math.inf, at + gap), (at - gap, math.inf), (at - gap, at + gap)]
        sums.append(Sum(str(name), weights, *ends[rng.integers(4)]))
    return parameters, sums, values


@pytest.mark.parametrize("batch", slow_after(1, range(4)))
def test_random_sums_hold_everywhere_and_leave_out_no_feasible_value(batch):
    for seed in range(30 * batch, 30 * (batch + 1)):
        parameters, sums, feasible = random_study(rng := np.random.default_rng(seed))
        made = Space.of(parameters, sums)
        space = codec.decode(codec.encode(made), Space)
        points = points_of(space, 12, rng)
        rows = space.values_at(points)
        assert_sums_hold(Problem(parameters, sums=sums), rows)
        assert np.array_equal(space.snap(points), points)
        assert np.array_equal([made.values_at(point) for point in points], rows)
        assert space.values_at(space.point_at(feasible)) == pytest.approx(feasible, abs=1e-8)


def test_an_inequality_holds_in_every_order_of_addition():
    space = Space.of(box([(0, 1)] * 4), [Sum("", {0: 0.1, 1: 0.7, 2: 1.3, 3: 1}, high=0.9)])
    terms = space.values_at(points_of(space, 200, np.random.default_rng(0))) * [0.1, 0.7, 1.3, 1]
    totals = [[sum(order) for order in itertools.permutations(row)] for row in terms.tolist()]
    assert 0.9 - 1e-14 < np.max(totals) <= 0.9


def test_a_mixture_loses_a_coordinate_and_adds_up_exactly():
    space = Space.of(box([(0, 1)] * 5), [total(5, 1, 1)])
    rows = space.values_at(points_of(space, 200, np.random.default_rng(0)))
    assert space.dimension == 4
    assert {np.cumsum(row)[-1] for row in rows} == {1.0}
    assert (rows == 0).any(axis=0).all()


@pytest.mark.parametrize(
    "sums",
    [
        [total(10, high=1)],
        [total(10, 5 - 1e-7, 5 + 1e-7)],
        [total(10, low=9.99)],
        [total(10, high=2), total(10, low=2, name="other")],
        [Sum(str(each), {each: 1, each + 1: -1}, high=0) for each in range(9)],
    ],
    ids=["simplex", "slab", "far corner", "implied equality", "in order"],
)
def test_a_millionth_of_the_box_is_searched_one_to_one(sums):
    space = Space.of(parameters := box([(0, 1)] * 10), sums)
    points = space.uniform(40, np.random.default_rng(0))
    rows = space.values_at(points)
    assert_sums_hold(Problem(parameters, sums=sums), rows, slack=1e-15 * (space.dimension < 10))
    assert space.point_at(rows) == pytest.approx(points, abs=1e-6)
    assert np.linalg.matrix_rank(rows - rows[0], 1e-9) == space.dimension >= 9


@pytest.mark.parametrize(
    ("high", "values", "kink"),
    [
        (1, [0.2, 0.2, 0.2, 0.2], False),
        (1, [0.7, 0.3, 0, 0], False),
        (0.6, [0.6, 0.1, 0.1, 0], False),
        (0.6, [0.6, 0.3, 0.1, 0], True),
    ],
)
def test_a_kink_is_known_where_a_sum_meets_a_tighter_bound(high, values, kink):
    parameters = [*box([(0, high)] * 4), Parameter("n", 0, 3, Kind.INTEGER)]
    space = Space.of(parameters, [Sum("total", {0: 1, 1: 1, 2: 1, 3: 1, 4: 0.01}, high=1)])
    assert space.near_kink(space.point_at(np.array([*values, 0.0])), 1e-3) == kink


@pytest.mark.parametrize("low", [-math.inf, 1], ids=["at most", "equals"])
def test_the_parameters_are_linear_in_the_straight_coordinates(low):
    sums = [total(4, low=low, high=1), Sum("ratio", {0: 1, 1: -2}, high=0)]
    space = Space.of(box([(0, 0.6)] * 4 + [(5, 9)]), sums)
    straight, points = space.straight, space.uniform(50, np.random.default_rng(0))
    images, values = straight.forward(points), space.values_at(points)
    design = np.column_stack([images, np.ones(50)])
    assert design @ np.linalg.lstsq(design, values, rcond=None)[0] == pytest.approx(values)
    assert (images @ straight.cuts.T <= straight.edges + 1e-12).all()
    assert np.array([straight.backward(each) for each in images]) == pytest.approx(points)
    assert not space.near_kink(space.point_at(np.array([0.6, 0.3, 0.1, 0, 6])), 1e-3)


def test_a_log_scale_survives_a_sum():
    space = Space.of([Parameter("", 1e-8, 1, Kind.LOG)] * 2 + box([(0, 1)]), [total(3, 1, 1)])
    rows = space.values_at(space.uniform(400, np.random.default_rng(0)))
    assert np.median(np.log10(rows[:, :2]), axis=0) == pytest.approx([-4, -4], abs=0.7)


@pytest.mark.parametrize(
    ("parameters", "weights", "low", "high"),
    [
        (integers(3, 20), [3, 5, 7], 60, 60),
        (integers(3, 1000), [1, 1, 1], -math.inf, 4),
        ([Parameter("", 0.1, 1, step=0.1)] * 3, [1, 1, 1], -math.inf, 0.6),
        ([Parameter("", 0, 1, step=0.05)] * 3, [1, 1, 1], 1, 1),
    ],
)
def test_a_discrete_space_has_exactly_the_points_that_decimals_allow(
    parameters, weights, low, high
):
    space = Space.of(parameters, [Sum("", dict(enumerate(weights)), low, high)])
    first, step = Fraction(str(parameters[0].low)), parameters[0].spacing
    levels = [first + level * step for level in range(min(21, parameters[0].levels))]
    ends = [Fraction(str(end)) if math.isfinite(end) else end for end in (low, high)]
    expected = {
        tuple(map(float, row))
        for row in itertools.product(levels, repeat=3)
        if ends[0]
        <= sum(weight * value for weight, value in zip(weights, row, strict=True))
        <= ends[1]
    }
    assert space.size == len(expected)
    assert set(map(tuple, space.values_at(space.every_point()).tolist())) == expected


def test_a_move_of_an_integer_holds_the_reals_that_it_can():
    space = Space.of([*integers(1, 10), *box([(0, 10)])], [total(2, high=10)])
    moves = [([5, 2], -1, [4, 2]), ([5, 5], 1, [6, 4]), ([10, 0], 1, [10, 0])]
    for values, levels, expected in moves:
        moved = space.shifted(space.point_at(np.array(values, dtype=float)), [0, levels])
        assert space.values_at(moved) == pytest.approx(expected)


def test_reals_on_a_limit_can_take_up_what_an_integer_leaves():
    space = Space.of([*integers(1, 10), *box([(0, 10)] * 2)], [total(3, high=10)])
    point = space.point_at(np.array([5.0, 3.0, 2.0]))
    reached = [space.values_at(space.shifted(point, move)) for move in space.exchanges(point)]
    assert np.array(reached) == pytest.approx(np.array([[4, 3.6, 2.4], [6, 2.4, 1.6]]))


def test_an_exchange_makes_up_for_a_move_that_a_sum_forbids():
    space = Space.of(integers(2, 30), [Sum("", {0: 3, 1: 5}, 75, 75)])
    point = space.point_at(np.array([10.0, 9.0]))
    reached = [space.values_at(space.shifted(point, move)) for move in space.exchanges(point)]
    assert sorted(each.tolist() for each in reached) == [[5, 12], [15, 6]]


@pytest.mark.parametrize(
    ("parameters", "sums", "message"),
    [
        (
            box([(0.4, 1)] * 3),
            [total(3, high=1)],
            "total: .* at least 1.2, and it may be at most 1$",
        ),
        (box([(0, 1)] * 2), [total(2, low=2.000001)], "total: .* at most 2, and it must be at"),
        (box([(1, 1), (0, 1)]), [total(1, high=0.5)], "total: .* at least 1"),
        (integers(2, 50), [Sum("odd", {0: 2, 1: 4}, 37, 37)], "odd: .* no whole numbers or steps"),
        (integers(2, 5), [total(2, 2.0000001, 2.9)], "total: .* no whole numbers or steps"),
        (
            box([(0, 1)] * 2),
            [total(2, high=1, name="a"), total(1, high=0.9, name="b"), total(2, low=1 + 1e-8)],
            "total: cannot be met together with a,[^b]*by",
        ),
    ],
)
def test_a_sum_that_cannot_be_met_is_refused(parameters, sums, message):
    with pytest.raises(SpecError, match=f"^constraints.{message}"):
        Space.of(parameters, sums)


def test_a_sum_that_leaves_one_point_leaves_no_coordinate():
    space = Space.of([*box([(0, 0.1), (0, 0.2)]), *integers(1, 3)], [total(3, low=3.3)])
    assert (space.dimension, space.size) == (0, 1)
    assert space.values_at(np.empty(0)) == pytest.approx([0.1, 0.2, 3], abs=1e-14)


def test_a_point_from_outside_is_told_what_it_breaks():
    problem = Problem(box([(0, 1)] * 3), sums=[total(3, 1, 1), total(1, high=0.5, name="first")])
    assert problem.broken_sums([0.7, 0.2, 0.1]) == {"first": pytest.approx(0.2)}
    assert problem.broken_sums([0.3333333333] * 3) == {}
    assert list(problem.broken_sums([0.3333333333] * 3, to_try=True)) == ["total"]
    assert problem.broken_sums([0.1, 0.2, 0.7], to_try=True) == {}
