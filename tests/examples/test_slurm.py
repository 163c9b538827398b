"""The Slurm example's job scripts, with the variables and signals that Slurm would give them."""

import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from manypeaks.client import Client, Tls
from tests.conftest import program
from tests.support.processes import ROOT, free_port, wait_until


def simulator_of(worker):
    assert worker.process.poll() is None, worker.stderr
    with suppress(psutil.NoSuchProcess):
        children = psutil.Process(worker.process.pid).children(recursive=True)
        return next((each for each in children if each.cmdline() == ["sleep", "900"]), None)
    return None


@pytest.mark.slow
def test_a_worker_at_its_time_limit_gives_its_trial_back(cli, tmp_path):
    program("openssl")
    shutil.copytree(ROOT / "examples/slurm", tmp_path, dirs_exist_ok=True)
    study_file = tmp_path / "study.toml"
    study_file.write_text("lease = 900\n" + study_file.read_text())
    job = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "SLURM_JOB_ID": "7",
        "SLURMD_NODENAME": "127.0.0.1",
        "SERVER_JOB": "7",
        "SERVER_INTERFACE": "127.0.0.1",
        "SERVER_PORT": str(port := free_port()),
        "SIMULATION_SECONDS": "900",
        "GRACE_SECONDS": "0",
    }
    server = cli.spawn(["./server.sh"], job)
    wait_until(lambda: "Listening on" in server.stderr)
    worker = cli.spawn(["./worker.sh"], job)
    simulator = wait_until(lambda: simulator_of(worker))

    secrets = tmp_path / "run/secrets-7"
    assert secrets.stat().st_mode & 0o077 == 0
    tls = Tls(ca=secrets / "tls.crt", server_name="manypeaks")
    with Client(f"127.0.0.1:{port}", token_file=secrets / "token", tls=tls) as client:
        study = client.study("himmelblau-slurm")
        [held] = study.list_trials("pending")
        worker.process.send_signal(signal.SIGTERM)
        worker.exits(128 + signal.SIGTERM)
        assert [trial.id for trial in study.ask(1)] == [held.id]
        assert study.status().failed == 0
    wait_until(lambda: not simulator.is_running() or simulator.status() == psutil.STATUS_ZOMBIE)
    server.process.send_signal(signal.SIGTERM)
    server.exits(0)
