"""What the store knows of signals apart from any session: who is bound to which, and which were heard lately.

A session's own head is the truth about its binding. The directory lies in another slot of a cluster, so it is brought
in line after each change, and whenever it is found to be wrong.
"""

import secrets
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic_core import from_json, to_json

from . import keys, scripts
from .link import Link

HEARD_SECONDS = 86_400
"""For how long a signal is listed after it was last heard."""
_AT_ONCE = 1000
"""Signals in one script, which holds up the whole server while it runs."""


class LatestReading(NamedTuple):
    """A signal's latest reading, and when it arrived."""

    t: float
    value: float | None
    at: float


class Directory:
    """The names that each bound session listens for."""

    def __init__(self, link: Link) -> None:
        self._link = link

    async def changed_since(self, version: bytes) -> tuple[bytes, dict[str, list[str]]] | None:
        """Return the present version with each session's names, or None if that is the version given."""
        if (await self._link.call(("HGET", keys.BINDINGS, "")) or b"") == version:
            return None
        flat = await self._link.run(scripts.EVERYTHING, [keys.BINDINGS])
        entries = dict(zip(flat[::2], flat[1::2], strict=True))
        version = entries.pop(b"", b"")
        return version, {session.decode(): names_in(entry) for session, entry in entries.items()}

    async def entry(self, session: str) -> bytes:
        """Return a session's entry, which is empty if it has none."""
        return bytes(await self._link.call(("HGET", keys.BINDINGS, session)) or b"")

    async def replace(self, session: str, old: bytes, names: Sequence[str]) -> bool:
        """Write a session's entry unless it has changed since it was `old`. No names remove it."""
        version = secrets.token_hex(8)  # it is part of the entry too, so that no two entries are alike
        new = to_json([version, *names]) if names else b""
        return bool(await self._link.run(scripts.REBIND, [keys.BINDINGS], session, old, new, version))


def names_in(entry: bytes) -> list[str]:
    """The names in an entry of the directory."""
    return list(from_json(entry)[1:]) if entry else []


class HeardSignals:
    """The latest reading of each signal. Beyond the limit, those heard longest ago are forgotten."""

    def __init__(self, link: Link, limit: int) -> None:
        self._link = link
        self._limit = limit

    async def note(self, signals: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> None:
        """Remember the newest of each signal's readings."""
        now, latest = time.time(), []
        for name, (stamps, values) in signals.items():
            at = 0 if len(stamps) == 1 else stamps.index(max(stamps))
            latest.append((name, stamps[at], values[at]))
        for start in range(0, len(latest), _AT_ONCE):
            some = to_json(latest[start : start + _AT_ONCE], inf_nan_mode="null")
            await self._link.run(scripts.HEAR, keys.HEARD, some, repr(now), repr(now - HEARD_SECONDS), self._limit)

    async def all(self) -> dict[str, LatestReading]:
        """Return every signal that was heard lately."""
        flat, oldest = await self._link.run(scripts.EVERYTHING, keys.HEARD[:1]), time.time() - HEARD_SECONDS
        found = {
            name.decode(): LatestReading(*from_json(entry)) for name, entry in zip(flat[::2], flat[1::2], strict=True)
        }
        return {name: heard for name, heard in found.items() if heard.at >= oldest}
