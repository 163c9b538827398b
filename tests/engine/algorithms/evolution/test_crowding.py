"""The four niching genetic algorithms, and their bit strings."""

import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.evolution.crowding import wins_by_chance
from manypeaks.engine.algorithms.evolution.genes import Genome
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.search import Search
from tests.support.problems import assert_each_once

NAMES = [
    "clustering-crowding",
    "deterministic-crowding",
    "probabilistic-crowding",
    "fitness-sharing",
]
EVERY_KIND = Space.of(
    [
        Parameter("real", -2, 3),
        Parameter("integer", -3, 9, Kind.INTEGER),
        Parameter("bit", 0, 1, Kind.CHOICE),
        Parameter("choice", 0, 4, Kind.CHOICE),
    ]
)


def three_hills(x):
    return sum(h * math.exp(-(((x[0] - at) / 0.7) ** 2)) for at, h in [(2, 1), (5, 0.9), (8, 0.8)])


def listed(report):
    return [each.x for each in report.optima + report.local_optima]


def searched(name, parameters, f, budget, **options):
    search = Search.start(Problem(parameters, True, 0, None, name, options))
    spend(search, f, budget, vectorized=False)
    return search.report()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (-1e-6, -40)], ids=["up", "down"])
def test_each_peak_is_listed_once_whatever_the_sign_and_scale(name, factor, offset):
    result = find_optima(
        lambda x: offset + factor * three_hills(x), [(0, 10)], 5000, 0, factor > 0, None, name
    )
    assert_each_once([each.x for each in result.optima], [(2,)], within=0.1)
    assert_each_once([each.x for each in result.local_optima], [(5,), (8,)], within=0.3)


@pytest.mark.parametrize("name", NAMES[:2])
def test_peaks_on_integers(name):
    parameters = [Parameter("n", 0, 100_000, Kind.INTEGER)]
    report = searched(name, parameters, lambda x: three_hills(x / 1e4), 4000)
    assert_each_once(listed(report), [(20_000,), (50_000,), (80_000,)], within=1000)


@pytest.mark.slow
@pytest.mark.parametrize(("levels", "count"), [(2, 16), (4, 8)], ids=["bits", "choices"])
def test_peaks_on_values_with_no_order(levels, count):
    def agreement(x):
        return np.bincount(x.astype(int)).max()

    parameters = [Parameter("", 0, levels - 1, Kind.CHOICE)] * count
    report = searched("clustering-crowding", parameters, agreement, 8000)
    peaks = [(level,) * count for level in range(levels)]
    assert_each_once([each.x for each in report.optima], peaks, within=0.5)


def test_a_peak_that_a_better_point_outdoes_is_not_called_a_local_optimum():
    """This is the method's own rule. A verifier goes by whether a refinement improves the peak."""
    problem = Problem([Parameter("x", 0, 10)], True, 0, None, "fitness-sharing", verify=False)
    search = Search.start(problem)
    spend(search, three_hills, 4000, vectorized=False)
    assert len(search.report().optima) == 1
    search.adopt([(np.array([2.2]), Outcome(1.5))])
    report = search.report()
    assert [each.x[0] for each in report.local_optima if each.x[0] < 3.5] == []
    assert report.candidates[0].value == 1.5


def test_a_child_wins_in_proportion_to_its_fitness():
    wins = wins_by_chance(np.full(20_000, 0.2), np.full(20_000, 0.6), np.random.default_rng(0))
    assert wins.mean() == pytest.approx(0.25, abs=0.01)


def test_a_point_survives_its_encoding():
    genome, points = Genome(EVERY_KIND), EVERY_KIND.uniform(200, np.random.default_rng(0))
    assert genome.decode(genome.encode(points)) == pytest.approx(points, abs=1e-9)


def test_crossover_swaps_one_run_of_bits_and_never_splits_a_choice():
    one, other = np.tile([0, 0, 0, 3], (300, 1)), np.tile([2**30 - 1, 15, 1, 4], (300, 1))
    first, second = np.split(Genome(EVERY_KIND).cross(one, other, np.random.default_rng(0)), 2)
    assert (first ^ second == one ^ other).all()
    assert set(first[:, 3]) == {3, 4}
    strings = {f"{a:030b}{b:04b}{c}{d - 3}" for a, b, c, d in first.tolist()}
    assert not any("0" in string.strip("0") for string in strings)
    assert len(strings) > 100


def test_mutation_keeps_to_each_genes_rate():
    genes = np.zeros((20_000, 4), dtype=np.int64)
    Genome(EVERY_KIND).mutate(genes, np.array([0.001, 0.05, 0, 0.2]), np.random.default_rng(0))
    assert np.bitwise_count(genes[:, :3]).mean(axis=0) == pytest.approx([0.03, 0.2, 0], rel=0.1)
    assert np.bincount(genes[:, 3]) / len(genes) == pytest.approx([0.8] + [0.05] * 4, rel=0.1)
