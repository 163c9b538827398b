"""No two trials have the same parameter values, but for replicates and the noise check."""

import dataclasses
import math

import numpy as np
import pytest

from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Proposal
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.driver.history import History, fingerprints
from manypeaks.engine.driver.search import Search
from tests.engine.invariants import NOISE_SETTINGS, assert_distinct
from tests.support.problems import himmelblau

LINE = Parameter("x", -6, 6)
# In a range 12 wide, both of these coordinates are the value 2.933811...
TWINS = [float.fromhex("0x1.f4b62035abb63p-3"), float.fromhex("0x1.f4b62035abb62p-3")]


class Scripted:
    """Proposes the given coordinates one at a time, and notes what it is told."""

    def __init__(self, coordinates):
        self.proposals = [Proposal(key, np.array([x])) for key, x in enumerate(coordinates)]
        self.told = []

    def propose(self, space, wanted):
        return [self.proposals.pop(0)] if self.proposals else []

    def observe(self, space, key, loss, repeat):
        self.told.append((key, loss, repeat))

    def adopt(self, space, result):
        pass


def scripted(parameter, coordinates):
    search = Search.start(Problem([parameter], seed=0, verify=False))
    return dataclasses.replace(search, algorithm=Scripted(coordinates))


def values_tried(search, f, budget, workers, rng):
    out, tried = [], []
    while True:
        out += search.propose(max(0, workers - len(out)), budget - search.proposed).items()
        if not out:
            return tried
        number, x = out.pop(rng.integers(len(out)))
        tried.append(tuple(x))
        search.observe(number, Outcome(f(x)))


SAME_VALUES = pytest.mark.parametrize(
    ("parameter", "twins"),
    [
        pytest.param(LINE, TWINS, id="rounding"),
        pytest.param(LINE, [0.0, -0.0], id="signed-zero"),
        pytest.param(Parameter("x", 0.1, 10, Kind.LOG), [1e-20, -3e-19], id="log"),
    ],
)


@SAME_VALUES
def test_a_point_with_known_values_is_answered_without_a_trial(parameter, twins):
    search = scripted(parameter, [*twins, 0.4])
    search.observe(*search.propose(1, 9), Outcome(7.0))
    [x] = search.propose(1, 9).values()
    assert x == search.space.values_at(np.array([0.4]))
    assert search.algorithm.told == [(0, 7.0, False), (1, 7.0, True)]


@SAME_VALUES
def test_points_with_the_same_values_share_a_pending_trial(parameter, twins):
    search = scripted(parameter, twins)
    search.observe(*search.propose(2, 9), Outcome(7.0))
    assert search.algorithm.told == [(0, 7.0, False), (1, 7.0, False)]


def with_replicate():
    search = scripted(LINE, [0.25, 0.25, 0.25, 0.4])
    search.algorithm.proposals[1] = Proposal(1, np.array([0.25]), replicate=True)
    return search


def test_a_replicate_of_a_known_point_gets_a_trial_and_a_result_of_its_own():
    search = with_replicate()
    for value in (7.0, 8.0):
        [(number, x)] = search.propose(1, 9).items()
        assert x == 3
        search.observe(number, Outcome(value))
    search.propose(1, 9)
    assert search.algorithm.told == [(0, 7.0, False), (1, 8.0, False), (2, 8.0, True)]


def test_a_replicate_does_not_share_a_pending_trial():
    search = with_replicate()
    assert [x.item() for x in search.propose(3, 9).values()] == [3, 3, 12 * 0.4]
    search.observe(2, Outcome(8.0))
    search.observe(1, Outcome(7.0))
    assert search.algorithm.told == [(1, 8.0, False), (0, 7.0, False), (2, 7.0, False)]


@pytest.mark.parametrize("coordinate", TWINS)
def test_an_imported_result_answers_any_point_with_its_values(coordinate):
    search = scripted(LINE, [coordinate, 0.4])
    search.adopt([(np.array([12 * coordinate]), Outcome(7.0))])
    search.propose(1, 9)
    assert search.algorithm.told == [(0, 7.0, True)]


@pytest.mark.parametrize("coordinate", TWINS)
def test_a_point_that_the_first_release_remembered_is_not_tried_again(coordinate):
    search = scripted(LINE, [coordinate, 0.4])
    search.history.remember(*fingerprints(np.array([[coordinate]])), 7.0)
    search.history = codec.decode(codec.encode(search.history), History)
    search.propose(1, 9)
    assert search.algorithm.told == [(0, 7.0, True)]


@pytest.mark.parametrize("seed", [28, 29])
@NOISE_SETTINGS
def test_differential_evolution_reaches_one_child_by_two_sums_and_pays_once(seed, noise):
    problem = Problem([LINE] * 2, False, seed, None, "de-eda", {"population": 8}, noise=noise)
    search = Search.start(problem)
    tried = values_tried(search, lambda x: himmelblau(*x), 200, 6, np.random.default_rng(seed))
    assert len(tried) == 200
    assert_distinct(tried, noise)


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("workers", [1, 6])
@NOISE_SETTINGS
def test_no_algorithm_repeats_a_value_where_few_floats_are_in_range(name, workers, noise):
    parameter = Parameter("x", 1, 1 + 4000 * math.ulp(1.0), Kind.LOG)
    options = {"population": 8} if "population" in ALGORITHMS[name].OPTIONS else {}
    search = Search.start(Problem([parameter], False, 0, None, name, options, noise=noise))
    tried = values_tried(
        search, lambda x: abs(x[0] - 1 - 3e-13), 150, workers, np.random.default_rng(0)
    )
    assert len(tried) == 150
    assert_distinct(tried, noise)
