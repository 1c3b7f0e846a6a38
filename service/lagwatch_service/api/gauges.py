"""Each session's figures as Prometheus gauges. They come from the stored statuses, so any worker can report all."""

import time
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic_core import from_json

from lagwatch.results import AlarmKind

from ..sessions.attention import brief_of, sample_age

_GAUGES = {
    "state": ("1 for the state that the session is in", "state"),
    "delay_lags": ("The first tap that responds",),
    "delay_seconds": ("The same in seconds",),
    "gain": ("The sum of the taps",),
    "warning": ("1 for each warning that stands", "code"),
    "sample_age_seconds": ("Seconds since the session last stored a value of y, or was created or reset",),
    "attention": ("1 for each reason why the session needs a look", "reason"),
    "process_grade": ("1 for the grade of the live process model", "grade"),
    "process_gain": ("The live process model's gain, unless its grade is none",),
    "process_gain_std": ("The standard error of that gain",),
    "process_dead_time": ("Its dead time", "unit"),
    "process_time_constant": ("Its lags, counted from 1 for the longest", "lag", "unit"),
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
    yield "sample_age_seconds", [], sample_age(status, now)
    if "process" in status:
        yield from _process_values(status["process"])
    if found := status.get("oscillations"):
        for number, mode in enumerate(found["modes"], 1):
            yield "mode_frequency_hertz", [str(number)], mode["frequency_hz"]
            yield "mode_damping_ratio", [str(number)], mode["damping_ratio"]
        for kind in get_args(AlarmKind):
            yield "alarms", [kind], sum(alarm["kind"] == kind for alarm in found["alarms"])


def _process_values(process: dict[str, Any] | None) -> Iterator[_Value]:
    grade = "none" if process is None else process["grade"]
    for each in ("trusted", "approximate", "none"):
        yield "process_grade", [each], grade == each
    if process and grade != "none":
        yield "process_gain", [], process["gain"]
        yield "process_gain_std", [], process["gain_std"]
        yield "process_dead_time", [process["unit"]], process["dead_time"]
        for number, lag in enumerate(process["time_constants"], 1):
            yield "process_time_constant", [str(number), process["unit"]], lag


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
    for text in statuses:
        status = from_json(text)
        for reason in brief_of(text, now).reasons:
            families["attention"].add_metric([status["id"], reason], 1)
        for name, labels, value in _values(status, now):
            if value is not None:
                families[name].add_metric([status["id"], *labels], value)
    cut = GaugeMetricFamily("lagwatch_sessions_cut_short", "1 if the limit left sessions out", value=is_cut_short)
    return generate_latest(_Fixed([*families.values(), cut]))
