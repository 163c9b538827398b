"""Three repeats at most find out whether an objective is noisy."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start, with_noise
from tests.engine.invariants import assert_consistent
from tests.support.marks import slow_after

pytestmark = no_warnings
SQUARE = box([(-5, 5)] * 2)
WORKERS = pytest.mark.parametrize("workers", [1, 40])


def bowl(x):
    return float((x[0] - 1) ** 2 + (x[1] - 2) ** 2)


def grid(*counts):
    return [Parameter("", 0, count - 1, Kind.INTEGER) for count in counts]


def repeats(points):
    return len(points) - len(set(points))


def second_time(f, value):
    """Return `f`, except that a point which comes again gives `value`."""
    seen = Counter()

    def changed(x):
        seen[tuple(x)] += 1
        return f(x) if seen[tuple(x)] == 1 else value

    return changed


@WORKERS
@pytest.mark.parametrize("name", slow_after(3, ALGORITHMS))
@pytest.mark.parametrize(("noise", "expected"), [(None, 3), (0, 0)])
def test_an_exact_objective_pays_for_three_repeats_or_none(name, workers, noise, expected):
    search = start(name, SQUARE, noise=noise)
    assert repeats(run(search, bowl, 450, workers)) == expected
    assert search.report().noise == 0
    assert search.report().best.error is None


@WORKERS
@pytest.mark.parametrize("value", [math.nan, None], ids=["failed", "lost"])
def test_a_repeat_with_no_value_is_not_replaced_and_is_no_sign_of_noise(workers, value):
    search = start("peaks", SQUARE)
    assert repeats(run(search, second_time(bowl, value), 700, workers)) == 3
    report = search.report()
    assert report.noise is None
    assert [each.x for each in report.optima] == [pytest.approx([1, 2], abs=1e-4)]


def test_a_difference_in_the_last_bits_is_not_noise():
    rng = np.random.default_rng(0)
    search = start("peaks", SQUARE)
    points = run(search, lambda x: (7 + bowl(x)) * (1 + 4e-16 * rng.integers(-2, 3)), 300)
    assert (repeats(points), search.report().noise) == (3, 0)


def test_noise_that_shows_only_near_the_optimum_is_found():
    noisy = with_noise(bowl, 1e-4)
    search = start("peaks", SQUARE)
    run(search, lambda x: noisy(x) if bowl(x) < 1e-3 else bowl(x), 800)
    assert search.report().noise == pytest.approx(1e-4, rel=0.5)


def test_nothing_is_said_of_noise_before_the_first_repeat():
    assert find_optima(bowl, [(-5, 5)] * 2, 20, 0).noise is None


def test_imported_results_are_never_repeated():
    """They may come from another version of the simulator, or have lost digits on the way."""
    search, known = start("peaks", SQUARE), np.random.default_rng(0).uniform(-5, 5, (200, 2))
    search.adopt([(x, Outcome(round(bowl(x), 1) - 1)) for x in known])
    points = run(search, bowl, 300)
    assert repeats(points) == 3
    assert not any(np.allclose(x, known, atol=1e-12, rtol=0) for x in points)
    assert search.report().noise == 0


@pytest.mark.parametrize("workers", [1, 7, 400])
@pytest.mark.parametrize("counts", [(2, 1), (3, 4), (10, 16)], ids=str)
@pytest.mark.parametrize("f", [bowl, lambda x: math.nan], ids=["bowl", "failing"])
def test_a_search_that_says_it_is_exhausted_stays_so(f, counts, workers):
    search, said = start("random", grid(*counts)), []
    points = run(search, f, 1000, workers, lambda search: said.append(search.exhausted))
    assert len(set(points)) == math.prod(counts)
    assert (2 <= repeats(points) <= 3) if f is bowl else repeats(points) == 0
    assert said == sorted(said)
    assert search.exhausted


def test_a_space_that_imports_cover_needs_no_trial():
    search = start("peaks", grid(3, 4))
    known = np.array(list(itertools.product(range(3), range(4))), dtype=float)
    search.adopt([(x, Outcome(bowl(x))) for x in known])
    assert search.exhausted
    assert search.propose(1, 10) == {}


def test_a_lost_repeat_does_not_hold_back_the_exact_optima_of_a_small_space():
    search = start("random", grid(3, 4))
    run(search, second_time(bowl, None), 100)
    assert [each.x.tolist() for each in search.report().optima] == [[1, 2]]
    assert not search.exhausted


@pytest.mark.parametrize("workers", [1, 6])
@pytest.mark.parametrize("name", slow_after(2, [each for each in ALGORITHMS if each != "random"]))
def test_a_noisy_small_space_goes_on_repeating_and_lists_means(name, workers):
    search = start(name, grid(3, 4))
    assert len(run(search, with_noise(bowl, 0.2), 900, workers)) == 900
    assert not search.exhausted
    report = search.report()
    assert_consistent(report)
    [optimum] = report.optima + report.local_optima
    assert optimum.x.tolist() == [1, 2]
    assert abs(optimum.value) < 4 * optimum.error < 0.3


@pytest.mark.parametrize("name", ["peaks", "jade", "random"])
def test_with_a_noise_of_zero_even_a_noisy_objective_is_never_repeated(name):
    search, f = start(name, SQUARE, noise=0), with_noise(bowl, 0.1)
    assert repeats(run(search, f, 600)) == 0
    assert (search.report().best.value, search.report().noise) == (min(f.draws), 0)


@pytest.mark.parametrize("name", ["peaks", "jade"])
def test_a_given_noise_is_reported_and_the_optimum_is_a_mean(name):
    search = start(name, SQUARE, noise=0.25)
    run(search, with_noise(bowl, 0.2), 1200)
    report = search.report()
    [optimum] = report.optima
    assert report.noise == 0.25
    assert abs(optimum.value - bowl(optimum.x)) < 4 * optimum.error < 0.25


def test_a_space_of_one_point_is_evaluated_once_even_if_it_is_noisy():
    result = find_optima(lambda x: 3.0, [(2, 2)], 50, 0, noise=0.5)
    assert result.evaluations == 1
    assert [(each.value, each.error) for each in result.optima] == [(3, 0.5)]
