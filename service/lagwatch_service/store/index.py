"""The index of all sessions. It lives in another slot of a cluster, so it can't change together with a session."""

import logging
import time
from contextlib import suppress

from ..problems import Problem
from . import keys, scripts
from .checkup import Health
from .link import FAILURES, Link

log = logging.getLogger("lagwatch.store")

_SCAN_KEYS = 1000
_SCAN_SECONDS = 60  # a store with no sessions has no index either, and may hold millions of others' keys


class Index:
    """The ids, in order. It may name a session that is gone."""

    def __init__(self, link: Link, health: Health, limit: int) -> None:
        self._link = link
        self._health = health
        self._limit = limit
        self._next_scan = 0.0

    async def admit(self, session: str) -> bool:
        """Add an id, unless the index is at its limit."""
        size = await self._link.run(scripts.ADMIT, [keys.INDEX], session, self._limit)
        self._next_scan = 0
        if size == 1:
            await self._rebuild()
        return bool(size)

    async def enlist(self, session: str) -> None:
        """Add an id once more. The session is stored by now, so a failure must not be reported as its own."""
        with suppress(Problem):
            await self._link.run(scripts.ENLIST, [keys.INDEX], session)

    async def delist(self, session: str) -> None:
        """Take an id off, and put it back if the session has been created meanwhile. A later listing tries again."""
        with suppress(Problem):
            await self._link.run(scripts.DELIST, [keys.INDEX], session)
            if await self._link.call(("EXISTS", keys.head(session))):
                await self.enlist(session)

    async def after(self, cursor: str, count: int) -> list[str]:
        """Return up to `count` ids that follow one."""
        ids = await self._link.run(scripts.PAGE, [keys.INDEX], cursor, count)
        if not (ids or cursor) and time.monotonic() >= self._next_scan:
            if await self._rebuild():
                ids = await self._link.run(scripts.PAGE, [keys.INDEX], cursor, count)
            else:
                self._next_scan = time.monotonic() + _SCAN_SECONDS
        return [name.decode() for name in ids]

    async def _rebuild(self) -> int:
        """Where the store may have evicted the index, list the sessions that it still has, and count them."""
        found = 0
        with suppress(Problem, *FAILURES):
            for server in await self._link.primaries() if self._health.evicting else ():
                cursor = None
                while cursor != b"0":
                    cursor, heads = await server.send(
                        ("SCAN", cursor or 0, "MATCH", keys.head("*"), "COUNT", _SCAN_KEYS)
                    )
                    if heads:
                        found += await self._link.run(scripts.ENLIST, [keys.INDEX], *map(keys.session_of_head, heads))
        if found:
            log.warning("the index of sessions was missing, and has been rebuilt", extra={"sessions": found})
        return found
