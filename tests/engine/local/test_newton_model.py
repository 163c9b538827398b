"""The quadratic model's steps, against values worked out by hand."""

import numpy as np
import pytest

from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.newton_model import NewtonModel
from tests.engine.driving import box

SQUARE = Space.of(box([(0, 1)] * 2))
CYLINDER = Space.of([Parameter("", 0, 1, periodic=True), Parameter("", 0, 1)])
CENTRE = np.array([0.5, 0.5])
COUPLED = np.array([[2.0, 1.0], [1.0, 4.0]])


def model_of(curvature, gradient=(0.2, -0.4)):
    return NewtonModel(np.ones(2), np.array(gradient), np.array(curvature, dtype=float))


def step_of(model, centre=CENTRE, radius=10.0, space=SQUARE):
    return model.step(space, np.array(centre), radius, least=1e-9, negligible=1e-12)


def measure(model, f, centre, curvature, last_move=None):
    stencil = model.stencil(SQUARE, centre, rise=1e-4, longest=1.0, curvature=curvature)
    for check in stencil.needs(SQUARE, centre, 0, 0):
        stencil.observe(check.slot, f(check.point) - f(centre))
    model.learn(stencil, last_move)


def test_the_first_guess_has_the_shape_of_the_covariance_of_the_reals():
    space = Space.of([*box([(0, 1)] * 2), Parameter("", 0, 9, Kind.INTEGER)])
    model = NewtonModel.of(space, np.array([[4.0, 1, 0], [1, 1, 0], [0, 0, 100]]))
    assert model.scales.tolist() == [1, 0.5]
    assert model.curvature == pytest.approx(np.array([[4, -2], [-2, 4]]) / 3)


def test_a_free_step_goes_to_the_minimum():
    step = step_of(model_of(COUPLED))
    assert step.move == pytest.approx([-1.2 / 7, 1 / 7])
    assert step.gain == pytest.approx(0.32 / 7)
    assert step.curvatures == pytest.approx([3 - 2**0.5, 3 + 2**0.5])
    assert not step.limited


def test_a_step_that_meets_a_bound_minimises_along_it():
    step = step_of(model_of(COUPLED), (0.04, 0.5))
    assert step.move == pytest.approx([-0.04, 0.11])
    assert (step.gain, step.limited) == (pytest.approx(0.0306), True)


def test_a_coordinate_on_a_bound_stays_there_only_if_its_slope_leads_out():
    step = step_of(model_of(COUPLED), (0, 0.5))
    assert step.move == pytest.approx([0, 0.1])
    assert (step.curvatures.tolist(), step.limited) == ([4], False)
    assert step_of(model_of(COUPLED), (1, 0.5)).move == pytest.approx([-1.2 / 7, 1 / 7])


def test_a_periodic_coordinate_has_no_bound():
    step = step_of(model_of(COUPLED), (0.04, 0.5), space=CYLINDER)
    assert step.move == pytest.approx([-1.2 / 7, 1 / 7])


def test_the_trust_radius_shortens_a_step():
    step = step_of(model_of(np.eye(2), (0.3, -0.4)), radius=0.1)
    length = np.linalg.norm(step.move)
    assert step.move / length == pytest.approx([-0.6, 0.8])
    assert 0.075 < length <= 0.1
    assert step.limited


def test_a_step_goes_downhill_where_the_curvature_is_negative():
    step = step_of(model_of(np.diag([-2, 4])))
    assert step.move == pytest.approx([-0.1, 0.1])
    assert step.curvatures.tolist() == [-2, 4]


def test_a_stencil_is_spaced_so_that_each_direction_rises_equally():
    stencil = model_of(np.diag([2, 200])).stencil(SQUARE, CENTRE, 1e-4, 1.0, curvature=False)
    assert np.abs(stencil.moves) == pytest.approx(np.diag([1e-2, 1e-3]))
    stencil = model_of(np.diag([0, 200])).stencil(SQUARE, CENTRE, 1e-4, 0.05, curvature=False)
    assert np.abs(stencil.moves) == pytest.approx(np.diag([0.05, 1e-3]))


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0, 0.5), (1, 1), (0.999, 0.001)])
def test_one_stencil_measures_a_quadratic_anywhere_in_the_box(centre):
    model, centre = model_of([[1, -0.5], [-0.5, 3]]), np.array(centre, dtype=float)
    measure(model, lambda x: x @ COUPLED @ x / 2, centre, curvature=True)
    assert model.curvature == pytest.approx(COUPLED)
    assert model.gradient == pytest.approx(COUPLED @ centre)


def test_an_update_makes_the_curvature_explain_the_change_in_the_gradient():
    model, move = model_of(np.eye(2), (0.0, 0.0)), np.array([0.1, 0.2])
    measure(model, lambda x: (x - CENTRE) @ COUPLED @ (x - CENTRE) / 2, CENTRE + move, False, move)
    assert model.gradient == pytest.approx([0.4, 0.9], abs=0.03)
    assert model.curvature @ move == pytest.approx(model.gradient)
    assert model.curvature == pytest.approx(model.curvature.T)
