import math

import numpy as np

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.direct_search import DirectSearch


def test_it_follows_the_edge_of_a_failing_disc_to_the_minimum():
    def loss(point):
        x, y = space.values_at(point)
        return math.inf if x * x + y * y < 1 else (x - 0.3) ** 2 + y * y

    space, rng = Space.of([Parameter("x", -2, 2), Parameter("y", -2, 2)]), np.random.default_rng(1)
    point = space.point_at(np.array([0.0, 1.0]))
    search = DirectSearch.start(space, Evaluated(point, loss(point)), 1e-12, np.eye(2), 0.0)
    while not search.accuracy:
        for check in search.needs(space, rng, 0):
            check.loss = loss(check.point)
            search.observe(space, check)
    assert 0 <= search.best.loss - 0.49 < search.accuracy.precision < 1e-6
