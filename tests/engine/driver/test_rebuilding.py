"""A search that is rebuilt without a withdrawn result keeps what the other results support."""

import numpy as np
import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Problem
from manypeaks.engine.driver.rebuilding import Rebuilding, Result
from manypeaks.engine.driver.search import Search
from tests.engine.driving import box, run, with_noise
from tests.support.problems import (
    HIMMELBLAU_BOUNDS,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    himmelblau,
)

PROBLEM = Problem(box(HIMMELBLAU_BOUNDS), seed=1)


def exact(x):
    return himmelblau(*x)


def searched(f, budget, mistyped=None):
    """Run a search in which the result at one place in order is far too good."""
    search, results = Search.start(PROBLEM), []

    def recorded(x):
        results.append(Result(x, Outcome(-1000.0 if len(results) == mistyped else f(x)), True))
        return results[-1].outcome

    run(search, recorded, budget)
    return search, results


def without(search, results, place):
    rebuilding = Rebuilding(PROBLEM, search, search.proposed)
    rebuilding.take_withdrawn([results[place].values])
    rebuilding.take(results[:place] + results[place + 1 :])
    return codec.decode(codec.encode(rebuilding.finish({})), Search)


def test_optima_that_a_false_best_made_local_are_the_optima_again_at_no_cost():
    search, results = searched(exact, 300, mistyped=220)
    assert search.report().best.value == -1000
    report = without(search, results, 220).report()
    assert_each_once([each.x for each in report.optima], HIMMELBLAU_OPTIMA, 1e-3)
    assert report.best.value >= 0


def test_noise_that_only_the_false_result_showed_is_forgotten():
    search, results = searched(exact, 80, mistyped=4)
    assert search.report().noise > 1
    search = without(search, results, 4)
    assert search.report().noise == 0
    run(search, exact, 400)
    assert_each_once([each.x for each in search.report().optima], HIMMELBLAU_OPTIMA, 1e-3)


@pytest.mark.slow
def test_a_noisy_optimum_gets_the_mean_of_its_other_repeats():
    search, results = searched(with_noise(exact, 0.1), 500)
    before = search.report().optima
    places = [place for place, each in enumerate(results) if (each.values == before[0].x).all()]
    report = without(search, results, places[-1]).report()
    [after] = [each for each in report.optima if (each.x == before[0].x).all()]
    assert after.value == pytest.approx(np.mean([results[i].outcome.value for i in places[:-1]]))
    assert (len(report.optima), report.noise) == (len(before), pytest.approx(0.1, rel=0.3))
