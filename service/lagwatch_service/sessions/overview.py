"""Filter, sort and count all sessions.

Each answer reads every status. An index by state would lie on another node of a cluster than the sessions do, so it
could not change together with them; it would tax every write; and silence comes with no write at all.
"""

import asyncio
import time
from collections import Counter
from operator import attrgetter
from typing import Literal, NamedTuple, get_args

from pydantic_core import to_json

from ..store.repository import Repository
from ..wire import Attention, State, Summary
from .attention import REASONS, Brief, brief_of

_AT_ONCE = 500  # statuses held in memory, and parsed before other requests are served


class Wanted(NamedTuple):
    """Which sessions to list, and in what order."""

    state: State | None = None
    warning: str | None = None
    contains: str | None = None
    attention: Attention | Literal["any"] | None = None
    sort: Literal["id", "attention"] = "id"

    def admits(self, brief: Brief) -> bool:
        """Tell whether a session passes every filter but `contains`."""
        return (
            self.state in (None, brief.state)
            and (self.warning is None or self.warning in brief.warnings)
            and (
                self.attention is None
                or self.attention in brief.reasons
                or (self.attention == "any" and bool(brief.reasons))
            )
        )


class Overview:
    """A worker's view of all sessions at once."""

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._scanning = asyncio.Lock()
        self._scans = self._latest_scan = 0
        self._latest: list[Brief] = []

    async def page(self, wanted: Wanted, cursor: str, limit: int) -> bytes:
        """Return a `SessionPage`."""
        if wanted == Wanted():
            listed, following = await self._repository.page(cursor, limit)
            return b'{"sessions":[%b],"next":%b}' % (b",".join(listed), to_json(following))
        briefs = await (self._scan(wanted.contains) if wanted.contains else self._everything())
        place = attrgetter("urgency" if wanted.sort == "attention" else "id")
        matches = [(place(brief), brief) for brief in briefs if wanted.admits(brief)]
        rest = sorted([match for match in matches if match[0] > cursor])
        shown = {brief.id: brief for _, brief in rest[:limit]}
        statuses = await self._repository.statuses(list(shown))
        listed = [_with_attention(status, shown[session]) for session, status in statuses.items()]
        following = rest[limit - 1][0] if len(rest) > limit else None
        return b'{"sessions":[%b],"next":%b,"total":%d}' % (b",".join(listed), to_json(following), len(matches))

    async def summary(self) -> Summary:
        """Count the sessions."""
        briefs = await self._everything()
        reasons = Counter([reason for brief in briefs for reason in brief.reasons])
        return Summary(
            sessions=len(briefs),
            states=dict.fromkeys(get_args(State), 0) | Counter([brief.state for brief in briefs]),
            warnings=dict(Counter([code for brief in briefs for code in brief.warnings]).most_common()),
            alarms=reasons["alarm"],
            silent=reasons["silent"],
            attention=dict.fromkeys(REASONS, 0) | Counter([brief.reasons[0] for brief in briefs if brief.reasons]),
        )

    async def _everything(self) -> list[Brief]:
        """Callers who come together share a scan, but nobody is given one that began before they came."""
        begun_before = self._scans
        async with self._scanning:
            if self._latest_scan <= begun_before:
                self._scans += 1
                self._latest = await self._scan("")
                self._latest_scan = self._scans
            return self._latest

    async def _scan(self, containing: str) -> list[Brief]:
        text = containing.lower()
        ids, briefs, now = [each for each in await self._repository.ids() if text in each.lower()], [], time.time()
        for start in range(0, len(ids), _AT_ONCE):
            statuses = await self._repository.statuses(ids[start : start + _AT_ONCE])
            briefs += [brief_of(status, now) for status in statuses.values()]
        return briefs


def _with_attention(status: bytes, brief: Brief) -> bytes:
    return b'{"attention":"%b",%b' % (brief.reasons[0].encode(), status[1:]) if brief.reasons else status
