"""The estimate of unseen optima, from a made-up record of searches and from real ones."""

import math

import numpy as np
import pytest

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.basins.unseen import estimate
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Kind, Parameter
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.details import estimates_unseen, unseen_in
from manypeaks.engine.driver.search import Search
from tests.engine.driving import box, run, start
from tests.support.problems import HIMMELBLAU_BOUNDS, himmelblau


def after(endings, dimension=2):
    """Return an archive after searches that ended in these basins. Capitals are wanted."""
    space, archive = Space.of(box([(0, 1)] * dimension)), Archive.empty(dimension)
    for name in endings:
        if ord(name) in archive:
            archive.found_again(ord(name))
        else:
            found = Evaluated(np.full(dimension, ord(name) / 128), float(name.islower()))
            archive.add(space, ord(name), found, 0.1, Facts(Status.SHOWN, 1e-6))
    return archive


def judged(archive, unsettled=0):
    return estimate(archive, archive.losses == 0, unsettled)


@pytest.mark.parametrize(
    ("endings", "dimension", "verdict"),
    [
        ("", 2, "too early"),
        ("ab" * 40, 2, "too early"),
        ("ABCD", 2, "probably more"),
        ("AB" * 10, 2, "too early"),
        ("AB" * 25, 2, "probably all found"),
        ("AB" * 25, 4, "too early"),
        ("AB" * 25 + "C", 2, "probably more"),
        ("AB" * 35 + "c", 2, "probably all found"),
        ("ABC" + "A" * 47, 2, "too early"),
        ("ABC" + "A" * 99, 2, "probably all found"),
    ],
)
def test_the_verdict_waits_longer_with_more_parameters_or_uneven_basins(
    endings, dimension, verdict
):
    found = judged(after(endings, dimension))
    assert found.verdict == verdict
    assert (found.searches, found.returns) == (len(endings), len(endings) - len(set(endings)))


def test_returns_to_one_dominant_basin_count_only_once_the_sample_is_dense():
    archive = after("ABC" + "A" * 99)
    verdicts = [estimate(archive, archive.losses == 0, 0, size).verdict for size in (300, 1200)]
    assert verdicts == ["too early", "probably all found"]


@pytest.mark.slow
def test_the_sample_gets_the_trials_that_restarts_would_waste_in_a_dominant_basin():
    search = start("peaks", box([(0, 1)] * 3))
    run(search, lambda x: float(np.square(x - 0.4).sum()), 2000)
    assert search.algorithm.sources.sample.drawn > 700


def test_an_unsettled_point_counts_as_an_unseen_optimum():
    found = judged(after("AB" * 40), unsettled=2)
    assert (found.verdict, round(found.expected)) == ("probably more", 2)


def test_another_point_of_a_known_valley_is_no_find():
    archive = after("AB" * 30 + "C")
    archive.join(ord("C"), ord("A"))
    assert judged(archive).probably_all_found


def test_counts_follow_their_rows_and_can_start_afresh():
    archive = after("aABBA")
    archive.remove(ord("a"))
    assert archive.visits.tolist() == [[2, 2], [2, 3]]
    archive.forget_searches()
    assert judged(archive).verdict == "too early"
    archive.found_again(ord("B"))
    assert (archive.searches, archive.visits.tolist()) == (1, [[1, 0], [2, 0]])


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 8])
def test_a_search_says_it_only_with_every_optimum_and_takes_it_back_for_a_better_point(workers):
    search = start("peaks", box(HIMMELBLAU_BOUNDS))
    while not unseen_in(search).probably_all_found:
        assert search.proposed < 4000
        run(search, lambda x: himmelblau(*x), search.proposed + 100, workers)
    search = codec.decode(codec.encode(search), Search)
    assert (len(search.report().optima), unseen_in(search).probably_all_found) == (4, True)
    run(search, lambda x: -1.0, search.proposed + 1)
    assert not unseen_in(search).probably_all_found


def test_none_is_unseen_once_every_point_has_been_tried():
    search = start("peaks", [Parameter("", 0, 9, Kind.INTEGER)])
    run(search, lambda x: math.cos(2 * x[0]), 50)
    assert (unseen_in(search).probably_all_found, unseen_in(search).expected) == (True, 0)


def test_only_peaks_makes_an_estimate():
    assert [estimates_unseen(each) for each in ("peaks", "jade", "random")] == [True, False, False]
    assert unseen_in(start("jade", box([(0, 1)]))).verdict == "not estimated"
