"""The rules by which a point enters the archive, or is listed as a candidate."""

import math

import numpy as np
import pytest

from manypeaks.engine.basins import admission
from manypeaks.engine.basins.admission import Verdict
from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.candidates import Unfinished, distinct_candidates
from manypeaks.engine.core.contract import MAX_CANDIDATES, Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space

LINE = Space.of([Parameter("x", 0, 1)])


def at(x, loss):
    return Evaluated(np.array([x]), loss)


@pytest.fixture
def archive():
    archive = Archive.empty(1)
    for optimum, found in enumerate(
        [at(0.9, 0), at(0.3, 5), at(0.1, 4), at(0.2, 6), at(0.5, 1)], 1
    ):
        archive.add(LINE, optimum, found, 0.0)
    return archive


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({}, [2, 3, 1]),
        ({"count": 1}, [2]),
        ({"better_than": 2.0}, [2, 3, 1, 4]),
        ({"better_than": 4.0}, [2, 3, 1]),
        ({"better_than": -1.0}, [2, 3, 1]),
    ],
)
def test_a_point_meets_its_nearest_optima_and_may_meet_the_nearest_better(archive, options, rows):
    gaps = LINE.distances_to(archive.points, np.zeros(1))
    assert admission.rows_to_test(archive, gaps, **options) == rows


@pytest.mark.parametrize(
    ("optimum", "same_basin", "loss", "slack", "verdict"),
    [
        (5, False, 3.0, 0.0, Verdict.DISTINCT),
        (5, True, 1.0, 0.0, Verdict.DUPLICATE),
        (5, True, 0.9, 0.0, Verdict.SUPERSEDES),
        (5, True, 0.9, 0.2, Verdict.DUPLICATE),
        pytest.param(99, True, 3.0, 0.0, Verdict.DISTINCT, id="removed-meanwhile"),
    ],
)
def test_the_better_of_two_in_a_basin_stays(archive, optimum, same_basin, loss, slack, verdict):
    assert admission.judge(archive, optimum, same_basin, loss, slack) is verdict


@pytest.mark.parametrize(("loss", "worse_end"), [(0.0, 0.9), (1.0, 0.1), (2.0, 0.1)])
def test_a_test_runs_from_the_worse_end_or_else_from_the_new_point(loss, worse_end):
    test = admission.begin_test(1, at(0.1, loss), at(0.9, 1.0), margin=0.0)
    assert test.worse.point == worse_end


def listed(searches, optima=(), tolerance=0.0, plateaus=()):
    found = distinct_candidates(searches, optima, LINE.distances_to, tolerance, plateaus)
    return [each.point.item() for each in found]


def test_each_candidate_keeps_its_own_separation_from_better_ones():
    searches = [
        Unfinished(at(0.45, 3), 0.01),
        Unfinished(at(0.55, 2), 0.1),
        Unfinished(at(0.5, 1), 0.1),
    ]
    assert listed(searches) == [0.5, 0.45]


@pytest.mark.parametrize(("tolerance", "expected"), [(0.0, [0.5]), (1.0, [])])
def test_only_an_optimum_that_is_as_good_hides_a_candidate(tolerance, expected):
    assert listed([Unfinished(at(0.5, 1), 0.1)], [at(0.52, 1.5)], tolerance) == expected


def test_failures_and_plateaus_are_not_candidates():
    searches = [Unfinished(at(x, loss), 0.01) for x, loss in [(0.1, 7), (0.5, math.inf), (0.9, 8)]]
    assert listed(searches, plateaus=[7]) == [0.9]


def test_only_the_best_candidates_are_listed():
    searches = [Unfinished(at(step / 64, -step), 0.01) for step in range(64)]
    assert listed(searches) == [step / 64 for step in range(63, 63 - MAX_CANDIDATES, -1)]
