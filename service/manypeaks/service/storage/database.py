"""Sends a command to the Redis primary that holds its key, and can wait until it is replicated."""

import hashlib
import queue
import re
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import hiredis
import redis
from redis import exceptions

from manypeaks.service.storage import rights
from manypeaks.service.storage.replication import DOUBT_SECONDS, SHORT_DOUBT_SECONDS, Replication

CONNECTIONS = 64
"""The most connections in use at once to each primary. Redis runs one command at a time, so further
commands would only queue there."""
QUEUE_SECONDS = 10
"""How long a command waits for one of those connections."""
KEEP_SECONDS = 0.05
"""A connection is reused for this long before it goes back to redis-py's pool. The pool checks each
connection that it hands out, which is too slow to do for every command."""
COPY_MILLISECONDS = 2000
"""How long Redis's replicas get to confirm a write. After that the caller is told to retry."""
REFRESH_SECONDS = 0.2
"""The least time between readings of a cluster's layout. Without it, every call that fails in an
outage would cause another reading."""

_ARGUMENT = re.compile(r"^local (\w+) = (?:tonumber\()?ARGV\[(\d+)\]", re.MULTILINE)


class Script(NamedTuple):
    """A Lua script, with the SHA-1 digest under which Redis caches it."""

    text: str
    digest: str
    argument_names: tuple[str, ...]
    """The names that lines such as `local count = ARGV[2]` give the arguments, in their order."""

    @classmethod
    def of(cls, text: str) -> Self:
        """Describe the script whose source is `text`."""
        digest = hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()
        names = {int(position): name for name, position in _ARGUMENT.findall(text)}
        return cls(text, digest, tuple(names[index + 1] for index in range(len(names))))


class _Lane:
    """The connections to one primary, of which at most `CONNECTIONS` are in use at once."""

    def __init__(self, pool: Any, replication: Replication | None, least_copies: int) -> None:
        self._pool, self._replication, self._least_copies = pool, replication, least_copies
        self._slots: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in range(CONNECTIONS):
            self._slots.put(None)
        self._kept: queue.SimpleQueue[tuple[Any, float]] = queue.SimpleQueue()

    def send(self, command: Sequence[Any], confirm: bool) -> Any:
        """Send one command and return its reply. With `confirm`, wait for Redis's replicas."""
        try:
            self._slots.get(timeout=QUEUE_SECONDS)
        except queue.Empty:
            raise redis.TimeoutError(
                "Redis is not answering the commands ahead of this one"
            ) from None
        try:
            connection, checked = self._connection()
            try:
                reply = self._send_over(connection, command, confirm)
            except BaseException:
                self._pool.release(connection)
                raise
            self._kept.put((connection, checked))
            return reply
        finally:
            self._slots.put(None)

    def ping(self) -> None:
        """Send a PING, which does not queue behind other commands."""
        connection = self._pool.get_connection()
        try:
            self._send_over(connection, ["PING"], confirm=False)
        finally:
            self._pool.release(connection)

    def _send_over(self, connection: Any, command: Sequence[Any], confirm: bool) -> Any:
        copies = 0
        if self._replication:
            primary = self._replication.check(connection)
            if confirm:
                copies = max(self._least_copies, primary.replicas_to_confirm())
        return _exchange(connection, command, copies)

    def _connection(self) -> tuple[Any, float]:
        now = time.monotonic()
        with suppress(queue.Empty):
            while (kept := self._kept.get_nowait())[1] < now - KEEP_SECONDS:
                self._pool.release(kept[0])
            return kept
        return self._pool.get_connection(), now


