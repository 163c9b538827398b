"""Replicas, workers and Redis are killed at seeded random moments, and a replica is paused."""

import json
import random
import signal
import time

import psutil
import pytest

from manypeaks.client import Client
from manypeaks.engine.core import codec
from manypeaks.engine.driver.search import Search
from manypeaks.service.server import serving
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.replies import Saved
from manypeaks.service.storage.store import Store
from tests.support.designs import assert_design_was_undisturbed
from tests.support.problems import (
    DESIGN,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    points_of,
    spec,
    undisturbed_points,
)
from tests.support.processes import free_port, wait_until

pytestmark = pytest.mark.slow

LEASE = 2


class Service:
    """Three replicas and their workers. Each method that is a fault also mends it."""

    def __init__(self, cli, folder, store, study, seed, workers, behaviour):
        self.cli, self.folder, self.store, self.study = cli, folder, store, study
        self.rng, self.behaviour = random.Random(seed), behaviour
        self.addresses = [f"127.0.0.1:{free_port()}" for _ in range(3)]
        self.replicas = [self.start_replica(index) for index in range(3)]
        wait_until(lambda: all("Listening" in each.stderr for each in self.replicas))
        self.all_workers = []
        self.workers = [self.start_worker() for _ in range(workers)]

    def start_replica(self, index):
        flags = "--listen", self.addresses[index], "--redis", self.store.url
        return self.cli.start("serve", *flags, module="tests.faults.replica")

    def start_worker(self, avoid=None):
        addresses = [each for each in self.rng.sample(self.addresses, 3) if each != avoid]
        target = "ipv4:" + ",".join(addresses)
        worker = self.cli.start(target, *self.behaviour, module="tests.faults.worker")
        self.all_workers.append(worker)
        return worker

    def go_on(self):
        """Until there is progress, and then for a random time."""
        before = self.study.status().completed
        wait_until(lambda: self.study.status().completed > before + 2)
        time.sleep(self.rng.uniform(0, 0.5))

    def kill_replica(self, index=None):
        index = self.rng.randrange(3) if index is None else index
        self.replicas[index].kill()
        self.replicas[index] = self.start_replica(index)

    def kill_replica_in_a_step(self):
        self.kill_replica(self.signal_in_a_step(signal.SIGKILL))

    def kill_worker(self, avoid=None):
        self.workers.pop(self.rng.randrange(len(self.workers))).kill()
        if not self.workers:
            # While the dead worker's lease runs, its successor would count as a second worker.
            time.sleep(LEASE + 1)
        self.workers.append(self.start_worker(avoid))

    def kill_redis(self):
        self.store.kill()
        time.sleep(self.rng.uniform(0, 1))
        self.store.start()

    def pause_replica_in_a_step(self):
        index = self.signal_in_a_step(signal.SIGSTOP)
        version = self.meta("version")
        assert int(self.meta("claimed_until")) > 0
        self.kill_worker(avoid=self.addresses[index])
        wait_until(lambda: self.meta("version") != version)
        self.replicas[index].signal(signal.SIGCONT)

    def signal_in_a_step(self, number):
        """Have the next replica that makes a step get this signal, and return its index."""
        (self.folder / "draft").write_text(str(int(number)))
        (self.folder / "draft").rename(self.folder / "signal")
        [taken] = wait_until(lambda: list(self.folder.glob("signal-*")))
        index = [f"signal-{each.process.pid}" for each in self.replicas].index(taken.name)
        replica = psutil.Process(self.replicas[index].process.pid)
        wait_until(lambda: replica.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
        taken.unlink()
        return index

    def meta(self, field):
        return self.store.redis.hget("manypeaks:{test}:meta", field)

    def acknowledged(self):
        lines = [line for worker in self.all_workers for line in worker.stdout.splitlines()]
        return [json.loads(line) for line in lines]


@pytest.fixture
def run_with_faults(cli, tmp_path, own_store):
    """Gives a client, the finished study and what workers were told is safe, which it checks."""

    def run(seed, workers, seconds, noise, rounds, last_trials, keys=None):
        keys = DESIGN if noise == "design" else keys or {}
        study = client.open_study(spec(budget=10**6, lease=LEASE, **keys))
        service = Service(cli, tmp_path, own_store, study, seed, workers, (seconds, noise))
        faults = [service.kill_replica, service.kill_worker, service.kill_redis] * rounds
        faults += [service.kill_replica_in_a_step, service.pause_replica_in_a_step]
        for fault in service.rng.sample(faults, len(faults)):
            service.go_on()
            fault()
        study.set_budget(budget := study.status().completed + last_trials)
        for worker in service.workers:
            worker.exits()

        status = study.status()
        assert (status.state, status.completed, status.pending) == ("finished", budget, 0)
        stored = {each.id: [each.params, result_of(each)] for each in study.list_trials()}
        assert len(stored) == budget
        acknowledged = service.acknowledged()
        # A worker can be killed between the acknowledgement and its note of it.
        assert len(acknowledged) >= budget - len(faults)
        assert [each for each in acknowledged if stored.get(each[0]) != each[1:]] == []
        assert_the_search_heard_each_once(database, budget)
        return client, study, acknowledged

    with (
        connect(own_store.url) as database,
        serving(database, "127.0.0.1:0") as address,
        Client(address) as client,
    ):
        yield run


def result_of(trial):
    return trial.outputs or trial.value


def assert_the_search_heard_each_once(database, budget):
    store = Store(database)
    saved, inbox, *_ = store.snapshot(store.definition("test"), Saved(b"", {}))
    search = codec.decode(saved.parts, Search)
    unheard = [number for number in search.pending if number <= budget]
    assert sorted(told.number for told in inbox) == unheard


def test_sixteen_workers_lose_no_result_and_find_the_optima(run_with_faults):
    # The noise tells two evaluations of one trial apart, so that a redone trial cannot hide a loss.
    # The search is told to ignore it. It would notice it on some runs, and then need 2,000 trials.
    _, study, _ = run_with_faults(
        1, workers=16, seconds=0.3, noise=1e-11, rounds=4, last_trials=700, keys={"noise": 0}
    )
    assert_each_once(points_of(study.optima()), HIMMELBLAU_OPTIMA, within=0.01)


def test_one_worker_visits_the_points_of_an_undisturbed_run(run_with_faults):
    _, study, acknowledged = run_with_faults(
        2, workers=1, seconds=0.01, noise=0, rounds=2, last_trials=100
    )
    assert points_of(study.list_trials()) == undisturbed_points(study.status().budget)
    assert len({trial_id for trial_id, *_ in acknowledged}) == len(acknowledged)


def test_a_study_with_outputs_a_constraint_and_noise_is_undisturbed_too(run_with_faults):
    client, study, _ = run_with_faults(
        3, workers=1, seconds=0.02, noise="design", rounds=1, last_trials=50
    )
    assert_design_was_undisturbed(client, study)
