"""Model steps on periodic coordinates."""

import numpy as np
import pytest

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import CmsaState
from manypeaks.engine.local.surrogate import LocalSurrogate

ANGLE = Parameter("x", 0, 1, periodic=True)


def model_step(space, centre, sigma, f):
    """Return the step that is planned from `centre`, where `f` takes the move from there."""
    centre = np.array(centre)
    points = space.snap(centre + np.random.default_rng(0).normal(0, sigma, (30, len(centre))))
    surrogate = LocalSurrogate.empty(len(centre))
    surrogate.remember([Evaluated(point, f(space.offsets(point, centre))) for point in points])
    cmsa = CmsaState(centre, sigma, np.eye(len(centre)), [])
    return surrogate.propose(space, cmsa, Evaluated(centre, f(0 * centre))).model_step


def slanted(move):
    return (move[0] - move[1]) ** 2 + (move[1] - 0.04) ** 2


def test_a_step_to_a_level_beyond_the_seam_adjusts_the_reals_to_that_level():
    space = Space.of([Parameter("x", 0, 1, periodic=True, step=0.025), Parameter("y", 0, 1)])
    step = model_step(space, [0.975, 0.5], 0.03, slanted)
    assert step.point == pytest.approx([0.025, 0.545], abs=1e-4)


def test_a_step_crosses_the_seam_while_a_bound_holds_another_coordinate():
    step = model_step(Space.of([ANGLE, Parameter("y", 0, 1)]), [0.99, 0.98], 0.03, slanted)
    assert step.point == pytest.approx([0.01, 1], abs=1e-4)
    assert step.gain == pytest.approx(0.04**2 - 0.02**2, rel=0.01)


def test_a_step_of_most_of_a_period_is_not_taken_for_a_short_step_uphill():
    step = model_step(Space.of([ANGLE]), [0.5], 0.35, lambda move: -move[0])
    assert step.gain > 0.5
    assert step.length > 2
    assert 0 <= step.point[0] < 1
