"""Fan a session's statuses and events out to a worker's subscribers.

One feed reads the store for all of a session's subscribers, and holds the latest status and the retained events. A
subscriber holds only its place, and pulls. One that stalls therefore costs no memory and delays nobody.
"""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import islice
from typing import NamedTuple

from pydantic_core import from_json

from .. import metrics
from ..problems import Kind, Problem
from ..store.link import Link
from ..store.repository import Head, Repository
from ..store.wakeups import Wakeups

log = logging.getLogger("lagwatch.sessions")

_POLL_SECONDS = 1.5  # in case a wake-up is lost


class StoredEvent(NamedTuple):
    """An event's id and JSON."""

    id: str
    data: bytes

    @property
    def number(self) -> int:
        """Its place among the session's events, from 1."""
        return int(self.id.partition("-")[0])


def events_after(events: deque[StoredEvent] | list[StoredEvent], cursor: str | None) -> tuple[bool, list[StoredEvent]]:
    """Return whether the cursor is unknown, and the events after it: all of them if it is unknown or absent."""
    for count, event in enumerate(reversed(events)):
        if event.id == cursor:
            return False, list(islice(reversed(events), count))[::-1]
    return bool(cursor), list(events)


class EventFeed:
    """The latest of one session."""

    def __init__(self, repository: Repository, session: str, retain: int) -> None:
        self._repository = repository
        self._session = session
        self.head = Head(b"", b"")
        self.birth = b""
        self.events: deque[StoredEvent] = deque(maxlen=retain)
        self.failure: Problem | None = None
        """Why the session can't be followed any further."""
        self.subscribers = 0
        self.moved = asyncio.Event()
        """Set, and then replaced, with each change."""
        self.stale = asyncio.Event()
        self._joining: list[asyncio.Future[None]] = []
        self.task = asyncio.create_task(self._run())

    def refreshed(self) -> asyncio.Future[None]:
        """Wait for a read that begins after this call."""
        self._joining.append(asyncio.Future())
        self.stale.set()
        return self._joining[-1]

    def notify(self) -> None:
        """Wake every subscriber."""
        self.moved.set()
        self.moved = asyncio.Event()

    async def _run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self.stale.wait()
            self.stale.clear()
            joining, self._joining = self._joining, []
            failure = await self._read()
            for waiter in joining:
                if waiter.done():
                    continue
                if failure:
                    waiter.set_exception(failure)
                else:
                    waiter.set_result(None)

    async def _read(self) -> Problem | None:
        try:
            found = await self._repository.watch(self._session, self.events[-1].id if self.events else "")
        except Problem as problem:
            if problem.kind.status < 500:  # subscribers sit out a store that is down
                self.failure = problem
                self.notify()
            return problem
        except Exception:
            log.exception("a feed failed", extra={"session": self._session})
            return Problem(Kind.INTERNAL, "the session could not be read; see the service's log")
        if not found.follows:
            self.events.clear()
        self.events.extend(StoredEvent(*event) for event in found.events)
        moved = found.head.version != self.head.version
        self.head, self.birth, self.failure = found.head, found.birth, None
        if moved:
            self.notify()
        return None


class Update(NamedTuple):
    """What a subscriber hasn't seen. The status is never ahead of the events."""

    gap: bool
    events: list[StoredEvent]
    head: Head


class Subscription:
    """One subscriber's place in a feed."""

    def __init__(self, feeds: "Feeds", feed: EventFeed, after: str | None) -> None:
        self._feeds = feeds
        self._feed = feed
        self._birth = feed.birth
        self._cursor = after
        self._version: bytes | None = None

    async def next(self, timeout: float | None = None) -> Update | None:
        """Return the present state at first, and then wait for each change. None means a timeout or a shutdown.

        Raises:
            Problem: once the session is deleted or can't be read.
        """
        feed = self._feed
        if feed.head.version == self._version and not feed.failure and not self._feeds.closing:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await feed.moved.wait()
        if feed.birth != self._birth or (feed.failure and feed.failure.kind is Kind.SESSION_NOT_FOUND):
            raise Problem(Kind.SESSION_NOT_FOUND, "the session was deleted")
        if feed.failure:
            raise Problem(feed.failure.kind, feed.failure.detail)
        if feed.head.version == self._version:
            return None
        gap, events = events_after(feed.events, self._cursor)
        if events and not self._cursor and self._version is not None:
            gap = events[0].number > 1  # more came at once than are retained
        elif not self._cursor and self._version is None:
            gap = self._feeds.some_are_lost(events, feed.head)
        if gap or events:
            self._cursor = events[-1].id if events else None
        self._version = feed.head.version
        return Update(gap, events, feed.head)


class Feeds:
    """A worker's feeds, each of which lives while it has subscribers."""

    def __init__(self, link: Link, repository: Repository, *, max_subscribers: int, retain_events: int) -> None:
        self._repository = repository
        self._max_subscribers = max_subscribers
        self._retain_events = retain_events
        self._feeds: dict[str, EventFeed] = {}
        self._wakeups = Wakeups(link, self._wake)
        self._subscribers = 0
        self.closing = False

    def some_are_lost(self, retained: list[StoredEvent], head: Head) -> bool:
        """Tell whether the store has lost events that it should still have, as by evicting them."""
        if retained:
            return retained[0].number > 1 and len(retained) < self._retain_events
        status = from_json(head.status)
        return bool(status["run"] > 1 or status["last_converged"])

    def _wake(self, session: str) -> None:
        if feed := self._feeds.get(session):
            feed.stale.set()

    @asynccontextmanager
    async def subscribe(self, session: str, after: str | None = None) -> AsyncIterator[Subscription]:
        """Follow a session from the event after `after`."""
        if self._subscribers >= self._max_subscribers:
            raise Problem(
                Kind.TOO_MANY_SUBSCRIBERS,
                f"this worker has its limit of {self._max_subscribers:,} subscribers; "
                "close some, or raise --max-subscribers",
            )
        if session not in self._feeds:
            self._feeds[session] = EventFeed(self._repository, session, self._retain_events)
            self._wakeups.watch(session)
        feed = self._feeds[session]
        self._count(feed, 1)
        try:
            await feed.refreshed()
            yield Subscription(self, feed, after)
        finally:
            self._count(feed, -1)
            if not feed.subscribers:
                feed.task.cancel()
                del self._feeds[session]
                self._wakeups.unwatch(session)

    def _count(self, feed: EventFeed, change: int) -> None:
        feed.subscribers += change
        self._subscribers += change
        metrics.SUBSCRIBERS.set(self._subscribers)

    def release(self) -> None:
        """End every wait, because the worker is shutting down."""
        self.closing = True
        for feed in self._feeds.values():
            feed.notify()

    async def close(self) -> None:
        """Stop listening to the store."""
        await self._wakeups.close()
