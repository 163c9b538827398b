"""Measures calls, counts what Redis holds, and serves the metrics over HTTP."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import grpc
import redis
from prometheus_client import REGISTRY, Metric, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from manypeaks.common.wire import METHODS
from manypeaks.service import errors, metrics
from manypeaks.service.ops import listening
from manypeaks.service.storage.store import Store
from manypeaks.v1 import study_service_pb2 as pb

COUNT_REST = 20
"""A count of the studies is reused for this many times as long as it took to make. That bounds the
share of the CPU that frequent scrapes can take."""

_STUDY_STATES = {
    pb.Progress.STATE_ACTIVE: "active",
    pb.Progress.STATE_FINISHED: "finished",
    pb.Progress.STATE_FAILED: "failed",
}
_TRIAL_STATES = ("pending", "completed", "failed")


class Meter(grpc.ServerInterceptor):
    """Counts and times the study service's calls, refused ones included."""

    def intercept_service(
        self, continuation: Callable[..., Any], handler_call_details: grpc.HandlerCallDetails
    ) -> Any:
        """Wrap the call's handler so that its status and duration are recorded when it ends."""
        handler = continuation(handler_call_details)
        if not (method := METHODS.get(handler_call_details.method)):
            return handler
        began, name = time.perf_counter(), method.name
        inner = handler.unary_unary or handler.unary_stream or handler.stream_unary

        def unary(request: Any, context: Any) -> Any:
            try:
                return inner(request, context)
            finally:
                _record(name, context, began)

        def stream(request: Any, context: Any) -> Iterator[Any]:
            try:
                yield from inner(request, context)
            finally:
                _record(name, context, began)

        if handler.response_streaming:
            return handler._replace(unary_stream=stream)
        return handler._replace(unary_unary=unary, stream_unary=unary)


def _record(method: str, context: Any, began: float) -> None:
    unset = grpc.StatusCode.OK if context.is_active() else grpc.StatusCode.CANCELLED
    metrics.CALLS.labels(method, (context.code() or unset).name).inc()
    metrics.CALL_SECONDS.labels(method).observe(time.perf_counter() - began)


class StateCounts(Collector):
    """Counts studies and trials by state, from Redis, so every replica reports the same numbers."""

    def __init__(self, store: Store, ready: Callable[[], bool]) -> None:
        self._store, self._ready = store, ready
        self._lock = threading.Lock()
        self._families: list[Metric] = []
        self._due = 0.0

    def describe(self) -> list[Metric]:
        """Describe no metrics, so that registering this collector does not read Redis."""
        return []

    def collect(self) -> list[Metric]:
        """Return the counts, or no metrics while Redis is away.

        Old counts would hide the outage, and zeros would suggest that the studies were gone.
        """
        if not self._ready():
            return []
        with self._lock:
            if (began := time.monotonic()) >= self._due:
                try:
                    self._families = self._count()
                except redis.RedisError:
                    return []
                self._due = began + COUNT_REST * (time.monotonic() - began)
            return self._families

    def _count(self) -> list[Metric]:
        studies = Counter(dict.fromkeys(_STUDY_STATES.values(), 0))
        trials = Counter(dict.fromkeys(_TRIAL_STATES, 0))
        for study_id in self._store.study_ids():
            with suppress(errors.NoSuchStudyError, errors.NewerFormatError):
                progress = self._store.study(self._store.definition(study_id)).progress
                studies[_STUDY_STATES[progress.state]] += 1
                trials.update({state: getattr(progress, state) for state in _TRIAL_STATES})
        return [_by_state("studies", studies), _by_state("trials", trials)]


def _by_state(things: str, counts: Counter[str]) -> Metric:
    family = GaugeMetricFamily(f"manypeaks_{things}", f"The {things} in Redis.", labels=["state"])
    for state, count in counts.items():
        family.add_metric([state], count)
    return family


@contextmanager
def counting(counts: StateCounts) -> Iterator[None]:
    """Include the counts in the process's metrics for the length of a `with` block."""
    REGISTRY.register(counts)
    try:
        yield
    finally:
        REGISTRY.unregister(counts)


@contextmanager
def exporting(listen: str) -> Iterator[str]:
    """Serve the metrics over HTTP on `listen` for a `with` block, and give the address."""
    host, port = listening.split(listen)
    try:
        server, _ = start_http_server(port, host.strip("[]"))
    except OSError:
        raise listening.refusal(listen) from None
    with server:
        try:
            yield f"{host}:{server.server_port}"
        finally:
            server.shutdown()
