"""The example workers, built from the proto alone, against a real server."""

import os
import sys
import tomllib
from pathlib import Path

import pytest

from manypeaks.client import Client
from tests.examples.workers import example_worker
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, work
from tests.support.processes import ROOT, wait_until

pytestmark = pytest.mark.slow


def sides(x, y):
    return {"sides": [x * x + y, x + y * y]}


def assert_found(address, name, printed):
    assert_each_once(printed, HIMMELBLAU_OPTIMA, 1e-3)
    with Client(address) as client:
        status = client.study(name).status()
    x, y = status.best.params.values()
    assert status.best.outputs == {"sides": pytest.approx([x * x + y, x + y * y], rel=1e-14)}
    assert (status.end_reason, status.failed, status.pending) == ("enough optima are found", 0, 0)


@pytest.mark.parametrize("language", ["node", "cpp"])
def test_a_worker_waits_for_the_server_and_finds_the_optima(cli, tmp_path_factory, language):
    command, first = example_worker(tmp_path_factory, language), cli.serve()
    first.kill()
    worker = cli.spawn([*command, first.address], {})
    wait_until(lambda: "waiting for the server" in worker.stderr)
    cli.serve(listen=first.address)
    printed = [map(float, line.split()[:2]) for line in worker.exits().stdout.splitlines()]
    assert_found(first.address, f"himmelblau-{language}", printed)


def test_the_shell_loop_finds_the_optima(cli):
    address, script = cli.serve().address, ROOT / "examples/workers/shell/worker.sh"
    keys = tomllib.loads(script.with_name("study.toml").read_text())
    # The loop starts Python twice for each trial, so it is left only the last few of them.
    with Client(address) as client:
        needed = len(work(client.open_study(keys | {"name": "twin"}), sides))
        work(study := client.open_study(keys), sides, limit=needed - 5)
        assert study.status().state == "active"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    worker = cli.spawn([script], {"MANYPEAKS_SERVER": address, "PATH": path})
    worker.process.wait()
    _, _, *rows = worker.exits().stdout.split("\n\n")[1].splitlines()
    assert_found(address, "himmelblau-shell", [map(float, row.split()[2:]) for row in rows])
