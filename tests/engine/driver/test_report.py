"""What holds for the report of every algorithm, at every budget."""

import itertools
import math

import numpy as np
import pytest

from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated, Findings
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.report import report_of
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start, with_noise
from tests.engine.invariants import assert_consistent
from tests.support.marks import slow_after
from tests.support.problems import HIMMELBLAU_BOUNDS, himmelblau

pytestmark = no_warnings
NAMES = pytest.mark.parametrize("name", slow_after(3, ALGORITHMS))
WORKERS = pytest.mark.parametrize("workers", slow_after(1, [1, 12]))


def reported(best, converged=(), candidates=(), tolerance=0.0, window=None):
    """Return the report for results that are pairs of a place in [0, 1] and a loss."""
    space = Space.of(box([(0, 1)]))
    [best], converged, candidates = (
        [Evaluated(space.point_at(np.array([x])), loss) for x, loss in pairs]
        for pairs in ([best], converged, candidates)
    )
    report = report_of(space, 1.0, Findings(converged, candidates, tolerance, window, best), False)
    assert_consistent(report)
    lists = report.optima, report.local_optima, report.candidates
    return [[round(each.x.item(), 6) for each in found] for found in lists]


def test_a_best_point_that_beats_every_optimum_heads_the_candidates():
    assert reported((0.5, 0), [(0.1, 1)], [(0.9, 2)]) == [[], [0.1], [0.5, 0.9]]
    assert reported((0.5, 0), [(0.1, 1)], [(0.9, 2)], window=3) == [[0.1], [], [0.5, 0.9]]


def test_the_best_point_goes_before_an_equal_candidate_and_replaces_a_near_one():
    assert reported((0.5, 0), [], [(0.9, 0), (0.501, 0.1)]) == [[], [], [0.5, 0.9]]


def test_the_best_point_does_not_lengthen_a_full_list_of_candidates():
    others = [(0.5 + place / 50, 1) for place in range(MAX_CANDIDATES)]
    assert len(reported((0.1, 0), [], others)[2]) == MAX_CANDIDATES


def test_a_window_of_zero_still_holds_the_optimum_that_the_best_point_belongs_to():
    optima = [(0.5001, 1e-9), (0.1, 2e-9)]
    assert reported((0.5, 0), optima, tolerance=1e-6, window=0) == [[0.5001], [0.1], []]


def reports(search, f, budget, workers):
    """Run a search, and return its report after each early result and after some later ones."""
    taken, results = [], itertools.count(1)

    def look(search):
        if (count := next(results)) < 80 or count % 11 == 0:
            taken.append((count, search.report()))

    run(search, f, budget, workers, look)
    for _, report in taken:
        assert_consistent(report)
        for one, other in itertools.combinations(report.optima + report.local_optima, 2):
            assert math.dist(one.x, other.x) > 1
    return taken


@NAMES
@WORKERS
def test_the_best_point_of_an_exact_objective_is_always_accounted_for(name, workers):
    f = with_noise(lambda x: himmelblau(*x) + x[0] / 10, 0)
    for count, report in reports(start(name, box(HIMMELBLAU_BOUNDS)), f, 900, workers):
        assert report.best.value == min(f.draws[:count])


@NAMES
@WORKERS
def test_once_noise_is_known_the_best_value_is_never_the_luckiest_draw(name, workers):
    f = with_noise(lambda x: himmelblau(*x), 2.0)
    taken = reports(start(name, box(HIMMELBLAU_BOUNDS)), f, 900, workers)
    assert 1 < taken[-1][1].noise < 4
    for count, report in taken:
        assert not report.noise or report.best.value > min(f.draws[:count])
