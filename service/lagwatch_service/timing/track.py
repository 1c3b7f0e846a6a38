"""One signal's recent readings, and its value at a moment on the grid."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import Literal

Outcome = Literal["accepted", "duplicate", "late"]

JITTER = 0.05
"""A reading this close to a moment on the grid, in periods, is taken to be at it."""
_DENSE = 0.6
"""Readings closer than this many periods come faster than the grid. Jitter at one reading a period stays above it."""
_ROUNDING = 1e-6
"""Stamps this close, in periods, are the same."""
_REMEMBERED = 16
"""Used readings that are kept, to tell a retry from a new value under an old stamp."""
_FADING = 0.99
"""What the longest pause keeps of its length with each reading, so that one outage doesn't excuse the next."""


@dataclass(slots=True)
class Track:
    """Readings in order of time. NaN is a known gap, which lasts until the next reading."""

    t: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    first: float = math.inf
    """The earliest stamp that was ever taken."""
    pace: float = 0.0
    """All stamps so far lie a multiple of this after `first`. It is -1 if they don't, and 0 until it is known."""
    longest_pause: float = 0.0

    def copy(self) -> "Track":
        """An independent track."""
        return Track(self.t[:], self.values[:], self.first, self.pace, self.longest_pause)

    @property
    def last(self) -> float:
        """The newest stamp."""
        return self.t[-1] if self.t else -math.inf

    def add(self, t: float, value: float, closed: float) -> Outcome:
        """Take a reading. Samples up to the moment `closed` have been given out, and can't change."""
        stamps = self.t
        at = len(stamps)
        if at and t <= stamps[-1]:
            at = bisect_left(stamps, t)
            if stamps[at] == t:  # the first value stands
                known = self.values[at]
                return "duplicate" if known == value or (known != known and value != value) else "late"
            if t <= closed and at == 0 and t >= self.first and self._is_on_pace(t):
                return "duplicate"  # too old to compare, so it is taken on trust
            if t <= closed and (at == 0 or stamps[at] <= closed):
                return "late"
        elif at:
            self.longest_pause = max(t - stamps[-1], _FADING * self.longest_pause)
        if stamps and self.pace == 0:
            self.pace = abs(t - stamps[0])
        elif stamps and not self._is_on_pace(t):
            self.pace = -1.0
        # A late reading that is the newest before `closed` is kept all the same: it is the value to hold from now on.
        stamps.insert(at, t)
        self.values.insert(at, value)
        self.first = min(self.first, t)
        return "late" if t <= closed else "accepted"

    def _is_on_pace(self, t: float) -> bool:
        return self.pace <= 0 or abs(math.remainder(t - self.first, self.pace)) <= 0.01 * self.pace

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

    def held(self, moment: float, period: float) -> tuple[float, bool]:
        """The value that stands at a moment, and whether the signal has reached that moment."""
        at, is_exact = self._find(moment, period)
        if is_exact:
            return self.values[at], True
        return self.values[at - 1] if at else math.nan, at < len(self.t)

    def measured(self, moment: float, period: float, holds: bool, max_gap: float) -> tuple[float, bool]:
        """The value of a measurement at a moment, and whether later readings can no longer change it."""
        t, values = self.t, self.values
        at, is_exact = self._find(moment, period)
        if 0 < at < len(t) and t[at] - t[at - 1] <= _DENSE * period:
            end = moment + period / 2
            return self._mean(moment - period / 2, end, holds, max_gap), t[-1] >= end - _slack(end, period)
        if is_exact:
            return values[at], True
        is_reached = at < len(t)
        if at == 0:
            return math.nan, is_reached
        longest = max_gap + _slack(moment, period)
        if holds:
            return values[at - 1] if moment - t[at - 1] <= longest else math.nan, is_reached
        if not is_reached or t[at] - t[at - 1] > longest:
            return math.nan, is_reached
        return self._between(at, moment), True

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


def _slack(moment: float, period: float) -> float:
    return max(_ROUNDING * period, 4 * math.ulp(moment))
