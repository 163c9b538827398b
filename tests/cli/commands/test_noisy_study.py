"""A study with noise, an angle and a step, through every command that shows or changes it."""

import csv
import io
import re

import pytest

from tests.support.problems import write_study

pytestmark = pytest.mark.slow

SIMULATOR = """
import math, random
def f(twist, wall, trial_seed):
    valleys = 10 - 10 * math.cos(math.radians(2 * twist))
    return valleys + 8 * (wall - 1.5) ** 2 + random.Random(trial_seed).gauss(0, 0.3)
"""
PARAMETERS = (
    "twist = { low = -180, high = 180, periodic = true }\nwall = { low = 1, high = 4, step = 0.5 }"
)
MEAN = r"-?\d+\.\d+ ± 0\.\d+"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "sim.py").write_text(SIMULATOR)
    return write_study(tmp_path, 'python = "sim:f"', 900, parameters=PARAMETERS)


def test_every_command_shows_means_with_their_errors(cli, tmp_path, study):
    server = "--server", cli.serve("--fsync", "everysec").address
    summary = cli("work", study, *server).stdout
    assert "2 optima, within" in summary
    assert "repeats have a standard deviation of 0." in summary
    assert "cannot be ranked by value: optima 1 and 2" in summary
    best = re.search(MEAN, summary)[0]
    assert best in cli("list", *server).stdout

    result = cli("show", "test", "--json", *server).json
    assert result["best"] == result["optima"][0]
    assert sorted(round(abs(each["params"]["twist"]) / 180) for each in result["optima"]) == [0, 1]
    assert [each["params"]["wall"] for each in result["optima"]] == [1.5, 1.5]
    assert result["noise"] == pytest.approx(0.3, rel=0.3)
    first, *_ = csv.DictReader(io.StringIO(cli("export", "test", "--optima", *server).stdout))
    assert float(first["error"]) == result["best"]["error"]

    cli("report", "test", *server)
    page = (tmp_path / "test.html").read_text(encoding="utf-8")
    assert f"The lowest mean is {best}." in page
    assert "cannot be ranked by value" in page
    assert "periodic axis are the same point: twist." in page

    cli("export", "test", "-o", "all.csv", *server)
    study.write_text(study.read_text().replace('"test"', '"copy"'))
    cli("create", study, *server)
    assert cli("import", "copy", "all.csv", *server).stdout == "Imported 900 results.\n"


def test_values_typed_by_hand_are_wrapped_and_held_to_their_steps(cli, tmp_path, study):
    assert "wall = 2.5\n" in cli("check", study).stdout
    assert "twist = -170.0\n" in cli("check", study, "--set", "twist=190").stdout
    assert "as 1 or 1.5 would be" in cli("check", study, "--set", "wall=1.2", status=2).stderr

    data = "--data", "data"
    cli("create", study, *data)
    (tmp_path / "try.csv").write_text("twist,wall\n370.1,1.5000000002\n0,1.7\n")
    refused = cli("import", "test", "try.csv", *data, status=2).stderr
    assert "line 3: wall: 1.7 is not on a step of 0.5" in refused
    skipped = cli("import", "test", "try.csv", "--skip-outside", *data).stdout
    assert "Left out 1 row outside the study's ranges or steps" in skipped
    [trial] = cli("ask", "test", "--json", *data).json["trials"]
    assert trial["params"] == {"twist": 10.1, "wall": 1.5}
    assert 0 < trial["seed"] < 2**31
    cli("tell", "test", trial["id"], "0.25", *data)
    assert cli("show", "test", "--json", *data).json["best"]["params"] == trial["params"]
