"""CMSA-ES against values worked out from its equations.

With μ parents of λ children, ranked from i = 1:

    w_i = (ln(μ + 1) − ln i) / Σ_j (ln(μ + 1) − ln j)
    m'  = Σ w_i x_i
    σ'  = σ · Π σ_i^w_i / (Π σ_k)^(1/n), where k runs over the n children and elites
    C'  = (1 − 1/τ_c) C + (1/τ_c) Σ w_i z_i z_iᵀ, with τ_c = 1 + D (D + 1) Σ w_i² / 2
"""

import math

import numpy as np
import pytest

from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.cmsa import Child, CmsaState, adapt_covariance, rank_weights

SQUARE = Space.of([Parameter("x", 0, 1), Parameter("y", 0, 1)])
# For two parents: ln 3 / ln 4.5 and ln 1.5 / ln 4.5. Then τ_c = 1 + 3 (W1² + W2²) = 2.818568.
W1, W2 = 0.7304227, 0.2695773


def child(direction, sigma, loss):
    return Child(0.5 + sigma * np.array(direction), np.array(direction, float), sigma, loss)


def four_children():
    return [
        child([-1, 0], 0.01, loss=3.0),
        child([0, -2], 0.01, loss=2.0),
        child([1, 1], 0.04, loss=1.0),
        child([2, 0], 0.04, loss=4.0),
    ]


def state(sigma=0.02, elites=(), **switches):
    return CmsaState(np.array([0.5, 0.5]), sigma, np.eye(2), list(elites), **switches)


@pytest.mark.parametrize(
    "weights",
    [[1.0], [W1, W2], [0.5856451, 0.2928226, 0.1215323]],
    ids=len,
)
def test_rank_weights(weights):
    assert rank_weights(len(weights)) == pytest.approx(weights, abs=1e-7)


def test_one_generation():
    cmsa, children = state(), four_children()
    cmsa.select(SQUARE, children)
    # W1 (0.54, 0.54) + W2 (0.5, 0.48)
    assert cmsa.mean == pytest.approx([0.5292169, 0.5238254], abs=1e-7)
    # 0.02 · 0.04^W1 · 0.01^W2 / 0.02
    assert cmsa.sigma == pytest.approx(0.0275270, abs=1e-7)
    # I + ([[W1, W1], [W1, W1 + 4 W2]] − I) / τ_c
    expected = [[0.9043567, 0.2591467], [0.2591467, 1.2869300]]
    assert cmsa.covariance == pytest.approx(np.array(expected), abs=1e-6)
    assert cmsa.elites == [children[2]]


def test_an_elite_competes_with_the_children():
    elite = child([0, 0], 0.02, loss=0.0)
    cmsa = state(elites=[elite])
    cmsa.select(SQUARE, four_children())
    # W1 (0.5, 0.5) + W2 (0.54, 0.54), and 0.02 · 0.02^W1 · 0.04^W2 / 0.02
    assert cmsa.mean == pytest.approx([0.5107831, 0.5107831], abs=1e-7)
    assert cmsa.sigma == pytest.approx(0.0241091, abs=1e-7)
    assert cmsa.elites == [elite]


def test_a_failed_child_is_never_a_parent():
    cmsa, children = state(), four_children()
    for each in children[1:]:
        each.loss = math.inf
    cmsa.select(SQUARE, children)
    assert cmsa.mean == pytest.approx([0.49, 0.5])
    assert cmsa.sigma == pytest.approx(0.01)
    # One parent has τ_c = 4.
    assert cmsa.covariance == pytest.approx(np.diag([1, 0.75]))


def test_the_covariance_forgets_more_slowly_with_more_parameters():
    # D = 3 and two equal weights give τ_c = 1 + 12 · 0.5 / 2 = 4.
    directions = np.array([[2.0, 0, 2], [0, 4, 0]])
    blended = adapt_covariance(np.diag([4.0, 4, 8]), directions, np.array([0.5, 0.5]))
    assert blended == pytest.approx(np.array([[3.5, 0, 0.5], [0, 5, 0], [0.5, 0, 6.5]]))


def test_sigma_is_capped_so_that_no_coordinate_spreads_past_two_fifths_of_the_box():
    cmsa = state(sigma=0.35)
    cmsa.select(SQUARE, four_children())
    assert cmsa.sigma == pytest.approx(0.4 / math.sqrt(1.2869300), abs=1e-6)


def test_the_covariance_can_be_held():
    cmsa = state(adapts=False)
    cmsa.select(SQUARE, four_children())
    assert cmsa.covariance.tolist() == [[1, 0], [0, 1]]


def test_children_have_log_normal_step_sizes_and_directions_of_the_covariance():
    cmsa = state(sigma=0.001)
    cmsa.covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    children = cmsa.sample(SQUARE, 40_000, np.random.default_rng(0))
    sigmas = np.array([each.sigma for each in children])
    directions = np.array([each.direction for each in children])
    points = np.array([each.point for each in children])
    assert np.allclose(points, 0.5 + sigmas[:, None] * directions, rtol=0, atol=1e-15)
    assert np.log(sigmas / 0.001).mean() == pytest.approx(0, abs=0.01)
    assert np.log(sigmas).std() == pytest.approx(0.6 / math.sqrt(2), rel=0.02)
    assert np.cov(directions.T) == pytest.approx(cmsa.covariance, rel=0.03)


def test_the_unguarded_update_has_no_cap_and_no_ridge():
    capped, bare = state(sigma=0.39), state(sigma=0.39)
    capped.select(SQUARE, four_children())
    bare.select_unguarded(SQUARE, four_children(), elites=2)
    assert capped.max_std() == pytest.approx(0.4)
    assert bare.sigma == pytest.approx(0.39 * 0.0275270 / 0.02, abs=1e-5)
    assert (bare.covariance.diagonal() < capped.covariance.diagonal()).all()
    assert [each.loss for each in bare.elites] == [1.0, 2.0]
