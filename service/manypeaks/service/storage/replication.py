"""Follows each Redis primary's replicas, so that a failover cannot lose an acknowledged change.

Sentinel promotes a replica without telling the primary, which goes on accepting writes for about
ten seconds and then discards them. All that the primary sees is a replica leaving, just as if that
replica had crashed. So three rules apply:

- A change is acknowledged only once every replica that is online has confirmed it.
- After a replica has left, the primary is in doubt for a few seconds, and gets no changes.
- A connection that was opened before that doubt ended is opened again, which asks Sentinel or DNS
  where the primary is now.

In this file a replica is always one of Redis's, and never one of the service's.
"""

import logging
import re
import threading
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import redis
from cachetools import LRUCache

log = logging.getLogger("manypeaks.service.replication")

READ_SECONDS = 0.1
"""The least time between readings of a primary's list of replicas. Sentinel takes longer than this
to promote one."""
SILENT_SECONDS = 4
"""A replica reports to its primary every second. One that has not for this long has left."""
DOUBT_SECONDS = 15
"""How long a primary is in doubt after a replica has left. This covers the time that Sentinel takes
to demote it, but it is also how long workers wait when a replica has merely died."""
SHORT_DOUBT_SECONDS = 5
"""The same, where Sentinels or a cluster's nodes say who the primary is. They learn of a promotion
within about two seconds."""
REMEMBERED_PRIMARIES = 1024

_FIELD = re.compile(rb"^(run_id|role|connected_slaves|sync_full|sync_partial_ok):(\w+)", re.M)
_ONLINE = re.compile(rb"^slave\d+:.*state=online,offset=(\d+),lag=(\d+)", re.M)


class _Reading(NamedTuple):
    """What a server's reply to INFO says about its replicas."""

    run_id: bytes = b""
    online: int = 0
    """The replicas that can confirm a write."""
    following: int = 0
    """Those of them that have confirmed one. A replica that keeps failing to load its copy of the
    data is never among these, and so cannot keep its primary in doubt."""
    history: tuple[bytes | None, ...] = ()
    """Counts that change whenever a replica comes or goes, even between two readings."""
    is_primary: bool = True

    @classmethod
    def over(cls, connection: Any) -> Self:
        connection.send_command("INFO", "server", "stats", "replication")
        text = connection.read_response()
        fields = dict(_FIELD.findall(text))
        offsets = [int(at) for at, lag in _ONLINE.findall(text) if int(lag) < SILENT_SECONDS]
        return cls(
            fields.get(b"run_id", b""),
            len(offsets),
            sum(map(bool, offsets)),
            tuple(map(fields.get, (b"connected_slaves", b"sync_full", b"sync_partial_ok"))),
            fields.get(b"role") != b"slave",
        )


@dataclass
class Primary:
    """What is known of one Redis server. Times are those of `time.monotonic`."""

    reading: _Reading
    read_at: float = 0
    trusted_from: float = field(default_factory=time.monotonic)
    """Connections that were opened before this time may lead to a primary that has been replaced.
    While it lies in the future, the primary is in doubt."""
    awaited: int = 0
    """The doubt ends early once this many replicas are following again."""

    def replicas_to_confirm(self) -> int:
        """Return how many replicas must confirm a change, or raise if none may be made now."""
        if time.monotonic() < self.trusted_from:
            raise redis.RedisError("a replica has left Redis's primary, which may be failing over")
        return self.reading.online

    def update(self, reading: _Reading, doubt_seconds: float) -> None:
        """Take in a new reading."""
        before, self.reading, now = self.reading, reading, time.monotonic()
        self.read_at, in_doubt = now, now < self.trusted_from
        if reading.is_primary and reading.following < before.following:
            self.awaited = max(before.following, self.awaited if in_doubt else 0)
            self.trusted_from = now + doubt_seconds
            log.warning(
                "warning: a replica has left Redis's primary. In case this is a failover, "
                "changes wait for up to %g s",
                doubt_seconds,
            )
        elif in_doubt:
            if reading.following >= self.awaited:
                self.trusted_from = now
        elif reading.history != before.history:
            self.trusted_from = now


@dataclass
class _Link:
    """When a connection was opened, or 0 if that is not known, and where it leads."""

    opened: float = 0
    primary: Primary | None = None


class Replication:
    """Follows the primaries behind any number of redis-py connections. Threads may share it."""

    def __init__(self, doubt_seconds: float) -> None:
        self._doubt_seconds = doubt_seconds
        self._primaries: LRUCache[bytes, Primary] = LRUCache(REMEMBERED_PRIMARIES)
        self._links: WeakKeyDictionary[Any, _Link] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def check(self, connection: Any) -> Primary:
        """Return the primary that a connection leads to, after opening it again if it is suspect.

        Reads need this too. An old primary would say that a new study or trial does not exist.
        """
        if (link := self._links.get(connection)) is None:
            link = self._links[connection] = _Link()
            connection.register_connect_callback(self._note_opened)
        connection.connect()
        primary = self._primary_of(connection, link)
        if link.opened < primary.trusted_from:
            connection.disconnect()
            connection.connect()
            primary = self._primary_of(connection, link)
        return primary

    def _note_opened(self, connection: Any) -> None:
        link = self._links[connection]
        link.opened, link.primary = time.monotonic(), None

    def _primary_of(self, connection: Any, link: _Link) -> Primary:
        if link.primary is None or time.monotonic() - link.primary.read_at > READ_SECONDS:
            reading = _Reading.over(connection)
            with self._lock:
                link.primary = self._primaries.setdefault(reading.run_id, Primary(reading))
                link.primary.update(reading, self._doubt_seconds)
        return link.primary
