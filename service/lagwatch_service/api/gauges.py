"""Each session's figures as Prometheus gauges. They come from the stored statuses, so any worker can report all."""

import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic_core import from_json

_GAUGES = {
    "state": ("1 for the state that the session is in", "state"),
    "delay_lags": ("The first lag that responds",),
    "delay_seconds": ("The same in seconds",),
    "gain": ("The sum of the taps",),
    "warning": ("1 for each warning that stands", "code"),
    "sample_age_seconds": ("Seconds since the session last stored a sample or a reading, or was reset",),
    "mode_frequency_hertz": ("A mode's frequency; modes count from 1, upwards in frequency", "mode"),
    "mode_damping_ratio": ("A mode's damping ratio", "mode"),
    "alarms": ("How many alarms of a kind stand", "kind"),
}
_Value = tuple[str, list[str], float | None]


def _values(status: dict[str, Any], now: float) -> Iterator[_Value]:
    for state in ("warming_up", "estimating", "converged"):
        yield "state", [state], status["state"] == state
    if estimate := status["estimate"]:
        yield "delay_lags", [], estimate["delay"]["lag"]
        yield "delay_seconds", [], estimate["delay"]["seconds"]
        yield "gain", [], status.get("gain")
    for code in {warning["code"] for warning in status["warnings"]}:
        yield "warning", [code], 1
    yield "sample_age_seconds", [], max(now - datetime.fromisoformat(status["updated_at"]).timestamp(), 0)
    if found := status.get("oscillations"):
        for number, mode in enumerate(found["modes"], 1):
            yield "mode_frequency_hertz", [str(number)], mode["frequency_hz"]
            yield "mode_damping_ratio", [str(number)], mode["damping_ratio"]
        for kind in ("poor_damping", "forced"):
            yield "alarms", [kind], sum(alarm["kind"] == kind for alarm in found["alarms"])


class _Fixed(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> list[Metric]:
        return self._families


def session_gauges(statuses: list[bytes], is_cut_short: bool) -> bytes:
    """Write the gauges in Prometheus's text format."""
    families = {
        name: GaugeMetricFamily(f"lagwatch_session_{name}", text, labels=["session", *labels])
        for name, (text, *labels) in _GAUGES.items()
    }
    now = time.time()
    for status in map(from_json, statuses):
        for name, labels, value in _values(status, now):
            if value is not None:
                families[name].add_metric([status["id"], *labels], value)
    cut = GaugeMetricFamily("lagwatch_sessions_cut_short", "1 if the limit left sessions out", value=is_cut_short)
    return generate_latest(_Fixed([*families.values(), cut]))
