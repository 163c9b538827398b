"""The embedded store under kills, power cuts and a full disk."""

import os
import resource
import shutil
import signal
from types import SimpleNamespace

import psutil
import pytest
import redis

from manypeaks.cli.runtime.working import evaluators_for
from manypeaks.client import ManypeaksError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.worker.workers import Workers
from manypeaks.service.storage.embedded.store import embedded_store
from tests.support.leases import expire_leases
from tests.support.problems import (
    points_of,
    spec,
    undisturbed_points,
    work,
    write_function,
    write_study,
)
from tests.support.processes import client_of, is_running, wait_until

COUNT_CALLS = "pathlib.Path('calls').open('a').write('.')\n"


def calls(folder):
    return len((folder / "calls").read_text()) if (folder / "calls").exists() else 0


def store_processes(folder):
    """The keeper and Valkey."""
    with embedded_store(folder) as store:
        valkey = psutil.Process(store.client.info("server")["process_id"])
    return valkey.parent(), valkey


def stored_points(folder):
    with embedded_store(folder) as store, client_of(store) as client:
        return points_of(client.study("test").list_trials("completed"))


@pytest.mark.slow
def test_killing_a_run_with_its_keeper_and_store_loses_no_result(cli, tmp_path):
    # However late the kill comes, the run cannot have ended, because it waits at its 250th trial.
    hold = "while os.path.getsize('calls') == 250 and not os.path.exists('go'): time.sleep(0.01)"
    study = write_function(tmp_path, f"{COUNT_CALLS}time.sleep(0.01)\n{hold}", budget=300)
    run = cli.start("run", study)
    wait_until(lambda: calls(tmp_path) > 50)
    keeper, valkey = store_processes(tmp_path / ".manypeaks")
    # All three are frozen first, so that none can tidy up after the death of another.
    pids = valkey.pid, keeper.pid, run.process.pid
    for number in signal.SIGSTOP, signal.SIGKILL:
        for pid in pids:
            os.kill(pid, number)
    wait_until(lambda: not any(map(is_running, pids)))
    (tmp_path / "go").touch()
    cli("run", study)
    assert stored_points(tmp_path / ".manypeaks") == undisturbed_points(300)
    assert calls(tmp_path) <= 301


@pytest.mark.slow
def test_commands_share_a_folder_and_outlive_the_one_that_started_it(cli, tmp_path):
    hold = "while os.path.getsize('calls') > 20 and not os.path.exists('go'): time.sleep(0.01)"
    study = write_function(tmp_path, COUNT_CALLS + hold, top="lease = 3600")
    owner = cli.start("run", study)
    wait_until(lambda: calls(tmp_path) == 21)
    guest = cli.start("run", study, "--json")
    wait_until(lambda: calls(tmp_path) == 22)
    shown = cli("show", "test", "--data", ".manypeaks", "--json").json
    assert (shown["state"], shown["completed"], shown["pending"]) == ("active", 20, 2)
    owner.kill()
    with embedded_store(tmp_path / ".manypeaks") as store:
        expire_leases(store.client)
    (tmp_path / "go").touch()
    assert guest.exits().json["completed"] == 100


def test_a_last_record_that_is_cut_off_is_dropped_whole(tmp_path):
    def log(folder):
        [path] = folder.glob("appendonlydir/*.incr.aof")
        return path

    with embedded_store(tmp_path / "whole") as store, client_of(store) as client:
        study = client.open_study(spec(budget=40))
        work(study, limit=35)
        [last] = study.ask()
        before = log(tmp_path / "whole").stat().st_size
        last.tell(1.0)
    data = log(tmp_path / "whole").read_bytes()
    cuts = [before + 1, before + 7, (before + len(data)) // 2, len(data) - 1]
    for cut, zeros in [*((cut, 0) for cut in cuts), (before, 100_000), (cuts[2], 4096)]:
        copy = shutil.copytree(tmp_path / "whole", tmp_path / f"{cut}-{zeros}")
        log(copy).write_bytes(data[:cut] + bytes(zeros))
        with embedded_store(copy) as store, client_of(store) as client:
            study = client.study("test")
            assert (study.status().completed, study.status().pending) == (35, 1)
            study.release([last.id])
            work(study)
        assert stored_points(copy) == undisturbed_points(40)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_run_waits_out_a_full_disk_and_repeats_no_trial(cli, tmp_path):
    """A limit on file size fails writes as a full disk does, and needs no privilege."""
    hold = "while not os.path.exists('go'): time.sleep(0.01)"
    run = cli.start("run", write_function(tmp_path, COUNT_CALLS + hold))
    wait_until(lambda: calls(tmp_path))
    keeper, valkey = store_processes(folder := tmp_path / ".manypeaks")
    [log] = folder.glob("appendonlydir/*.incr.aof")
    for process in keeper, valkey:
        process.rlimit(resource.RLIMIT_FSIZE, (log.stat().st_size + 10_000, -1))
    (tmp_path / "go").touch()
    wait_until(lambda: "store.log says why" in run.stderr)
    assert "AOF" in (folder / "store.log").read_text()
    assert calls(tmp_path) < 100
    keeper.rlimit(resource.RLIMIT_FSIZE, (-1, -1))
    assert "is back" in run.exits().stderr
    assert calls(tmp_path) == 100
    assert stored_points(folder) == undisturbed_points(100)


@pytest.fixture
def no_free_space(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))


def test_a_store_that_is_down_on_a_full_disk_names_the_disk(tmp_path, no_free_space):
    with embedded_store(tmp_path) as store:
        store.client.shutdown()
        with pytest.raises(redis.ConnectionError, match=f"the disk that holds {tmp_path} is full"):
            store.call("key", "PING")


def test_a_simulator_that_fails_on_a_full_disk_costs_no_trial(tmp_path, no_free_space):
    read = read_spec(write_study(tmp_path, 'command = ["false", "${x}", "${y}"]'))
    with (
        embedded_store(tmp_path) as store,
        client_of(store) as client,
        evaluators_for(read, 1, tmp_path) as evaluators,
    ):
        study = client.open_study(read)
        with pytest.raises(ManypeaksError, match="is full"), Workers(study, evaluators) as workers:
            workers.run()
        assert (study.status().failed, study.status().pending) == (0, 0)
