"""The standard health service. Readiness follows Redis, and liveness does not."""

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
    """It starts live and not ready."""

    def __init__(self) -> None:
        super().__init__()
        self._guard = threading.RLock()
        self._watchers: set[Callable[[None], None]] = set()
        self._stopping = False
        self.set(LIVENESS, _Reply.SERVING)
        self.set_ready(False)

    def set_ready(self, ready: bool) -> None:
        with self._guard:
            self.ready = ready and not self._stopping
            metrics.READY.set(self.ready)
            for name in READINESS:
                self.set(name, _Reply.SERVING if self.ready else _Reply.NOT_SERVING)

    def follow(self, database: Database) -> None:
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
        """Say so, and end the streams, which would otherwise hold up the server's exit."""
        with self._guard:
            self._stopping = True
            self.set_ready(False)
            for send in list(self._watchers):
                send(None)

    def Watch(self, request: Any, context: Any, send_response_callback: Any = None) -> Any:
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
    """Health alone and without TLS, since a kubelet cannot show a client certificate."""
    with ThreadPoolExecutor(PROBE_THREADS, "probe") as threads:
        server = grpc.server(threads, options=[listening.EXCLUSIVE])
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        address = listening.bind(server, listen)
        server.start()
        try:
            yield address
        finally:
            server.stop(None).wait()
