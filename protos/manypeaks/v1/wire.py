"""Keeps released imports working. The code is in `manypeaks.common.wire`."""

from manypeaks.common.wire import (
    CONNECTION_AGE_SECONDS,
    MAX_BATCH,
    MAX_REASON,
    METHODS,
    PING_SECONDS,
    SERVICE_NAME,
    STUDY_PREFIX,
    Scalar,
    from_value,
    is_loopback,
    shorten,
    to_value,
)

__all__ = [
    "CONNECTION_AGE_SECONDS",
    "MAX_BATCH",
    "MAX_REASON",
    "METHODS",
    "PING_SECONDS",
    "SERVICE_NAME",
    "STUDY_PREFIX",
    "Scalar",
    "from_value",
    "is_loopback",
    "shorten",
    "to_value",
]
