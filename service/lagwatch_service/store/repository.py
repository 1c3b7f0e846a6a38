"""Read and write sessions. A write is one script, which takes effect only if the session's version is as expected."""

import asyncio
import hashlib
import logging
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..problems import Kind, Problem, damaged, missing, newer, no_session
from . import keys, scripts
from .checkup import Health
from .entries import Entry, Position, seal, unseal
from .faults import SILENCE, StoreProblem
from .index import Index
from .link import Link
from .transports import Command

log = logging.getLogger("lagwatch.store")

_SWEEP = 500
_IDS_AT_ONCE = 5000


class Head(NamedTuple):
    """A session's version, and its status as JSON."""

    version: bytes
    status: bytes


class Loaded(NamedTuple):
    """What a worker lacks of a session."""

    head: Head
    progress: bytes
    checkpoint: bytes | None
    """None where the worker's own copy can be brought up to date by `entries`. Empty if it is missing from the store;
    `entries` are then all that are retained."""
    checkpoint_intact: bool
    covered: Position
    entries: list[Entry]
    senders: bytes
    """Empty also where an earlier release, which doesn't know this field, has written since."""
    signals: bytes
    """Empty unless the session is bound."""


class Watched(NamedTuple):
    """What subscribers need of a session."""

    head: Head
    birth: bytes
    follows: bool
    """Whether `events` follow the one asked for. If not, they are all that are retained."""
    events: list[tuple[str, bytes]]


@dataclass(slots=True)
class Checkpoint:
    """An identifier's state at `covered`. Entries up to `trim` are no longer needed."""

    state: bytes
    covered: Position
    trim: Position


@dataclass(slots=True)
class Commit:
    """One atomic write."""

    expected: bytes
    """The version that it builds on; empty to create the session."""
    progress: bytes
    status: bytes
    entries: Sequence[Entry] = ()
    events: Sequence[tuple[str, bytes]] = ()
    checkpoint: Checkpoint | None = None
    mode: Literal["append", "restart", "clear"] = "append"
    """After "restart", no copy can catch up by reading samples. "clear" also drops the samples stored before."""
    has_samples: bool = False
    """Whether the version that it builds on has samples in the store."""
    senders: bytes = b""
    parts: Mapping[str, bytes] = field(default_factory=dict)
    """Fields of the head that are written only when they change."""
    replaced: Sequence[Entry] = ()
    """Stored entries whose rows `entries` repeat."""


class PartMissing(Exception):
    """A commit was not made, because the store has lost a part of the version that it builds on."""

    def __init__(self, samples: bool) -> None:
        self.samples = samples
        """Whether that part is the samples. Otherwise it is the checkpoint."""


