"""Put what the oscillation meter reports into plain words."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from lagwatch import Event, Mode, Oscillations, Status

from ..epoch import as_date
from ..phrases import duration, plural

_KINDS = {"forced": "a forced oscillation", "poor_damping": "a poorly damped mode", "large_swing": "a large swing"}
_MOST_EVENTS = 40


def is_alone(status: Status) -> bool:
    """Whether a session watches y with no u, so that the taps have nothing to say."""
    return status.oscillations is not None and status.rows == 0 and status.estimate is None


def mode_text(mode: Mode, unit: str = "Hz") -> str:
    """A mode with its errors."""
    damping = f"damping {100 * mode.damping_ratio:.1f}% +/- {100 * mode.damping_std:.2g}"
    return f"{mode.frequency_hz:.4g} +/- {mode.frequency_std:.2g} {unit}, {damping}{_size(mode.amplitude)}"


def _size(amplitude: float | None, words: str = "amplitude") -> str:
    return "" if amplitude is None else f", {words} {amplitude:.{2 if amplitude < 10 else 3}g}"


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
    is_of_a_ringdown = bool(found.ringdowns) and found.modes == found.ringdowns[-1].modes
    if found.alarms:
        yield f"There is {' and '.join(alarm_text(each.kind, each.frequency_hz) for each in found.alarms)}."
    else:
        cleared = f"{plural(raised, 'alarm')} came and went" if raised else "there is no alarm"
        source = "A ringdown shows" if is_of_a_ringdown else f"The last {duration(found.seconds)} of data show"
        shown = f"{source} {plural(len(found.modes), 'mode')}"
        is_short = not found.modes and (status.state == "warming_up" or not found.seconds)
        yield f"{'There is too little recent data to find modes' if is_short else shown}, and {cleared}."
    for mode in () if is_of_a_ringdown else found.modes:
        yield f"  mode     {mode_text(mode)}"
    for tone in found.forced:
        yield f"  forced   {tone.frequency_hz:.4g} Hz{_size(tone.amplitude)}"
    for ringdown in found.ringdowns:
        for mode in ringdown.modes:
            yield f"  ringdown {moment(start, (ringdown.sample - 1) * period)}: {mode_text(mode)}"
    for event in told[:_MOST_EVENTS]:
        when, what = moment(start, (event.sample - 1) * period), alarm_text(event.kind, event.frequency_hz)
        size = _size(event.amplitude, "amplitude" if event.type == "alarm" else "which reached")
        yield f"  {event.type.removeprefix('all_'):<9}{when}: {what}{size}"
    if len(told) > _MOST_EVENTS:
        yield f"  and {len(told) - _MOST_EVENTS:,} more, which --json lists"


def moment(start: float | None, seconds: float) -> str:
    """A time some seconds after the first stamp: as a date, if the stamps are dates."""
    if start is not None and as_date(start + seconds):
        return datetime.fromtimestamp(start + seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")
    return f"after {seconds:,.0f} s"
