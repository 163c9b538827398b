"""Parameters with a step or a period, and the mapping between their values and points."""

import json
import math
from decimal import Decimal

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Kind, Parameter, SpecError
from manypeaks.engine.core.space import Space


def every_value(parameter):
    space = Space.of([parameter])
    points = (space.low + np.arange(space.size)[:, None]) / space.width
    return space.values_at(points)[:, 0].tolist()


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Parameter("x", 8, 9.8, step=0.1), [tenths / 10 for tenths in range(80, 99)]),
        (Parameter("x", -0.3, 0.3, step=0.1), [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        (Parameter("x", 1, 2.4, step=0.5), [1, 1.5, 2]),
        (Parameter("x", 0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Parameter("x", 0, 0.9, step=0.1 + 0.2), [0, 0.3, 0.6, 0.9]),
        (Parameter("x", 1e-30, 3e-30, step=1e-30), [1e-30, 2e-30, 3e-30]),
        (Parameter("x", 1e300, 3e300, step=1e300), [1e300, 2e300, 3e300]),
        (Parameter("x", 5, 40, Kind.INTEGER, step=10), [5, 15, 25, 35]),
        (Parameter("x", 0, 10**15 - 1, Kind.INTEGER, step=5 * 10**14), [0, 5e14]),
        (Parameter("x", 0, 360, periodic=True, step=30), list(range(0, 360, 30))),
        (Parameter("x", -180, 180, Kind.INTEGER, True, 90), [-180, -90, 0, 90]),
        (Parameter("x", 0, 24, Kind.INTEGER, periodic=True), list(range(24))),
        (Parameter("x", 1, 13, Kind.INTEGER, periodic=True), list(range(1, 13))),
    ],
)
def test_a_discrete_parameter_has_exactly_its_values(parameter, values):
    assert every_value(parameter) == values
    assert parameter.levels == len(values)


def test_a_step_that_is_no_decimal_can_divide_a_period():
    values = every_value(Parameter("x", 0, math.tau, periodic=True, step=math.pi / 6))
    assert values == pytest.approx([turn * math.pi / 6 for turn in range(12)], abs=1e-15)


def test_every_stepped_value_is_the_float_nearest_its_decimal_and_maps_back_to_its_point():
    rng = np.random.default_rng(0)
    for _ in range(200):
        low, step = (
            Decimal(int(rng.integers(least, 1000))).scaleb(int(rng.integers(-5, 3)))
            for least in (-1000, 1)
        )
        decimals = [low + level * step for level in range(rng.integers(2, 60))]
        parameter = Parameter("x", float(low), float(decimals[-1]), step=float(step))
        assert every_value(parameter) == list(map(float, decimals))
        space = Space.of([parameter])
        points = space.uniform(20, rng)
        assert space.point_at(space.values_at(points)).tobytes() == points.tobytes()


def test_a_value_between_steps_stands_for_the_nearest_one():
    space = Space.of([Parameter("x", 1, 2.4, step=0.5)])
    values = np.array([[1.5000000002], [1.2], [2.4]])
    assert space.values_at(space.canonical(values))[:, 0].tolist() == [1.5, 1, 2]


@pytest.mark.parametrize(
    ("parameter", "same"),
    [
        (Parameter("x", -180, 180, periodic=True), [-180, 180, 540, -900]),
        (Parameter("x", 0, 360, periodic=True), [12.5, 372.5, -347.5]),
        (Parameter("x", 0, 360, periodic=True, step=30), [0, 360, 359, -720]),
        (Parameter("x", 0.1, 0.7, periodic=True, step=0.2), [0.3, 0.9, -0.3]),
        (Parameter("x", 1, 13, Kind.INTEGER, periodic=True), [12, 0, 24]),
    ],
)
def test_values_whole_periods_apart_are_one_point(parameter, same):
    space = Space.of([Parameter("fixed", 3, 3), parameter])
    values = np.array([[3, each] for each in same], dtype=float)
    for points in (space.canonical(values), space.point_at(values)):
        assert len({point.tobytes() for point in points}) == 1
        assert space.values_at(points[-1]).tolist() == pytest.approx([3, same[0]])
    assert values[:, 1].tolist() == same


def test_a_periodic_value_is_never_high():
    rng = np.random.default_rng(1)
    for low, width in zip(rng.normal(0, 100, 300), rng.lognormal(0, 3, 300), strict=True):
        space = Space.of([Parameter("x", low, low + width, periodic=True)])
        ends = np.array([space.lower, space.upper])
        points = np.concatenate([ends, np.nextafter(ends, -np.inf), np.nextafter(ends, np.inf)])
        values = space.values_at(np.concatenate([points, space.snap(points)]))
        assert ((low <= values) & (values < low + width)).all()


def test_equal_bounds_fix_a_parameter_with_a_step_or_a_period():
    space = Space.of([Parameter("x", 2, 2, step=0.5), Parameter("y", 3, 3, periodic=True)])
    assert space.values_at(np.empty(0)).tolist() == [2, 3]
    assert not space.has_periods


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"step": 0}, "step must be a finite number above 0, not 0"),
        ({"step": -1}, "above 0, not -1"),
        ({"step": math.nan}, "above 0, not nan"),
        ({"step": math.inf}, "above 0, not inf"),
        ({"step": "1"}, "above 0, not '1'"),
        ({"step": True}, "above 0, not True"),
        ({"step": 9.5}, "larger than the range from 1 to 10"),
        ({"step": 1e-15}, "too small for a 64-bit float"),
        ({"step": 0.5, "kind": Kind.INTEGER}, "must be a whole number, not 0.5"),
        ({"step": 1, "kind": Kind.LOG}, "a log scale cannot have a step"),
        ({"step": 1, "kind": Kind.CHOICE}, "a choice or a boolean cannot have a step"),
        ({"periodic": True, "kind": Kind.LOG}, "a log scale cannot be periodic"),
        ({"periodic": True, "kind": Kind.CHOICE}, "a choice or a boolean cannot be periodic"),
        ({"periodic": "yes"}, "periodic must be true or false, not 'yes'"),
        ({"periodic": True, "step": 2}, r"step \(2\) must divide the range"),
        ({"periodic": True, "step": 9}, "only one value"),
    ],
)
def test_a_wrong_step_or_period_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(SpecError, match=f"^twist: .*{cause}"):
        Parameter("twist", 1, 10, **arguments)


def test_a_space_saves_steps_and_periods_only_if_it_has_them():
    plain = [Parameter("x", 0, 1), Parameter("n", 0, 9, Kind.INTEGER)]
    saved = json.loads(codec.encode(Space.of(plain))["state"])["Space"]
    assert not {"periodic", "steps"} & saved.keys()

    space = Space.of([*plain, Parameter("a", 0, 1, periodic=True), Parameter("s", 8, 9, step=0.1)])
    restored = codec.decode(codec.encode(space), Space)
    points = 3 * space.uniform(50, np.random.default_rng(2))
    assert restored.periodic_mask.tolist() == [False, False, True, False]
    assert np.array_equal(restored.values_at(points), space.values_at(points))
