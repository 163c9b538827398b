"""Connects to the Redis or Valkey that a URL names, and checks that it will keep results."""

import logging
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.connection import parse_url
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from manypeaks.common.files import FileError, read_text
from manypeaks.service.errors import NoRedisError, StartupError
from manypeaks.service.storage import rights
from manypeaks.service.storage.database import Cluster, Database
from manypeaks.service.storage.replication import SHORT_DOUBT_SECONDS
from manypeaks.service.storage.sentinels import Sentinels

log = logging.getLogger("manypeaks.service.connection")

OLDEST_REDIS = 7
"""The first major version whose scripts can declare flags."""
SENTINEL_SECONDS = 1
"""How long one Sentinel gets to answer before the next is asked."""

SETTINGS: dict[str, Any] = {
    "socket_timeout": 10,
    "socket_connect_timeout": 5,
    # Callers retry whole requests, under the rules in the proto.
    "retry": Retry(NoBackoff(), 0),
    # This is effectively no limit, because `Database` limits the connections itself.
    "max_connections": 2**16,
    "protocol": 2,
}

_FORMS = {
    "standalone": "redis://HOST:PORT/DB",
    "sentinel": "redis+sentinel://HOST:PORT,HOST:PORT/NAME",
    "cluster": "redis+cluster://HOST:PORT,HOST:PORT",
}


class _PasswordFile(redis.CredentialProvider):
    """Reads the password for each new connection, so that it can change without a restart."""

    def __init__(self, path: Path, user: str | None) -> None:
        self._path, self._user = path, user
        self._password = self._read()

    def get_credentials(self) -> tuple[str] | tuple[str, str]:
        with suppress(FileError):
            self._password = self._read()
        return (self._user, self._password) if self._user else (self._password,)

    def _read(self) -> str:
        password = read_text(self._path, "the Redis password file").strip()
        if not (password and password.isprintable()):
            raise FileError("the Redis password file must hold one line of UTF-8 text")
        return password


def connect(url: str, copies: int | None = None, password_file: Path | None = None) -> Database:
    """Connect to the Redis that `url` names, and log a warning if its settings risk results.

    `copies` is as for `Database`. Raises `NoRedisError` if Redis cannot be used now or the login
    lacks a right, and `StartupError` if the URL, the password file, or Redis's version or mode is
    wrong. No message includes a password.
    """
    with ExitStack() as on_failure:
        try:
            database = on_failure.enter_context(_open(url.strip(), copies, password_file))
            mode = "cluster" if isinstance(database, Cluster) else "standalone"
            servers = [_inspect(primary, mode) for primary in database.primaries()]
        except FileError as error:
            raise StartupError(str(error)) from None
        except (ValueError, TypeError):
            raise StartupError(
                f"the Redis URL must look like {', '.join(_FORMS.values())} or unix://PATH, "
                "with any USER:PASSWORD@ percent-encoded"
            ) from None
        except (redis.RedisError, RedisClusterException) as error:
            raise NoRedisError(f"cannot use Redis: {error}") from None
        on_failure.pop_all()
    for risk in sorted({risk for info in servers for risk in _risks(info, copies or 0)}):
        log.warning("warning: %s", risk)
    return database


def _open(url: str, copies: int | None, password_file: Path | None) -> Database:
    scheme, _, rest = url.partition("://")
    base, _, kind = scheme.partition("+")
    if base != "unix" and re.search("[/?#].*@", rest):
        raise ValueError  # Part of a password would be taken for the host, and named in errors.
    if not kind:
        options = _with_password(SETTINGS | parse_url(url), password_file)  # type: ignore[no-untyped-call]
        return Database(redis.Redis.from_pool(redis.ConnectionPool(**options)), copies)
    # The URL is split here, since `urlsplit` refuses a list of IPv6 addresses.
    location, _, query = rest.partition("?")
    authority, _, path = location.partition("/")
    user, _, hosts = authority.rpartition("@")
    if base not in ("redis", "rediss"):
        raise ValueError
    options = SETTINGS | parse_url(f"redis://{user}@?{query}")  # type: ignore[no-untyped-call]
    options = _with_password(options, password_file)
    options |= {"ssl": True} if base == "rediss" else {}
    name, _, number = path.partition("/")
    if kind == "sentinel" and name:
        options |= {"db": int(number)} if number else {}
        primary = _through_sentinel(_addresses(hosts, 26379), unquote(name), options)
        return Database(primary, copies, SHORT_DOUBT_SECONDS)
    if kind == "cluster" and path in ("", "0"):
        seeds = [ClusterNode(*address) for address in _addresses(hosts, 6379)]  # type: ignore[no-untyped-call]
        client = redis.RedisCluster(startup_nodes=seeds, require_full_coverage=False, **options)
        return Cluster(client, copies)
    raise ValueError


def _with_password(options: dict[str, Any], file: Path | None) -> dict[str, Any]:
    if file:
        if "password" in options:
            raise StartupError("give Redis's password in its URL or in a file, not both")
        options["credential_provider"] = _PasswordFile(file, options.pop("username", None))
    return options


def _addresses(hosts: str, default_port: int) -> list[tuple[str, int]]:
    parts = [urlsplit(f"//{host.strip()}") for host in hosts.split(",")]
    if not all(part.hostname for part in parts):
        raise ValueError
    return [(str(part.hostname), part.port or default_port) for part in parts]


def _through_sentinel(addresses: list[tuple[str, int]], name: str, options: dict[str, Any]) -> Any:
    theirs = {key: value for key, value in options.items() if key.startswith("ssl")}
    theirs |= {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    theirs |= dict.fromkeys(["socket_timeout", "socket_connect_timeout"], SENTINEL_SECONDS)
    return Sentinels(addresses, SETTINGS | theirs).master_for(name, **options)


def _inspect(primary: redis.Redis, expected_mode: str) -> dict[str, Any]:
    """Return a primary's reply to INFO, after checking its version, its mode and the login."""
    if missing := rights.lacking(primary):
        raise NoRedisError(f"this Redis login lacks {' '.join(missing)}. In all, {rights.ADVICE}")
    info: Any = primary.info()
    version = str(info["redis_version"])
    if int(version.partition(".")[0]) < OLDEST_REDIS:
        raise StartupError(f"Redis must be version {OLDEST_REDIS}.0 or later, not {version}")
    mode = info.get("redis_mode") or info.get("server_mode")
    if mode in _FORMS and mode != expected_mode:
        raise StartupError(f"this Redis is in {mode} mode, so its URL must be like {_FORMS[mode]}")
    return dict(info)


def _risks(info: dict[str, Any], copies: int) -> list[str]:
    """Describe the settings that endanger results or would make workers wait.

    They are read from the reply to INFO, since managed services often forbid CONFIG.
    """
    policy, replicas = info.get("maxmemory_policy", ""), info.get("connected_slaves", copies)
    risks = {
        # The volatile policies evict only keys that expire, and ours never do.
        f"Redis evicts keys when it is full ({policy}), which destroys studies. "
        "Set maxmemory-policy noeviction": policy.startswith("allkeys"),
        "Redis has no append-only file, so a crash loses results. Set appendonly yes": info.get(
            "aof_enabled"
        )
        == 0,
        "this Redis is a read-only replica, so workers will wait": info.get("role") == "slave",
        f"Redis has {replicas} of the {copies} replicas that must confirm a change, "
        "so workers will wait": replicas < copies,
    }
    return [risk for risk, present in risks.items() if present]
