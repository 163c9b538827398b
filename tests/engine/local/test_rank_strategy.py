import math

import numpy as np
import pytest

from manypeaks.engine.local.rank_strategy import RankStrategy, fit_quadratic, rank_scores


def trained(loss, generations):
    strategy, rng = RankStrategy.around(np.zeros(3), 1e-3), np.random.default_rng(0)
    for _ in range(generations):
        samples = strategy.draw(strategy.rates.generation, rng)
        strategy.update(samples, loss(strategy.mean + samples @ strategy.root), 0.0)
    return strategy


def test_the_regression_recovers_a_quadratic():
    samples = np.random.default_rng(0).standard_normal((40, 3))
    slope, curvature = np.array([1.0, -2, 0.5]), np.array([[2.0, 1, 0], [1, -1, 0.5], [0, 0.5, 3]])
    scores = 7 + samples @ slope + ((samples @ curvature) * samples).sum(axis=1)
    fitted = fit_quadratic(samples, scores, np.full(40, 1e-8))
    assert fitted[0] == pytest.approx(slope, abs=1e-4)
    assert fitted[1] == pytest.approx(curvature, abs=1e-4)


def test_scores_follow_the_ranks_alone_and_ties_share_one():
    scores, _ = rank_scores(np.array([2.0, math.inf, -5, 2]))
    assert scores[2] < scores[0] == scores[3] < scores[1]
    assert (scores == rank_scores(np.array([1e-9, 3, 0, 1e-9]))[0]).all()


def test_it_becomes_thin_across_a_kink_and_stays_long_along_it():
    strategy = trained(lambda points: np.abs(points[:, 0]), 20)
    across, *along = strategy.stds()
    assert across < 1e-2 * min(along)
    assert strategy.root @ strategy.whitening == pytest.approx(np.eye(3), abs=1e-8)


def test_reshaping_leaves_each_sample_where_it_was():
    strategy = trained(lambda points: np.abs(points).sum(axis=1), 5)
    before = strategy.mean + strategy.samples @ strategy.root
    strategy.thicken(2.0)
    strategy.scale(1e4)
    strategy.contract(0.01)
    assert strategy.mean + strategy.samples @ strategy.root == pytest.approx(before, abs=1e-12)


def test_a_reflection_mirrors_each_sample():
    strategy = trained(lambda points: np.abs(points).sum(axis=1), 5)
    before = strategy.mean + strategy.samples @ strategy.root
    strategy.reflect(np.array([-2 * strategy.mean[0], 0, 0]))
    assert strategy.mean + strategy.samples @ strategy.root == pytest.approx(before * [-1, 1, 1])
    assert strategy.root @ strategy.whitening == pytest.approx(np.eye(3), abs=1e-8)


def test_it_knows_which_way_is_away_from_failures():
    strategy = trained(lambda points: np.where(points[:, 1] > 0, math.inf, -points[:, 1]), 10)
    direction = strategy.away_from_worst()
    assert direction[1] < -0.9 * np.linalg.norm(direction)
