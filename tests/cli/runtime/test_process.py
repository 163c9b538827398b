"""What a command's process inherits, and what it passes on to simulators."""

import json
import resource
import sys

import pytest

from manypeaks.client import ManypeaksError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.worker.evaluators.build import open_evaluators
from tests.support.evaluators import POINT
from tests.support.problems import spec, write_function, write_study

RUN = [sys.executable, "-m", "manypeaks.cli", "run"]


@pytest.mark.slow
def test_a_simulator_gets_the_users_variables_and_none_that_we_or_our_libraries_set(cli, tmp_path):
    command = ["awk", 'BEGIN { for (name in ENVIRON) print name "=" ENVIRON[name]; exit 1 }']
    file = write_study(tmp_path, f"command = {json.dumps(command)}", budget=1)
    users = {"PATH": "/usr/bin:/bin", "GRPC_VERBOSITY": "ERROR", "PYTHONPATH": ":".join(sys.path)}
    cli.spawn(["env", "-i", *map("=".join, users.items()), *RUN, file], {}).exits(1)
    [printed] = tmp_path.glob(".manypeaks/trials/*/*/manypeaks.stdout")
    lines = printed.read_text().splitlines()
    seen = dict(each.split("=", 1) for each in lines if not each.startswith(("MANYPEAKS_", "AWK")))
    assert seen == users | {"LC_NUMERIC": "C", "PWD": str(printed.parent)}


def run_under(cli, limit, file, workers):
    words = ["sh", "-c", f'ulimit {limit}; exec "$@"', "sh", *RUN, file, "--workers", workers]
    return cli.spawn([*words, "--json", "--fsync", "everysec"], {})


@pytest.mark.slow
def test_a_soft_limit_on_open_files_is_raised_for_the_workers(cli, tmp_path):
    file = write_study(tmp_path, 'command = ["sh", "-c", "sleep 0.2; echo ${x}; : ${y}"]', 200)
    result = run_under(cli, "-Sn 40", file, 128).exits().json
    assert (result["completed"], result["failed"]) == (200, 0)


@pytest.mark.slow
def test_too_many_workers_for_the_hard_limit_are_refused_and_the_advice_works(cli, tmp_path):
    file = write_function(tmp_path, "time.sleep(0.1)", budget=40)
    refused = run_under(cli, "-n 128", file, 128).exits(2).stderr
    assert "open files, and the limit is 128 (ulimit -n)" in refused
    assert not (tmp_path / ".manypeaks").exists()
    most = refused.split("use --workers ")[1].split()[0]
    assert run_under(cli, "-n 128", file, most).exits().json["completed"] == 40


@pytest.mark.parametrize("evaluator", [{"command": ["echo", "1"]}, {"python": "sim:f"}])
def test_a_machine_that_is_out_of_files_stops_the_worker_and_fails_no_trial(
    tmp_path, monkeypatch, evaluator
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sim.py").write_text("def f(x, y): return 1")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with open_evaluators(read_spec(spec(evaluator=evaluator)), 2, tmp_path / "trials") as made:
        with (tmp_path / "sim.py").open() as lowest_free:
            resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free.fileno() + 1, limits[1]))
        try:
            with pytest.raises(ManypeaksError, match=r"could not be started.*Too many open files"):
                made[1].evaluate("1-a", POINT)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
