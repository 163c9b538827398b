"""A taboo descent leads out of a known basin, towards one that is not known."""

import math

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.basin_model import BasinModel
from manypeaks.engine.local.start import UNEXPLAINED, Start
from manypeaks.engine.local.taboo_descent import KnownBasins, TabooDescent
from tests.conftest import no_warnings
from tests.engine.driving import box

pytestmark = no_warnings

SPACE = Space.of(box([(0, 1)] * 5))
WIDE, NARROW = np.full(5, 0.4), np.array([0.8, 0.2, 0.7, 0.3, 0.8])
START = np.array([0.3, 0.5, 0.5, 0.3, 0.45])


def bowl(x):
    return float((x - WIDE) @ (x - WIDE))


def two_wells(x):
    return 1 / (1 / bowl(x) + 1 / (9 * (x - NARROW) @ (x - NARROW)))


def known_basins(f):
    known = KnownBasins([Evaluated(WIDE, 0.0)], [BasinModel(np.eye(5), 2, np.zeros(5))], 0.0)
    points = SPACE.uniform(30, np.random.default_rng(0))
    known.fit(SPACE, points, np.array([f(x) for x in points]))
    return known


def descend(f):
    descent = TabooDescent.start(SPACE, Start(UNEXPLAINED, START, f(START), 0.1), known_basins(f))
    while not descent.done:
        descent = codec.decode(codec.encode(descent), TabooDescent)
        for check in descent.needs(SPACE, np.random.default_rng(0), 0):
            check.loss = f(check.point)
            descent.observe(SPACE, check)
    return descent


def test_it_climbs_out_of_a_wide_basin_into_a_narrow_one():
    descent = descend(two_wells)
    assert descent.promising
    assert SPACE.distance(descent.best.point, NARROW) < 0.15
    assert descent.best.loss == two_wells(descent.best.point)


def test_it_ends_at_once_if_the_known_basin_explains_everything():
    descent = descend(bowl)
    assert not descent.promising
    assert len(descent.results) <= 7


def test_it_ends_among_failures():
    descent = descend(lambda x: bowl(x) if SPACE.distance(x, START) < 1e-3 else math.inf)
    assert not descent.promising


def test_a_basin_that_levels_off_is_predicted_far_from_its_bottom():
    def saturating(x):
        return bowl(x) / (1 + bowl(x) / 0.05)

    known, x = known_basins(saturating), np.full(5, 0.7)
    assert known.quotient(SPACE, Evaluated(x, saturating(x))) == pytest.approx(1, abs=0.3)


def test_it_does_not_start_at_a_known_optimum():
    assert not TabooDescent.start(SPACE, Start(UNEXPLAINED, WIDE, 0.0, 0.1), known_basins(bowl))
