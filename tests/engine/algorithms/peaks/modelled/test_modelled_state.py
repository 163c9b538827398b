"""How a search that models its outputs copes with workers, imports, restarts and size."""

from dataclasses import fields, replace

import numpy as np
import pytest

from benchmarks.outputs.awkward import fit
from benchmarks.outputs.case import box, near
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.algorithms.peaks.modelled.algorithm import ModelledPeaks
from manypeaks.engine.algorithms.peaks.modelled.descents import Descents
from manypeaks.engine.algorithms.peaks.modelled.record import TrackRecord
from manypeaks.engine.core import codec
from manypeaks.engine.driver.search import Search
from tests.engine.modelling import CASES, answers_of, outcome_of, run, with_noise

slow = pytest.mark.slow


def restored(search):
    search.report()
    return codec.decode(codec.encode(search), Search)


@pytest.mark.parametrize(
    ("name", "noise", "workers", "budget"),
    [
        ("product", 0, 1, 50),
        pytest.param("levels", 0, 3, 100, marks=slow),
        pytest.param("outside a disc", 1e-3, 2, 100, marks=slow),
        pytest.param("kinked limit", 0, 2, 110, marks=slow),
    ],
)
def test_a_restore_before_every_call_changes_no_point(name, noise, workers, budget):
    def points(**how):
        case = with_noise(CASES[name], noise)
        return run(Search.start(case.problem(0)), case, budget, workers, **how)[1]

    assert points(between=restored) == points()


@pytest.mark.parametrize(("workers", "budget"), [(3, 120), pytest.param(16, 350, marks=slow)])
def test_lost_results_hold_nothing_up(workers, budget):
    case = CASES["arm"]
    search, points = run(Search.start(case.problem(0)), case, budget, workers, lost=0.1)
    assert len(points) == budget
    assert answers_of(case, search.report()) == [0, 1]


def test_imported_results_take_the_place_of_the_sample():
    case, rng = CASES["two decays"], np.random.default_rng(0)
    search = Search.start(case.problem(0))
    rows = rng.uniform([0.5, 0.2, 1, 2], [1.5, 1, 3, 4], (60, 4))
    search.adopt([(x, outcome_of(case, x)) for x in rows])
    assert answers_of(case, run(search, case, 22)[0].report()) == [0]


def line(count):
    times = np.linspace(0, 1, count)
    return fit(
        "",
        box([0, 0], [1, 1]),
        lambda x: x[0] + x[1] * times,
        0.5 * times + 0.3,
        near([(0.3, 0.5)], 1e-3),
    )


def test_the_state_stays_bounded_and_keeps_the_best_trial():
    case = line(2000)
    search, goal = Search.start(case.problem(0)), case.problem(0).goal
    rows = np.random.default_rng(0).random((900, 2))
    search.adopt([(x, goal.assess(case.outputs(x))) for x in rows])
    assert sum(map(len, codec.encode(search).values())) < 6e6
    assert search.algorithm.trials.losses.min() == search.best.loss


def test_outputs_that_are_too_many_to_keep_are_left_to_the_niches():
    case = line(100_000)
    goal = case.problem(0).goal
    search = Search.start(case.problem(0))
    for _ in range(120):
        for number, x in search.propose(1, 1).items():
            search.observe(number, goal.assess(case.outputs(x)))
    assert sum(map(len, codec.encode(search).values())) < 1e5
    assert answers_of(case, search.report()) == [0]


def test_a_search_in_which_every_trial_fails_goes_on():
    case = replace(CASES["arm"], outputs=lambda x: {})
    search, points = run(Search.start(case.problem(0)), case, 60)
    assert len(set(points)) == 60
    assert search.report().best is None


def test_niches_get_their_turn_after_a_rough_ending_or_a_long_time_without_a_find():
    record = TrackRecord(spent=50)
    assert not record.niches_due(2, trials=50, shown=np.inf)
    record.note_rough_end(np.zeros(2), loss=1.0)
    assert record.niches_due(2, trials=50, shown=np.inf)
    assert not record.niches_due(2, trials=50, shown=0.5)
    record.charge(500)
    assert record.niches_due(2, trials=550, shown=0.5)


def test_only_the_intended_parts_of_peaks_are_overridden():
    inherited = {*dir(Peaks), *(each.name for each in fields(Peaks))}
    own = {name for cls in (Descents, ModelledPeaks) for name in (*vars(cls), *cls.__annotations__)}
    overridden = {name for name in own & inherited if not name.startswith("__")}
    assert overridden == {
        "bests",
        "observe",
        "running_work",
        "begin",
        "postpones",
        "proposals_for",
        "findings",
        "_new_work",
    }
