"""One-class preselection of the sample is used only where it pays."""

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks.sample_preselection import SamplePreselection
from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space

SQUARE = Space.of([Parameter("x", -6, 6), Parameter("y", -6, 6)])


@pytest.mark.parametrize("clustered", [True, False])
def test_preselection_is_used_only_once_new_points_bear_it_out(clustered):
    rng, preselection = np.random.default_rng(0), SamplePreselection()
    points = SQUARE.uniform(400, rng)
    losses = np.linalg.norm(points - 0.2, axis=1) if clustered else rng.random(400)
    preselection.learn(points[:200], losses[:200], 200)
    assert len(preselection.draw(SQUARE, 100, rng)) == 0
    preselection.learn(points, losses, 200)
    preselected = codec.decode(codec.encode(preselection), SamplePreselection).draw(
        SQUARE, 100, rng
    )
    assert 30 < len(preselected) < 70 if clustered else len(preselected) == 0
    assert (np.linalg.norm(preselected - 0.2, axis=1) < 0.3).all()


def test_good_points_in_the_four_corners_of_a_torus_are_one_region():
    torus = Space.of([Parameter(key, 0, 1, periodic=True) for key in "xy"])
    rng, preselection = np.random.default_rng(0), SamplePreselection()
    points = torus.uniform(400, rng)
    losses = torus.distances_to(points, np.zeros(2))
    preselection.learn(points[:200], losses[:200], 200, torus.periodic)
    preselection.learn(points, losses, 200, torus.periodic)
    preselected = preselection.draw(torus, 100, rng)
    assert len(preselected) > 30
    assert (torus.distances_to(preselected, np.zeros(2)) < 0.3).all()
