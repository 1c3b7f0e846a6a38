"""The copies that a worker keeps ready, within a number of bytes."""

from collections import OrderedDict

from .. import metrics
from .state import Copy

_OVERHEAD = 20_000  # the head, a tail of small entries and Python's objects


class Cache:
    """Drops the least recently used copy first. A copy is out of the cache while someone works on it."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._copies: OrderedDict[str, tuple[Copy, int]] = OrderedDict()
        self.nbytes = 0

    def take(self, session: str) -> Copy | None:
        """Remove a session's copy and return it."""
        copy, size = self._copies.pop(session, (None, 0))
        self.nbytes -= size
        return copy

    def put(self, session: str, copy: Copy) -> None:
        """Keep a copy."""
        self.take(session)
        size = copy.identifier.nbytes + _OVERHEAD + (copy.bound.nbytes if copy.bound else 0)
        self._copies[session] = copy, size
        self.nbytes += size
        while self.nbytes > self._limit:
            self.take(next(iter(self._copies)))
        metrics.CACHE_BYTES.set(self.nbytes)

    def drop(self, session: str) -> None:
        """Forget a session."""
        self.take(session)
        metrics.CACHE_BYTES.set(self.nbytes)
