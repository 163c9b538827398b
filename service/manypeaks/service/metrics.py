"""The Prometheus metrics. Every label takes its values from a fixed list, never from a request."""

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

CALLS = Counter("manypeaks_calls", "Calls that have ended.", ["method", "code"])
CALL_SECONDS = Histogram(
    "manypeaks_call_seconds", "A call's time, with any wait for work.", ["method"], buckets=_SECONDS
)
STEP_SECONDS = Histogram(
    "manypeaks_step_seconds", "The engine's time for a step.", ["algorithm"], buckets=_SECONDS
)
RESULTS = Counter("manypeaks_results", "Results told, by their receipt's status.", ["status"])
EXPIRED_LEASES = Counter("manypeaks_expired_leases", "Leases that ran out and were taken back.")
WAITING_CALLS = Gauge("manypeaks_waiting_calls", "Calls that hold a seat.", ["kind"])
READY = Gauge("manypeaks_ready", "1 while Redis answers and the replica is not stopping.")
RELOAD_FAILED = Gauge(
    "manypeaks_reload_failed", "1 while changed files are unusable, and ignored.", ["files"]
)
