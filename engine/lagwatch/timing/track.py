"""One signal's recent readings, and its value at a moment on the grid."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from .pace import FEWEST, LOST, QUICK_PERIODS, SPREAD, WINDOW, Habit, pace_of

Outcome = Literal["accepted", "duplicate", "late"]
Series = tuple[Sequence[float], Sequence[float]]
"""Stamps, and a value for each. NaN is a known gap."""

JITTER = 0.05
"""A reading this close to a moment on the grid, in periods, is taken to be at it."""
_DENSE = 0.6
"""Readings closer than this many periods come faster than the grid. Jitter at one reading a period stays above it."""
_ROUNDING = 1e-6
"""Stamps this close, in periods, are the same."""
_REMEMBERED = WINDOW + 1
"""Used readings that are kept, to judge the pace, and to tell a retry from a new value under an old stamp."""
_FADING = 0.99
"""What the longest pause keeps of its length with each reading, so that one outage doesn't excuse the next."""


class Manner(NamedTuple):
    """How one signal's readings become values on the grid."""

    kind: Literal["command", "output", "load"]
    """A command is held. The output is averaged over its slot. A load is interpolated if it has a pace, else held."""
    habit: Habit
    holds: bool = True
    """False for an output that is interpolated."""
    max_gap: float = math.inf
    """The seconds across which the output is still filled in."""


