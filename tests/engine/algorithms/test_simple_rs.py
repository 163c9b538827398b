"""The rules of `simple-rs-cmsa-es` that its publication states, and what a study adds to them."""

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.simple_rs.algorithm import Centres, SimpleRs
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from tests.support.problems import (
    HIMMELBLAU_BOUNDS,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
)

NAME = "simple-rs-cmsa-es"
LINE = Space.of([Parameter("x", 0, 1)])


def at(x, loss):
    return Evaluated(np.array([x]), loss)


def searching(tolerance=None, balls=()):
    """Return the method with one centre, at 0.5 with a loss of 1, and balls that are worse."""
    method = SimpleRs.start(LINE, np.random.default_rng(0), tolerance, {})
    method.archive_update.calibrate(LINE, np.array([1.0, 1000.0]))
    method.centres = Centres(np.array([[0.5]]), np.array([1.0]))
    for x, radius in balls:
        method.balls.add(LINE, at(x, 5.0), radius)
    return method


def generation(method, loss):
    proposals = method.propose(LINE, 1)
    for each in proposals:
        method.observe(LINE, each.key, loss, False)
    return [each.point.item() for each in proposals]


def test_each_optimum_is_found_once():
    result = find_optima(lambda x: himmelblau(*x), HIMMELBLAU_BOUNDS, 6000, 0, algorithm=NAME)
    assert_each_once([each.x for each in result.optima], HIMMELBLAU_OPTIMA, within=1e-3)
    assert result.local_optima == []


def test_a_study_still_lists_local_optima():
    result = find_optima(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, [(-2, 2)], 4000, 0, algorithm=NAME
    )
    assert_each_once([each.x for each in result.optima], [(-1.03,)], within=0.01)
    assert_each_once([each.x for each in result.local_optima], [(0.967,)], within=0.01)


def test_no_child_lies_in_a_ball_even_of_a_worse_search():
    method = searching(balls=[(0.2, 0.2), (0.8, 0.2)])
    children = [x for _ in range(10) for x in generation(method, 2.0)]
    assert len(children) == 40
    assert all(0.4 <= x <= 0.6 for x in children)


def test_a_search_that_the_balls_enclose_ends_and_the_next_round_begins():
    method = searching(balls=[(0.0, 0.5), (1.0, 0.5)])
    assert len(method.propose(LINE, 1)) == 50
    assert not method.subpopulations


def test_a_search_whose_mean_enters_a_ball_ends_and_leaves_its_own():
    method = searching()
    best = generation(method, 0.0)[0]
    method.balls.add(LINE, Evaluated(method.subpopulations[1].cmsa.mean, 5.0), 1e-6)
    method.propose(LINE, 1)
    assert not method.subpopulations
    assert method.balls.radii.tolist() == pytest.approx([1e-6, abs(best - 0.5)])


def test_a_search_ends_when_its_covariance_is_singular():
    method = searching()
    generation(method, 0.0)
    method.subpopulations[1].cmsa.covariance[:] = 0
    method.propose(LINE, 1)
    assert not method.subpopulations
    assert method.archive_update.archive.losses.tolist() == [0.0]


@pytest.mark.parametrize(("tolerance", "running"), [(None, True), (1e-3, False)])
def test_any_gain_keeps_a_search_going_unless_a_tolerance_is_given(tolerance, running):
    method = searching(tolerance)
    # With two parents, a search may go 10 + 30/2 generations without a gain.
    for count in range(1, 26):
        generation(method, 1 - 1e-12 * count)
    assert bool(method.subpopulations) == running


def test_the_probes_of_a_hill_valley_test_are_evenly_spaced():
    method = searching()
    method.offer(LINE, at(0.2, 0.0), converged=True)
    method.offer(LINE, at(0.8, 0.0), converged=True)
    probes = generation(method, 0.0) + generation(method, 0.0)
    assert sorted(probes) == pytest.approx([0.3, 0.4, 0.5, 0.6, 0.7])
