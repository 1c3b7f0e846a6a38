"""Prometheus metrics. None is labelled by session.

With several workers, PROMETHEUS_MULTIPROC_DIR is set before this module is imported, and any worker reports the sum.
"""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

REQUESTS = Counter("lagwatch_requests", "HTTP requests answered", ["method", "route", "status"])
REQUEST_SECONDS = Histogram(
    "lagwatch_request_seconds",
    "Time until the response began",
    ["method", "route"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
)
_SAMPLES = Counter("lagwatch_samples", "Samples received, by what became of them", ["outcome"])
ACCEPTED, DUPLICATES, LATE = (_SAMPLES.labels(outcome) for outcome in ("accepted", "duplicate", "late"))
_READINGS = Counter("lagwatch_readings", "Readings received, by what became of them", ["outcome"])
EVENTS = Counter("lagwatch_events", "Events stored", ["type"])
COMMITS = Counter("lagwatch_commits", "Writes to the store")
CONFLICTS = Counter("lagwatch_conflicts", "Writes done again because another worker wrote first")
CACHE_MISSES = Counter("lagwatch_cache_misses", "Sessions rebuilt from their checkpoint")
CACHE_DROPS = Counter("lagwatch_cache_drops", "Live sessions for which the cache had no room")
OVERLOADS = Counter("lagwatch_overloads", "Requests refused because the worker had fallen behind")
STORE_ERRORS = Counter("lagwatch_store_errors", "Commands that failed because the store was down or full")
CACHE_BYTES = Gauge("lagwatch_cache_bytes", "Memory held by cached sessions", multiprocess_mode="livesum")
SUBSCRIBERS = Gauge("lagwatch_subscribers", "WebSockets, event streams and long polls", multiprocess_mode="livesum")


def count_readings(**outcomes: int) -> None:
    """Count a request's readings."""
    for outcome, count in outcomes.items():
        if count:
            _READINGS.labels(outcome).inc(count)


def exposition() -> bytes:
    """Write the metrics of all this instance's workers in Prometheus's text format."""
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        registry = CollectorRegistry()
        MultiProcessCollector(registry)
    return generate_latest(registry)