@dataclass(slots=True)
class Track:
    """Readings in order of time. NaN is a known gap, which lasts until the next reading."""

    t: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    first: float = math.inf
    """The earliest stamp that was ever taken."""
    longest_pause: float = 0.0
    valued_at: float = -math.inf
    """The newest stamp that came with a value."""
    before: tuple[float, float] | None = None
    """The stamp and the value of the last reading before a reset, which holds until there is a new one."""
    _judged: tuple[float, float, Habit, float | None] | None = None

    def copy(self) -> "Track":
        """An independent track."""
        return Track(self.t[:], self.values[:], self.first, self.longest_pause, self.valued_at, self.before)

    @property
    def last(self) -> float:
        """The newest stamp."""
        return self.t[-1] if self.t else -math.inf

    def add(self, t: float, value: float, closed: float = -math.inf) -> Outcome:
        """Take a reading. Samples up to the moment `closed` have been given out, and can't change."""
        stamps = self.t
        at = len(stamps)
        if at and t <= stamps[-1]:
            at = bisect_left(stamps, t)
            if stamps[at] == t:  # the first value stands
                known = self.values[at]
                return "duplicate" if known == value or (known != known and value != value) else "late"
            if t <= closed and (at == 0 or stamps[at] <= closed):
                return "late"
        elif at:
            self.longest_pause = max(t - stamps[-1], _FADING * self.longest_pause)
        # A late reading that is the newest before `closed` is kept all the same: it is the value to hold from now on.
        stamps.insert(at, t)
        self.values.insert(at, value)
        self.first, self._judged = min(self.first, t), None
        if value == value and t > self.valued_at:
            self.valued_at = t
        return "late" if t <= closed else "accepted"

    def extend(self, stamps: Sequence[float], values: Sequence[float]) -> None:
        """Take readings that follow the last one, in order."""
        last, longest = self.t[-1], self.longest_pause
        for t, value in zip(stamps, values, strict=True):
            longest *= _FADING
            if t - last > longest:
                longest = t - last
            if value == value:
                self.valued_at = t
            last = t
        self.longest_pause = longest
        self.t += stamps
        self.values += values

    def pace(self, period: float, habit: Habit, pause: float = 0.0, at: int | None = None) -> float | None:
        """The seconds within which a reading was due after those before the index `at`, or after all."""
        if not (at := len(self.t) if at is None else at):
            return None
        if self._judged is None or self._judged[:3] != (self.t[at - 1], pause, habit):
            recent = slice(max(at - _REMEMBERED, 0), at)
            self._judged = (
                self.t[at - 1],
                pause,
                habit,
                pace_of(self.t[recent], self.values[recent], pause, period, habit),
            )
        return self._judged[3]

    def is_surplus(self, t: float, period: float, habit: Habit) -> bool:
        """Whether a stamp falls between two readings that followed each other on pace, so that it can't be true."""
        at = bisect_left(self.t, t)
        if not 0 < at < len(self.t) or self.t[at] == t or not (pace := self.pace(period, habit, at=at)):
            return False
        return (1 - SPREAD) * pace < self.t[at] - self.t[at - 1] < (1 + SPREAD) * pace

    def forget_before(self, moment: float) -> int:
        """Drop what no slot from this moment on needs. Return how many readings lie after it."""
        used = bisect_left(self.t, moment)
        waiting = len(self.t) - used
        if used > _REMEMBERED:
            del self.t[: used - _REMEMBERED], self.values[: used - _REMEMBERED]
        return waiting

    def latest(self, moment: float) -> float:
        """The stamp of the last reading up to a moment."""
        at = bisect_right(self.t, moment)
        return self.t[at - 1] if at else -math.inf

    def following(self, moment: float) -> float:
        """The stamp of the first reading after a moment."""
        at = bisect_right(self.t, moment)
        return self.t[at] if at < len(self.t) else math.inf

    def run(self, moments: list[float], period: float, manner: Manner, frontier: float, overdue: float) -> list[float]:
        """The values at rising moments, up to the first that is neither final nor `overdue`."""
        t, found, jitter = self.t, [], JITTER * period
        count, values, dense = len(t), self.values, _DENSE * period
        for moment in moments:
            at = bisect_left(t, moment - jitter)
            if at == count and moment > overdue:
                break
            if 0 < at < count and t[at] <= moment + jitter and t[at] - t[at - 1] > dense:
                found.append(values[at])
                continue
            value, is_final = self.value(moment, period, manner, frontier)
            if not is_final and moment > overdue:
                break
            found.append(value)
        return found

    def value(self, moment: float, period: float, manner: Manner, frontier: float) -> tuple[float, bool]:
        """The value at a moment, and whether later readings can no longer change it.

        Args:
            frontier: how far the other signals have come.
        """
        t, values = self.t, self.values
        at, is_exact = self._find(moment, period)
        if manner.kind == "output" and 0 < at < len(t) and t[at] - t[at - 1] <= _DENSE * period:
            end = moment + period / 2
            mean = self._mean(moment - period / 2, end, manner.holds, manner.max_gap)
            return mean, t[-1] >= end - _slack(end, period)
        if is_exact:
            return values[at], True
        is_reached = at < len(t)
        if at == 0:
            is_held = self.before is not None and self.before[0] <= moment < self.first
            return self.before[1] if self.before and is_held else math.nan, is_reached
        since, pause = moment - t[at - 1], (t[at] if is_reached else frontier) - t[at - 1]
        pace = self.pace(period, manner.habit, pause, at)
        is_lost = pace is not None and (not is_reached or pause > LOST * pace)
        longest = manner.max_gap + _slack(moment, period)
        if not manner.holds or (manner.kind == "load" and (pace or _is_young(at, pause, period, manner))):
            return math.nan if is_lost or not is_reached or pause > longest else self._between(at, moment), is_reached
        is_stale = since > longest or (pace is not None and is_lost and since > (1 - SPREAD) * pace)
        return math.nan if is_stale else values[at - 1], is_reached

    def is_dense(self, period: float) -> bool:
        """Whether the first readings come faster than the grid."""
        return len(self.t) > 1 and self.t[1] - self.t[0] <= _DENSE * period

    def _find(self, moment: float, period: float) -> tuple[int, bool]:
        """The index of the first reading from a moment on, and whether it counts as being at that moment."""
        t = self.t
        at = bisect_left(t, moment - JITTER * period)
        if at == len(t):
            return at, False
        if t[at] <= moment + JITTER * period and (at == 0 or t[at] - t[at - 1] > _DENSE * period):
            return at, True
        slack = _slack(moment, period)
        at = bisect_left(t, moment - slack, at)
        return at, at < len(t) and t[at] <= moment + slack

    def _between(self, at: int, moment: float) -> float:
        t, values = self.t, self.values
        return values[at - 1] + (values[at] - values[at - 1]) * (moment - t[at - 1]) / (t[at] - t[at - 1])

    def _mean(self, start: float, end: float, holds: bool, max_gap: float) -> float:
        """The mean over time, so that a burst of readings weighs no more than the stretch that it covers."""
        t, values = self.t, self.values
        base = total = covered = 0.0
        slack = _slack(end, end - start)
        for at in range(max(bisect_right(t, start), 1), min(bisect_left(t, end - slack) + 1, len(t))):
            low, high = max(t[at - 1], start), min(t[at], end)
            value = values[at - 1] if holds else self._between(at, (low + high) / 2)
            if value == value and (holds or t[at] - t[at - 1] <= max_gap + slack):
                base = base if covered else value  # summed about the first value, so that a constant stays exact
                total += (value - base) * (high - low)
                covered += high - low
        if holds and t[-1] < end - slack and values[-1] == values[-1]:
            base = base if covered else values[-1]
            total, covered = total + (values[-1] - base) * (end - t[-1]), covered + end - t[-1]
        return base + total / covered if covered >= (end - start) / 2 - slack else math.nan


def _is_young(at: int, pause: float, period: float, manner: Manner) -> bool:
    """A load's first readings can't show a pace yet. If they come quickly, it is taken to have one."""
    return at <= FEWEST and pause <= QUICK_PERIODS * period and manner.habit is not Habit.ON_CHANGE


def _slack(moment: float, period: float) -> float:
    return max(_ROUNDING * period, 4 * math.ulp(moment))
