"""The examples, on the real simulators, against answers that were worked out in other ways."""

import json
import math
import shutil

import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.niching import special
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.worker.evaluators.build import open_evaluators
from tests.examples import frame_reference
from tests.support.evaluators import value_of
from tests.support.problems import assert_each_once
from tests.support.processes import ROOT

pytestmark = pytest.mark.slow

FILTER = ROOT / "examples/filter"
CIRCUITS = json.loads((FILTER / "optima.json").read_text())


def run(cli, file):
    return cli("run", ROOT / "examples" / file, "--json", "--fsync", "everysec").json


def assert_circuits(result, circuit):
    found = [map(math.log, each["params"].values()) for each in result["optima"]]
    known = [list(map(math.log, each.values())) for each in CIRCUITS[circuit]["optima"]]
    assert_each_once(found, known, 0.005)


def test_the_coating_example_prints_both_designs_once(cli):
    table = cli("run", ROOT / "examples/coating/study.toml").stdout.split("\n\n")[1]
    title, header, *rows = table.splitlines()
    assert title.startswith("2 optima")
    assert header.split() == ["#", "value", "outer", "inner"]
    designs = [map(float, row.split()[2:]) for row in rows]
    assert_each_once(designs, [(126.5, 17.6), (72.8, 113.4)], 0.1)


def test_the_sallen_key_example_finds_both_designs(cli, tmp_path, ngspice):
    path = shutil.copytree(FILTER, tmp_path / "filter") / "sallen_key.toml"
    path.write_text(path.read_text() + "[stop]\noptima = 2\ntarget = 1e-6\n")
    result = run(cli, path)
    assert (result["end_reason"], result["failed"]) == ("enough optima are found", 0)
    assert_circuits(result, "sallen_key")


def airy(wavelength, index, thickness):
    """The percentage that one film on germanium reflects, by Airy's formula."""
    top, bottom = (1 - index) / (1 + index), (index - 4) / (index + 4)
    turn = np.exp(4j * np.pi * index * thickness / wavelength)
    return 100 * np.abs((top + bottom * turn) / (1 + top * bottom * turn)) ** 2


def test_the_film_example_finds_both_films_with_scipys_standard_errors(cli):
    optima = run(cli, "film/study.toml")["optima"]
    x, y, sigma = np.loadtxt(ROOT / "examples/film/spectrum.csv", delimiter=",", skiprows=2).T
    # A film of index 4/n swaps the two surfaces' reflections. It needs the same optical thickness.
    starts = [(4 / 2.25, 1100 * 2.25**2 / 4), (2.25, 1100)]
    for found, start in zip(
        sorted(optima, key=lambda each: each["params"]["index"]), starts, strict=True
    ):
        best, covariance = curve_fit(airy, x, y, start, sigma, absolute_sigma=True)
        assert list(found["params"].values()) == pytest.approx(best, rel=1e-4)
        errors = [found["standard_errors"][name] for name in found["params"]]
        assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)


def test_ngspice_scores_the_known_sallen_key_designs_as_perfect(ngspice, tmp_path):
    with open_evaluators(read_spec(FILTER / "sallen_key.toml"), 1, tmp_path) as [evaluator]:
        for design in CIRCUITS["sallen_key"]["optima"]:
            assert value_of(evaluator, design) < 1e-25
            assert value_of(evaluator, {k: 1.1 * v for k, v in design.items()}) > 0.1


def test_the_ladder_in_ngspice_agrees_with_its_closed_forms(ngspice, tmp_path):
    spec = read_spec(FILTER / "ladder.toml")
    with open_evaluators(spec, 1, tmp_path) as [evaluator]:

        def mean_square(params):
            gain = evaluator.evaluate("1-a", params).outputs["gain"]
            return np.mean(np.subtract(gain, spec.study.fit[0].values) ** 2)

        assert max(map(mean_square, CIRCUITS["ladder5"]["optima"])) < 1e-24
        params = {"c1": 3e-11, "l2": 2e-6, "c3": 1e-9, "l4": 5e-8, "c5": 4e-10}
        in_closed_form = special.ladder(np.log10(list(params.values())))
        assert mean_square(params) == pytest.approx(in_closed_form, rel=1e-9)


@pytest.mark.parametrize(("file", "circuit"), [("sallen_key", "sallen_key"), ("ladder", "ladder5")])
def test_the_filters_have_the_bounds_for_which_their_designs_are_known(file, circuit):
    parameters = read_spec(FILTER / f"{file}.toml").study.parameters
    bounds = {each.name: [each.real.low, each.real.high] for each in parameters}
    assert bounds == CIRCUITS[circuit]["bounds"]


def test_the_ladder_example_finds_all_four_designs(cli, tmp_path, ngspice):
    # A few seeds need more than the example's budget, and rounding can act as another seed.
    path = shutil.copytree(FILTER, tmp_path / "filter") / "ladder.toml"
    text = path.read_text().replace("budget = 300", "budget = 1000")
    path.write_text(text + "[stop]\noptima = 4\ntarget = 1e-6\n")
    assert_circuits(run(cli, path), "ladder5")


def test_the_frame_example_finds_the_designs_that_slsqp_does(cli):
    optima = run(cli, "frame/study.toml")["optima"]
    known = [depths for _, *depths in frame_reference.local_optima()]
    assert len(known) == 3
    assert_each_once([each["params"].values() for each in optima], known, 1e-3)
    for each in optima:
        _, stresses, sways = frame_reference.analyse(each["params"].values())
        assert each["outputs"]["stress"] == pytest.approx(stresses)
        assert stresses.max() <= 16 + 1e-6
        assert sways.max() <= 40 + 1e-6
        assert ("stress" in each["at_limits"], "sway" in each["at_limits"]) == (
            True,
            sways.max() > 39,
        )
