"""The sink that sends readings to the service, in order, and holds them while it is out of reach."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from http import HTTPStatus

from ..client import Client, ClientError, ProblemError, UnavailableError
from ..phrases import plural
from .base import BridgeError, Reading, StandingValue

_BATCH = 10_000
_LINGER, _ACKNOWLEDGED_LINGER = 0.25, 0.005
"""Seconds for a batch to gather. A source that waits for acknowledgements sends only so much without them."""
_RETRY_SECONDS = 0.5
_REFUSED_FOR_GOOD = (HTTPStatus.CONFLICT, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
_REPEAT_SECONDS = 30
"""The same reason for dropping is told no more often than this."""

_Item = tuple[Sequence[Reading], Callable[[], None] | None]


class Forwarder:
    """A bounded queue, and the loop that empties it. When it is full, the oldest readings go.

    Attributes:
        counts: what has become of the readings so far, by the service's words, and "dropped".
    """

    def __init__(self, client: Client, limit: int, tell: Callable[[str], None]) -> None:
        self.tell = tell
        self.counts: Counter[str] = Counter()
        self.waiting = 0
        self._client, self._limit = client, limit
        self._queue: deque[_Item] = deque()
        self._changed = threading.Condition()
        self._is_closing = self._is_cut_off = False
        self._told: dict[str, float] = {}

    def put(self, readings: Sequence[Reading], stored: Callable[[], None] | None = None) -> None:
        """Queue readings. Those that will be acknowledged are never dropped: their source bounds them itself."""
        dropped = 0
        with self._changed:
            self._queue.append((readings, stored))
            self.waiting += len(readings)
            kept = []
            while self.waiting > self._limit and self._queue and stored is None:
                if (oldest := self._queue.popleft())[1] is None:
                    self.waiting, dropped = self.waiting - len(oldest[0]), dropped + len(oldest[0])
                else:
                    kept.append(oldest)
            self._queue.extendleft(reversed(kept))
            self._changed.notify()
        if dropped:
            self.drop(dropped, f"the buffer of {plural(self._limit, 'reading')} is full, so the oldest go")

    def drop(self, count: int, why: str) -> None:
        """Count what was left out, and say why."""
        cause, now = why.partition(":")[0], time.monotonic()
        with self._changed:
            self.counts["dropped"] += count
            if is_news := now >= self._told.get(cause, now):
                self._told[cause] = now + _REPEAT_SECONDS
        if is_news:
            self.tell(f"Dropped {count:,}, because {why}.")

    def close(self) -> None:
        """Let `run` end once the queue is empty, or the service fails to answer."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def run(self) -> None:
        """Send until closed.

        Raises:
            BridgeError: if the service will take nothing from this bridge.
        """
        while batch := self._next_batch():
            readings = [reading for some, _ in batch for reading in some]
            while not self._send(readings):
                if self._is_closing:
                    return
                time.sleep(_RETRY_SECONDS)
            with self._changed:
                self.waiting -= len(readings)
            for _, stored in batch:
                if stored:
                    stored()

    def _next_batch(self) -> list[_Item]:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closing)
            linger = _ACKNOWLEDGED_LINGER if self._queue and self._queue[0][1] else _LINGER
        if self.waiting < _BATCH and not self._is_closing:
            time.sleep(linger)
        batch, size = list[_Item](), 0
        with self._changed:
            while self._queue and size < _BATCH:
                batch.append(self._queue.popleft())
                size += len(batch[-1][0])
        return batch or ([] if self._is_closing else [((), None)])

    def _send(self, readings: list[Reading]) -> bool:
        """Tell whether the readings are done with."""
        try:
            reply = self._client.send_readings(
                each._asdict() | {"standing": True} if isinstance(each, StandingValue) else each for each in readings
            )
        except ClientError as error:
            status = error.status if isinstance(error, ProblemError) else None
            if status in _REFUSED_FOR_GOOD:  # sending them again would hold up every other signal for ever
                self.drop(len(readings), f"the service refused them: {error}")
                return True
            if not isinstance(error, UnavailableError) and (status or 0) < HTTPStatus.INTERNAL_SERVER_ERROR:
                fix = "set LAGWATCH_TOKEN to the one that writes" if status in (401, 403) else "check --url"
                raise BridgeError(f"the service takes no readings ({error}); {fix}") from None
            if not self._is_cut_off:
                self.tell(f"The service can't take readings ({error}); holding them, and trying again.")
            self._is_cut_off = True
            return False
        if self._is_cut_off and readings:
            self._is_cut_off = False
            self.tell("The service takes readings again.")
        with self._changed:
            self.counts.update(dict(reply))
        return True

    def summary(self) -> str:
        """The counts in one line."""
        words = {"duplicates": "repeated", "late": "late", "unbound": "bound to no session", "dropped": "dropped"}
        parts = [f"{self.counts[key]:,} {word}" for key, word in words.items() if self.counts[key]]
        return ", ".join([f"{plural(self.counts['accepted'], 'reading')} stored", *parts, f"{self.waiting:,} waiting"])
