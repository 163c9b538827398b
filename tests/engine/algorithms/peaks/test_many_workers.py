"""`peaks` keeps many workers busy, on a simulated clock, and learns from their results."""

import heapq

import numpy as np
import pytest

from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.search import Search
from tests.support.marks import slow_after
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, himmelblau


def simulate(workers, budget, duration, seed):
    """The search, and the most niches that ran at once. No worker may ever be refused a trial."""
    search = Search.start(Problem([Parameter("x", -6, 6), Parameter("y", -6, 6)], seed=seed))
    rng, now, running, most = np.random.default_rng(seed), 0.0, [], 0
    while running or search.proposed < budget:
        idle = min(workers - len(running), budget - search.proposed)
        trials = search.propose(idle, idle)
        assert len(trials) == idle
        for number, x in trials.items():
            heapq.heappush(running, (now + duration(rng), number, himmelblau(*x)))
        now, number, value = heapq.heappop(running)
        search.observe(number, Outcome(value))
        most = max(most, len(search.algorithm.niches))
    return search, most


@pytest.mark.parametrize("seed", slow_after(1, range(3)))
@pytest.mark.parametrize(
    "duration",
    [
        pytest.param(lambda rng: 1, id="even"),
        pytest.param(lambda rng: rng.lognormal(), id="uneven"),
        pytest.param(lambda rng: 50 if rng.random() < 0.05 else 1, id="one-in-20-is-slow"),
    ],
)
def test_64_workers_are_busy_and_find_every_optimum(duration, seed):
    search, most = simulate(64, 1500, duration, seed)
    assert_each_once([each.x for each in search.report().optima], HIMMELBLAU_OPTIMA, 0.01)
    assert most >= 4


def test_one_worker_runs_one_niche_at_a_time():
    assert simulate(1, 1500, lambda rng: 1, 0)[1] == 1
