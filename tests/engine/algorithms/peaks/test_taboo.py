"""Taboo regions keep the children of a niche away from better optima."""

import numpy as np
import pytest

from manypeaks.engine.algorithms.peaks import taboo
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.start import PROMISING, Start

SQUARE = Space.of([Parameter("x", -6, 6), Parameter("y", -6, 6)])


@pytest.mark.parametrize(("loss", "repels"), [(0.0, True), (2.0, False)])
def test_only_a_better_optimum_repels_and_in_the_niches_own_metric(loss, repels):
    niche = Niche.at(Start(PROMISING, np.zeros(2), 1.0, 0.01), 6)
    niche.cmsa.covariance = np.diag([25.0, 1.0])
    archive = Archive.empty(2)
    archive.add(SQUARE, 1, Evaluated(np.zeros(2), loss), 0.1)
    allowed = taboo.outside(SQUARE, niche, archive, [], 0.0)
    children = niche.cmsa.sample(SQUARE, 2000, np.random.default_rng(0), allowed)
    points = np.array([child.point for child in children])
    inside = np.mean(np.linalg.norm(points / [0.05, 0.01], axis=1) < 0.99)
    assert inside == 0 if repels else inside > 0.3
    assert np.linalg.norm(points, axis=1).min() < 0.02


def test_a_region_half_a_period_away_repels_on_both_its_sides():
    circle = Space.of([Parameter("x", 0, 1, periodic=True)])
    niche = Niche.at(Start(PROMISING, np.array([0.5]), 1.0, 0.2), 6)
    archive = Archive.empty(1)
    archive.add(circle, 1, Evaluated(np.array([0.01]), 0.0), 0.1)
    allowed = taboo.outside(circle, niche, archive, [], 0.0)
    children = np.array([[0.1], [0.9], [0.3], [0.7]])
    assert allowed(children, 0).tolist() == [False, False, True, True]
