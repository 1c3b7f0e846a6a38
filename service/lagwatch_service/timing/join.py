"""Turn the readings of two signals into samples on an even grid, for streams and files alike.

Only stamps count. A slot becomes a sample once both signals have reached it, or once one is `wait` seconds past it. So
within `wait`, neither the order of arrival, nor batching, nor repetition changes any sample.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .leaps import Reading, Suspect, screen
from .track import JITTER, Outcome, Track

Between = Literal["interpolate", "hold"]
Series = tuple[Sequence[float], Sequence[float]]
"""Stamps, and a value for each. NaN is a known gap."""

NOTHING: Series = ((), ())
GAP_PERIODS = 5
"""By default, y is not interpolated across more periods than this."""
_LEAP_PERIODS = 500
"""A stamp this many periods ahead, and two waits, needs another to bear it out."""
_IDLE_PERIODS, _HELD_PERIODS = 1000, 100_000
"""Once neither signal has had a reading for so many periods, the slots become a gap: where y is missing, where held."""
_EARLY_READINGS = 5000
"""Before y's first reading, only the latest so many of u are kept, and those within `wait`."""
_SILENT_PAUSES, _LONGEST_PAUSE = 4, 6 * 3600
"""A signal is silent after this many of its longest recent pause, and after this many seconds at the latest."""


class TooManySamples(ValueError):
    """The readings span more samples than the caller allows."""


class Rule(NamedTuple):
    """How to join."""

    period: float
    wait: float = math.inf
    between: Between = "interpolate"
    max_gap: float | None = None
    has_u: bool = True

    @property
    def longest_gap(self) -> float:
        """The seconds across which y is still filled in."""
        if self.max_gap is not None:
            return self.max_gap
        return math.inf if self.between == "hold" else GAP_PERIODS * self.period


class Joined(NamedTuple):
    """Samples, with the number of each one's slot on the grid, which counts from 0."""

    slot: list[int]
    t: list[float]
    u: list[float]
    y: list[float]


