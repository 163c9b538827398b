"""`keep` and `rerun`, which give the user the files of a design."""

import json
import re
from pathlib import Path

import pytest

from manypeaks.cli.runtime import keeping, pruning
from manypeaks.client.worker.evaluators.command import kept_folder
from tests.support.problems import himmelblau, spec, work, write_function, write_study

SOLVE = """BEGIN {
    print "${trial.id} ${trial.seed}" > "drawing"; x = ${x}; y = ${y}
    printf "%.17g", (x*x + y - 11)^2 + (x + y*y - 7)^2 }"""
AWK = f"command = {json.dumps(['awk', SOLVE])}"
HERE = "--data", ".manypeaks"
RUN = "--json", "--fsync", "everysec"
LEVELS = {name: {"type": "int", "low": -10, "high": 10} for name in "xy"}


def folders_in(printed):
    return [Path(each) for each in re.findall(r"The files of optimum \d+ are in (.*)", printed)]


def params_in(folder):
    return json.loads((folder / "params.json").read_text())


@pytest.mark.slow
def test_keep_optima_names_the_folder_of_each_even_after_the_budget_is_raised(inline, tmp_path):
    for budget in 60, 300:
        file = write_study(tmp_path, f'{AWK}\nkeep = "optima"', budget)
        printed = inline("run", file, *RUN, "--workers", 2)
    optima, folders = printed.json["optima"], folders_in(printed.stderr)
    assert len(optima) >= 3
    assert list(map(params_in, folders)) == [each["params"] for each in optima]
    ids = [(each / "drawing").read_text().split()[0] for each in folders]
    assert ids == [each["trial_id"] for each in optima]
    assert len(list(folders[0].parent.iterdir())) < 25
    assert folders_in(inline("run", file, *RUN).stderr) == folders


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "keys"),
    [
        (lambda x, y: -((abs(x) - 5) ** 2) - (abs(y) - 3) ** 2, {"parameters": LEVELS}),
        (lambda x, y: -round(himmelblau(x, y), 2), {}),
    ],
    ids=["integers", "rounded"],
)
@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_no_folder_that_pruning_removes_is_wanted_later(client, tmp_path, objective, keys):
    study = client.open_study(spec(budget=320 if keys else 640, goal="maximize", **keys))
    scratch, most, listed = tmp_path / "trials", 0, []
    while trials := study.ask(16):
        for trial in trials:
            kept_folder(scratch, trial.id).mkdir(parents=True)
        study.tell({trial.id: objective(**trial.params) for trial in trials})
        most = max(most, len(list(scratch.iterdir())))
        keeping._Pruner(study, scratch, 16).prune()
        found = study.findings()
        listed += found.optima
        assert all(kept_folder(scratch, each.trial_id).exists() for each in found.optima)
    assert listed
    assert most < 50


def test_what_the_search_holds_stays_whatever_its_neighbours_say(client, tmp_path, monkeypatch):
    monkeypatch.setattr(pruning, "dispensable", lambda study, trials, ids, exact: ids)
    study, scratch = client.open_study(spec(budget=80)), tmp_path / "trials"
    for trial in work(study):
        kept_folder(scratch, trial.id).mkdir(parents=True)
    assert keeping._Pruner(study, scratch, 1).prune() > 50
    found = study.findings()
    assert found.optima
    for each in found.optima + found.local_optima + found.candidates:
        assert kept_folder(scratch, each.trial_id).exists()


def test_a_worker_keeps_folders_where_it_was_started_and_rerun_makes_the_same(
    inline, tmp_path, address, client
):
    file = write_study(tmp_path, f'{AWK}\nkeep = "all"', budget=6)
    printed = inline("work", file, "--server", address, "--json")
    study = client.study(printed.json["name"])
    kept = Path(printed.stderr.split("The files of candidate 1 are in ")[1].strip())
    assert kept.parent.parent == tmp_path / ".manypeaks/trials"
    assert len(list(kept.parent.iterdir())) == 6
    best, before = study.status().best, study.status()
    refused = inline("rerun", file, 1, "--server", address, status=2).stderr
    assert (
        f"has 0 optima. For the first of its candidates, give the trial's id, {best.trial_id}"
        in refused
    )
    printed = inline("rerun", file, best.trial_id, "--server", address, "-o", "my files")
    assert f"Value: {best.value!r}" in printed.stdout
    assert "changed" not in printed.stderr
    assert Path("my files/drawing").read_text() == (kept / "drawing").read_text()
    assert study.status() == before


@pytest.mark.slow
def test_rerun_gives_the_files_of_the_optimum_that_show_numbers_so(inline, tmp_path):
    file = write_study(tmp_path, AWK, budget=200)
    second = inline("run", file, *RUN).json["optima"][1]
    folders = [folders_in(inline("rerun", file, 2, *HERE).stderr)[0] for _ in range(2)]
    assert [each.name.partition("-optimum-")[2] for each in folders] == ["2", "2-2"]
    assert params_in(folders[0]) == second["params"]
    outputs = json.loads((folders[0] / "manypeaks.outputs.json").read_text())
    assert outputs == {"value": second["value"]}

    for words, message in [
        ([0], "there is no optimum 0"),
        ([9], "there is no optimum 9"),
        (["best"], "'best' is neither"),
        ([1, "-o", folders[0]], "has files in it"),
        ([1, "-o", file], "cannot make the folder"),
    ]:
        assert message in inline("rerun", file, *words, *HERE, status=2).stderr
    assert params_in(folders[0]) == second["params"]

    write_study(tmp_path, AWK.replace("- 7", "- 8"))
    assert "Has the simulator, or an input, changed" in inline("rerun", file, 1, *HERE).stderr
    write_study(tmp_path, 'command = ["sh", "-c", "touch half; exit 3"]')
    assert "status 3" in inline("rerun", file, 1, *HERE, "-o", "failed", status=1).stderr
    assert Path("failed/half").exists()
    Path(file).write_text(Path(file).read_text().replace("\ny =", "\nz ="))
    assert "differ in the parameters y, z" in inline("rerun", file, 1, *HERE, status=1).stderr


def test_rerun_collects_what_a_function_writes(inline, tmp_path, address, client):
    (tmp_path / "plots").mkdir()
    (tmp_path / "plots/old.txt").touch()
    file = write_function(tmp_path, "pathlib.Path('plots/x.txt').write_text(repr(x))", budget=3)
    name = inline("work", file, "--server", address, "--json").json["name"]
    first = next(client.study(name).list_trials())
    inline("rerun", file, first.id, "--server", address, "-o", "out")
    files = {str(each.relative_to("out")) for each in Path("out").rglob("*.*")}
    assert files == {"params.json", "manypeaks.outputs.json", "plots/x.txt"}
    assert float(Path("out/plots/x.txt").read_text()) == first.params["x"]


def test_a_noisy_optimum_whose_first_folder_is_gone_is_given_that_of_a_repeat(client, tmp_path):
    study = client.open_study(spec(noise=0.1, parameters={"on": {"type": "bool"}}, budget=12))
    for number, trial in enumerate(study.trials()):
        kept_folder(tmp_path, trial.id).mkdir()
        trial.tell(5 * trial.params["on"] + number % 3 / 10)
    found = study.findings()
    best = (found.optima + found.candidates)[0]
    first, second, *_ = (each.id for each in study.list_trials() if each.params == best.params)
    assert keeping._folder_of(study, best, tmp_path) == kept_folder(tmp_path, first)
    kept_folder(tmp_path, first).rmdir()
    assert keeping._folder_of(study, best, tmp_path) == kept_folder(tmp_path, second)
