"""The examples, on the real simulators."""

import json
import math

import numpy as np
import pytest

from benchmarks.niching import special
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.worker.evaluators.build import open_evaluators
from tests.support.evaluators import value_of
from tests.support.problems import assert_each_once
from tests.support.processes import ROOT

FILTER = ROOT / "examples/filter"
CIRCUITS = json.loads((FILTER / "optima.json").read_text())


@pytest.mark.slow
def test_the_coating_example_prints_both_designs_once(cli):
    table = cli("run", ROOT / "examples/coating/study.toml").stdout.split("\n\n")[1]
    title, header, *rows = table.splitlines()
    assert title.startswith("2 optima")
    assert header.split() == ["#", "value", "outer", "inner"]
    designs = [map(float, row.split()[2:]) for row in rows]
    assert_each_once(designs, [(126.5, 17.6), (72.8, 113.4)], 0.1)


@pytest.mark.slow
def test_the_sallen_key_example_finds_both_designs(cli, ngspice):
    result = cli("run", FILTER / "sallen_key.toml", "--json").json
    assert (result["completed"], result["failed"]) == (1500, 0)
    found = [map(math.log, each["params"].values()) for each in result["optima"]]
    known = [list(map(math.log, each.values())) for each in CIRCUITS["sallen_key"]["optima"]]
    assert_each_once(found, known, 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "circuit"), [("sallen_key.toml", "sallen_key"), ("ladder.toml", "ladder5")]
)
def test_ngspice_scores_the_known_designs_as_perfect(ngspice, tmp_path, file, circuit):
    spec = read_spec(FILTER / file)
    bounds = {each.name: [each.real.low, each.real.high] for each in spec.study.parameters}
    assert bounds == CIRCUITS[circuit]["bounds"]
    with open_evaluators(spec, 1, tmp_path) as [evaluator]:
        for design in CIRCUITS[circuit]["optima"]:
            assert value_of(evaluator, design) < 1e-25
            assert value_of(evaluator, {k: 1.1 * v for k, v in design.items()}) > 0.1


@pytest.mark.slow
def test_the_benchmarks_ladder_agrees_with_ngspice(ngspice, tmp_path):
    spec = read_spec(FILTER / "ladder.toml")
    params = {"c1": 3e-11, "l2": 2e-6, "c3": 1e-9, "l4": 5e-8, "c5": 4e-10}
    with open_evaluators(spec, 1, tmp_path) as [evaluator]:
        expected = value_of(evaluator, params)
    assert special.ladder(np.log10(list(params.values()))) == pytest.approx(expected, rel=1e-9)
