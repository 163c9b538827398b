"""A data folder on a disk that several machines mount. One machine plays all of them."""

import errno
import fcntl
import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import redis

from manypeaks.service.errors import StartupError
from manypeaks.service.storage.embedded import ownership
from manypeaks.service.storage.embedded.store import embedded_store
from tests.support.processes import is_running, wait_until

REFUSAL = f"is in use on {socket.gethostname()}. .* run `manypeaks serve`"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def change_host(monkeypatch):
    return lambda: monkeypatch.setattr(socket, "gethostname", lambda: "node-b")


@pytest.fixture
def short_silence(monkeypatch):
    """Only for a claim whose store is dead or suspended, since a live one could be this slow."""
    monkeypatch.setattr(ownership, "SILENT_SECONDS", 0.2)
    monkeypatch.setattr(ownership, "OWN_SILENT_SECONDS", 0.2)


def hide_locks(folder):
    """Later users see none of the present locks, as on a mount whose locks are local to a node."""
    for path in folder.glob("*.lock"):
        Path(shutil.copy(path, folder / "copy")).replace(path)


def write(store):
    return store.call("key", "INCR", "key")


def processes_of(store):
    valkey = psutil.Process(store.client.info("server")["process_id"])
    return valkey.parent(), valkey


@contextmanager
def suspended(processes):
    for each in processes:
        each.suspend()
    try:
        yield
    finally:
        for each in processes:
            each.resume()


@pytest.mark.parametrize("clone", [False, True])
def test_a_machine_that_cannot_see_the_locks_is_refused(folder, change_host, monkeypatch, clone):
    monkeypatch.setattr(ownership, "OWN_SILENT_SECONDS", 60)
    with embedded_store(folder) as store:
        before = (folder / "store.lock").read_text()
        hide_locks(folder)
        if not clone:
            change_host()
        message = "in use by another machine.* serve" if clone else REFUSAL
        with pytest.raises(StartupError, match=message), embedded_store(folder):
            pass
        assert (write(store), (folder / "store.lock").read_text()) == (1, before)


def test_a_machine_that_sees_the_locks_but_not_the_socket_is_refused(folder, change_host):
    with embedded_store(folder) as store:
        write(store)
        private = Path((folder / "store.lock").read_text()).parent
        hidden = private.rename(f"{private}-hidden")
        change_host()
        with pytest.raises(StartupError, match=REFUSAL), embedded_store(folder):
            pass
        hidden.rename(private)
        assert write(store) == 2


def test_of_machines_that_start_at_once_only_one_gets_the_folder(folder):
    def claims():
        try:
            claim = ownership.claim_folder(folder)
        except StartupError:
            return False
        wait_until(lambda: os.utime(folder / claim.path) or sum(f.done() for f in futures) == 7)
        return True

    folder.mkdir()
    futures = []
    with ThreadPoolExecutor(8) as pool:
        futures += [pool.submit(claims) for _ in range(8)]
    assert sum(each.result() for each in futures) == 1


def test_machines_take_turns_with_no_wait(folder, change_host, monkeypatch):
    monkeypatch.delattr(ownership, "_await_silence")
    with embedded_store(folder) as store:
        write(store)
    change_host()
    with embedded_store(folder.rename(folder.with_name("moved"))) as store:
        assert write(store) == 2


@pytest.mark.slow
@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_copy_of_a_running_folder_opens_as_a_crashed_one_does(
    folder, change_host, short_silence, elsewhere
):
    with embedded_store(folder) as store:
        write(store)
        copy = shutil.copytree(folder, folder.with_name("copy"))
        if elsewhere:
            change_host()
        with embedded_store(copy) as other:
            assert [write(other), write(other), write(store)] == [2, 3, 2]
    with embedded_store(copy) as other:
        assert write(other) == 4


@pytest.mark.slow
def test_a_suspended_machine_that_lost_the_folder_can_no_longer_write_to_it(
    folder, change_host, short_silence
):
    with embedded_store(folder) as first:
        write(first)
        keeper, valkey = processes_of(first)
        with suspended([keeper, valkey]):
            hide_locks(folder)
            change_host()
            with embedded_store(folder) as second:
                assert write(second) == 2
            valkey.resume()
            assert first.client.incrby("key", 100) == 101
            with pytest.raises(redis.ConnectionError, match="taken over by another machine"):
                write(first)
        wait_until(lambda: not is_running(valkey.pid))
    with embedded_store(folder) as third:
        assert write(third) == 3


def test_locks_are_taken_as_nfs_requires(folder, monkeypatch):
    def flock(file, operation, real=fcntl.flock):
        """The manual of flock(2) gives this rule."""
        assert file.readable() or not operation & fcntl.LOCK_SH
        assert file.writable() or not operation & fcntl.LOCK_EX
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    with embedded_store(folder) as store, embedded_store(folder):
        assert write(store) == 1


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_with_no_locks_is_refused(folder, monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(StartupError, match=r"no file locks.* serve"), embedded_store(folder):
        pass
