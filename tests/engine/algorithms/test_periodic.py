"""Every algorithm on periodic parameters and on parameters with a step."""

import math

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.evolution.differential import two_differences
from manypeaks.engine.algorithms.evolution.genes import Genome
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Kind, Parameter, Problem
from manypeaks.engine.core.space import Space
from manypeaks.engine.driver.search import Search
from tests.conftest import no_warnings
from tests.engine.invariants import NOISE_SETTINGS, assert_distinct

pytestmark = no_warnings
every_algorithm = pytest.mark.parametrize("name", ALGORITHMS)

TORUS = [Parameter(key, 0, math.tau, periodic=True) for key in "xy"]
MIXED = [
    Parameter("twist", -180, 180, periodic=True),
    Parameter("wall", 8, 9.8, step=0.1),
    Parameter("fixed", 2, 2),
    Parameter("hour", 0, 24, Kind.INTEGER, periodic=True),
    Parameter("heading", 0, 360, periodic=True, step=30),
    Parameter("count", 5, 50, Kind.INTEGER, step=10),
]


def small(name):
    """A population small enough that a short test sees many generations."""
    return {"population": 20} if getattr(ALGORITHMS[name], "POPULATION", 0) > 20 else {}


def start(name, parameters, noise=None, **options):
    options = small(name) | options
    return Search.start(Problem(parameters, seed=1, algorithm=name, options=options, noise=noise))


def drive(search, f, budget, between=lambda search: search):
    points = []
    while trials := (search := between(search)).propose(1, budget - search.proposed):
        for number, x in trials.items():
            points.append(x)
            search.observe(number, Outcome(f(x)))
    return search, np.array(points)


def cosines(x):
    return float(2 - np.cos(x).sum())


def on_every_seam(x):
    twist, wall, _, hour, heading, count = x
    angles = np.radians([twist - 180, 15 * hour, heading])
    return float(3 - np.cos(angles).sum() + (wall - 9.8) ** 2 + (count / 50 - 0.5) ** 2)


@every_algorithm
def test_an_optimum_in_all_four_corners_is_listed_once(name):
    bounds = [(0, math.tau)] * 2
    result = find_optima(cosines, bounds, 4000, 1, False, None, name, small(name), periodic=[0, 1])
    assert len(result.optima) == (name != "random")
    assert not result.local_optima
    assert all(each.value < 0.02 for each in [result.best, *result.optima])


@pytest.mark.parametrize("seed", range(3))
def test_the_corners_are_four_optima_unless_both_parameters_are_periodic(seed):
    def optima(periodic):
        return find_optima(cosines, [(0, math.tau)] * 2, 1500, seed, periodic=periodic).optima

    assert [len(optima(periodic)) for periodic in ([], [1], [0, 1])] == [4, 2, 1]


@pytest.mark.parametrize("low", [-180, -60, 0, 60.01, 1000])
def test_the_staggered_torsions_of_a_chain_are_each_listed_once_wherever_the_seam_is(low):
    def energy(x):
        angles = np.radians(x)
        return float((np.cos(3 * angles) + 0.3 * np.cos(angles)).sum())

    result = find_optima(energy, [(low, low + 360)] * 2, 3000, 0, periodic=[0, 1], window=2)
    wells = [tuple(np.round(each.x / 60) % 6) for each in result.optima + result.local_optima]
    assert sorted(wells) == [(one, other) for one in (1, 3, 5) for other in (1, 3, 5)]


@every_algorithm
def test_only_allowed_values_are_handed_out_and_restoring_changes_nothing(name):
    search, points = drive(start(name, MIXED), on_every_seam, 300)
    twist, wall, fixed, hour, heading, count = map(set, points.T.tolist())
    assert -180 <= min(twist) < max(twist) < 180
    assert wall <= {tenths / 10 for tenths in range(80, 99)}
    assert hour <= set(range(24))
    assert heading <= set(range(0, 360, 30))
    assert count <= {5, 15, 25, 35, 45}
    assert fixed == {2}

    def reloaded(search):
        return codec.decode(codec.encode(search), Search)

    restored, again = drive(start(name, MIXED), on_every_seam, 300, reloaded)
    assert np.array_equal(again, points)
    assert codec.encode(restored) == codec.encode(search)


