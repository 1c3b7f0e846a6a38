"""Turn the readings of several signals into samples on an even grid, for streams and files alike.

A slot becomes a sample once every signal has reached it, or once one is `wait` seconds past it. So within `wait`,
neither the order of arrival, nor batching, nor repetition changes any sample. `waiting` takes the readings in, `leaps`
says which stamps to believe, `pace` tells a lost reading from a value that stands, and `backfill` when to wait longer.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from .backfill import PATIENCE
from .leaps import is_steady
from .pace import LOST
from .rule import Rule
from .track import JITTER, Track
from .waiting import Waiting

_IDLE_PERIODS, _HELD_PERIODS = 1000, 100_000
"""Once no signal has had a reading for so many periods, the slots become a gap: where y is missing, and where held."""
_SLOWEST_LOAD = 1000
"""A slot waits for a load's next reading, if that is due within so many periods."""
_AT_ONCE = 500
"""Slots that are worked out together."""


class TooManySamples(ValueError):
    """The readings span more samples than the caller allows."""


class Joined(NamedTuple):
    """Samples, with the number of each one's slot on the grid, which counts from 0."""

    slot: list[int]
    t: list[float]
    values: dict[str, list[float]]


@dataclass(slots=True)
class Join(Waiting):
    """The readings that wait, and how far the grid has come."""

    origin: float | None = None
    """The moment of slot 0. It is fixed when that slot becomes a sample."""
    slots: int = 0
    """The slots that have been given out."""

    def copy(self) -> "Join":
        """An independent join."""
        tracks = defaultdict(Track, {column: track.copy() for column, track in self.tracks.items()})
        return Join(tracks, self.belief.copy(), self.closed, self.backfill, dict(self.unused), self.origin, self.slots)

    def _go_back(self, closed: float, rule: Rule) -> None:
        Waiting._go_back(self, closed, rule)
        self.origin, self.slots = None, 0

    def emit(self, rule: Rule, most: float = math.inf, until: float | None = None, now: float = math.inf) -> Joined:
        """Give out the slots that are ready, or all up to the moment `until`, at the end of a file.

        Raises:
            TooManySamples: beyond `most`. The join is then spoilt.
        """
        joined = Joined([], [], {column: [] for column in rule.columns})
        if not self.tracks["y"].t:
            return joined
        period, y = rule.period, self.tracks["y"]
        origin = y.following(self.closed) if self.origin is None else self.origin
        overdue, end = {}, math.inf
        for column in rule.columns:
            stamps = self.tracks[column].t
            overdue[column] = (self._overdue(column, rule) if until is None else until) + JITTER * period
            end = min(end, max(overdue[column], stamps[-1] + 2 * JITTER * period if stamps else -math.inf))
        while origin + self.slots * period <= end:
            count = int(min((end - origin) / period - self.slots + 2, _AT_ONCE))
            moments = [origin + slot * period for slot in range(self.slots, self.slots + count)]
            values = {}
            for column, manner in rule.manners.items():
                values[column] = self.tracks[column].run(moments, period, manner, self.belief.frontier, overdue[column])
                del moments[len(values[column]) :]
            is_last, skip_to = len(moments) < count, None
            if moments and y.latest(moments[0]) < moments[-1] - _IDLE_PERIODS * period:
                skip_to = self._cut_at_idle(moments, values["y"], origin, period)
            if len(joined.slot) + len(moments) > most:
                raise TooManySamples
            if moments:
                joined.slot.extend(range(self.slots, self.slots + len(moments)))
                joined.t.extend(moments)
                for column, run in values.items():
                    joined.values[column] += run[: len(moments)]
                self.origin, self.closed, self.slots = origin, moments[-1], self.slots + len(moments)
            if skip_to is not None:
                self.slots = max(self.slots + 1, skip_to)
            elif is_last:
                break
        if self.backfill and joined.slot:
            self.backfill = self.backfill._replace(until=now + PATIENCE)
        return joined

    def _overdue(self, column: str, rule: Rule) -> float:
        """The moment up to which slots no longer wait for a signal."""
        if self.backfill and self.awaits(column, rule):
            return -math.inf
        manner = rule.manners[column]
        pace = self.tracks[column].pace(rule.period, manner.habit) if manner.kind == "load" else None
        return self.belief.frontier - rule.wait - min(LOST * (pace or 0), _SLOWEST_LOAD * rule.period)

    def _cut_at_idle(self, moments: list[float], y: list[float], origin: float, period: float) -> int | None:
        """Drop the moments from which every signal has been quiet for long, and return the next reading's slot."""
        for at, moment in enumerate(moments):
            moment += JITTER * period
            quiet_from = moment - period * (_HELD_PERIODS if y[at] == y[at] else _IDLE_PERIODS)
            if all(track.latest(moment) < quiet_from for track in self.tracks.values()):
                following = min(track.following(moment) for track in self.tracks.values())
                if following < math.inf:
                    del moments[at:]
                    return math.ceil((following - origin) / period - JITTER)
        return None

    def regridded(self) -> "Join":
        """The same readings, for a new grid that starts at y's first reading after the last sample."""
        join = self.copy()
        join.origin, join.slots = None, 0
        return join

    def emptied(self, rule: Rule) -> "Join":
        """A join that takes any stamps. It knows only the values sent on change, which may not come again for long."""
        join = Join()
        for column in rule.columns:
            track = (
                self.tracks[column] if self.frontier > -math.inf else self.belief.ahead.get(column, self.tracks[column])
            )
            if column != "y" and not is_steady({column: track}, column, rule):
                join.tracks[column].before = (track.last, track.values[-1]) if track.t else track.before
        return join
