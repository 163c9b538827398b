"""The standard gRPC health service. A replica is always live, and ready while Redis answers."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc
import redis
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from manypeaks.common.wire import SERVICE_NAME
from manypeaks.service import metrics
from manypeaks.service.ops import listening
from manypeaks.service.storage.database import Database

log = logging.getLogger("manypeaks.service.health")

READINESS = ("", "readiness", SERVICE_NAME)
LIVENESS = "liveness"
PROBE_THREADS = 8

_Reply = health_pb2.HealthCheckResponse


class Health(health.HealthServicer):
    """A replica's answers to health checks. It starts live and not ready."""

    def __init__(self) -> None:
        super().__init__()
        self._guard = threading.RLock()
        self._watchers: set[Callable[[None], None]] = set()
        self._stopping = False
        self.set(LIVENESS, _Reply.SERVING)
        self.set_ready(False)

    def set_ready(self, ready: bool) -> None:
        """Report the replica as ready or not. Once it is stopping, it never becomes ready again."""
        with self._guard:
            self.ready = ready and not self._stopping
            metrics.READY.set(self.ready)
            for name in READINESS:
                self.set(name, _Reply.SERVING if self.ready else _Reply.NOT_SERVING)

    def follow(self, database: Database) -> None:
        """Ping Redis once, set readiness to match, and log any change."""
        trouble = None
        try:
            database.ping()
        except redis.RedisError as error:
            trouble = error
        if self._stopping or self.ready == (trouble is None):
            return
        self.set_ready(trouble is None)
        if trouble:
            log.info("Not ready, since Redis does not answer: %s", trouble)
        else:
            log.info("Ready, since Redis answers again")

    def stop(self) -> None:
        """Report that the replica is not ready, and end the streams that would delay its exit."""
        with self._guard:
            self._stopping = True
            self.set_ready(False)
            for send in list(self._watchers):
                send(None)

    def Watch(self, request: Any, context: Any, send_response_callback: Any = None) -> Any:
        """Stream changes of health, and remember the stream so that `stop` can end it."""
        if request.service not in (*READINESS, LIVENESS):
            request.service = "unknown"  # The base class keeps every name that it is asked for.
        with self._guard:
            self._watchers.add(send_response_callback)
            if not context.add_callback(lambda: self._watchers.discard(send_response_callback)):
                self._watchers.discard(send_response_callback)
                return
            super().Watch(request, context, send_response_callback)


@contextmanager
def answering_probes(checks: Health, listen: str) -> Iterator[str]:
    """Serve only the health service on `listen` for a `with` block, and give the address.

    This port has no TLS, because a kubelet's gRPC probe cannot use it.
    """
    with ThreadPoolExecutor(PROBE_THREADS, "probe") as threads:
        server = grpc.server(threads, options=[listening.EXCLUSIVE])
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        address = listening.bind(server, listen)
        server.start()
        try:
            yield address
        finally:
            server.stop(None).wait()
