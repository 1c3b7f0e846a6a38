"""A tag that is reported only when it changes. Its value is repeated for as long as its source is known to be alive."""

from collections import deque

from .base import Reading

_USUAL_PACE, _SLOWEST_PACE = 0.2, 10.0
"""Seconds between repeats, unless the changes show the device's own scan, and that is no slower than the second."""
_IN_FLIGHT, _FROM_DEVICE = 0.3, 5.0
"""Seconds for which a change may be on its way while the source seems to say that there is none: from the server, and
from a device that a gateway polls. A repeat can't be taken back, so repeats stay that far behind the slowest change."""
_TRUSTED_SKEW, _WILD_IN_A_ROW = 60, 3
"""A device's stamps are given up if the first, or so many in a row, lie over so many seconds from the server's."""
_FRESH = 2.0
"""A first value that changed within so many seconds keeps that stamp, so that the grid starts on the device's scan."""
_INSTANT = 1e-3
_MOST_REPEATS = 1000


class HeldTag:
    """Stamps are on the source's clock. `at` and `alive_at` are the bridge's own reckoning of the time.

    Attributes:
        unplaced: the changes that could not be given their true time, and left a gap.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.trusts_device: bool | None = None
        self.unplaced = 0
        self._value: float | None = None
        self._since: float | None = None
        """From when the value is known to stand; None while nothing is known."""
        self._told_until = float("-inf")
        self._has_device_stamps = False
        self._wild = 0
        self._intervals: deque[float] = deque(maxlen=8)
        self._offsets: deque[float] = deque(maxlen=64)
        """The latest changes' stamps, less the moments at which they arrived."""

    @property
    def is_known(self) -> bool:
        """Whether a value has come since the start or the last `lose`."""
        return self._since is not None

    def change(self, value: float | None, device_t: float | None, server_t: float, at: float) -> list[Reading]:
        """Take a value. The first after `lose` is only the present one, whose device stamp may be years old."""
        self._follow_back(server_t)
        self._has_device_stamps = device_t is not None and self.trusts_device is not False
        if self._since is None:
            is_fresh = device_t is not None and 0 <= server_t - device_t <= _FRESH
            self._offsets.append(server_t - at)
            self._resume(value, device_t if device_t is not None and is_fresh else server_t)
            return []
        t = self._stamp(device_t, server_t)
        self._offsets.append((server_t if t is None else t) - at)
        if t is None or t < self._told_until - _INSTANT:
            self.unplaced += 1
            gap = self.lose()
            self._resume(value, server_t if t is None else t)
            return gap
        self._intervals.append(t - self._since)
        repeats = self._repeats(t)
        self._value = value
        self._since = self._told_until = max(t, self._told_until + _INSTANT)
        return [*repeats, (self.name, self._since, value)]

    def _stamp(self, device_t: float | None, server_t: float) -> float | None:
        """When a change happened; None if a device that is trusted gives it a wild stamp."""
        if device_t is None or self.trusts_device is False:
            return server_t
        self._wild = 0 if abs(device_t - server_t) <= _TRUSTED_SKEW else self._wild + 1
        self.trusts_device = self._wild < (_WILD_IN_A_ROW if self.trusts_device else 1)
        if not self.trusts_device:
            self._offsets.clear()
            return server_t
        if self._wild:
            return None
        # A change of quality alone may come with the value's old stamp.
        return server_t if device_t == self._since else device_t

    def _resume(self, value: float | None, t: float) -> None:
        """Note a value that stands from a moment on. It is told with the repeats, since a change may be on its way."""
        self._value, self._since = value, max(t, self._told_until + _INSTANT)

    def hold(self, alive_at: float) -> list[Reading]:
        """Repeat the value up to a moment at which the source had nothing new to say."""
        if self._since is None:
            return []
        in_flight = _FROM_DEVICE if self._has_device_stamps else _IN_FLIGHT
        self._follow_back(before := alive_at + min(self._offsets) - in_flight)
        return self._repeats(before)

    def _follow_back(self, t: float) -> None:
        """Go with a clock that was set back, further than any skew explains. The service then judges it."""
        if t < self._told_until - 3 * _TRUSTED_SKEW:
            self._told_until, self._since = float("-inf"), None if self._since is None else t

    def lose(self) -> list[Reading]:
        """Mark a gap from the last moment at which the value was known."""
        was_told = self._since is not None and self._since <= self._told_until
        self._since = None
        if not was_told:
            return []
        self._told_until += _INSTANT
        return [(self.name, self._told_until, None)]

    def _repeats(self, before: float) -> list[Reading]:
        assert self._since is not None
        stamps, pace = [], self._pace()
        if self._told_until < self._since < before - _INSTANT:
            stamps.append(self._since)
            self._told_until = self._since
        if self._since <= self._told_until:
            count = int((before - self._told_until) / pace - 0.5)
            stamps += [self._told_until + pace * step for step in range(max(count - _MOST_REPEATS, 0) + 1, count + 1)]
        if stamps:
            self._told_until = stamps[-1]
        return [(self.name, t, self._value) for t in stamps]

    def _pace(self) -> float:
        """Repeats between a device's own scans would turn its samples into a staircase, which shifts the delay."""
        intervals = sorted(self._intervals)
        if len(intervals) < 3:
            return _USUAL_PACE
        scan = intervals[len(intervals) // 4]
        on_scan = [each for each in intervals if abs(each / scan - 1) < 0.2] if scan > 10 * _INSTANT else []
        return sum(on_scan) / len(on_scan) if len(on_scan) >= 3 and scan <= _SLOWEST_PACE else _USUAL_PACE