class Database:
    """A Redis with one primary, which may be found through Sentinel. Threads may share it.

    A command that is sent with `confirm` waits until Redis's replicas have its writes, as
    `replication.py` describes. Leaving a `with` block closes the connections.
    """

    in_folder = False
    """Whether this is the embedded store of a data folder."""

    def __init__(
        self, client: Any, copies: int | None, doubt_seconds: float = DOUBT_SECONDS
    ) -> None:
        """Wrap a redis-py client. `connection.connect` makes one from a URL.

        At least `copies` of Redis's replicas must confirm a change, however few are online. If it
        is None there is no such minimum, and if it is 0 a change waits for no replica at all.
        """
        self.client = client
        self._least_copies = copies or 0
        self._replication = None if copies == 0 else Replication(doubt_seconds)
        self._lanes: WeakKeyDictionary[redis.Redis, _Lane] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.client.close()

    def primaries(self) -> list[redis.Redis]:
        """Return a client for each primary, for commands that must visit every shard."""
        return [self.client]

    def ping(self) -> None:
        """Raise `redis.RedisError` unless Redis answers.

        The ping does not queue behind other commands, so that a busy replica does not appear to
        have lost Redis. It also keeps the list of Redis's replicas fresh while no study is busy.
        """
        self._lane(self.client).ping()

    def run(self, script: Script, keys: Sequence[str], args: Sequence[Any], confirm: bool) -> Any:
        """Run a script and return its reply. Its text is sent only if Redis has not cached it."""
        rest = len(keys), *keys, *args
        try:
            return self.call(keys[0], "EVALSHA", script.digest, *rest, confirm=confirm)
        except exceptions.NoScriptError:
            return self.call(keys[0], "EVAL", script.text, *rest, confirm=confirm)

    def call(self, key: str, *command: Any, confirm: bool = False) -> Any:
        """Send a command to the primary that holds `key`, and return the reply.

        The command is never retried, because only the caller knows whether it is safe to repeat
        when its reply is lost.
        """
        return self._send(self.client, command, confirm)

    def _send(self, primary: redis.Redis, command: Sequence[Any], confirm: bool) -> Any:
        try:
            return self._lane(primary).send(command, confirm)
        except redis.ResponseError as error:
            if rights.is_refusal(error):
                raise exceptions.NoPermissionError(f"{error}. {rights.ADVICE}") from None
            raise

    def _lane(self, primary: redis.Redis) -> _Lane:
        with self._lock:
            if (lane := self._lanes.get(primary)) is None:
                lane = _Lane(primary.connection_pool, self._replication, self._least_copies)
                self._lanes[primary] = lane
        return lane


class Cluster(Database):
    """A Redis Cluster.

    redis-py keeps the map of slots, but commands are routed here, because its own routing cannot
    send a WAIT on the same connection as the command before it.
    """

    def __init__(self, client: redis.RedisCluster, copies: int | None) -> None:
        super().__init__(client, copies, SHORT_DOUBT_SECONDS)
        self._seeds = [(node.host, node.port) for node in client.startup_nodes]
        self._refreshing = threading.Lock()
        self._refreshed = 0.0

    def primaries(self) -> list[redis.Redis]:
        """Return a client for each shard's primary, after reading the cluster's layout again."""
        self._refresh()
        return [self.client.get_redis_connection(node) for node in self.client.get_primaries()]

    def ping(self) -> None:
        """Raise `redis.RedisError` unless at least one shard answers.

        One is enough, because taking every replica out of service would not mend the other shards,
        and would stop the studies on this one.
        """
        for node in self.client.get_primaries():
            with suppress(redis.RedisError):
                self.client.get_redis_connection(node).ping()
                return
        self._refresh()
        raise redis.ConnectionError("no shard of the cluster answers")

    def call(self, key: str, *command: Any, confirm: bool = False) -> Any:
        """Send a command to the shard that holds `key`, and follow one redirection.

        While a slot is migrating, calls about its studies raise errors, and their workers wait.
        """
        try:
            return self._send(self._primary_of(key), command, confirm)
        except (redis.ConnectionError, redis.TimeoutError, exceptions.ClusterDownError):
            self._refresh()
            raise
        except exceptions.MovedError:
            self._refresh()
            return self._send(self._primary_of(key), command, confirm)

    def _primary_of(self, key: str) -> redis.Redis:
        try:
            node = self.client.get_node_from_key(key)
        except exceptions.SlotNotCoveredError as error:
            raise redis.ConnectionError(str(error)) from None
        primary: redis.Redis = self.client.get_redis_connection(node)
        return primary

    def _refresh(self) -> None:
        if not self._refreshing.acquire(blocking=False):
            return
        try:
            if time.monotonic() - self._refreshed > REFRESH_SECONDS:
                with suppress(exceptions.RedisClusterException, redis.RedisError):
                    self.client.nodes_manager.initialize(self._seeds)
                self._refreshed = time.monotonic()
        finally:
            self._refreshing.release()


def _exchange(connection: Any, command: Sequence[Any], copies: int) -> Any:
    """Send a command, and then WAIT for `copies` of Redis's replicas to confirm it.

    WAIT covers only the writes of its own connection, so both go on one connection, which must not
    reconnect in between.
    """
    try:
        connection.send_packed_command([hiredis.pack_command(tuple(command))])
        reply = connection.read_response()
    except exceptions.ReadOnlyError:
        connection.disconnect()  # After a failover, the same name may lead to the new primary.
        raise
    if copies:
        connection.send_command("WAIT", copies, COPY_MILLISECONDS, check_health=False)
        if (confirmed := connection.read_response()) < copies:
            raise redis.RedisError(
                f"{confirmed} of {copies} Redis replicas confirmed the change "
                "(see --wait-for-replicas)"
            )
    return reply