class Repository:
    """The sessions in one store."""

    def __init__(self, link: Link, *, max_sessions: int, retain_events: int, ttl: float | None) -> None:
        self._link = link
        self._max_sessions = max_sessions
        self._retain_events = retain_events
        self._ttl_ms = round((ttl or 0) * 1000)
        self._swept_to = ""
        self.health = Health(link, keys_expire=bool(ttl))
        self._index = Index(link, self.health, max_sessions)

    async def head(self, session: str) -> Head:
        """Return a session's version and status, with one read."""
        return await self._head(session, await self._head_fields(session))

    async def _head_fields(self, session: str) -> Any:
        return await self._link.call(("HMGET", keys.head(session), "format", "version", "status"))

    async def _head(self, session: str, fields: list[bytes | None]) -> Head:
        if any(fields[:3]):
            return _checked_head(fields)
        may_fail_over = self._link.address.kind == "sentinel" or self._link.replicas > 0
        if await self._link.run(scripts.HEADLESS, keys.of(session), int(may_fail_over)):
            raise missing("head")
        raise no_session(session, self.health.evicting)

    async def confirm(self, session: str, version: bytes) -> bool:
        """Tell whether a version is the latest, once it is as safe as a commit's would be.

        A retry is acknowledged with no write, and its first try may have reached no replica.
        """
        if self._link.replicas and await self._link.run(scripts.CONFIRM, [keys.head(session)], version):
            return True
        return (await self.head(session)).version == version and not self._link.replicas

    async def find(self, session: str) -> Head | None:
        """Return a session's head, or None if there is no such session."""
        try:
            return await self.head(session)
        except Problem as problem:
            if problem.kind is Kind.SESSION_NOT_FOUND:
                return None
            raise

    async def load(self, session: str, known: bytes, position: Position) -> Loaded:
        """Return what has happened since version `known`, which ended at `position`; or everything."""
        fields, checkpoint, entries = await self._link.run(scripts.LOAD, keys.of(session), known, position.id)
        head = await self._head(session, fields)
        try:
            covered = Position.parse(fields[5] or b"")
        except ValueError:
            raise damaged("head") from None
        intact = checkpoint is None or _digest(checkpoint) == fields[4]
        progress, senders = unseal(fields[3], "head"), (fields[6] or b"")[:-8]
        is_current = seal(senders, progress) == fields[6]
        signals = unseal(fields[7], "head", b"signals") if fields[7] else b""
        return Loaded(head, progress, checkpoint, intact, covered, entries, senders if is_current else b"", signals)

    async def part(self, session: str, version: bytes, name: str) -> bytes:
        """Return one of the `parts` of a version. After a later write, it seems damaged."""
        found, data = await self._link.call(("HMGET", keys.head(session), "version", name))
        return unseal(data if found == version else None, "head", name.encode())

    async def samples(self, session: str, start: Position, count: int) -> list[Entry]:
        """Return up to `count` entries that end at or after `start`."""
        entries: list[Entry] = await self._link.run(scripts.SAMPLES, keys.of(session), start.id, count)
        return entries

    async def watch(self, session: str, last_event: str) -> Watched:
        """Return the head and the events after one, as they stood at one moment."""
        fields, follows, entries = await self._link.run(scripts.WATCH, keys.of(session), last_event)
        head = await self._head(session, fields)
        events = [(key.decode(), unseal(values[-1], "event log", key)) for key, values in entries]
        return Watched(head, fields[3], bool(follows), events)

    async def commit(self, session: str, commit: Commit) -> bytes | None:
        """Write, and return the new version; or write nothing and return None if the session has moved on.

        Raises:
            PartMissing: if the write would leave a session that no other worker can read.
        """
        (outcome,) = await self.commit_all([(session, commit)])
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def commit_all(self, commits: Sequence[tuple[str, Commit]]) -> list[bytes | Exception | None]:
        """Send the commits of several sessions together. Return for each what `commit` would return or raise."""
        versions, commands, outcomes = [], [], list[bytes | Exception | None]()
        for session, commit in commits:
            versions.append(secrets.token_hex(8).encode())
            commands.append(self._command(session, commit, versions[-1]))
        for version, reply in zip(versions, await self._link.call_all(commands, scripts.COMMIT, True), strict=True):
            if isinstance(reply, Exception):
                outcomes.append(reply)
            elif reply[0] == b"unrelated" and reply[1]:
                # So much has happened since the lost try that the head doesn't tell if it ran.
                outcomes.append(StoreProblem(SILENCE))
            elif reply[0] in (b"no samples", b"no checkpoint"):
                outcomes.append(PartMissing(samples=reply[0] == b"no samples"))
            else:
                outcomes.append(version if reply[0] == b"done" else None)
        return outcomes

    def _command(self, session: str, commit: Commit, version: bytes) -> Command:
        args: list[bytes | str | int] = [commit.expected, version, seal(commit.progress)]
        args += commit.senders and seal(commit.senders, commit.progress), seal(commit.status)
        args += keys.channel(session), self._ttl_ms, commit.mode, int(commit.has_samples)
        if saved := commit.checkpoint:
            args += saved.state, _digest(saved.state), saved.covered.id, Position(saved.trim.slots + 1).id
        else:
            args += b"", b"", b"", b""
        args += self._retain_events, len(commit.parts), len(commit.entries), len(commit.replaced)
        for entry_id, _ in commit.replaced:
            args.append(entry_id)
        for name, data in commit.parts.items():
            args += name, seal(data, name.encode())
        for entry_id, (columns, data) in commit.entries:
            args += entry_id, columns, data
        for event_id, data in commit.events:
            args += event_id, seal(data, event_id.encode())
        return ("EVALSHA", scripts.COMMIT.sha, 4, *keys.of(session), *args)

    async def create(self, session: str, commit: Commit) -> bytes | None:
        """Like `commit`, for a new session.

        The id goes in the index first, so that a crash leaves no unlisted session, and again afterwards, in case
        someone tidied it away in between.
        """
        if not await self._admit(session):
            raise Problem(
                Kind.TOO_MANY_SESSIONS,
                f"the store holds its limit of {self._max_sessions:,} sessions; delete some, or raise --max-sessions",
            )
        version = await self.commit(session, commit)
        await self._index.enlist(session)
        return version

    async def _admit(self, session: str) -> bool:
        if await self._index.admit(session):
            return True
        if not self._ttl_ms:
            return False
        self._swept_to = (await self.page(self._swept_to, _SWEEP))[1] or ""  # which drops those that have expired
        return await self._index.admit(session)

    async def delete(self, session: str) -> bool:
        """Delete a session, whatever state it is in, and tell whether there was one."""
        # Naming its birth keeps a try that is repeated, or delayed, from deleting a later session with this id.
        birth = await self._link.run(scripts.BIRTH, [keys.head(session)])
        command = ("EVALSHA", scripts.DELETE.sha, 4, *keys.of(session), keys.channel(session), birth)
        found, lost = await self._link.call_counting(command, scripts.DELETE, patient=False)
        await self._index.delist(session)
        return bool(found or lost)

    async def page(self, after: str, limit: int, prefix: str = "") -> tuple[list[bytes], str | None]:
        """Return the statuses of up to `limit` sessions whose ids follow `after`, and the cursor of the next page."""
        before_prefix = prefix and prefix[:-1] + chr(ord(prefix[-1]) - 1) + "~"  # no id has a later character
        ids = [
            each for each in await self._index.after(max(after, before_prefix), limit + 1) if each.startswith(prefix)
        ]
        statuses = await self.statuses(ids[:limit])
        return list(statuses.values()), ids[limit - 1] if len(ids) > limit else None

    async def ids(self) -> list[str]:
        """Return every id in the index, in order."""
        found: list[str] = []
        while len(some := await self._index.after(found[-1] if found else "", _IDS_AT_ONCE)) == _IDS_AT_ONCE:
            found += some
        return found + some

    async def statuses(self, sessions: Sequence[str]) -> dict[str, bytes]:
        """Return the status of each of these sessions that can be read. Those that are gone leave the index."""
        commands = [("HMGET", keys.head(session), "format", "version", "status") for session in sessions]
        found, gone = {}, []
        for session, reply in zip(sessions, await self._link.call_all(commands), strict=True):
            try:
                if isinstance(reply, Exception):
                    raise reply
                if any(reply[0]):
                    found[session] = _checked_head(reply[0]).status
                else:
                    gone.append(session)
            except Problem as problem:
                if problem.kind not in (Kind.SESSION_DAMAGED, Kind.SESSION_NEWER):
                    raise
                log.warning("a session is left out of the list", extra={"session": session, "why": problem.kind.slug})
        await asyncio.gather(*map(self._index.delist, gone))
        return found


def _digest(state: bytes) -> bytes:
    return hashlib.sha1(state, usedforsecurity=False).hexdigest().encode()


def _checked_head(fields: list[bytes | None]) -> Head:
    """Check the format, the version and the status, with which every read of a head begins."""
    number, version, status = fields[:3]
    if number not in scripts.READABLE:
        is_newer = number and number[:9].isdigit() and int(number[:9]) > int(scripts.FORMAT)
        raise newer() if is_newer else damaged("head")
    if not (version and version.isalnum()):
        raise damaged("head")
    return Head(version, unseal(status, "head"))
