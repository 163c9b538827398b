"""One replica: a gRPC server in front of a store."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from threadpoolctl import threadpool_limits

from manypeaks.service.database import Database
from manypeaks.service.errors import StartupError
from manypeaks.service.servicer import Servicer
from manypeaks.service.store import Store
from manypeaks.service.waiting import WaitingRoom
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import add_StudyServiceServicer_to_server

WAITING_ASKS = 1024
WATCHERS = 256
WORKING_THREADS = 32
"""Threads that no waiting call can take. All threads start only when they are needed."""
MAX_REQUEST_BYTES = 32 * 2**20
"""Well above gRPC's default, so that a huge failure reason is shortened and not refused."""
GRACE_SECONDS = 5

SERVICE_NAME = pb.DESCRIPTOR.services_by_name["StudyService"].full_name


@contextmanager
def serving(database: Database, listen: str) -> Iterator[str]:
    """Serve on `listen`, where port 0 picks a free one. Gives the address."""
    host, _, port = listen.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise StartupError(f"the address to listen on must be HOST:PORT, not {listen!r}")
    # The engine's matrices are small, and BLAS threads would only fight the server's.
    threadpool_limits(1)
    closing = threading.Event()
    threads = ThreadPoolExecutor(WAITING_ASKS + WATCHERS + WORKING_THREADS, "rpc")
    server = grpc.server(
        threads,
        options=[
            # By default a second server may bind the port, and silently take half the calls.
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
        ],
    )
    rooms = WaitingRoom(WAITING_ASKS, closing), WaitingRoom(WATCHERS, closing)
    add_StudyServiceServicer_to_server(Servicer(Store(database), *rooms), server)
    checks = health.HealthServicer()
    checks.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)
    try:
        bound = server.add_insecure_port(listen)
    except RuntimeError:
        raise StartupError(
            f"cannot listen on {listen}: the port is in use, or the host is not this machine"
        ) from None
    server.start()
    try:
        yield f"{host}:{bound}"
    finally:
        checks.enter_graceful_shutdown()
        closing.set()
        server.stop(GRACE_SECONDS).wait()
        threads.shutdown()
