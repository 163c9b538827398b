"""The published algorithms search as published, and list only what has been shown."""

import dataclasses
import math

import numpy as np
import pytest

from benchmarks.realistic.judge import judge
from benchmarks.realistic.tuning import CASES
from manypeaks.engine.algorithms import verification
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.basins import claims
from manypeaks.engine.core import codec
from manypeaks.engine.driver.optimize import spend
from tests.conftest import no_warnings
from tests.engine.driving import PUBLISHED, box, run, start, with_noise
from tests.engine.invariants import assert_consistent
from tests.support.marks import slow_after
from tests.support.problems import HIMMELBLAU_BOUNDS, HIMMELBLAU_OPTIMA, himmelblau

pytestmark = no_warnings
SQUARE = box(HIMMELBLAU_BOUNDS)
NAMES = pytest.mark.parametrize("name", slow_after(2, PUBLISHED))


def plain(x):
    return himmelblau(*x.tolist())


def growing(search, f, budgets=(750, 1500, 3000)):
    """Yield the search's report after each of the budgets."""
    for budget in budgets:
        spend(search, f, budget, vectorized=False)
        assert_consistent(report := search.report())
        yield report


@pytest.mark.parametrize("name", [*PUBLISHED, "random"])
def test_the_algorithm_proposes_the_same_points_with_and_without_a_verifier(name, monkeypatch):
    own, propose = [], ALGORITHMS[name].propose

    def recorded(self, space, wanted):
        proposals = propose(self, space, wanted)
        own.extend(tuple(each.point) for each in proposals)
        return proposals

    monkeypatch.setattr(ALGORITHMS[name], "propose", recorded)
    spend(start(name, SQUARE, verify=False, noise=0), plain, 1200, vectorized=False)
    published, own = own, []
    spend(search := start(name, SQUARE), plain, 1200, vectorized=False)
    assert len(own) > 800
    assert own == published[: len(own)]
    assert bool(search.report().optima) == (name != "random")


PROBLEMS = [
    "wide-himmelblau",
    "noisy-himmelblau",
    "wide-rosenbrock",
    "growth-fit",
    "penalised-himmelblau",
    "failing-disc",
    "rounded-himmelblau",
    "meshed-himmelblau",
    "three-funnels",
]


# All algorithms share one verifier, so each of them takes every third problem, and the mesh.
@pytest.mark.parametrize(
    ("name", "problem"),
    [
        pytest.param(name, problem, marks=[pytest.mark.slow] * (row > 1 or column > 1))
        for row, name in enumerate(PUBLISHED)
        for column, problem in enumerate(PROBLEMS)
        if (row - column) % 3 == 0 or problem == "meshed-himmelblau"
    ],
)
def test_only_true_and_distinct_optima_are_listed(name, problem):
    case, rng = CASES[problem], np.random.default_rng(1)
    search = start(name, box(case.bounds), window=case.window)
    budgets = [case.budget // 2, case.budget, 2 * case.budget]
    for report in growing(search, lambda x: case.observe(x, rng), budgets):
        verdicts = judge(case, report.optima, report.local_optima).verdicts
        assert [each.fault for each in verdicts if each.fault] == []
    assert verdicts


@NAMES
@pytest.mark.parametrize(
    "f",
    [
        pytest.param(lambda x: (x @ x - 1) ** 2, id="ring"),
        pytest.param(lambda x: (x[0] - x[1]) ** 2, id="line", marks=pytest.mark.slow),
        pytest.param(lambda x: max(0, x @ x - 0.25), id="flat-floor", marks=pytest.mark.slow),
    ],
)
def test_a_valley_of_equal_values_does_not_flood_the_optima(name, f):
    search = start(name, box([(-2, 2)] * 2), population=50)
    counts = [len(each.optima + each.local_optima) for each in growing(search, f, [2000, 4000])]
    assert 1 <= counts[-1] <= max(counts) <= 2
    assert search.report().optima[0].value < 1e-9


@NAMES
def test_a_plateau_is_not_listed(name):
    [report] = growing(start(name, SQUARE), lambda x: min(plain(x), 30), [2000])
    assert report.local_optima == []
    assert report.optima
    for each in report.optima:
        assert min(math.dist(each.x, true) for true in HIMMELBLAU_OPTIMA) < 1e-4
    [report] = growing(start(name, SQUARE), lambda x: 1.0, [600])
    assert report.optima == report.local_optima == []


@NAMES
def test_a_smooth_objective_gives_the_verifier_a_small_share(name):
    [report] = growing(search := start(name, SQUARE), plain, [3000])
    assert report.optima
    assert search.verifier.pending.added < 0.15 * 3000


def test_random_search_reports_a_mean_as_its_best_and_lists_nothing():
    f = with_noise(lambda x: x @ x, 0.5)
    [report] = growing(start("random", box([(-1, 1)] * 2)), f, [1000])
    assert report.optima == report.local_optima == []
    assert min(f.draws) < -1
    assert report.best.value == pytest.approx(report.best.x @ report.best.x, abs=0.7)
    assert report.best.error > 0


@pytest.mark.slow
def test_the_state_stays_bounded_where_every_point_is_claimed(monkeypatch):
    monkeypatch.setattr(claims, "REMEMBERED", 30)
    monkeypatch.setattr(verification, "MAX_WAITING", 10)
    search, rng, sizes = (
        start("clustering-crowding", SQUARE, population=100),
        np.random.default_rng(0),
        [],
    )
    for _ in growing(search, lambda x: rng.random(), range(2000, 12_001, 1000)):
        sizes.append(sum(map(len, codec.encode(search.verifier).values())))
    assert len(search.verifier.claims.taken) == 30
    assert max(sizes) < 60_000


def from_the_first_release(name, f):
    """Return a search as the first release left it, which had no verifier."""
    search = start(name, box([(-500, 500)] * 2), verify=False, noise=0)
    # That release ended a search short of the last digits, as a tolerance still does.
    search.algorithm.archive_update.loss_scale.given_tolerance = 1e6
    run(search, f, 1500)
    search.algorithm.archive_update.loss_scale.given_tolerance = None
    return dataclasses.replace(search, verify=True), search.report()


def places(report):
    return [each.x.tolist() for each in report.optima + report.local_optima]


def test_an_older_search_keeps_its_optima_until_it_goes_on_and_then_refines_them():
    search, before = from_the_first_release("simple-rs-cmsa-es", plain)
    assert before.optima[0].value > 1e-6
    search.adjust(None, None)
    assert search.propose(1, 0) == {}
    assert places(search.report()) == places(before)
    assert search.report().tolerance == before.tolerance
    run(search, plain, 2200)
    after = search.report()
    assert after.local_optima == []
    assert 0 <= after.optima[0].value <= after.optima[-1].value < 1e-6


def test_an_older_search_takes_a_window_without_going_on():
    search, before = from_the_first_release("simple-rs-cmsa-es", plain)
    search.adjust(None, 1e9)
    assert places(search.report()) == places(before)
    assert search.report().window == 1e9
