"""Finite differences on a quadratic, for which they are exact."""

import math

import numpy as np
import pytest

from manypeaks.engine.core.space import Space
from manypeaks.engine.local.stencil import Stencil
from tests.engine.driving import box

SQUARE = Space.of(box([(0, 1)] * 2))
CENTRE = np.array([0.5, 0.5])


def rise(point):
    """The gradient at the centre is (3, -2), and the curvature is [[4, 1], [1, 6]]."""
    x, y = point - CENTRE
    return 3 * x - 2 * y + 2 * x * x + x * y + 3 * y * y


def stencil_of(one_sided=(False, False), curvature=True):
    return Stencil.of(np.diag([0.1, 0.05]), np.array(one_sided), curvature)


def answer(stencil, checks):
    for check in checks:
        stencil.observe(check.slot, rise(check.point))


def moves(checks):
    return np.round([check.point - CENTRE for check in checks], 9).tolist()


def assert_exact(stencil):
    assert stencil.complete
    curvature = stencil.curvature()
    assert curvature == pytest.approx(np.array([[0.04, 0.005], [0.005, 0.015]]))
    assert stencil.slopes(curvature.diagonal()) == pytest.approx([0.3, -0.1])


def test_five_trials_measure_a_quadratic_in_two_dimensions():
    checks = (stencil := stencil_of()).needs(SQUARE, CENTRE, 0, 0)
    assert moves(checks) == [[0.1, 0], [0, 0.05], [-0.1, 0], [0, -0.05], [0.1, 0.05]]
    answer(stencil, reversed(checks))
    assert_exact(stencil)


def test_a_direction_that_leads_away_from_a_bound_is_never_reversed():
    checks = (stencil := stencil_of(one_sided=(True, False))).needs(SQUARE, CENTRE, 0, 0)
    assert moves(checks)[2] == [0.19, 0]
    stencil.observe(checks[0].slot, math.inf)
    answer(stencil, checks[1:])
    checks = stencil.needs(SQUARE, CENTRE, 0, 0)
    assert moves(checks) == [[0.08, 0]]
    answer(stencil, checks)
    assert_exact(stencil)


def test_forward_differences_are_corrected_by_a_known_curvature():
    stencil = stencil_of(curvature=False)
    answer(stencil, checks := stencil.needs(SQUARE, CENTRE, 0, 0))
    assert len(checks) == 2
    assert stencil.slopes(np.zeros(2)) == pytest.approx([0.32, -0.0925])
    assert stencil.slopes(np.array([0.04, 0.015])) == pytest.approx([0.3, -0.1])


@pytest.mark.parametrize("slot", range(5))
def test_a_failed_trial_is_replaced_on_the_other_side(slot):
    checks = (stencil := stencil_of()).needs(SQUARE, CENTRE, 0, 0)
    failed = checks.pop(slot)
    stencil.observe(failed.slot, math.inf)
    [again] = stencil.needs(SQUARE, CENTRE, 0, outstanding=4)
    assert again.point - CENTRE == pytest.approx(-0.8 * (failed.point - CENTRE))
    answer(stencil, [*checks, again])
    assert_exact(stencil)


@pytest.mark.parametrize("late_first", [True, False])
def test_an_overdue_trial_is_replaced_and_the_first_result_counts(late_first):
    late, *others = (stencil := stencil_of()).needs(SQUARE, CENTRE, 0, 0)
    answer(stencil, others)
    assert stencil.needs(SQUARE, CENTRE, 0, outstanding=1) == []
    [again] = stencil.needs(SQUARE, CENTRE, 0, outstanding=0)
    first, second = (late, again) if late_first else (again, late)
    answer(stencil, [first])
    stencil.observe(second.slot, 1e9)
    assert_exact(stencil)


def test_it_is_given_up_after_four_failures_in_five_slots():
    stencil, verdicts = stencil_of(), []
    for check in stencil.needs(SQUARE, CENTRE, 0, 0):
        stencil.observe(check.slot, math.inf)
        verdicts.append(stencil.failed)
    assert verdicts == [False, False, False, True, True]
