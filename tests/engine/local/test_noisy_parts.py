"""The statistical parts of the response surface, each against data whose truth is known."""

import numpy as np
import pytest

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.noisy import regression
from manypeaks.engine.local.noisy.edge import find_edge
from manypeaks.engine.local.noisy.noise import LocalNoise, pure_error
from manypeaks.engine.local.noisy.polynomial import terms_for
from manypeaks.engine.local.noisy.race import LevelRace, neighbours


def sample(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-0.7, 0.7, (count, 2)), rng


@pytest.mark.parametrize("size", [1, 3, 8, 25])
def test_a_polynomial_has_the_gradient_of_its_differences(size):
    terms, rng = terms_for(size), np.random.default_rng(0)
    coefficients, move = rng.standard_normal(len(terms.factors)), rng.uniform(-1, 1, size)
    steps = 1e-6 * np.eye(size)
    differences = (terms.at(move + steps) - terms.at(move - steps)) @ coefficients / 2e-6
    assert terms.gradients(coefficients, move[None])[0] == pytest.approx(differences, abs=1e-6)


def test_a_cubic_term_does_not_pass_for_a_slope():
    moves, rng = sample(400)
    x, y = moves.T
    surface = regression.fit(moves, 4 * x**2 + y**2 + 5 * x**3 + 0.1 * rng.standard_normal(400))
    assert surface.gradients(np.zeros((1, 2)))[0] == pytest.approx([0, 0], abs=0.1)
    assert surface.hessian == pytest.approx(np.diag([8, 2]), abs=0.5)
    assert surface.scatter == pytest.approx(0.1, rel=0.15)


def test_the_standard_error_of_a_rise_is_calibrated():
    scores = []
    for seed in range(100):
        moves, rng = sample(60, seed)
        surface = regression.fit(moves, 4 * (moves**2).sum(axis=1) + rng.standard_normal(60))
        rises, root = surface.rises(np.array([[0.5, 0.0]]), np.zeros(2))
        scores.append((rises[0] - 1) / np.linalg.norm(root))
    assert 0.7 < np.std(scores) < 1.25


def test_noise_that_grows_with_the_loss_is_measured_at_the_bottom():
    moves, rng = sample(500)
    means = 1 + 10 * (moves**2).sum(axis=1)
    surface = regression.fit(moves, means * (1 + 0.1 * rng.standard_normal(500)))
    assert surface.scatter == pytest.approx(0.1, rel=0.45)
    assert surface.scatter * surface.relative_at(8.0) == pytest.approx(0.8, rel=0.3)


def test_pure_error_pools_the_repeats_alone():
    points, losses = np.array([[0.0], [0], [1], [1], [2]]), np.array([1.0, 3, 10, 12, 99])
    assert pure_error(points, losses, np.ones(5)) == pytest.approx((2**0.5, 2))


@pytest.mark.parametrize("ripple", [0, 5])
def test_repeats_tell_ripples_from_noise(ripple):
    moves, rng = sample(120)
    moves[:30] = 0
    losses = ripple * np.sin(200 * moves[:, 0]) + rng.standard_normal(120)
    noise = LocalNoise(100.0)
    noise.measure(regression.fit(moves, losses), moves, losses, 0.0)
    assert noise.misfit == bool(ripple)
    assert noise.deviation == pytest.approx(1, rel=0.4)


def test_an_edge_is_found_among_chance_failures():
    moves, rng = sample(300)
    edge = find_edge(moves, (moves[:, 0] > 0.2) | (rng.random(300) < 0.15))
    assert edge.inside(np.array([[0.5, 0.0]]))[0, 0] == pytest.approx(0.17, abs=0.05)


def test_chance_failures_alone_make_no_edge():
    moves, rng = sample(300)
    assert find_edge(moves, rng.random(300) < 0.3) is None


LEVELS = Space.of([Parameter("n", 0, 9, Kind.INTEGER), Parameter("c", 0, 2, Kind.CHOICE)])


def test_the_neighbours_are_the_adjacent_integers_and_all_other_choices():
    points = neighbours(LEVELS, LEVELS.point_at(np.array([9.0, 0])), np.ones(2, dtype=bool))
    assert LEVELS.values_at(np.array(points)).tolist() == [[8, 0], [9, 1], [9, 2]]


def test_a_race_spends_little_on_neighbours_that_are_far_worse():
    rng, origin = np.random.default_rng(0), LEVELS.point_at(np.array([5.0, 0]))
    race = LevelRace(origin, np.array([False, True]), 1.0, thorough=True)
    race.begin(LEVELS)
    spent = np.zeros(3)
    while not race.ended:
        points = race.next_round()
        choices = LEVELS.values_at(points)[:, 1].astype(int)
        spent += np.bincount(choices, minlength=3)
        losses = np.array([0.8, 20, 0])[choices] + rng.standard_normal(len(points))
        race.update(LEVELS, list(map(Evaluated, points, losses)))
    assert LEVELS.values_at(race.centre.point).tolist() == [5, 2]
    assert spent[1] == 2
