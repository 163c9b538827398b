"""A gRPC channel to all of a service's replicas, which can be replaced under its stub."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import grpc

from manypeaks.client.errors import InvalidError
from manypeaks.client.rpc.credentials import Tls, channel_credentials
from manypeaks.common import wire
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub

REDIAL_SECONDS = 3
"""The channel is replaced once no replica has served a call for this long. Left alone, gRPC may
wait two minutes to look up a name again, and a headless Kubernetes Service has no name while no
replica is ready. gRPC also never looks for newer replicas while an old one stays connected."""


class Channel:
    """The part of `grpc.Channel` that a stub uses, over a real channel that can be replaced.

    Calls take turns among the replicas that `address` resolves to. Threads may share it.
    """

    def __init__(self, address: str, tls: Tls | None) -> None:
        self._address, self._tls = address, tls
        self._lock = threading.Lock()
        self._silent_since: float | None = None
        self._closed = False
        self._dialled: WeakSet[grpc.Channel] = WeakSet()
        """Every channel that is still alive. A replaced one lives while it has calls in
        progress."""
        self._current = self._dial()

    def unary_unary(self, path: str, **_: Any) -> Callable[..., Any]:
        """Return a function that calls the method at `path` on the latest channel."""
        method = wire.METHODS[path]

        def call(request: object, **options: Any) -> Any:
            channel, stub = self._current
            reply = getattr(stub, method.name)(request, **options)
            return _keeping(channel, reply) if method.server_streaming else reply

        return call

    unary_stream = unary_unary

    def note_answer(self) -> None:
        """Record that a replica has answered, so that the channel need not be replaced."""
        self._silent_since = None

    def note_silence(self) -> None:
        """Record that a call found no replica to serve it, and reconnect if that has lasted.

        The new channel looks up the address again, and reads the certificates again in case they
        have been renewed.
        """
        with self._lock:
            now = time.monotonic()
            since = self._silent_since = self._silent_since or now
            if now - since > REDIAL_SECONDS and not self._closed:
                self._silent_since = now
                with suppress(InvalidError):
                    self._current = self._dial()

    def close(self) -> None:
        """Close every channel, which cancels the calls that are in progress."""
        with self._lock:
            self._closed = True
        for channel in list(self._dialled):
            channel.close()

    def _dial(self) -> tuple[grpc.Channel, StudyServiceStub]:
        """Open a channel and make its stub.

        The stub is made at once, because making one on a channel that has been closed crashes the
        process.
        """
        options = _options(self._address)
        if self._tls is None:
            channel = grpc.insecure_channel(self._address, options)
        else:
            if name := self._tls.server_name:
                options.append(("grpc.ssl_target_name_override", name))
            channel = grpc.secure_channel(self._address, channel_credentials(self._tls), options)
        self._dialled.add(channel)
        return channel, StudyServiceStub(channel)


def _keeping(channel: grpc.Channel, replies: Any) -> Any:
    """Yield a stream's replies, and keep its channel alive so that `close` can still end it."""
    yield from replies


def _options(address: str) -> list[tuple[str, int | str]]:
    ping = int(1000 * wire.PING_SECONDS)
    return [
        ("grpc.lb_policy_name", "round_robin"),
        # The default of 30 s is longer than it takes to replace every replica.
        ("grpc.dns_min_time_between_resolutions_ms", 1000),
        # gRPC's own back-off grows to two minutes, long after a server is back.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # A replica that hangs, or whose machine has gone, closes no connection.
        ("grpc.keepalive_time_ms", ping),
        ("grpc.keepalive_timeout_ms", ping),
        ("grpc.http2.ping_timeout_ms", ping),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.use_local_subchannel_pool", 1),
        # A proxy set in the environment cannot reach this machine's loopback.
        ("grpc.enable_http_proxy", int(not wire.is_loopback(address))),
    ]
