"""The test functions at points worked by hand, the statistics, and a short run of each command."""

import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.published import crowding, landscapes
from benchmarks.published.yao import FUNCTIONS
from benchmarks.tables import rank_sum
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
        ("published.crowding", "--percent 1", "clustering-crowding", "27.37 / .945 / .981"),
        ("published.step_bounds", "--functions f1 --percent 0.2", "f1", "2.89e-10"),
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
