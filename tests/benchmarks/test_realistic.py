"""The realistic suite: its judge on cases worked by hand, its known optima, and its command."""

import math
import subprocess
import sys
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.realistic import measures, results
from benchmarks.realistic.__main__ import obstacle
from benchmarks.realistic.case import Case, Kind
from benchmarks.realistic.judge import SAME_PLACE, deviation, finds_all, global_minima, judge
from benchmarks.realistic.polish import polish
from benchmarks.realistic.tuning import CASES as TUNING
from manypeaks.engine import Optimum
from tests.support.processes import ROOT

# The global minima are at (±1, 1), and the local ones at (±1, -1). There is a saddle at (0, 1).
WELLS = Case(
    [],
    lambda x: (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.2 * (x[1] ** 3 - 3 * x[1]),
    [(-1e6, 1e6)] * 2,
    [(-1, 1), (1, 1)],
    has_local=True,
)
NOISY_WELLS = replace(
    WELLS, kinds=["constant noise"], distort=lambda value, x, rng: rng.normal(value, 0.1)
)


def every_case(wanted=lambda case: True):
    """The problems of both halves. Their ids are numbers, which keeps the untuned ones unseen."""
    return [
        pytest.param(
            case, id=f"{half}-{number}", marks=[pytest.mark.slow] * ("molecule" in case.kinds)
        )
        for half in measures.HALVES
        for number, case in enumerate(measures.cases(half).values())
        if wanted(case)
    ]


def listed(case, *points):
    return [Optimum(x, case.clean(x)) for x in np.array(points, dtype=float)]


def faults(case, optima=(), local=()):
    verdicts = judge(case, listed(case, *optima), listed(case, *local)).verdicts
    return [each.fault for each in verdicts]


def test_the_judge_accepts_true_optima():
    judgement = judge(WELLS, listed(WELLS, (1.001, 1), (-1, 0.999)), listed(WELLS, (1, -1)))
    assert [each.fault for each in judgement.verdicts] == [None] * 3
    assert (judgement.missed, judgement.each_once, judgement.biases) == ([], True, [])


@pytest.mark.parametrize(
    ("case", "point", "reason"),
    [
        pytest.param(WELLS, (1.008, 1), "gains", id="near-miss"),
        pytest.param(WELLS, (0, 1), "gains 1,", id="saddle"),
        pytest.param(WELLS, (0, -0.15), "gains", id="maximum"),
        pytest.param(WELLS, (3e5, -2e5), "gains", id="far-away"),
        pytest.param(replace(WELLS, height=1e4), (1.02, 1), "moves it 0.02", id="gentle-slope"),
        pytest.param(
            replace(WELLS, clean=lambda x: x @ x**2, optima=[]), (0, 0), "gains", id="inflection"
        ),
        pytest.param(TUNING["wide-rosenbrock"], (-9, 81), "gains", id="curved-valley"),
        pytest.param(TUNING["growth-fit"], (40.171 * math.exp(-40), 4), "", id="narrow-valley"),
        pytest.param(TUNING["failing-disc"], (0, 1), "gains 0.6,", id="on-an-edge"),
        pytest.param(TUNING["failing-disc"], (-1, 0), "gains 1.2,", id="highest-on-an-edge"),
        pytest.param(TUNING["failing-disc"], (0.9999, 0), "fails there", id="over-an-edge"),
        pytest.param(TUNING["failing-sum"], (0.22, 0.17, 0.2, 0.2, 0.2), "gains", id="on-a-plane"),
        pytest.param(TUNING["three-funnels"], (-2, 0.3, -0.4, 0.201), "gains", id="on-a-kink"),
        pytest.param(
            TUNING["exp-penalised-wells"], (1, 1, *[0.577351] * 3, 0), "gains", id="penalised"
        ),
        pytest.param(NOISY_WELLS, (1.15, 1), "gains", id="one-deviation-worse"),
        pytest.param(TUNING["rounded-himmelblau"], (3.005, 2), "gains", id="rounded"),
    ],
)
def test_the_judge_rejects_what_is_no_minimum(case, point, reason):
    [fault] = faults(case, local=[point])
    assert fault is not None
    assert reason in fault


def test_the_judge_allows_for_what_the_search_cannot_see():
    assert faults(NOISY_WELLS, [(1.08, 1)]) == [None]
    assert faults(TUNING["meshed-himmelblau"], [(3.005, 2)]) == [None]


def test_a_duplicate_is_false():
    twice = [(1, 1), (-1, 1), (1.001, 1)]
    assert faults(WELLS, twice, [(-1, 1.001)]) == [None, None, *["it is a duplicate"] * 2]
    assert not judge(WELLS, listed(WELLS, *twice)).each_once


def test_a_false_point_does_not_make_a_true_one_a_duplicate():
    judgement = judge(WELLS, listed(WELLS, (1.1, 1), (1, 1), (-1, 1)))
    assert [bool(each.fault) for each in judgement.verdicts] == [True, False, False]
    assert (judgement.missed, judgement.each_once) == ([], False)


def test_points_a_period_apart_are_one():
    corners = [(0.001, 0), (2 * math.pi - 0.001, 0)]
    assert faults(TUNING["cosines"], corners) == [None, "it is a duplicate"]


def test_a_bound_makes_a_minimum_unless_it_is_periodic():
    slope = Case([], lambda x: math.sin(x[0]), [(0, 2 * math.pi)], [(1.5 * math.pi,)], True)
    assert faults(slope, local=[(0,)]) == [None]
    assert "gains 1," in faults(replace(slope, periodic=[0]), local=[(0,)])[0]


def test_an_optimum_in_the_wrong_list_is_false_or_missed():
    judgement = judge(WELLS, listed(WELLS, (1, -1)), listed(WELLS, (1, 1)))
    assert measures.complaints(WELLS, judgement) == [
        "false optimum [ 1. -1.] of value 0.4: it is only a local minimum",
        "missed [-1.  1.]: no point of its basin is listed",
        "missed [1. 1.]: it is listed as local",
    ]


def test_all_are_found_only_when_each_has_a_true_point():
    assert finds_all(WELLS, listed(WELLS, (1, 1), (-1, 1), (5, 5)))
    assert not finds_all(WELLS, listed(WELLS, (1, 1), (1, 1)))
    assert not finds_all(WELLS, listed(WELLS, (1, 1), (-1.008, 1)))


def test_bias_is_in_deviations_of_the_noise():
    lucky = Optimum(np.array([1.0, 1.0]), -0.4 - 0.3)
    assert judge(NOISY_WELLS, [lucky]).biases == pytest.approx([-3], rel=0.1)


@pytest.mark.parametrize("half", measures.HALVES)
def test_each_half_has_every_kind(half):
    cases = measures.cases(half).values()
    assert {kind for case in cases for kind in case.kinds} == set(get_args(Kind))
    assert {len(case.bounds) for case in cases} <= set(range(2, 11))
    assert sum(len(case.optima) > 1 for case in cases) > len(cases) / 2


@pytest.mark.parametrize("case", every_case())
def test_the_known_optima_are_true_and_points_beside_them_are_not(case):
    minima = global_minima(case)
    assert faults(case, minima) == [None] * len(minima)
    assert max(map(case.distance, minima, np.array(case.optima, dtype=float))) < 1e-3
    assert np.ptp([case.clean(x) for x in minima]) <= (case.window or 1e-6 * case.height)
    low, high = np.array(case.bounds).T
    rng = np.random.default_rng(0)
    for minimum in minima[:4]:
        step = rng.choice([-0.03, 0.03], len(low)) * case.length
        beside = minimum + np.where((low < minimum + step) & (minimum + step < high), step, -step)
        [verdict] = judge(case, listed(case, beside)).verdicts
        assert case.distance(verdict.minimum, minimum) < SAME_PLACE / 4
        assert verdict.fault or case.noisy or case.resolution


@pytest.mark.slow
@pytest.mark.parametrize("case", every_case())
def test_a_multistart_finds_the_known_optima_and_nothing_as_good(case):
    minima, rng = global_minima(case), np.random.default_rng(1)
    low, high = np.array(case.natural or case.bounds).T
    # Where there are many minima or many parameters, BFGS does most of each descent cheaply.
    angles, ends = len(case.periodic) == len(low), []
    for start in rng.uniform(low, high, (120 if angles else 20 + 5 * len(minima), len(low))):
        if angles:
            start = low + (minimize(case.clean, start).x - low) % (high - low)
        elif len(low) > 6:
            start = minimize(case.clean, start, bounds=np.c_[low, high]).x
        ends.append(polish(case, start))
    near = np.array([[case.distance(x, each) <= SAME_PLACE for each in minima] for x in ends])
    assert near.any(axis=0).all()
    # Any other minimum must be clearly worse, or the engine could not be blamed for its choice.
    margin = 0.05 * case.height + 3 * deviation(case, minima[0]) + 3 * case.resolution
    limit = min(map(case.clean, minima)) + (case.window or 0) + margin
    others = [x for x, row in zip(ends, near, strict=True) if not row.any()]
    assert all(case.clean(x) > limit for x in others)
    assert others or not case.has_local


@pytest.mark.parametrize("case", every_case(lambda case: case.noisy))
def test_the_clean_form_is_the_mean_of_the_noisy_one(case):
    x, rng = global_minima(case)[0], np.random.default_rng(1)
    values = [case.observe(x, rng) for _ in range(1000)]
    assert np.nanstd(values) > 0
    assert abs(np.nanmean(values) - case.clean(x)) < 0.1 * np.nanstd(values)


@pytest.mark.parametrize("case", every_case(lambda case: not case.noisy))
def test_other_problems_repeat_exactly(case):
    rng = np.random.default_rng(0)
    points = [*global_minima(case), *rng.uniform(*np.array(case.bounds).T, (20, len(case.bounds)))]
    first, second = np.array([[case.observe(x, rng) for x in points] for _ in range(2)])
    succeeded = np.isfinite(first + second)
    assert succeeded.any()
    assert (first == second)[succeeded].all()


def test_widened_ranges_hold_the_natural_ones_off_centre():
    assert measures.widened([(-1, 1)], 1) == [(-1, 1)]
    assert measures.widened([(0, 1)], 101) == [pytest.approx((-37, 64))]


def test_the_count_of_trials_ends_when_all_is_listed_or_the_search_is_given_up(monkeypatch):
    bowl = Case([], lambda x: x[0] ** 2, [(-1, 2)], [(0,)], natural=[(-1, 2)])
    hidden = replace(bowl, distort=lambda value, x, rng: (x[0] - 1) ** 2)
    monkeypatch.setattr(measures, "cases", lambda half: {"bowl": bowl, "hidden": hidden})
    monkeypatch.setattr(measures, "PATIENCE", 1)
    assert 3 < measures.trials_needed(measures.Job("", "bowl", 1), 0)["trials"] < 1000
    assert measures.trials_needed(measures.Job("", "hidden", 1), 0)["trials"] == math.inf


def last_row(table):
    return [cell.strip() for cell in table.splitlines()[-1].split("|") if cell.strip()]


def test_totals_pool_the_points_and_take_noise_from_noisy_problems_only():
    exact = {"found": [1, 1], "listed": [2, 2], "true": [2, 2], "each once": [1, 1]}
    noisy = {"found": [1, 0], "listed": [6, 0], "true": [2, 0], "each once": [1, 0]}
    done = {"exact": exact, "noisy": noisy | {"bias sum": [-3, 0], "bias count": [6, 0]}}
    table = results.truth({"exact": WELLS, "noisy": NOISY_WELLS}, done)
    assert last_row(table) == ["All", "0.750", "0.600 of 10", "50%", "-0.50"]


@pytest.mark.parametrize(
    ("natural", "wide", "ratio"),
    [
        ([90, 100, 110], [200, 250, math.inf], "2.50"),
        ([100], [math.inf], "none"),
        ([math.inf], [100], "none"),
    ],
)
def test_a_search_that_was_given_up_never_flatters_the_ratio(natural, wide, ratio):
    table = results.widths({"a": {"trials": natural}}, {"a": {"trials": wide}})
    assert last_row(table) == ["All, worst", ratio]


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    assert obstacle(TUNING["pentane"]) == "it needs `pip install rdkit`"
    assert obstacle(TUNING["three-funnels"]) is None


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "benchmarks.realistic", "--seeds", "1", "--jobs", "1", *arguments],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )


def test_the_command_prints_each_table_and_explains_misses():
    done = command(
        "--problems", "wide-himmelblau", "cosines", "--budget", "0.002", "0.1", "--verbose"
    )
    assert done.returncode == 0, done.stderr
    assert "wide-himmelblau, seed 2000, 4 trials: missed [3. 2.]: no point of" in done.stdout
    for text in "in 2·D trials", "in 100·D trials", "100 times wider", "All, worst":
        assert text in done.stdout


def test_totals_name_no_problem():
    done = command("--problems", "wide-himmelblau", "--budget", "0.01", "--totals")
    assert done.returncode == 0, done.stderr
    assert "All, worst" in done.stdout
    assert "himmelblau" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--problems", "nope"], "tuning has no problem nope"),
        (["--budget", "0"], "must be positive"),
    ],
)
def test_the_command_names_a_wrong_argument(arguments, message):
    done = command(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
