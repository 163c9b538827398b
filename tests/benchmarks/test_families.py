import dataclasses
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.families import kinds, parts, purposes, results, truth, tuning, untuned
from benchmarks.families.instance import Shape
from benchmarks.families.measure import SETUPS, peaks_trials, peer_trials
from benchmarks.families.results import Cost
from manypeaks.engine import find_optima

FAMILIES = tuning.FAMILIES | untuned.FAMILIES


@pytest.mark.parametrize("name", FAMILIES)
def test_the_stated_optima_are_all_of_the_global_ones(name):
    instance = FAMILIES[name](0)
    assert instance.found(instance.optima) == len(instance.optima) >= 2
    assert max(abs(instance.gap(instance.f(x))) for x in instance.optima) < 1e-12
    assert np.abs(instance.shape.optima - 0.5).max() <= 0.5
    assert len(truth.unstated(instance, 1000)) == 0


@pytest.mark.parametrize("name", kinds.FAMILIES)
def test_the_families_for_single_parts_have_the_optima_that_they_state(name):
    instance = kinds.FAMILIES[name](0)
    assert instance.found(instance.optima) == len(instance.optima) >= 2
    assert max(abs(instance.gap(instance.f(x))) for x in instance.optima) < 1e-12


def test_a_part_is_worth_the_ratio_of_the_trials_without_it_and_with_it():
    cells = parts.compare([100, 400], [200, math.inf], budget=400)
    assert cells == {"with": "200", "without": "400 (1)", "ratio": "2.00 ± 0.00"}


def test_an_optimum_that_is_left_out_is_noticed():
    instance = tuning.FAMILIES["roots"](0)
    fewer = Shape(instance.shape.loss, instance.shape.optima[:2])
    assert truth.unstated(dataclasses.replace(instance, shape=fewer), 1000)


def test_a_seed_gives_one_instance_and_another_seed_another():
    first, again, other = (tuning.FAMILIES["roots"](seed) for seed in (0, 0, 1))
    assert np.array_equal(first.optima, again.optima)
    assert not np.allclose(first.shape.optima, other.shape.optima)


def test_a_point_counts_once_and_only_if_near_in_both_value_and_place():
    instance = tuning.FAMILIES["pairs"](0)
    x, best = instance.optima[3], instance.best_value
    worse = math.copysign(instance.height * instance.accuracy, instance.scale)
    assert (instance.goal, instance.found([x, x + 1e-7 * instance.width])) == (9, 1)
    assert instance.optimum_at(x, best + 0.9 * worse) == 3
    assert instance.optimum_at(x, best + 1.1 * worse) is None
    assert instance.optimum_at(x + [1.1 * instance.radius, 0] * instance.width, best) is None


def test_a_local_optimum_is_true_but_a_repeat_or_a_slope_is_not():
    instance = tuning.FAMILIES["bumps"](0)
    starts = instance.low + np.random.default_rng(0).random((10, 3)) * instance.width
    ends = (truth.polished(instance, x) for x in starts)
    local = next(x for x in ends if not instance.found([x]))
    best, slope = instance.optima[0], instance.optima[1] + 0.02 * instance.width
    assert truth.true_and_distinct(instance, [best, local]) == 2
    assert truth.true_and_distinct(instance, [best, local, best, local, slope]) == 2


def test_peaks_is_charged_until_it_lists_the_optima():
    instance = tuning.FAMILIES["pairs"](0)
    trials = peaks_trials(instance, 0)["trials"]

    def found(budget):
        result = find_optima(instance.f, instance.bounds, budget, 0, instance.maximize)
        return instance.found(each.x for each in result.optima)

    assert found(trials) >= instance.goal > found(int(0.98 * trials))


def test_a_peer_is_charged_until_its_last_local_run_ends():
    instance = tuning.FAMILIES["pairs"](0)
    trials = peer_trials(instance, 0, SETUPS[0])["trials"]
    assert trials < instance.budget
    short = dataclasses.replace(instance, budget=trials - 1)
    assert peer_trials(short, 0, SETUPS[0]) == {"trials": math.inf}


def test_the_totals_compare_with_the_best_peer_of_each_family():
    censored = Cost.of([50, math.inf], budget=100)
    assert censored == (pytest.approx(100), 1)
    costs = {
        "a": {"peaks": Cost(25, 0), "slsqp": Cost(200, 0), "cma": censored},
        "b": {"peaks": Cost(400, 0), "slsqp": Cost(100, 0), "cma": Cost(300, 0)},
    }
    assert results.totals(costs, 99, 100).splitlines() == [
        "Ratio to the best peer: geometric mean 1.000, worst 4.00",
        "True and distinct: 0.9900, 99 of 100 points",
    ]


@pytest.mark.slow
def test_the_command_keeps_only_the_runs_of_peers(tmp_path):
    options = ["--families", "pairs", "--runs", "1", "--first-seed", "0", "--processes", "1"]
    options += ["--methods", "peaks", "slsqp", "--keep", tmp_path / "kept"]
    command = [sys.executable, "-m", "benchmarks.families", *options]
    text = subprocess.check_output(command, cwd=Path(__file__).parents[2], encoding="utf-8")
    assert "| family | peaks | slsqp | best peer | ratio | true points |" in text
    [line] = (tmp_path / "kept").read_text(encoding="utf-8").splitlines()
    assert "slsqp" in line


def test_each_trial_is_counted_under_one_purpose():
    spent = purposes.count(tuning.FAMILIES["bumps"](0), 0, 400)
    assert spent.total() == 400
    assert set(spent) <= set(purposes.PURPOSES)
    assert min(spent[each] for each in (purposes.SAMPLE, purposes.NEW, purposes.REFINING)) > 0
