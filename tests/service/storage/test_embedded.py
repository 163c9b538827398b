import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import redis

from manypeaks.service.errors import StartupError
from manypeaks.service.storage.embedded.store import embedded_store
from tests.support.processes import is_running, wait_until


def pid(store):
    return store.client.info("server")["process_id"]


def test_a_folder_has_one_store_which_stops_with_its_last_user(tmp_path):
    first = embedded_store(tmp_path)
    owner = first.__enter__()
    with embedded_store(tmp_path) as guest:
        assert (owner.alone, guest.alone) == (True, False)
        assert (process := pid(guest)) == pid(owner)
        first.__exit__(None, None, None)
        guest.client.set("kept", "yes")
    assert not is_running(process)
    with embedded_store(tmp_path) as later:
        assert later.client.get("kept") == b"yes"


def test_a_user_who_only_reads_leaves_the_next_one_alone(tmp_path):
    with embedded_store(tmp_path, read_only=True), embedded_store(tmp_path, "everysec") as first:
        with embedded_store(tmp_path) as second:
            assert (first.alone, second.alone) == (True, False)
        assert first.client.config_get("appendfsync") == {"appendfsync": "everysec"}


@pytest.mark.slow
def test_users_who_come_and_go_at_once_lose_nothing(tmp_path):
    def visit(_):
        with embedded_store(tmp_path) as store:
            return store.client.incr("visits")

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(visit, range(30))) == list(range(1, 31))


@pytest.mark.slow
def test_the_store_does_not_outlive_a_killed_user(cli, tmp_path):
    server = cli.serve("--data", "data")
    with embedded_store(tmp_path / "data") as store:
        process = pid(store)
    assert is_running(process)
    socket = Path((tmp_path / "data/store.lock").read_text())
    server.signal(signal.SIGKILL)
    wait_until(lambda: not is_running(process) and not socket.parent.exists())


def test_a_crashed_store_comes_back_with_its_data(tmp_path):
    def kept():
        with suppress(redis.ConnectionError):
            return store.client.get("kept")

    with embedded_store(tmp_path) as store:
        store.client.set("kept", "yes")
        os.kill(crashed := pid(store), signal.SIGKILL)
        wait_until(lambda: not is_running(crashed))
        assert wait_until(kept) == b"yes"


def test_it_is_private_and_syncs_always_unless_told_otherwise(tmp_path):
    with embedded_store(tmp_path) as store:
        settings = store.client.config_get("*")
        assert Path(settings["unixsocket"]).parent.stat().st_mode & 0o077 == 0
    assert [settings[key] for key in ("port", "appendonly", "appendfsync")] == [
        "0",
        "yes",
        "always",
    ]
    with embedded_store(tmp_path, "everysec") as store:
        assert store.client.config_get("appendfsync") == {"appendfsync": "everysec"}


def test_paths_may_be_long_and_odd(tmp_path, monkeypatch):
    folder = tmp_path / ("a 'b' \"é\" " * 20)
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    with embedded_store(folder) as store:
        assert store.client.ping()


def test_a_folder_that_cannot_be_used_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StartupError, match="it is a file"), embedded_store(tmp_path / "file"):
        pass
    with embedded_store(tmp_path) as store:
        store.client.set("a", "b")
    [log] = tmp_path.glob("appendonlydir/*.incr.aof")
    log.write_text("garbage\n" + log.read_text())
    with pytest.raises(StartupError, match=r"(?s)did not start.*format"), embedded_store(tmp_path):
        pass
