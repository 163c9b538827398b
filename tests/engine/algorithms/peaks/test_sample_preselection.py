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