@dataclass(slots=True)
class Tally:
    """What became of one signal's readings."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0

    def count(self, outcome: Outcome) -> None:
        """Count one reading."""
        setattr(self, outcome, getattr(self, outcome) + 1)


@dataclass(slots=True)
class Join:
    """The readings that wait, and how far the grid has come."""

    u: Track = field(default_factory=Track)
    y: Track = field(default_factory=Track)
    origin: float | None = None
    """The moment of slot 0. It is fixed when that slot becomes a sample."""
    slots: int = 0
    """The slots that have been given out."""
    closed: float = -math.inf
    """The moment of the last sample."""
    suspects: tuple[Suspect, ...] = ()
    u_before: tuple[float, float] | None = None
    """The stamp and the value of u's last reading before a reset, which holds until there is a new one."""

    def copy(self) -> "Join":
        """An independent join."""
        return Join(self.u.copy(), self.y.copy(), self.origin, self.slots, self.closed, self.suspects, self.u_before)

    @property
    def frontier(self) -> float:
        """The newest stamp of either signal."""
        return max(self.u.last, self.y.last)

    def add(self, u: Series, y: Series, rule: Rule) -> tuple[Tally, Tally]:
        """Take readings, in any order, and tell what became of those of u and those of y."""
        tallies = Tally(), Tally()
        readings = [Reading(t, False, value) for t, value in zip(*u, strict=True)]
        readings += [Reading(t, True, value) for t, value in zip(*y, strict=True)]
        if not readings:
            return tallies
        readings.sort(key=lambda reading: reading.t)
        leap = max(_LEAP_PERIODS * rule.period, 2 * rule.wait)
        if len(self.y.t) == 1 and y[0] and max(y[0]) < self.y.last - leap and self.closed <= self.y.last:
            self._begin_again()
        frontier = self.frontier if self.y.t else max(self.frontier, min(y[0], default=math.inf))
        if self.suspects or readings[-1].t > frontier + leap:
            self._add_screened(readings, frontier, leap, tallies)
        else:
            for t, is_y, value in readings:
                tallies[is_y].count((self.y if is_y else self.u).add(t, value, self.closed))
        return tallies

    def _begin_again(self) -> None:
        """y's one reading so far lies far ahead of those that follow it, so its stamp was wild."""
        self.u = Track() if self.u.first >= self.y.last else self.u
        self.y, self.origin, self.slots, self.closed = Track(), None, 0, -math.inf

    def _add_screened(
        self, readings: list[Reading], frontier: float, leap: float, tallies: tuple[Tally, Tally]
    ) -> None:
        before = {each.reading[:2] for each in self.suspects}
        taken, self.suspects = screen(readings, self.suspects, frontier, leap)
        for reading in readings:
            if reading[:2] in before:
                tallies[reading.is_y].duplicate += 1
        for t, is_y, value in taken:
            outcome = (self.y if is_y else self.u).add(t, value, self.closed)
            if (t, is_y) not in before:
                tallies[is_y].count(outcome)
        for each in self.suspects:
            if each.reading[:2] not in before:
                tallies[each.reading.is_y].accepted += 1
        for is_y, tally in zip((False, True), tallies, strict=True):  # those for which there was no room
            tally.late = sum(reading.is_y == is_y for reading in readings) - tally.accepted - tally.duplicate

    def emit(self, rule: Rule, most: float = math.inf, until: float | None = None) -> Joined:
        """Give out the slots that are ready, or all up to the moment `until`, at the end of a file.

        Raises:
            TooManySamples: beyond `most`. The join is then spoilt.
        """
        joined = Joined([], [], [], [])
        if not self.y.t:
            return joined
        period, holds, longest_gap = rule.period, rule.between == "hold", rule.longest_gap
        origin = self.y.following(self.closed) if self.origin is None else self.origin
        overdue = (self.frontier - rule.wait if until is None else until) + JITTER * period
        while (moment := origin + self.slots * period) < math.inf:
            y, has_y = self.y.measured(moment, period, holds, longest_gap)
            if not has_y and moment > overdue:
                break
            u, has_u = self.u.held(moment, period) if rule.has_u else (math.nan, True)
            if not has_u and moment > overdue:
                break
            if self.u_before and self.u_before[0] <= moment < self.u.first - JITTER * period:
                u = self.u_before[1]
            if self._skip_idle(origin, moment, period, _HELD_PERIODS if y == y else _IDLE_PERIODS):
                continue
            if len(joined.slot) >= most:
                raise TooManySamples
            joined.slot.append(self.slots)
            joined.t.append(moment)
            joined.u.append(u)
            joined.y.append(y)
            self.origin, self.closed, self.slots = origin, moment, self.slots + 1
        return joined

    def _skip_idle(self, origin: float, moment: float, period: float, idle_periods: int) -> bool:
        """Move on to the next reading, if both signals have been quiet for long."""
        now = moment + JITTER * period
        if now - self.y.latest(now) <= idle_periods * period or now - self.u.latest(now) <= idle_periods * period:
            return False
        if (following := min(self.u.following(now), self.y.following(now))) == math.inf:
            return False
        self.slots = max(self.slots + 1, math.ceil((following - origin) / period - JITTER))
        return True

    def trim(self, rule: Rule) -> int:
        """Forget the readings that have been used, and return how many still wait."""
        if not self.y.t and len(self.u.t) > _EARLY_READINGS:
            return self.u.forget_before(min(self.u.t[-_EARLY_READINGS], self.u.last - rule.wait))
        return self.u.forget_before(self.closed) + self.y.forget_before(self.closed)

    def silence(self, track: Track, rule: Rule) -> float | None:
        """For how long a signal has been silent while the other went on; None if that is nothing unusual."""
        quiet = self.frontier - track.last
        usual = min(_SILENT_PAUSES * track.longest_pause, _LONGEST_PAUSE)
        return quiet if not track.t or quiet > max(rule.wait, GAP_PERIODS * rule.period, usual) else None

    def regridded(self) -> "Join":
        """The same readings, for a new grid that starts at y's first reading after the last sample."""
        return Join(self.u.copy(), self.y.copy(), None, 0, self.closed, self.suspects, self.u_before)

    def emptied(self) -> "Join":
        """A join that takes any stamps. It knows only where u stands, since that may not be sent again for long."""
        return Join(u_before=(self.u.t[-1], self.u.values[-1]) if self.u.t else self.u_before)
