"""Failovers, planned and not, under Redis Sentinel, in a Redis Cluster and by hand."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import redis

from manypeaks.client import Client, UnavailableError
from manypeaks.engine.driver.search import Search
from manypeaks.service.errors import StartupError
from manypeaks.service.storage import connection, replication
from manypeaks.service.storage import database as database_module
from manypeaks.service.storage.connection import connect
from tests.conftest import program
from tests.support.load import Load
from tests.support.logins import acl_rule, use
from tests.support.marks import slow_after
from tests.support.problems import (
    DESIGN,
    design,
    himmelblau,
    points_of,
    spec,
    undisturbed_points,
    work,
)
from tests.support.processes import free_port, replica_of, wait_until
from tests.support.topologies import (
    LOGIN,
    PASSWORD,
    Cluster,
    Servers,
    Watched,
    cut_off,
    follows,
    is_primary,
)

either_server = pytest.mark.parametrize("binary", ["valkey", "redis"], indirect=True)


@pytest.fixture
def binary(request):
    return program("redis-server") if getattr(request, "param", "") == "redis" else None


@pytest.fixture
def pair(tmp_path):
    """A Valkey primary and its replica. Valkey's WAIT ignores what other connections wrote."""
    with Servers(tmp_path) as servers:
        primary = servers.start()
        yield primary, servers.start_replica(primary)


@pytest.fixture
def watched(tmp_path, binary):
    with Watched(tmp_path, binary) as servers:
        yield servers


@pytest.fixture
def cluster(tmp_path, binary):
    with Cluster(tmp_path, binary) as servers:
        yield servers.build()


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(database_module, "COPY_MILLISECONDS", 300)
    monkeypatch.setattr(connection, "SHORT_DOUBT_SECONDS", 0.5)


def write(database):
    return database.call("key", "INCR", "key", confirm=True)


def note_replicas(database):
    """Make a write that the replicas confirm, and then a call that sees that they have."""
    write(database)
    time.sleep(replication.READ_SECONDS)
    database.ping()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("binary", "replicas", "sentinels"), [("redis", 1, 1), ("valkey", 2, 2)], indirect=["binary"]
)
def test_a_planned_failover_under_sentinel_loses_nothing(watched, replicas, sentinels):
    """Of two Sentinels, the service is told only of the one that does not lead the failover."""
    url = watched.build(replicas, sentinels).url_through(watched.sentinels[:1])
    with replica_of(url) as client:
        with Load(client.open_study(spec(budget=10**6, **DESIGN)), design) as load:
            load.go_on()
            watched.fail_over()
            load.go_on()
        assert client.study("test").status().completed == len(load.acknowledged)
    assert load.lost(f"redis://{LOGIN}@{watched.primary.address}/2") == []


@pytest.mark.slow
@either_server
def test_a_cluster_loses_nothing_in_failovers_or_resharding(cluster):
    with pytest.raises(StartupError, match=r"cluster mode, so its URL must be like redis\+cluster"):
        connect(cluster.primary.url)
    with replica_of(cluster.url) as client:
        for name, node in zip(["b", "test", "a"], cluster.nodes, strict=False):
            client.open_study(spec(name=name, budget=10**6, **DESIGN))
            assert node.redis.exists(f"manypeaks:{{{name}}}:meta")
        assert [each.name for each in client.list_studies()] == ["a", "b", "test"]
        with Load(client.study("test"), design, seconds=0.1) as load:
            for fault in cluster.fail_over, cluster.take_over, cluster.stop_primary:
                cluster.settle()
                load.go_on(10)
                fault()
            cluster.replica.start()
            load.go_on(10)
            cluster.move_slot()
            load.go_on(10)
        assert load.lost(cluster.url) == []
        for name in "a", "b", "test":
            client.delete_study(name)
    wait_until(lambda: not any(node.redis.dbsize() for node in cluster.nodes))
    for node in cluster.nodes:
        node.redis.execute_command(*acl_rule("its-own"), "+cluster|slots", "+command")
    use(f"redis+cluster://manypeaks:its-own@{cluster.primary.address}")


@pytest.mark.slow
@pytest.mark.parametrize("binary", ["redis"], indirect=True)
def test_with_a_least_number_of_replicas_not_even_a_broken_link_loses_a_result(watched, cli):
    primary, replica = watched.build().primary, watched.replica
    server = cli.serve("--redis", watched.url, "--wait-for-replicas", 1)
    with Client(server.address) as client, ThreadPoolExecutor() as pool:
        study = client.open_study(spec())
        done = work(study, limit=40)
        [trial] = study.ask()
        with cut_off(replica, primary):
            telling = pool.submit(trial.tell, himmelblau(**trial.params))
            wait_until(lambda: study.status().completed == 41)
            primary.kill()
        wait_until(lambda: is_primary(replica))
        assert not telling.done()
        primary.start("--replicaof", "127.0.0.1", replica.port)
        assert telling.result() is None
        assert points_of([*done, trial, *work(study)]) == undisturbed_points(100)
        assert study.status().completed == 100
    assert list(replica.redis.info("keyspace")) == ["db2"]
    assert PASSWORD not in server.stderr


