"""Redis Sentinel and Redis Cluster, each chosen by the URL."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import quote

import pytest
import redis
from redis.crc import key_slot

from manypeaks.client import Client, UnavailableError
from manypeaks.service.errors import StartupError
from manypeaks.service.storage import database as database_module
from manypeaks.service.storage.connection import connect
from tests.conftest import program
from tests.support.logins import acl_rule, use
from tests.support.problems import himmelblau, points_of, spec, undisturbed_points, work
from tests.support.processes import RedisServer, free_port, replica_of, wait_until

PASSWORD = "p@ss/w,rd?"
SHARD_SLOTS = [(0, 5460), (5461, 10922), (10923, 16383)]


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(*flags, binary=None, password=None):
            folder = tmp_path / str(free_port())
            return stack.enter_context(RedisServer(folder, binary, flags=flags, password=password))

        yield start


def follows(replica):
    return replica.redis.info("replication").get("master_link_status") == "up"


@contextmanager
def cut_off(replica, primary):
    """The replica falls behind, but stays fit to be promoted."""
    replica.redis.config_set("masteruser", "nobody")
    password = replica.redis.config_get("masterauth")["masterauth"]
    replica.redis.config_set("masterauth", "wrong")
    primary.redis.client_kill_filter(_type="replica")
    yield
    replica.redis.config_set("masteruser", "", "masterauth", password)


@pytest.fixture
def watched_pair(start, tmp_path):
    """A primary, its replica, and their URL, which lists a dead Sentinel first."""
    binary = program("redis-server")
    primary = start(binary=binary, password=PASSWORD)
    replica = start("--replicaof", "127.0.0.1", primary.port, binary=binary, password=PASSWORD)
    wait_until(lambda: follows(replica))
    (config := tmp_path / "sentinel.conf").write_text(
        f"sentinel monitor main 127.0.0.1 {primary.port} 1\n"
        f"sentinel auth-pass main {PASSWORD}\n"
        "sentinel down-after-milliseconds main 2000\n"
        "sentinel failover-timeout main 5000\n"
    )
    sentinel = start(config, "--sentinel", binary=binary, password="other")
    wait_until(lambda: sentinel.redis.sentinel_slaves("main"))
    hosts = f"127.0.0.1:{free_port()},{sentinel.address}"
    url = f"redis+sentinel://:{quote(PASSWORD, safe='')}@{hosts}/main/2?sentinel_password=other"
    return primary, replica, url


@pytest.mark.slow
def test_with_a_wait_for_the_replica_a_failover_loses_nothing(watched_pair, cli):
    primary, replica, url = watched_pair
    server = cli.serve("--redis", url, "--wait-for-replicas", 1)
    with Client(server.address) as client, ThreadPoolExecutor() as pool:
        study = client.open_study(spec())
        done = work(study, limit=40)
        [trial] = study.ask()
        with cut_off(replica, primary):
            telling = pool.submit(trial.tell, himmelblau(**trial.params))
            wait_until(lambda: study.status().completed == 41)
            primary.kill()
        wait_until(lambda: replica.redis.role()[0] == b"master")
        assert not telling.done()
        primary.start("--replicaof", "127.0.0.1", replica.port)
        assert telling.result() is None
        assert points_of([*done, trial, *work(study)]) == undisturbed_points(100)
        assert study.status().completed == 100
    assert list(replica.redis.info("keyspace")) == ["db2"]
    assert PASSWORD not in server.stderr


@pytest.mark.slow
def test_without_the_wait_a_failover_loses_what_was_not_copied_and_goes_on(watched_pair):
    primary, replica, url = watched_pair
    with replica_of(url) as client:
        study = client.open_study(spec())
        kept = work(study, limit=40)
        primary.redis.set("mark", 1)
        wait_until(lambda: replica.redis.get("mark"))
        with cut_off(replica, primary):
            work(study, limit=10)
            primary.kill()
        assert study.status().completed == 40
        assert points_of(kept + work(study)) == undisturbed_points(100)


def test_a_repeated_tell_also_waits_for_the_first_to_be_copied(start, monkeypatch):
    monkeypatch.setattr(database_module, "COPY_MILLISECONDS", 300)
    primary = start()  # Valkey, whose WAIT ignores what other connections wrote.
    replica = start("--replicaof", "127.0.0.1", primary.port)
    wait_until(lambda: follows(replica))
    with replica_of(primary.url, copies=1) as client, replica_of(primary.url, copies=1) as other:
        [trial] = client.open_study(spec()).ask()
        replica.redis.client_pause(3_600_000, all=False)
        for each in client, other:
            each.patience = 0
            with pytest.raises(UnavailableError, match="0 of 1 Redis replicas confirmed"):
                each.study("test").tell({trial.id: 1})
        replica.redis.client_unpause()
        client.patience = 60
        assert trial.tell(1) is None


def cluster_command(node, *words):
    return node.redis.execute_command("CLUSTER", *words)


def node_id(node):
    return cluster_command(node, "MYID")


@pytest.fixture
def cluster(start):
    """Three primaries, then a replica of each."""
    buses = [free_port() for _ in range(6)]
    flags = "--cluster-enabled", "yes", "--cluster-node-timeout", 3000, "--cluster-port"
    nodes = [start(*flags, bus, binary=program("redis-server")) for bus in buses]
    for epoch, (node, slots) in enumerate(zip(nodes, SHARD_SLOTS, strict=False), 1):
        cluster_command(node, "ADDSLOTSRANGE", *slots)
        cluster_command(node, "SET-CONFIG-EPOCH", epoch)
    for node in nodes[1:]:
        cluster_command(node, "MEET", "127.0.0.1", nodes[0].port, buses[0])

    def attach(replica, primary):
        with suppress(redis.ResponseError):
            return cluster_command(replica, "REPLICATE", node_id(primary))

    for primary, replica in zip(nodes[:3], nodes[3:], strict=True):
        wait_until(lambda: attach(replica, primary))  # noqa: B023
    wait_until(lambda: all(map(follows, nodes[3:])))
    wait_until(lambda: all(cluster_command(each, "NODES").count(b"slave") == 3 for each in nodes))
    wait_until(lambda: all(b"state:ok" in cluster_command(each, "INFO") for each in nodes))
    return nodes


def move_slot(slot, source, target, others):
    cluster_command(target, "SETSLOT", slot, "IMPORTING", node_id(source))
    cluster_command(source, "SETSLOT", slot, "MIGRATING", node_id(target))
    while keys := cluster_command(source, "GETKEYSINSLOT", slot, 1):
        source.redis.migrate("127.0.0.1", target.port, keys, 0, 5000)
    for node in target, source, *others:
        cluster_command(node, "SETSLOT", slot, "NODE", node_id(target))


@pytest.mark.slow
def test_a_cluster_spreads_studies_and_keeps_them_through_resharding_and_failover(cluster):
    names = ["b", "c", "a"]
    with pytest.raises(StartupError, match=r"cluster mode, so its URL must be like redis\+cluster"):
        connect(cluster[0].url)
    url = f"redis+cluster://127.0.0.1:{free_port()},{cluster[0].address}"
    with replica_of(url, copies=1) as client, ThreadPoolExecutor() as pool:
        studies = [client.open_study(spec(name=name, budget=300)) for name in names]
        for name, primary in zip(names, cluster, strict=False):
            assert primary.redis.exists(f"manypeaks:{{{name}}}:meta")
        assert [each.name for each in client.list_studies()] == sorted(names)

        def work_through(fault):
            before = studies[0].status().completed
            running = [pool.submit(work, study, limit=100) for study in studies]
            wait_until(lambda: studies[0].status().completed > before + 5)
            fault()
            return [each.result() for each in running]

        def fail_over():
            cluster[0].kill()
            wait_until(lambda: cluster[3].redis.role()[0] == b"master")
            cluster[0].start()

        stages = [
            work_through(lambda: move_slot(key_slot(b"c"), cluster[1], cluster[2], cluster[:1])),
            work_through(fail_over),
            work_through(lambda: None),
        ]
        for study, *done in zip(studies, *stages, strict=True):
            assert points_of(sum(done, [])) == undisturbed_points(300)  # noqa: RUF017
            assert study.status().completed == 300
            client.delete_study(study.name)
    assert [node.redis.dbsize() for node in cluster[1:4]] == [0, 0, 0]


@pytest.mark.slow
def test_the_manuals_acl_user_works_on_a_cluster(cluster):
    for node in cluster:
        node.redis.execute_command(*acl_rule("its-own"), "+cluster|slots", "+command")
    use(f"redis+cluster://manypeaks:its-own@{cluster[0].address}")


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
