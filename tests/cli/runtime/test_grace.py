"""A worker that gets SIGTERM."""

import os
import signal

import pytest

from tests.support.problems import write_function
from tests.support.processes import is_running, wait_until

STOPPED = 128 + signal.SIGTERM

WAIT_FOR_LEAVE = """\
pathlib.Path("draft").write_text(str(os.getpid())); os.rename("draft", "simulator")
while not os.path.exists("go"): time.sleep(0.01)
"""


@pytest.fixture
def start(cli, address, tmp_path):
    """Gives a worker in mid-trial, and its simulator's process id."""

    def start(*flags, body=WAIT_FOR_LEAVE, server=address):
        worker = cli.start("work", write_function(tmp_path, body), "--server", server, *flags)
        wait_until((tmp_path / "simulator").exists)
        return worker, int((tmp_path / "simulator").read_text())

    return start


def counts(client):
    status = client.study("test").status()
    return status.completed, status.failed, status.pending


def test_it_finishes_its_trial_and_takes_no_other(start, client, tmp_path):
    worker, _ = start()
    worker.signal(signal.SIGTERM)
    wait_until(lambda: "waiting up to 20 s for trials in progress: 1" in worker.stderr)
    (tmp_path / "go").touch()
    worker.exits(STOPPED)
    assert counts(client) == (1, 0, 0)


def test_it_hands_back_a_trial_that_outlasts_the_grace(start, client):
    worker, simulator = start("--grace", 1)
    worker.signal(signal.SIGTERM)
    worker.exits(STOPPED)
    assert counts(client) == (0, 0, 0)
    assert not is_running(simulator)


@pytest.mark.slow
def test_it_does_not_wait_if_trials_take_too_long(start, client):
    slow_then_stuck = "if not os.path.exists('one'): os.mkdir('one'); time.sleep(4); return 1\n"
    worker, _ = start("--grace", 1, body=slow_then_stuck + WAIT_FOR_LEAVE)
    worker.signal(signal.SIGTERM)
    assert "waiting" not in worker.exits(STOPPED).stderr
    assert counts(client) == (1, 0, 0)


def test_a_signal_to_every_process_fails_no_trial(start, client):
    worker, simulator = start()
    os.kill(simulator, signal.SIGTERM)
    worker.signal(signal.SIGTERM)
    worker.exits(STOPPED)
    assert counts(client) == (0, 0, 0)


@pytest.mark.slow
def test_a_value_that_cannot_be_delivered_in_time_is_logged(start, cli, tmp_path):
    server = cli.serve()
    worker, _ = start("--grace", 1, body=WAIT_FOR_LEAVE + "return 2.5", server=server.address)
    server.kill()
    (tmp_path / "go").touch()
    wait_until(lambda: "for the server" in worker.stderr)
    worker.signal(signal.SIGTERM)
    assert "of study test has the value 2.5" in worker.exits(STOPPED).stderr
