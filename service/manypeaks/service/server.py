"""One replica: a gRPC server in front of a store."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import cast

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from manypeaks.common import wire
from manypeaks.service.ops import listening, monitoring, resources
from manypeaks.service.ops.health import Health
from manypeaks.service.rpc.access.policy import Policy
from manypeaks.service.rpc.servicer import Servicer
from manypeaks.service.scheduling.dispatcher import MAX_WAIT_SECONDS
from manypeaks.service.scheduling.waiting import WaitingRoom
from manypeaks.service.storage.database import Database
from manypeaks.service.storage.store import Store
from manypeaks.v1.study_service_pb2_grpc import add_StudyServiceServicer_to_server

log = logging.getLogger("manypeaks.service.server")

WAITING_ASKS = 1024
"""The most asks that may wait for work on one replica. Each occupies a thread."""
WATCHERS = 256
"""The most WatchStudy streams on one replica. Each occupies a thread."""
WORKING_THREADS = 32
"""The threads that waiting calls can never occupy, so that results can always be delivered. A
thread is started only when it is needed."""
MAX_REQUEST_BYTES = 32 * 2**20
"""This is well above gRPC's default, so that a huge failure reason is shortened and not refused."""
GRACE_SECONDS = 15
"""How long calls get to finish once the replica is told to stop. Kubernetes kills a pod after 30
seconds by default."""
CHECK_SECONDS = 1
"""The time between checks of Redis, and between readings of the token and certificate files."""


@contextmanager
def serving(
    database: Database,
    listen: str,
    policy: Policy | None = None,
    checks: Health | None = None,
    connection_age: float = wire.CONNECTION_AGE_SECONDS,
    metered: bool = False,
) -> Iterator[str]:
    """Run a replica for the length of a `with` block, and give the address that it listens on.

    `listen` is HOST:PORT, where port 0 picks a free one. `policy` says who may call, and by default
    admits anyone but only on loopback. `checks` is the health service to keep up to date. Clients
    are asked to reconnect every `connection_age` seconds. Calls are counted and timed only if
    `metered`, since that slows each one.

    Raises `StartupError` if the address cannot be bound, or if the policy is too open for it.
    """
    policy, checks = policy or Policy(), checks or Health()
    risk = policy.risk_on(listen)
    resources.limit_thread_pools()
    resources.limit_heaps()
    # The private server of a data folder is the only one that its workers can reach.
    shared = not (policy.private and database.in_folder)
    closing, store = threading.Event(), Store(database, shared)
    threads = resources.ShrinkingPool(WAITING_ASKS + WATCHERS + WORKING_THREADS, "rpc")
    meters = [monitoring.Meter()] if metered else []
    server = grpc.server(
        cast(ThreadPoolExecutor, threads),
        interceptors=[*meters, *policy.interceptors()],
        options=_options(connection_age),
    )
    rooms = WaitingRoom("ask", WAITING_ASKS, closing), WaitingRoom("watch", WATCHERS, closing)
    add_StudyServiceServicer_to_server(Servicer(store, *rooms, policy.private), server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    names = [wire.SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(names, server)
    address = listening.bind(server, listen, policy.credentials())
    if risk:
        log.warning("warning: %s", risk)
    try:
        server.start()
        checks.set_ready(True)
        _repeat(lambda: checks.follow(database), until=closing)
        _repeat(policy.refresh, until=closing)
        with monitoring.counting(monitoring.StateCounts(store, lambda: checks.ready)):
            yield address
    finally:
        checks.stop()
        # The server must refuse new calls before it ends the waiting ones. Otherwise their workers
        # would ask this replica again.
        stopped = server.stop(GRACE_SECONDS)
        closing.set()
        stopped.wait()
        threads.shutdown()


def _options(connection_age: float) -> list[tuple[str, int]]:
    return [
        listening.EXCLUSIVE,
        ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
        # A client looks for new replicas only when it loses a connection.
        ("grpc.max_connection_age_ms", int(1000 * connection_age)),
        ("grpc.max_connection_age_grace_ms", 1000 * (MAX_WAIT_SECONDS + GRACE_SECONDS)),
        # By default a server hangs up on a client that pings more than once in five minutes.
        ("grpc.http2.min_ping_interval_without_data_ms", int(1000 * wire.PING_SECONDS / 2)),
        ("grpc.keepalive_permit_without_calls", 1),
    ]


def _repeat(check: Callable[[], None], until: threading.Event) -> None:
    """Call `check` every `CHECK_SECONDS` until the event is set.

    Each check has its own thread, so that a Redis that hangs cannot delay a change of tokens.
    """

    def run() -> None:
        while not until.wait(CHECK_SECONDS):
            try:
                check()
            except Exception:
                log.exception("a routine check failed")

    threading.Thread(target=run, name="check", daemon=True).start()
