"""Implements `serve`, which runs one replica of the service until a signal stops it."""

import logging
import time
from contextlib import ExitStack
from dataclasses import asdict

from manypeaks.cli.output.logs import log, note
from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import Access, Storage
from manypeaks.service.errors import NoRedisError
from manypeaks.service.ops import health, listening, monitoring
from manypeaks.service.rpc.access.policy import Policy
from manypeaks.service.server import serving
from manypeaks.service.storage.database import Database

RETRY_SECONDS = 1


def serve(
    listen: str,
    storage: Storage,
    access: Access,
    *,
    health_listen: str | None,
    metrics_listen: str | None,
    connection_age: int,
    wait_for_redis: bool,
) -> None:
    """Serve on `listen` until an exception, usually `Interrupted`, shuts the replica down.

    The arguments are the flags of `manypeaks serve`. The health and metrics ports open before the
    store does, so that probes are answered while the replica waits for Redis.
    """
    logging.getLogger("manypeaks.service").setLevel(logging.INFO)
    # Check the address and the security flags first, so that a mistake in them is reported before
    # a data folder is made or Redis is waited for.
    listening.split(listen)
    policy, checks = Policy.from_files(**asdict(access)), health.Health()
    policy.risk_on(listen)
    with ExitStack() as stack:
        if health_listen:
            note(f"Health on {stack.enter_context(health.answering_probes(checks, health_listen))}")
        if metrics_listen:
            address = stack.enter_context(monitoring.exporting(metrics_listen))
            note(f"Metrics on http://{address}/metrics")
        database = _open_store(stack, storage, wait_for_redis)
        server = serving(database, listen, policy, checks, connection_age, bool(metrics_listen))
        address = stack.enter_context(server)
        stack.callback(note, "Stopping")
        note(f"Listening on {address}")
        while True:
            # A signal that is delivered to another thread is handled only when this one wakes.
            time.sleep(0.2)


def _open_store(stack: ExitStack, storage: Storage, wait: bool) -> Database:
    """Open the store on `stack`. With `wait`, retry until Redis answers, and log each new cause."""
    reported = None
    while True:
        try:
            return stack.enter_context(backends.open_store(storage))[0]
        except NoRedisError as error:
            if not wait:
                raise
            if str(error) != reported:
                log.warning("waiting, and not ready: %s", reported := str(error))
        time.sleep(RETRY_SECONDS)
