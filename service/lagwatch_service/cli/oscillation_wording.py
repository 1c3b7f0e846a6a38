"""Put what the oscillation meter reports into plain words."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from lagwatch import Event, Mode, Oscillations, Status

from ..phrases import duration, plural

_KINDS = {"forced": "a forced oscillation", "poor_damping": "a poorly damped mode"}
_MOST_EVENTS = 40
_EARLIEST_DATE, _LATEST_DATE = 1e8, 1e11
"""Stamps between these, in seconds, count from 1970."""


def is_alone(status: Status) -> bool:
    """Whether a session watches y with no u, so that the taps have nothing to say."""
    return status.oscillations is not None and status.rows == 0 and status.estimate is None


def mode_text(mode: Mode, unit: str = "Hz") -> str:
    """A mode with its errors."""
    damping = f"damping {100 * mode.damping_ratio:.1f}% +/- {100 * mode.damping_std:.2g}"
    return f"{mode.frequency_hz:.4g} +/- {mode.frequency_std:.2g} {unit}, {damping}"


def alarm_text(kind: str | None, frequency_hz: float | None) -> str:
    """What an alarm is about."""
    return f"{_KINDS.get(kind or '', kind)} at {frequency_hz:.3g} Hz"


def brief(found: Oscillations) -> str:
    """The modes and the alarms in one line."""
    modes = [f"{mode.frequency_hz:.3f} Hz at {mode.damping_ratio:.1%}" for mode in found.modes]
    alarms = [f"ALARM: {alarm_text(alarm.kind, alarm.frequency_hz)}" for alarm in found.alarms]
    return "  ".join([f"modes {', '.join(modes)}" if modes else f"no mode in {duration(found.seconds)}", *alarms])


def oscillation_lines(status: Status, events: Sequence[Event], start: float | None) -> Iterator[str]:
    """Yield the answer, and then each mode, tone and alarm. `start` is the first sample's stamp."""
    found, period = status.oscillations, status.config.sample_period
    assert found is not None
    assert period is not None
    told = [event for event in events if event.kind]
    raised = sum(event.type == "alarm" for event in told)
    if found.alarms:
        yield f"There is {' and '.join(alarm_text(each.kind, each.frequency_hz) for each in found.alarms)}."
    else:
        cleared = f"{plural(raised, 'alarm')} came and went" if raised else "there is no alarm"
        shown = f"The last {duration(found.seconds)} of data show {plural(len(found.modes), 'mode')}"
        yield f"{shown if found.seconds else 'There is too little recent data to find modes'}, and {cleared}."
    for mode in found.modes:
        yield f"  mode     {mode_text(mode)}"
    for tone in found.forced:
        yield f"  forced   {tone.frequency_hz:.4g} Hz, amplitude {tone.amplitude:.2g}"
    for event in told[:_MOST_EVENTS]:
        when = _moment(start, (event.sample - 1) * period)
        yield f"  {event.type.removeprefix('all_'):<9}{when}: {alarm_text(event.kind, event.frequency_hz)}"
    if len(told) > _MOST_EVENTS:
        yield f"  and {len(told) - _MOST_EVENTS:,} more, which --json lists"


def _moment(start: float | None, seconds: float) -> str:
    if start is not None and _EARLIEST_DATE < start + seconds < _LATEST_DATE:
        return datetime.fromtimestamp(start + seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")
    return f"after {seconds:,.0f} s"
