"""Replicas that come and go behind one name. Each has its own address in 127.0.0.0/8."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from manypeaks.client import Client
from manypeaks.common import wire
from tests.support.dns import NameServer
from tests.support.monitoring import scrape
from tests.support.problems import DESIGN, spec
from tests.support.processes import free_port, wait_until

pytestmark = pytest.mark.slow


class Fleet:
    def __init__(self, cli, store, names):
        self._cli, self._store, self._names = cli, store, names
        self._port, self._metrics_port = free_port(), free_port()
        self.target = names.target(self._port)
        self.replicas = {}

    def add(self, number, age=60):
        host = f"127.0.0.{number}"
        flags = ["--metrics-listen", f"{host}:{self._metrics_port}", "--max-connection-age", age]
        listen = f"{host}:{self._port}"
        self.replicas[number] = self._cli.serve("--redis", self._store.url, *flags, listen=listen)
        self._names.hosts.add(host)

    def stop(self, number):
        """As in a cluster, the signal may come before the name changes."""
        replica = self.replicas.pop(number)
        replica.signal(signal.SIGTERM)
        replica.exits(0)
        self._names.hosts.remove(f"127.0.0.{number}")

    def tells(self, number):
        found = scrape(f"http://127.0.0.{number}:{self._metrics_port}/metrics")
        return found["manypeaks_calls_total", "OK", "TellTrials"]


@pytest.fixture
def fleet(cli, own_store):
    with NameServer() as names:
        yield Fleet(cli, own_store, names)


def test_a_rolling_restart_and_a_new_replica_under_load(cli, fleet):
    for number in (11, 12, 13):
        fleet.add(number, age=2)
    with Client(fleet.target) as client:
        study = client.open_study(spec(budget=10**6, algorithm={"name": "random"}, **DESIGN))
        worker_arguments = fleet.target, 0.03, "design"
        workers = [cli.start(*worker_arguments, module="tests.faults.worker") for _ in range(4)]
        wait_until(lambda: all(worker.stdout for worker in workers))
        for number in (11, 12, 13):
            fleet.stop(number)
            fleet.add(number + 10, age=2)
            wait_until(lambda number=number: fleet.tells(number + 10) > 20)

        fleet.add(24, age=2)
        wait_until(lambda: fleet.tells(24) > 100)
        before = {number: fleet.tells(number) for number in fleet.replicas}
        wait_until(lambda: fleet.tells(21) > before[21] + 100)
        calls = {number: fleet.tells(number) - count for number, count in before.items()}
        assert 0.15 < calls[24] / sum(calls.values()) < 0.35

        study.set_budget(budget := study.status().completed + 200)
        # A worker would report any call that had to wait two seconds for a replica.
        assert [worker.exits(0).stderr for worker in workers] == [""] * 4
        told = [json.loads(line) for worker in workers for line in worker.stdout.splitlines()]
        stored = [[trial.id, trial.params, trial.outputs] for trial in study.list_trials()]
        assert sorted(told) == sorted(stored)
        assert len(stored) == budget


def test_a_client_finds_replicas_after_the_name_had_none(fleet):
    fleet.add(11)
    with ThreadPoolExecutor() as pool, Client(fleet.target, patience=30) as client:
        [trial] = client.open_study(spec()).ask()
        fleet.stop(11)
        told = pool.submit(trial.tell, 2.5)
        fleet.add(12)
        assert told.result() is None


def test_a_client_leaves_a_replica_that_hangs(fleet, monkeypatch):
    monkeypatch.setattr(wire, "PING_SECONDS", 1)
    for number in (11, 12):
        fleet.add(number)
    with Client(fleet.target, patience=30) as client:
        study = client.open_study(spec())
        while not (fleet.tells(11) and fleet.tells(12)):
            study.ask()[0].tell(1)
            study.status()
        fleet.replicas[11].signal(signal.SIGSTOP)
        # With no pings, a call would wait there for as long as its deadline allows.
        monkeypatch.setattr("manypeaks.client.rpc.transport.CALL_SECONDS", 3600)
        for _ in range(4):
            assert study.ask()[0].tell(1) is None
