"""Turn a wall clock's stamps into seconds that run evenly across a change to or from daylight saving."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from .batch import Floats

_HOUR, _QUARTER = 3600, 900
_EPOCH = datetime(1970, 1, 1)
_FORWARD_MONTHS, _BACK_MONTHS = (3, 9, 10), (4, 10, 11)
"""When clocks change in Europe, the Americas and Oceania. They all do so on a Sunday, before 04:00."""
_SUNDAY, _LATEST_HOUR = 6, 3


def in_zone(series: list[Floats], zone: str) -> list[Floats]:
    """Return each series of stamps in UTC."""
    info, converted = ZoneInfo(zone), []
    for t in series:
        quarters, index = np.unique(t // _QUARTER, return_inverse=True)
        moments = [_moment(quarter * _QUARTER) for quarter in quarters.tolist()]
        first, second = (
            np.array([(info.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds() for moment in moments])
            for fold in (0, 1)
        )
        converted.append(_shifted(t, first[index], second[index]))
    return converted


def across_clock_changes(series: list[Floats], notes: list[str], zone_option: str) -> list[Floats]:
    """Undo any change of the clock that the stamps themselves show. With no such change they stay as they are."""
    changes = sorted({change for t in series for change in _changes(_rising(t))})
    if not changes:
        return series
    for hour, shift in changes:
        when = datetime.fromtimestamp(hour, UTC).strftime("%Y-%m-%d %H:%M")
        notes.append(
            f"The stamps {'skip' if shift > 0 else 'repeat'} the hour from {when}, which was taken as daylight saving. "
            f"To be sure, name their zone with {zone_option}; UTC has no such change."
        )
    return [
        _shifted(
            t,
            np.sum([shift * (t >= hour + _HOUR) for hour, shift in changes], axis=0),
            np.sum([shift * (t >= hour) for hour, shift in changes], axis=0),
        )
        for t in series
    ]


def _moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))  # within the years that Python has


def _is_newest_first(t: Floats) -> bool:
    steps = np.diff(t)
    return bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0))


def _rising(t: Floats) -> Floats:
    return t[::-1] if _is_newest_first(t) else t


def _changes(t: Floats) -> list[tuple[float, int]]:
    """Return the start of each hour that is skipped or repeated, with the seconds that the clock gained."""
    steps, found = np.diff(t), []
    if not (steps > 0).any():
        return []
    usual = 2 * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
    if usual > _HOUR:
        return []
    for row in np.flatnonzero((np.abs(np.abs(steps) - _HOUR) <= usual) & (steps != 0)).tolist()[:1000]:
        before, after = float(t[row]), float(t[row + 1])
        hour = (after // _HOUR - (after > before)) * _HOUR
        is_forward, moment = after > before, _moment(hour)
        fits = before < hour if is_forward else before < hour + _HOUR
        in_season = moment.month in (_FORWARD_MONTHS if is_forward else _BACK_MONTHS)
        if fits and in_season and moment.weekday() == _SUNDAY and moment.hour <= _LATEST_HOUR:
            found.append((hour, _HOUR if is_forward else -_HOUR))
    return found


def _shifted(t: Floats, first: Floats, second: Floats) -> Floats:
    """Take off each stamp's offset. In an hour that comes twice, the `second` holds once the stamps turn back."""
    way = slice(None, None, -1 if _is_newest_first(t) else 1)
    t, first, second = t[way], first[way], second[way]
    twice, rows = first > second, np.arange(len(t))
    turned = twice & (np.diff(t, prepend=t[:1]) < 0)
    has_turned = np.maximum.accumulate(np.where(turned, rows, -1)) > np.maximum.accumulate(np.where(twice, -1, rows))
    return np.asarray(t - np.where(has_turned, second, first))[way]
