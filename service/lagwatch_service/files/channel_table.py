"""Watch every channel of a recording for oscillations, and name each event once, however many channels saw it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lagwatch import Event, ForcedTone, Mode, Oscillations, Status
from lagwatch.results import AlarmKind, Result

from ..batch import Batch, Floats, ReadError
from ..phrases import quote
from ..readers.channels import Channel
from ..signal_plot import SignalPlot, plot_of_y
from .fitting import suited
from .passes import Pass

_ALIKE = 0.12
"""Channels see a ragged swing's frequency at different moments, so it may differ by this share."""
_MISTUNED, _HIGHEST_HARMONIC = 0.02, 5
_PLOTTED = 600
_WRAPS = 0.8
"""An angle wraps where it steps by over this share of a turn, and never leaves one turn."""


@dataclass(frozen=True, slots=True)
class WatchedChannel:
    """One channel's findings. `offset` is the seconds by which it began after the recording's first."""

    name: str
    status: Status
    events: list[Event]
    signal: SignalPlot
    offset: float = 0.0

    @property
    def oscillations(self) -> Oscillations:
        """The status's part."""
        assert self.status.oscillations is not None
        return self.status.oscillations

    def seconds_to(self, sample: int) -> float:
        """From the recording's start."""
        return self.offset + (sample - 1) * (self.status.config.sample_period or 0)

    @property
    def largest(self) -> tuple[float, float] | None:
        """The amplitude and frequency of its greatest alarm or, with none, of the largest oscillation that it lists."""
        found = self.oscillations
        listed: list[Mode | ForcedTone | _Alarm] = [*found.modes, *found.forced]
        listed += [mode for ringdown in found.ringdowns for mode in ringdown.modes]
        sizes = [(each.amplitude or 0.0, each.frequency_hz) for each in [*_alarms_of(self)] or listed]
        return max(sizes, default=None)


class ChannelAlarm(Result):
    """A channel that saw an event, and the greatest amplitude there."""

    name: str
    amplitude: float


class GridEvent(Result):
    """One cause of alarms. Times are seconds from the recording's start."""

    kind: AlarmKind
    frequency_hz: float
    start: float
    end: float | None
    """Null if it stands at the end."""
    channels: list[ChannelAlarm]
    """By falling amplitude."""


class Survey(NamedTuple):
    """The channels by amplitude, those with alarms first; the events in order; and the first stamp, if any."""

    channels: list[WatchedChannel]
    events: list[GridEvent]
    start: float | None
    notes: list[str]


class _Alarm(NamedTuple):
    start: float
    end: float
    kind: AlarmKind
    frequency_hz: float
    amplitude: float
    channel: str


def watch(channel: Channel, settings: Mapping[str, Any], origin: float | None, notes: list[str]) -> WatchedChannel:
    """Run one channel through the meter. `origin` is the recording's first stamp."""
    try:
        config, batch, chosen = suited(_unwrapped(channel, notes), settings)
    except ReadError as error:
        raise ReadError(f"channel {quote(channel.name)}: {error}", option=error.option) from None
    notes += chosen
    done, start = Pass(config, batch).advance(), first_stamp([channel])
    offset = 0.0 if start is None or origin is None else start - origin
    signal = plot_of_y(config, batch, start, _PLOTTED)
    return WatchedChannel(channel.name, done.plant.status(), done.events, signal, offset)


def first_stamp(channels: Sequence[Channel]) -> float | None:
    """The earliest stamp of any."""
    return min((float(batch.t.min()) for _, batch in channels if batch.t is not None and len(batch)), default=None)


def survey_of(watched: list[WatchedChannel], start: float | None, notes: list[str]) -> Survey:
    """Rank the channels, and gather their alarms into events."""
    ranked = sorted(watched, key=lambda each: (not each.events, -(each.largest or (0.0,))[0]))
    groups: list[list[_Alarm]] = []
    for alarm in sorted(alarm for each in watched for alarm in _alarms_of(each)):
        related = [group for group in groups if any(_share_a_cause(alarm, other) for other in group)]
        groups = [group for group in groups if not any(group is each for each in related)]
        groups.append([other for group in related for other in group] + [alarm])
    return Survey(ranked, sorted(map(_as_event, groups), key=lambda event: event.start), start, [*dict.fromkeys(notes)])


def _unwrapped(channel: Channel, notes: list[str]) -> Batch:
    """A phasor's angle wraps whenever the frequency is off nominal, and would pass for a sawtooth."""
    is_known = ~np.isnan(channel.batch.y)
    known: Floats = channel.batch.y[is_known]
    for turn in (2 * np.pi, 360.0) if len(known) > 1 else ():
        low, high, steps = known.min() / turn, known.max() / turn, np.abs(np.diff(known)) / turn
        is_within = high - low <= 1.001 and (abs(low + 0.5) < 0.1 or -0.001 < low < 0.1)
        if is_within and steps.max() > _WRAPS and not np.any((steps > 1 - _WRAPS) & (steps < _WRAPS)):
            y = channel.batch.y.copy()
            y[is_known] = np.unwrap(known, period=turn)
            notes.append(f"{quote(channel.name)} is an angle that wraps, and was unwrapped.")
            return replace(channel.batch, y=y)
    return channel.batch


def _alarms_of(channel: WatchedChannel) -> list[_Alarm]:
    """Each alarm from its raising to its clearing, with its greatest amplitude."""
    standing: dict[tuple[AlarmKind, float], _Alarm] = {}
    ended = []
    for event in channel.events:
        if event.kind and event.frequency_hz:
            key, when = (event.kind, event.frequency_hz), channel.seconds_to(event.sample)
            if event.type == "alarm":
                standing[key] = _Alarm(when, np.inf, *key, event.amplitude or 0.0, channel.name)
            else:
                ended.append(standing.pop(key)._replace(end=when, amplitude=event.amplitude or 0.0))
    for alarm in channel.oscillations.alarms:
        ended.append(standing[alarm.kind, alarm.frequency_hz]._replace(amplitude=alarm.greatest or 0.0))
    return ended


def _share_a_cause(one: _Alarm, other: _Alarm) -> bool:
    """They overlap in time, and are at one frequency, or at a harmonic, as a current's magnitude may show a swing."""
    low, high = sorted((one.frequency_hz, other.frequency_hz))
    order = round(high / low)
    is_tuned = abs(high / low / order - 1) <= (_ALIKE if order == 1 else _MISTUNED) and order <= _HIGHEST_HARMONIC
    return is_tuned and one.start <= other.end and other.start <= one.end


def _as_event(alarms: list[_Alarm]) -> GridEvent:
    lowest = min(alarm.frequency_hz for alarm in alarms)
    lead = max((alarm for alarm in alarms if alarm.frequency_hz < 1.5 * lowest), key=lambda alarm: alarm.amplitude)
    sizes = {alarm.channel: alarm.amplitude for alarm in sorted(alarms, key=lambda alarm: alarm.amplitude)}
    end = max(alarm.end for alarm in alarms)
    return GridEvent(
        kind=lead.kind,
        frequency_hz=lead.frequency_hz,
        start=min(alarm.start for alarm in alarms),
        end=end if end < np.inf else None,
        channels=[
            ChannelAlarm(name=name, amplitude=sizes[name]) for name in sorted(sizes, key=lambda name: -sizes[name])
        ],
    )
