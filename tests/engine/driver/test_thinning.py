"""Outside results are thinned to the best of each cell."""

import numpy as np
import pytest

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.thinning import best_of_each_cell


@pytest.mark.parametrize(("periodic", "kept"), [(False, [2, 1, 3]), (True, [1, 3])])
def test_a_crowd_on_the_seam_is_one_cell(periodic, kept):
    space = Space.of([Parameter("x", 0, 1, periodic=periodic)])
    results = [Evaluated(np.array([x]), loss) for x, loss in [(0.001, 2), (0.999, 1), (0.5, 3)]]
    assert [each.loss for each in best_of_each_cell(space, results)] == kept
