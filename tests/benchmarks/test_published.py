"""The test functions at points worked by hand, the statistics, and a short run of each command."""

import dataclasses
import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.niching import cec2013
from benchmarks.published import compositions, crowding, landscapes
from benchmarks.published.yao import FUNCTIONS
from benchmarks.tables import rank_sum
from manypeaks.engine.core.problem import Problem
from tests.support.processes import ROOT


@pytest.mark.parametrize(
    ("name", "optimum", "point", "value"),
    [
        ("f1", 0, [1, -2], 5),
        ("f2", 0, [3, -2], 11),
        ("f3", 0, [1, 2], 10),
        ("f4", 0, [1, -2], 2),
        ("f5", 1, [2, 1], 901),
        ("f6", 0.4, [1.5, -0.6], 5),
        ("f7", 0, [1, 2], 33),
        ("f8", 420.968746, [0, 0], 837.9657745),
        ("f9", 0, [0.5, 1], 21.25),
        ("f10", 0, [1, 1], 20 - 20 * math.exp(-0.2)),
        ("f11", 0, [math.pi, 0], 2 + math.pi**2 / 4000),
        ("f12", -1, [11, -1], 100 + 9 * math.pi / 2),
        ("f13", 1, [6, 1], 102.5),
    ],
)
def test_yaos_functions(name, optimum, point, value):
    formula = FUNCTIONS[name].formula
    assert formula(np.full((1, 30), float(optimum))) == pytest.approx([0], abs=1e-9)
    assert formula(np.array([point], dtype=float)) == pytest.approx([value])


def test_a_moved_box_holds_the_optimum_away_from_its_centre():
    low, high = np.transpose(FUNCTIONS["f1"].bounds(0, 30, moved=True))
    assert low.max() < 0 < high.min()
    assert np.abs(low + high).mean() / 2 > 20


def test_a_peak_counts_once_and_only_near_its_top():
    points = np.array([[0.08], [0.081], [0.2467], [0.41]])
    assert crowding.tops(landscapes.uneven(0), points) == pytest.approx([1, 0.946], abs=1e-3)


def test_only_the_deceptive_problems_global_optima_count():
    points = np.array([[0] * 30, [1] * 6 + [0] * 24, [1] * 3 + [0] * 27])
    assert crowding.tops(landscapes.deceptive(0), points).tolist() == [5, 5]


@pytest.mark.parametrize("name", compositions.PROBLEMS)
def test_a_composition_agrees_with_the_suites_own_function(name):
    f, rng = compositions.Composition(name), np.random.default_rng(0)
    near = [f.optima + size * rng.standard_normal(f.optima.shape) for size in (0, 1e-6, 0.1)]
    points = np.concatenate([*near, rng.uniform(-5, 5, f.optima.shape)])
    assert f(points) == pytest.approx(list(map(cec2013.cases()[name].f, points)), abs=1e-6)


def test_a_published_crowding_run_pays_for_every_child_though_most_are_repeats():
    landscape, batches = landscapes.deceptive(0), []

    def recorded(points):
        batches.append(points)
        return landscape.f(points)

    options = {"population": 20}
    problem = Problem(landscape.parameters, True, 0, None, "deterministic-crowding", options)
    small = dataclasses.replace(landscape, f=recorded, population=20)
    crowding.run_as_published(problem, small, 4000)
    # The last two calls measure the final population.
    assert [len(each) for each in batches[:-2]] == [20] * 200
    assert len(np.unique(np.concatenate(batches), axis=0)) < 2000


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        ([0, 1, 2, 3, 4], "better, p=0.0079"),
        ([10, 11, 12, 13, 14], "worse, p=0.0079"),
        ([0, 1, 7.5, 10, 11], "level, p=1"),
    ],
)
def test_rank_sum(ours, verdict):
    assert rank_sum(ours, [5, 6, 7, 8, 9]) == verdict


def output(module, flags):
    command = [sys.executable, "-m", f"benchmarks.{module}", "--processes", "1", *flags.split()]
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def rows(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "flags", "row", "published"),
    [
        ("published.simple_rs", "--problems 2 --percent 3", "2", "0.990"),
        (
            "published.crowding",
            "--percent 1",
            "clustering-crowding, as published",
            "27.37 / .945 / .981",
        ),
        ("published.step_bounds", "--functions f1 --percent 0.2", "f1", "2.89e-10"),
        ("published.step_bound_causes", "--functions f9 --percent 0.2", "both", "31.2"),
        ("published.preselection", "--functions f1 --percent 0.2", "f1", "3.61e-95"),
    ],
)
def test_a_command_prints_our_figures_beside_the_published(module, flags, row, published):
    text = output(module, f"--runs 2 {flags}")
    assert "2 runs from seed 2000" in text
    cells = next(cells for cells in rows(text) if cells[:1] == [row] and published in cells)
    assert math.isfinite(float(cells[1].split()[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "flags"), [("cpu", "--algorithms jade"), ("choosing", "--entries jade")]
)
def test_a_comparison_prints_a_row_of_numbers(module, flags):
    table = rows(output(module, f"--runs 1 --percent 5 {flags}"))
    numbers = [float(cell) for cells in table if cells[:1] == ["jade"] for cell in cells[1:]]
    assert len(numbers) >= 4
    assert all(0 <= number < math.inf for number in numbers)


@pytest.mark.slow
def test_published_runs_are_kept_and_not_repeated(tmp_path):
    flags = f"--published-runs --problems 2 --percent 0.1 --keep {tmp_path / 'runs'}"
    assert output("published.simple_rs", flags) == output("published.simple_rs", flags)
    assert len((tmp_path / "runs").read_text().splitlines()) == 50
