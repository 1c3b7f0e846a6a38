"""A tag that is reported only when it changes. Its value is repeated for as long as its source is known to be alive."""

from collections import deque

from .base import Reading

_USUAL_PACE, _SLOWEST_PACE = 0.2, 10.0
"""Seconds between repeats, unless the changes show the device's own scan, and that is no slower than the second."""
_IN_FLIGHT = 0.3
"""Seconds for which a change may be on its way while the source seems to say that there is none."""
_TRUSTED_SKEW = 60
"""A device's stamps are used only if its first change is stamped within so many seconds of the server's clock."""
_FRESH = 2.0
"""A first value that changed within so many seconds keeps that stamp, so that the grid starts on the device's scan."""
_INSTANT = 1e-3
_MOST_REPEATS = 1000


class HeldTag:
    """Stamps are on the source's clock. `at` and `alive_at` are on the bridge's own steady one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.trusts_device: bool | None = None
        self._value: float | None = None
        self._changed: tuple[float, float] | None = None
        """The last change's stamp, and when it arrived; None while nothing is known."""
        self._told_until = float("-inf")
        self._intervals: deque[float] = deque(maxlen=8)

    @property
    def is_known(self) -> bool:
        """Whether a value has come since the start or the last `lose`."""
        return self._changed is not None

    def change(self, value: float | None, device_t: float | None, server_t: float, at: float) -> list[Reading]:
        """Take a value. The first after `lose` is only the present one, whose device stamp may be years old."""
        t = server_t
        if self._changed is None:
            t = device_t if device_t is not None and 0 <= server_t - device_t <= _FRESH else server_t
        else:
            if device_t is not None and self.trusts_device is None:
                self.trusts_device = abs(device_t - server_t) <= _TRUSTED_SKEW
            if device_t is not None and self.trusts_device and device_t > self._changed[0]:
                t = device_t
            self._intervals.append(t - self._changed[0])
        repeats = self._repeats(t - self._pace() / 2)
        t = max(t, self._told_until + _INSTANT)
        self._value, self._changed, self._told_until = value, (t, at), t
        return [*repeats, (self.name, t, value)]

    def hold(self, alive_at: float) -> list[Reading]:
        """Repeat the value up to a moment at which the source had nothing new to say."""
        if self._changed is None:
            return []
        t, at = self._changed
        return self._repeats(t + alive_at - at - _IN_FLIGHT - self._pace() / 2)

    def lose(self) -> list[Reading]:
        """Mark a gap from the last moment at which the value was known."""
        if self._changed is None:
            return []
        self._changed, self._told_until = None, self._told_until + _INSTANT
        return [(self.name, self._told_until, None)]

    def _repeats(self, until: float) -> list[Reading]:
        if self._changed is None or not 0 < (count := int((until - self._told_until) / self._pace())) <= _MOST_REPEATS:
            return []
        stamps = [self._told_until + self._pace() * step for step in range(1, count + 1)]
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