def test_peaks_finds_the_one_optimum_of_a_space_with_every_kind_of_seam():
    report = drive(start("peaks", MIXED), on_every_seam, 2500)[0].report()
    [optimum] = report.optima + report.local_optima
    assert abs(optimum.x[0]) == pytest.approx(180, abs=0.5)
    assert optimum.x[1:].tolist() == [9.8, 2, 0, 0, 25]


@every_algorithm
@NOISE_SETTINGS
def test_a_grid_is_exhausted_and_its_optima_are_exact_across_the_seam(name, noise):
    def two_wells(x):
        wall, heading = x
        # The best value is a plateau that runs across the seam, from 330 to 0.
        return [0, 1, 5, 4, 3, 2, 3, 4, 5, 6, 7, 0][int(heading) // 30] + abs(wall - 9.8)

    search, points = drive(start(name, [MIXED[1], MIXED[4]], noise=noise), two_wells, 1000)
    assert search.exhausted
    assert len(np.unique(points, axis=0)) == 19 * 12
    assert_distinct(points, noise)
    report = search.report()
    listed = [each.x.tolist() for each in report.optima + report.local_optima]
    assert listed == [[9.8, 0], [9.8, 150]]


@NOISE_SETTINGS
def test_results_from_another_period_are_not_tried_again(noise):
    search = start("peaks", [MIXED[4]], noise=noise)
    known = np.arange(360.0, 690.0, 30.0)
    search.adopt([(np.array([heading]), Outcome(heading)) for heading in known])
    points = drive(search, lambda x: 700, 100)[1]
    assert np.unique(points).tolist() == [330]
    assert_distinct(points, noise)
    assert [each.x.tolist() for each in search.report().optima] == [[0]]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ["simple-rs-cmsa-es", "fep", "ifep", "de-eda", "jade", "eda-ls"]),
        ("jade", {"preselection": "one-class"}),
        ("jade", {"preselection": "rbf", "window": 2}),
        ("jade", {"preselection": "svr", "kernel": "linear", "standardize": False}),
    ],
)
def test_a_method_on_reals_breeds_the_same_children_wherever_the_seam_is(name, options):
    def children(turn):
        search = start(name, TORUS, **options)
        space, algorithm = search.space, search.algorithm
        size = 100 if name == "simple-rs-cmsa-es" else algorithm.generation_size
        for point in space.uniform(size, np.random.default_rng(0)):
            loss = cosines(space.values_at(point))
            algorithm.adopt(space, Evaluated(space.snap(point + turn / math.tau), loss))
        # The driver is bypassed, because rounding decides which children it takes for repeats.
        bred = []
        while len(bred) < (60 if name == "simple-rs-cmsa-es" else 200):
            for proposal in algorithm.propose(space, 1):
                bred.append(space.values_at(proposal.point) - turn)
                algorithm.observe(space, proposal.key, round(cosines(bred[-1]), 12), False)
        return np.array(bred)

    assert np.sin((children(0.0) - children(3.0)) / 2) == pytest.approx(0, abs=1e-6)


def test_two_differences_can_add_up_to_more_than_half_a_period():
    a, b, c, d = np.array([[0.2], [0.8], [0.1], [0.7]])
    assert two_differences(Space.of(TORUS[:1]), a, b, c, d) == pytest.approx([0.8])


def test_bits_that_spell_more_than_a_period_wrap_round():
    space = Space.of([MIXED[4]])
    points = Genome(space).decode(np.array([[11], [12], [15]]))
    assert space.values_at(points).tolist() == [[330], [0], [90]]
