"""One-class preselection draws half of the sample where trials work."""

import math

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks.sample import Sample
from manypeaks.engine.algorithms.peaks.sample_preselection import SamplePreselection
from manypeaks.engine.algorithms.peaks.settings import Settings
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.ranking import INFEASIBLE
from manypeaks.engine.core.space import Space

SQUARE = Space.of([Parameter("x", 0, 1), Parameter("y", 0, 1)])
CUBE = Space.of([Parameter(key, 0, 1) for key in "wxyz"])


def share_near(f, settings, count=400):
    """Return the share of a sample of `f` that lies in a ball with 2% of the volume."""
    rng, sample, archive = np.random.default_rng(0), Sample.empty(4, 0), Archive.empty(4)
    for _ in range(count):
        sample.summarise(CUBE)
        sample.preselect(CUBE, archive, settings)
        [point] = sample.draw(CUBE, 1, rng)
        sample.add(Evaluated(point, f(float(np.linalg.norm(point - 0.4)))))
    return np.mean(np.linalg.norm(sample.points - 0.4, axis=1) < 0.25)


@pytest.mark.parametrize("outside", [math.inf, 1e9, 2 * INFEASIBLE])
def test_the_sample_gathers_where_trials_neither_fail_nor_get_a_constant_penalty(outside):
    assert 0.15 < share_near(lambda r: r if r < 0.25 else outside, Settings(8)) < 0.55


@pytest.mark.parametrize(
    ("f", "option"),
    [(lambda r: r, None), (lambda r: max(r, 0.7), None), (lambda r: r + 1e9 * (r > 0.25), "none")],
)
def test_otherwise_it_stays_even(f, option):
    assert share_near(f, Settings(8, option)) < 0.035


def test_on_request_it_gathers_around_the_best_points():
    assert share_near(lambda r: r, Settings(8, "one-class")) > 0.06


def learned(space, points, good):
    preselection = SamplePreselection()
    preselection.learn(space, points, np.where(good, 0.0, math.inf), good)
    return codec.decode(codec.encode(preselection), SamplePreselection)


def test_one_good_point_is_enough_and_half_of_the_sample_stays_even():
    rng = np.random.default_rng(0)
    points = SQUARE.uniform(400, rng)
    preselected = learned(SQUARE, points, np.arange(400) == 0).draw(SQUARE, 100, rng)
    assert 30 < len(preselected) < 70
    assert (SQUARE.distances_to(preselected, points[0]) < 0.1).all()


def test_two_distant_regions_both_get_points_and_the_gap_gets_none():
    rng = np.random.default_rng(0)
    points = SQUARE.uniform(600, rng)
    gaps = np.array([SQUARE.distances_to(points, np.full(2, each)) for each in (0.2, 0.8)])
    inside = learned(SQUARE, points, gaps.min(axis=0) < 0.1).inside(SQUARE, 100, rng)
    near = [(SQUARE.distances_to(inside, np.full(2, each)) < 0.2).sum() for each in (0.2, 0.8)]
    assert sum(near) == 100
    assert min(near) > 20


def test_good_points_in_the_four_corners_of_a_torus_are_one_region():
    torus = Space.of([Parameter(key, 0, 1, periodic=True) for key in "xy"])
    rng = np.random.default_rng(0)
    points = torus.uniform(400, rng)
    good = torus.distances_to(points, np.zeros(2)) < 0.15
    inside = learned(torus, points, good).inside(torus, 100, rng)
    assert (torus.distances_to(inside, np.zeros(2)) < 0.3).all()
    assert len({tuple(corner) for corner in inside > 0.5}) == 4
