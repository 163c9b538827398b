"""The niching benchmark's scoring, on cases worked by hand, and its command."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.niching import cec2013, held_out, peaks, peers
from benchmarks.niching.scoring import Case, Score, dynamic_f1, score
from manypeaks.engine import Optimum, find_optima
from tests.support.processes import ROOT

FOUR_PEAKS = Case(None, [(0, 10)], True, None, 100, 4, 1.0, 0.5, [0.1, 0.001])


def points(*pairs):
    return [Optimum(np.array([x]), value) for x, value in pairs]


@pytest.mark.parametrize(
    ("reported", "expected"),
    [
        pytest.param([], (0, 0), id="nothing"),
        pytest.param([(1, 1), (3, 1), (5, 1), (7, 1)], (1, 1), id="all"),
        pytest.param([(1, 1), (3, 1)], (2 / 4, 4 / 6), id="half"),
        pytest.param([(1, 1), (1.4, 1)], (1 / 4, 2 / 6), id="a-repeat-counts-against"),
        pytest.param([(1, 1), (3, 0.5)], (1 / 4, 2 / 6), id="a-local-optimum-counts-against"),
        pytest.param([(1, 0.99)], (0.5 / 4, 1 / 5), id="found-at-one-accuracy-of-two"),
        pytest.param([(1.4, 0.99), (1, 1)], (1 / 4, 2 / 6), id="the-better-of-two-stays"),
        pytest.param([(1, 1), (1.4, 0.995), (1.8, 0.99)], (1.5 / 4, 3 / 7), id="dropped-hide-none"),
        pytest.param([(x, 1) for x in range(6)], (1, 8 / 10), id="never-more-than-all"),
    ],
)
def test_scores(reported, expected):
    assert dataclasses.astuple(score(FOUR_PEAKS, points(*reported))) == pytest.approx(expected)


def test_scores_a_minimum_in_its_own_units():
    case = dataclasses.replace(FOUR_PEAKS, maximize=False, units=np.array([100.0]))
    assert score(case, points((0, 1.05), (40, 1), (200, 1))) == Score(2 / 4, 4 / 7)


def test_dynamic_f1_counts_a_find_from_the_check_after_it():
    assert dynamic_f1({10: 0.2, 20: 0.5, 60: 1, 100: 0}) == pytest.approx((2 + 20 + 40) / 100)


def test_the_suites_own_optima_score_in_full():
    cases = cec2013.cases()
    assert len(cases) == 20
    for case in cases.values():
        optima = [Optimum(np.array(each.x), case.f(each.x)) for each in case.f.optima]
        assert score(case, optima) == Score(1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", held_out.shapes())
def test_a_held_out_problems_optima_are_in_the_box_and_score_in_full(name):
    (shape, _, _), case = held_out.shapes()[name], held_out.cases()[name]
    low, high = np.transpose(case.bounds)
    places = low + (shape.optima + 1) / 2 * (high - low)
    assert np.abs(shape.optima).max() < 1
    assert score(case, [Optimum(x, case.f(x)) for x in places]) == Score(1, 1)


def test_one_simulated_worker_sees_what_find_optima_returns():
    case = cec2013.cases()["7"]
    [snapshot] = peaks.run(case, 0, [300])
    result = find_optima(case.f, case.bounds, 300, 0, True, case.tolerance)
    assert snapshot.score == score(case, result.optima)
    assert 0 < snapshot.score.peak_ratio < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", peers.SETUPS)
def test_a_peer_keeps_to_the_budget_and_finds_optima(name):
    case, calls = cec2013.cases()["4"], []
    counted = dataclasses.replace(case, f=lambda x: calls.append(x) or case.f(x))
    early, late = peers.run(counted, 0, [5, 3000], name)
    assert len(calls) == 3000
    assert early.score.peak_ratio == 0
    assert late.score.peak_ratio >= 0.5


@pytest.mark.slow
def test_the_command_prints_tables_and_draws_a_plot(tmp_path):
    methods = ["peaks", "scipy", "64-workers", "without-model"]
    options = ["--problems", "2", "4", "--percent", "1", "--seeds", "1", "--methods", *methods]
    command = [sys.executable, "-m", "benchmarks.niching", "--plot", tmp_path / "p.png", *options]
    lines = subprocess.check_output(command, cwd=ROOT, encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "|" in line]
    assert rows[0][:6] == ["problem", "1%", "all found", "static F1", "dynamic F1", "ESII 1%"]
    assert [rows[2][i] for i in (0, 1, 2, 5)] == ["2", "1.000", "1.000", "0.396"]
    assert set(methods) <= {row[0] for row in rows}
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
