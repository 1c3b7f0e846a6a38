"""When an MQTT message with no stamp was sent: as it arrives, unless it may have waited on the way.

A broker has only a *window* of messages out that are not yet acknowledged, and queues the rest. It doesn't say which
have waited, so the bridge counts itself *behind* whenever some may have, until it has seen the window stay open.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .base import Sink, StandingValue
from .payloads import MOST_REMEMBERED, Values

_LATE_SECONDS = 1.0
"""A message that may have waited for longer is not given the time of its arrival."""
_NARROWEST_WINDOW = 10
"""Brokers' windows are at least this wide: Mosquitto's is 20."""
_ASK_SECONDS, _SETTLE_SECONDS = 0.02, 0.25
"""How often the window is looked at, and for how long it must stay open: some brokers read their queue from a disk."""


@dataclass(slots=True)
class _Owed:
    message_id: int
    is_done: bool = False

    def finish(self) -> None:
        self.is_done = True


class Arrivals:
    """One connection's messages and their acknowledgements. It does no I/O, and times are on a steady clock."""

    def __init__(self, now: float, is_resumed: bool) -> None:
        self.is_behind = is_resumed
        self.count = 0
        self._owed: deque[_Owed] = deque()
        self._idle_at = self._last_at = now
        self._asked_at = float("-inf")
        self._out: int | None = None
        """The messages that the broker has out as it answers our question; None while there is no question."""
        self._widest = 0
        self._open_since: float | None = None
        self._full_since: float | None = None
        """From when the window may have been full."""

    def take(self, message_id: int | None, now: float) -> Callable[[], None] | None:
        """Note a message. If it is to be acknowledged, return what to call, from any thread, once it may be."""
        self.count += 1
        clear_at = self._idle_at if self._full_since is None else min(self._idle_at, self._full_since)
        if now - clear_at > _LATE_SECONDS:
            self.is_behind, self._open_since = True, None
        if message_id is None:
            return None
        if self._out is not None:
            self._out += 1
        self._owed.append(owed := _Owed(message_id))
        self._last_at, self._widest = now, max(self._widest, len(self._owed))
        return owed.finish

    def idle(self, now: float) -> None:
        """Note that there was nothing to read."""
        self._idle_at = now

    def acknowledgements(self) -> Iterator[int]:
        """Yield the ids to acknowledge, in the order of arrival, as the protocol demands."""
        while self._owed and self._owed[0].is_done:
            if len(self._owed) >= _NARROWEST_WINDOW and self._full_since is None:
                self._full_since = self._last_at
            yield self._owed.popleft().message_id

    def should_ask(self, now: float) -> bool:
        """Tell whether to send the broker a question now, whose answer goes to `answered`."""
        is_in_doubt = self._full_since is not None and now - self._full_since > _SETTLE_SECONDS
        if not (self.is_behind or is_in_doubt) or self._out is not None or now < self._asked_at + _ASK_SECONDS:
            return False
        self._asked_at, self._out = now, len(self._owed)
        return True

    def answered(self, now: float) -> None:
        """The broker has seen every earlier acknowledgement, so if it has a queue, it has filled the window."""
        out, self._out = self._out or 0, None
        is_open = out < _NARROWEST_WINDOW or (out < self._widest and self._idle_at >= self._asked_at - _ASK_SECONDS)
        self._widest = max(self._widest, out)
        if not is_open:
            self._open_since = None
            return
        self._full_since = None
        if self._open_since is None:
            self._open_since = now
        elif now - self._open_since >= _SETTLE_SECONDS:
            self.is_behind = False


class Unstamped:
    """The values whose time is in doubt. `is_queued` says that the broker keeps such a message for an absent bridge."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._latest: dict[str, tuple[float | None, bool]] = {}
        """Each signal's last value, and whether it is queued."""
        self._standing: dict[str, tuple[float | None, float | None]] = {}
        """Values to be told once the bridge has caught up, each with any stamp of its own."""
        self._waited: set[str] = set()
        self._left_out = 0

    def take(self, values: Values, now: float, is_queued: bool) -> None:
        """Take a message that has come straight through."""
        self.settle(now - 1e-3)
        self._remember(values, is_queued)
        self._sink.put([(name, now, value) for name, value in values])

    def take_waited(self, values: Values, now: float, is_queued: bool) -> None:
        """Take a message that was sent at an unknown time. From here on in the queue, its signals are not known."""
        self._remember(values, is_queued)
        if news := [name for name, _ in values if name not in self._waited]:
            self._sink.put([StandingValue(name, now, None) for name in news])
        self._waited.update(news)
        self._left_out += len(values)
        self._standing.update((name, (value, None)) for name, value in values)

    def retain(self, values: Values, stamp: float | None, is_queued: bool) -> None:
        """Take a message that the broker has kept as a topic's present value."""
        if stamp is None:
            self._remember(values, is_queued)
        self._standing.update((name, (value, stamp)) for name, value in values)

    def _remember(self, values: Values, is_queued: bool) -> None:
        for name, value in values:
            if len(self._latest) < MOST_REMEMBERED or name in self._latest:
                self._latest[name] = value, is_queued

    def lose(self, now: float) -> None:
        """The broker is gone, and any signal may change unseen."""
        self._standing.clear()
        self._sink.put([StandingValue(name, now, None) for name in self._latest])

    def resume(self, has_session: bool) -> None:
        """The broker is back. If it has kept the queue, a value still stands unless that holds another."""
        self._latest = {name: known for name, known in self._latest.items() if has_session and known[1]}
        self._standing = {name: (value, None) for name, (value, _) in self._latest.items()}

    def settle(self, now: float) -> None:
        """The bridge has caught up, so each signal's last value is its present one."""
        if self._left_out:
            self._sink.drop(self._left_out, "they have no stamp, and may have waited on the way")
        if self._standing:
            self._sink.put([StandingValue(name, t or now, value) for name, (value, t) in self._standing.items()])
        self._standing, self._waited, self._left_out = {}, set(), 0