@pytest.mark.slow
def test_work_goes_on_without_a_lost_replica_and_a_crash_then_loses_only_that(
    watched, short_waits, caplog
):
    with replica_of(watched.build().url) as client:
        study = client.open_study(spec())
        kept = work(study, limit=40)
        time.sleep(replication.READ_SECONDS)
        study.status()
        with cut_off(watched.replica, watched.primary):
            work(study, limit=10)
            watched.kill_primary()
        assert "a replica has left Redis's primary" in caplog.text
        assert study.status().completed == 40
        assert points_of(kept + work(study)) == undisturbed_points(100)


@pytest.mark.slow
def test_a_failover_is_noticed_although_no_call_ever_saw_the_replica(watched, short_waits):
    """In an upgrade the replica restarts and is promoted at once, perhaps between two results."""
    old, new = watched.build().primary, watched.replica
    new.kill()
    with connect(watched.url) as database:
        assert write(database) == 1
        new.start()
        wait_until(lambda: follows(new))
        watched.fail_over()
        wait_until(lambda: watched.sentinels[0].redis.sentinel_master("main")["port"] == new.port)
        assert is_primary(old)
        assert write(database) == 2
    new.redis.select(2)
    assert new.redis.get("key") == b"2"


def test_a_primary_whose_replica_was_promoted_acknowledges_no_change(pair, short_waits):
    primary, replica = pair
    with replica_of(primary.url) as client:
        study = client.open_study(spec())
        [trial] = study.ask()
        time.sleep(replication.READ_SECONDS)
        study.status()
        replica.redis.replicaof("NO", "ONE")
        client.patience = 0
        for change in [
            lambda: trial.tell(1),
            lambda: trial.tell(1),
            lambda: study.withdraw(trial.id),
            study.ask,
            lambda: study.import_trials([{"params": {"x": 1, "y": 1}, "value": 1}]),
            lambda: study.set_budget(200),
            lambda: study.set_stop(optima=1),
            lambda: study.set_thresholds(window=1),
            lambda: client.open_study(spec(name="other")),
            lambda: client.delete_study("test"),
        ]:
            with pytest.raises(UnavailableError, match=r"replicas confirmed|may be failing over"):
                change()
        assert study.status().budget == 100


@pytest.mark.parametrize("copies", slow_after(1, [None, 1]))
def test_a_repeated_tell_also_waits_for_the_first_to_be_copied(pair, short_waits, copies):
    primary, replica = pair
    with replica_of(primary.url, copies) as client, replica_of(primary.url, copies) as other:
        [trial] = client.open_study(spec()).ask()
        replica.redis.client_pause(3_600_000, all=False)
        for each in client, other:
            each.patience = 0
            with pytest.raises(UnavailableError, match="0 of 1 Redis replicas confirmed"):
                each.study("test").tell({trial.id: 1})
        replica.redis.client_unpause()
        client.patience = 60
        assert trial.tell(1) is None


def test_trials_that_a_step_leases_wait_for_it_to_be_copied(pair, short_waits, monkeypatch):
    primary, replica = pair
    propose = Search.propose

    def pausing(search, *arguments):
        replica.redis.client_pause(3_600_000, all=False)
        return propose(search, *arguments)

    with replica_of(primary.url, 1) as client:
        study = client.open_study(spec())
        monkeypatch.setattr(Search, "propose", pausing)
        client.patience = 0
        with pytest.raises(UnavailableError, match="0 of 1 Redis replicas confirmed"):
            study.ask()
        replica.redis.client_unpause()


def test_the_doubt_ends_as_soon_as_the_replica_is_back(pair):
    primary, replica = pair

    def refused():
        try:
            return not write(database)
        except redis.RedisError:
            return True

    with connect(primary.url) as database:
        note_replicas(database)
        with cut_off(replica, primary):
            time.sleep(replication.READ_SECONDS)
            assert refused()
        wait_until(lambda: not refused(), replication.DOUBT_SECONDS - 2)


@pytest.mark.slow
def test_a_replica_that_hangs_is_given_up(watched, short_waits):
    with replica_of(watched.build().url) as client:
        work(study := client.open_study(spec()), limit=3)
        psutil.Process(watched.replica.redis.info()["process_id"]).send_signal(signal.SIGSTOP)
        client.patience = 30  # Redis itself would keep the replica for a minute.
        assert len(work(study, limit=3)) == 3


def test_nothing_waits_without_a_replica_or_with_the_wait_turned_off(pair, own_store):
    for server, copies in (own_store, None), (pair[0], 0):
        with connect(server.url, copies) as database:
            note_replicas(database)
            assert write(database) == 2
        assert "cmdstat_wait" not in server.redis.info("commandstats")


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis+sentinel://:secret@{dead}", "must look like"),
        ("redis+sentinel://:secret@{dead}/main/x", "must look like"),
        ("redis+sentinel://:secret@{dead}/main?sentinel_password=secret", "No master found"),
        ("redis+cluster://:secret@{dead},", "must look like"),
        ("redis+cluster://:secret@{dead}/1", "must look like"),
        ("redis+cluster://:secret@{dead}", "cannot use Redis"),
        ("redis+cluster://{single}", "Cluster mode is not enabled"),
        ("redis+ring://{single}", "must look like"),
        ("redis://:sec/ret@{dead}", "must look like"),
    ],
)
def test_a_wrong_url_is_explained_without_its_password(own_store, url, message):
    with pytest.raises(StartupError, match=message) as caught:
        connect(url.format(dead=f"127.0.0.1:{free_port()}", single=own_store.address))
    assert "sec" not in str(caught.value)
