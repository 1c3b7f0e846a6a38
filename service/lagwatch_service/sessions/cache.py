"""The copies that a worker keeps ready, within a number of bytes.

Sensors take turns, so the copy that was used longest ago is often the very next to be needed. Dropping it for each
newcomer would make every request a miss. So in a full cache a newcomer takes the place only of a copy that has lain
unused since before the newcomer's own last turn.
"""

import logging
import math
import time
from collections import OrderedDict
from typing import NamedTuple

from .. import metrics
from .state import Copy

log = logging.getLogger("lagwatch.sessions")

_OVERHEAD = 20_000  # the head, a tail of small entries and Python's objects
_MOST_OUTSIDE = 200_000  # sessions whose last turn is remembered without their copy
_WARNING_SECONDS = 300


class _Kept(NamedTuple):
    copy: Copy
    size: int
    turn: int


class Cache:
    """A copy is out of the cache while someone works on it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._copies: OrderedDict[str, _Kept] = OrderedDict()
        self._outside: OrderedDict[str, int] = OrderedDict()
        self._turn = 0
        self._warned_at = -math.inf
        self.nbytes = 0

    def take(self, session: str) -> Copy | None:
        """Remove a session's copy and return it."""
        if (kept := self._copies.pop(session, None)) is None:
            return None
        self.nbytes -= kept.size
        self._outside[session] = kept.turn
        return kept.copy

    def put(self, session: str, copy: Copy) -> None:
        """Keep a copy, if there is room or it is in more use than others."""
        if session in self._copies:
            self.take(session)
        size = copy.identifier.nbytes + _OVERHEAD + (copy.bound.nbytes if copy.bound else 0)
        last_turn = self._outside.pop(session, 0)
        self._turn += 1
        while self.nbytes + size > self._limit >= size and self._copies:
            oldest = next(iter(self._copies))
            if self._copies[oldest].turn > last_turn:
                break
            self.take(oldest)
        if self.nbytes + size <= self._limit:
            self._copies[session] = _Kept(copy, size, self._turn)
            self.nbytes += size
        else:
            self._outside[session] = self._turn
            if last_turn:
                self._note_shortage(size)
        while len(self._outside) > _MOST_OUTSIDE:
            self._outside.popitem(last=False)

    def _note_shortage(self, size: int) -> None:
        metrics.CACHE_DROPS.inc()
        if self._limit and time.monotonic() > self._warned_at + _WARNING_SECONDS:
            self._warned_at = time.monotonic()
            log.warning(
                "the cache is too small for the live sessions, so some are rebuilt for each request, which is slow; "
                "raise --cache-bytes, add workers, or use the method process",
                extra={"cached": len(self._copies), "bytes_a_session": size},
            )

    def drop(self, session: str) -> None:
        """Forget a session."""
        self.take(session)
        self._outside.pop(session, None)
        self.report()

    def report(self) -> None:
        """Bring the metric of its size up to date."""
        metrics.CACHE_BYTES.set(self.nbytes)
