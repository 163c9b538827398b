"""A Redis that is full, read-only, forgetful or away."""

import logging
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from manypeaks.client import UnavailableError
from manypeaks.client.rpc import transport
from manypeaks.service.storage.connection import connect
from tests.support.designs import assert_design_was_undisturbed, work_on_design
from tests.support.problems import (
    DESIGN,
    himmelblau,
    points_of,
    repeatable_design,
    spec,
    undisturbed_points,
    work,
)
from tests.support.processes import free_port, replica_of, wait_until


@pytest.fixture
def client(own_store):
    with replica_of(own_store.url) as client:
        yield client


def test_a_full_redis_takes_results_and_hands_out_nothing_until_it_has_room(own_store, client):
    study = client.open_study(spec())
    done = work(study, limit=2) + study.ask(3)
    own_store.redis.config_set("maxmemory", 1)
    client.patience = 0
    assert study.tell({trial.id: himmelblau(**trial.params) for trial in done[2:]}) == []
    with pytest.raises(UnavailableError, match="memory"):
        study.ask()
    assert len(list(study.list_trials("completed"))) == 5
    own_store.redis.config_set("maxmemory", 0)
    assert points_of(done + work(study)) == undisturbed_points(100)
    own_store.redis.config_set("maxmemory", 1)
    client.delete_study("test")


def test_a_full_redis_takes_a_result_that_comes_with_an_ask(own_store, client):
    study = client.open_study(spec())
    trial = next(trials := study.trials())
    own_store.redis.config_set("maxmemory", 1)
    client.patience = 0
    with pytest.raises(UnavailableError, match="memory"):
        trial.tell(1.5)
    assert study.status().best.value == 1.5
    trials.close()


@pytest.mark.parametrize(
    ("sicken", "mend", "cause"),
    [
        ("REPLICAOF 127.0.0.1 {dead}", "REPLICAOF NO ONE", "read ?only"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "replicas"),
    ],
    ids=["demoted", "short of replicas"],
)
def test_a_read_only_redis_refuses_a_tell_whole_and_takes_it_later(
    own_store, client, sicken, mend, cause, caplog
):
    study = client.open_study(spec())
    values = {trial.id: 1.25 for trial in study.ask(3)}
    own_store.redis.execute_command(*sicken.format(dead=free_port()).split())
    client.patience = 0
    with pytest.raises(UnavailableError, match=cause):
        study.tell(values)
    assert all(f"trial {each} of study test has the value 1.25" in caplog.text for each in values)
    assert study.status().pending == 3
    client.patience = 60
    threading.Timer(0.3, own_store.redis.execute_command, mend.split()).start()
    assert study.tell(values) == []
    assert study.status().completed == 3


@pytest.mark.slow
def test_a_study_with_outputs_a_constraint_and_noise_rides_out_each_of_those(own_store, client):
    study = client.open_study(spec(budget=80, **DESIGN))
    for sicken, mend in [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"),
        (f"REPLICAOF 127.0.0.1 {free_port()}", "REPLICAOF NO ONE"),
        ("SCRIPT FLUSH", "CLIENT KILL TYPE normal"),
    ]:
        work_on_design(study, limit=15)
        [trial] = study.ask()
        own_store.redis.execute_command(*sicken.split())
        (mending := threading.Timer(0.3, own_store.redis.execute_command, mend.split())).start()
        assert trial.tell(repeatable_design(trial)) is None
        work_on_design(study, limit=5)
        mending.join()
    work_on_design(study)
    assert_design_was_undisturbed(client, study)


def test_scripts_that_redis_has_forgotten_cost_no_call(own_store, client):
    client.patience = 0
    study, done = client.open_study(spec(budget=40)), []
    while batch := work(study, limit=1):
        done += batch
        own_store.redis.script_flush()
    assert points_of(done) == undisturbed_points(40)


@pytest.mark.parametrize(
    ("setting", "copies", "warning"),
    [
        (("maxmemory-policy", "allkeys-lru"), 0, "evicts keys .*Set maxmemory-policy noeviction"),
        (("appendonly", "no"), 0, "a crash loses results"),
        (("appendonly", "yes"), 1, "0 of the 1 replicas"),
        (("maxmemory-policy", "volatile-lru"), 0, "^$"),
    ],
)
def test_a_setting_that_risks_results_is_warned_of(own_store, caplog, setting, copies, warning):
    own_store.redis.config_set(*setting)
    with connect(own_store.url, copies):
        assert re.search(warning, caplog.text)


@pytest.mark.slow
def test_serve_prints_the_warning_as_it_starts(own_store, cli):
    own_store.redis.config_set("maxmemory-policy", "allkeys-random")
    assert cli.serve("--redis", own_store.url).stderr.startswith("warning: Redis evicts keys")


@pytest.mark.parametrize("key", ["trials", "state", "leases"])
def test_a_study_that_has_lost_a_key_fails_and_says_why(own_store, client, key):
    study = client.open_study(spec())
    work(study, limit=40)
    study.ask()
    own_store.redis.delete(f"manypeaks:{{test}}:{key}")
    work(study)
    assert study.status().state == "failed"
    assert "probably by evicting" in study.status().end_reason
    assert len(list(study.list_trials())) == {"trials": 0, "state": 41, "leases": 99}[key]
    study.findings()


def test_a_result_counts_although_redis_forgot_handing_out_its_trial(own_store, client):
    study = client.open_study(spec())
    done = work(study, limit=1)
    behind = {key: own_store.redis.dump(key) for key in own_store.redis.scan_iter()}
    skipped, told = study.ask(2)
    own_store.redis.flushall()
    for key, dump in behind.items():
        own_store.redis.restore(key, 0, dump)
    assert told.tell(himmelblau(**told.params)) is None
    done += [told, *work(study)]
    assert done[2].id == skipped.id
    assert len({trial.id for trial in done}) == len(done) == study.status().completed == 100


@pytest.mark.slow
def test_a_lease_that_ran_out_in_an_outage_stays_with_its_worker(own_store, client):
    study = client.open_study(spec(lease=3, budget=1))
    with ThreadPoolExecutor() as pool:
        for trial in study.trials():
            rival = pool.submit(client.study("test").ask)
            time.sleep(3)  # Past the grace that a replica gives when it starts.
            own_store.kill()
            time.sleep(3.5)
            own_store.start()
            time.sleep(4)
            trial.tell(1.0)
    assert rival.result() == []


def test_a_worker_rides_out_minutes_by_default_and_says_so(own_store, client, monkeypatch, caplog):
    now = 0

    def monotonic():
        """The client's clock races until the third warning, and then waits for Redis to start."""
        nonlocal now
        if len(caplog.messages) < 3:
            now += 35
        return now

    monkeypatch.setattr(transport, "time", SimpleNamespace(monotonic=monotonic))
    caplog.set_level(logging.WARNING, "manypeaks.client")
    study = client.open_study(spec())
    [trial] = study.ask()
    own_store.kill()
    with ThreadPoolExecutor() as pool:
        telling = pool.submit(trial.tell, 2.5)
        wait_until(lambda: len(caplog.messages) >= 3)
        own_store.start()
        assert telling.result() is None
    assert re.match(r"waiting up to \d+ s for the server at .*: the store", caplog.messages[2])
    assert caplog.messages[-1].endswith("is back")
    assert study.status().best.value == 2.5
