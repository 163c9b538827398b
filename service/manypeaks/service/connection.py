"""Connects to Redis or Valkey."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from manypeaks.service.errors import StartupError

OLDEST_REDIS = 7
"""The first major version whose scripts can declare flags."""

SETTINGS: dict[str, Any] = {
    "socket_timeout": 10,
    "socket_connect_timeout": 5,
    # Callers retry whole requests, under the rules in the proto.
    "retry": Retry(NoBackoff(), 0),
    # The server's threads are the bound.
    "max_connections": 2**16,
    "protocol": 2,
}


def connect(url: str) -> redis.Redis:
    """Connect, and check that the server will do. No message repeats the URL's password."""
    try:
        connection = redis.Redis.from_url(url, **SETTINGS)
        info: Any = connection.info("server")
    except (ValueError, TypeError):
        raise StartupError(
            "the Redis URL must look like redis://HOST:PORT/DB, rediss://HOST:PORT or unix://PATH"
        ) from None
    except redis.RedisError as error:
        raise StartupError(f"cannot use Redis: {error}") from None
    version = str(info["redis_version"])
    if int(version.partition(".")[0]) < OLDEST_REDIS:
        raise StartupError(f"Redis must be version {OLDEST_REDIS}.0 or later, not {version}")
    if "cluster" in (info.get("redis_mode"), info.get("server_mode")):
        raise StartupError("this Redis is part of a cluster, and manypeaks needs a single server")
    return connection
