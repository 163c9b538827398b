"""How `find_optima` reads `periodic`, `window` and `noise`."""

import numpy as np
import pytest

from manypeaks.engine import find_optima


def visited(periodic):
    points = []

    def f(x):
        points.append(x.tolist())
        return -np.cos(x).sum()

    find_optima(f, iter([(0, 2 * np.pi)] * 3), 150, seed=0, periodic=periodic)
    return points


@pytest.mark.parametrize("periodic", [{0, 2}, range(0, 3, 2), np.array([2, 0]), (0, 2, 2)])
def test_any_iterable_of_positions_will_do(periodic):
    assert visited(periodic) == visited(iter([0, 2])) != visited([])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periodic": 0}, "periodic: must list positions in bounds"),
        ({"periodic": True}, "periodic: must list positions in bounds"),
        ({"periodic": "01"}, "periodic: must list positions in bounds"),
        ({"periodic": [True, False]}, "periodic: .* not true or false"),
        ({"periodic": np.array([True, False])}, "periodic: .* not true or false"),
        ({"periodic": [2]}, "periodic: .* from 0 to 1, not 2"),
        ({"periodic": [-1]}, "periodic: .* from 0 to 1, not -1"),
        ({"periodic": [0.5]}, "periodic: .* not 0.5"),
        ({"window": -1}, "window: must be a finite number"),
        ({"noise": float("nan")}, "noise: must be a finite number"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_trial(arguments, message):
    with pytest.raises(ValueError, match=message):
        find_optima(pytest.fail, [(0, 1)] * 2, **arguments)
