"""Real Redis or Valkey servers with replicas, under Sentinel or as a cluster, and their faults.

Each fault returns once another server is the primary. `benchmarks/service/failover.py` uses these
too.
"""

import signal
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import quote

import redis
from redis.crc import key_slot

from tests.support.processes import RedisServer, free_port, wait_until

PASSWORD = "p@ss/w,rd?"
LOGIN = f":{quote(PASSWORD, safe='')}"
SHARD_SLOTS = [(0, 5460), (5461, 10922), (10923, 16383)]


def follows(replica):
    """Sentinel closes every client's connection to a server that it reconfigures."""
    with suppress(redis.ConnectionError):
        return replica.redis.info("replication").get("master_link_status") == "up"
    return False


def is_primary(server):
    """Sentinel closes every client's connection to the replica that it promotes."""
    with suppress(redis.ConnectionError):
        return server.redis.role()[0] == b"master"
    return False


def accepted(server, *command):
    """Send a command until the server no longer refuses it."""

    def attempt():
        with suppress(redis.ResponseError):
            return server.redis.execute_command(*command) is not None

    wait_until(attempt)


@contextmanager
def cut_off(replica, primary):
    """The replica falls behind, but stays fit to be promoted."""
    replica.redis.config_set("masteruser", "nobody")
    password = replica.redis.config_get("masterauth")["masterauth"]
    replica.redis.config_set("masterauth", "wrong")
    primary.redis.client_kill_filter(_type="slave")
    yield
    replica.redis.config_set("masteruser", "", "masterauth", password)


class Servers(ExitStack):
    """Starts servers of one binary, which by default is Valkey, and ends them with its block.

    In a subclass, `url` leads to `primary`, and `replica` is the one that a failover promotes.
    """

    def __init__(self, folder, binary=None):
        super().__init__()
        self._folder, self._binary = folder, binary

    def start(self, *flags, password=None):
        folder = self._folder / str(free_port())
        return self.enter_context(RedisServer(folder, self._binary, flags=flags, password=password))

    def start_replica(self, primary, *flags, password=None):
        replica = self.start("--replicaof", "127.0.0.1", primary.port, *flags, password=password)
        wait_until(lambda: follows(replica))
        return replica

    def stop_primary(self):
        """As draining its node does."""
        self.primary.kill(signal.SIGTERM)
        self._await_promotion()

    def kill_primary(self):
        self.primary.kill()
        self._await_promotion()

    def _await_promotion(self):
        wait_until(lambda: is_primary(self.replica))
        self.primary, self.replica = self.replica, self.primary


class Watched(Servers):
    """A primary with replicas, under Sentinels. The URL lists a dead Sentinel first."""

    def build(self, replicas=1, sentinels=1):
        self.primary = self.start(password=PASSWORD)
        self.replica, *_ = [
            self.start_replica(self.primary, "--replica-priority", 1 + number, password=PASSWORD)
            for number in range(replicas)
        ]
        self.sentinels = [self._start_sentinel(replicas) for _ in range(sentinels)]
        self.url = self.url_through(self.sentinels)
        return self

    def url_through(self, sentinels):
        hosts = ",".join([f"127.0.0.1:{free_port()}", *(each.address for each in sentinels)])
        return f"redis+sentinel://{LOGIN}@{hosts}/main/2?sentinel_password=other"

    def fail_over(self):
        """The last Sentinel leads it, so the first learns of it only afterwards."""
        accepted(self.sentinels[-1], "SENTINEL", "FAILOVER", "main")
        self._await_promotion()

    def _start_sentinel(self, replicas):
        (config := self._folder / f"{free_port()}.conf").write_text(
            f"sentinel monitor main 127.0.0.1 {self.primary.port} 1\n"
            f"sentinel auth-pass main {PASSWORD}\n"
            "sentinel down-after-milliseconds main 2000\n"
            "sentinel failover-timeout main 5000\n"
        )
        sentinel = self.start(config, "--sentinel", password="other")
        wait_until(lambda: len(sentinel.redis.sentinel_slaves("main")) == replicas)
        return sentinel


def cluster_command(node, *words):
    return node.redis.execute_command("CLUSTER", *words)


def node_id(node):
    return cluster_command(node, "MYID")


class Cluster(Servers):
    """Three shards. The second, which holds the study "test", has a replica."""

    def build(self):
        buses = [free_port() for _ in range(4)]
        flags = "--cluster-enabled", "yes", "--cluster-node-timeout", 3000, "--cluster-port"
        self.nodes = nodes = [self.start(*flags, bus) for bus in buses]
        for epoch, (node, slots) in enumerate(zip(nodes, SHARD_SLOTS, strict=False), 1):
            cluster_command(node, "ADDSLOTSRANGE", *slots)
            cluster_command(node, "SET-CONFIG-EPOCH", epoch)
        for node in nodes[1:]:
            cluster_command(node, "MEET", "127.0.0.1", nodes[0].port, buses[0])
        _, self.primary, _, self.replica = nodes
        accepted(self.replica, "CLUSTER", "REPLICATE", node_id(self.primary))
        self.url = f"redis+cluster://127.0.0.1:{free_port()},{nodes[0].address}"
        self.settle()
        return self

    def settle(self):
        """Wait until the replica is in step, and every node knows the roles in its shard.

        Nodes learn of a promotion by gossip. Until then they refuse commands that name the new
        primary, although it already serves its slots.
        """
        primary, replica = node_id(self.primary), node_id(self.replica)

        def knows_roles(node):
            rows = [line.split() for line in cluster_command(node, "NODES").splitlines()]
            roles = {row[0]: (row[2].removeprefix(b"myself,"), row[3]) for row in rows}
            expected = (b"master", b"-"), (b"slave", primary)
            return (roles.get(primary), roles.get(replica)) == expected

        wait_until(lambda: follows(self.replica))
        wait_until(lambda: all(map(knows_roles, self.nodes)))
        wait_until(lambda: all(b"state:ok" in cluster_command(each, "INFO") for each in self.nodes))

    def fail_over(self, *mode):
        accepted(self.replica, "CLUSTER", "FAILOVER", *mode)
        self._await_promotion()

    def take_over(self):
        """Promote the replica without its primary's consent."""
        self.fail_over("TAKEOVER")

    def move_slot(self):
        """Move the study's slot to the third shard, one key at a time."""
        self.settle()
        slot, source, target = key_slot(b"test"), self.primary, self.nodes[2]
        cluster_command(target, "SETSLOT", slot, "IMPORTING", node_id(source))
        cluster_command(source, "SETSLOT", slot, "MIGRATING", node_id(target))
        while keys := cluster_command(source, "GETKEYSINSLOT", slot, 1):
            source.redis.migrate("127.0.0.1", target.port, keys, 0, 5000)
        for node in target, source, self.nodes[0]:
            cluster_command(node, "SETSLOT", slot, "NODE", node_id(target))
        self.primary = target
