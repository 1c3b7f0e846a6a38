"""Read from the store what a step needs."""

import asyncio
import math
from collections.abc import Callable

import numpy as np

from ..problems import damaged, missing
from ..store.entries import ENTRY_ROWS, Entry, Position, decode_rows
from ..store.repository import Repository
from ..timing.clock import Overlap
from ..timing.rows import Rows, end_to_end
from .needs import AllRows, HeadPart, Read, RowsAround
from .state import Copy, Progress

_MOST_ENTRIES = 512
_PAGE_ROWS = 16 * ENTRY_ROWS


async def fetch(repository: Repository, session: str, copy: Copy, what: Read) -> object:
    """Read something of a session, as it was at a copy's version."""
    if isinstance(what, AllRows):
        return await Retained(repository, session, copy.progress).everything()
    if isinstance(what, RowsAround):
        return await Retained(repository, session, copy.progress).around(what.stretch, what.period)
    if isinstance(what, HeadPart):
        return await repository.part(session, copy.head.version, what.name)
    return await repository.load(session, b"", Position())


class Retained:
    """The stored samples of a session at one version. After a trim or a reset, they may seem damaged."""

    def __init__(self, repository: Repository, session: str, progress: Progress) -> None:
        self._repository = repository
        self._session = session
        self._progress = progress

    async def everything(self) -> Rows:
        """Return every retained row."""
        floor = self._progress.floor
        rows = await self._read(floor.slots, lambda _: False, floor.rows)
        if len(rows) != self._progress.rows - floor.rows:
            raise damaged("sample log") if len(rows) else missing("sample log")
        return rows

    async def around(self, overlap: Overlap, period: float | None) -> Rows:
        """Return the rows within a stretch, with at least one before it unless none is retained."""
        if overlap.stamps:
            start = await self._slot_before(overlap.low, period)
            return await self._read(start, lambda rows: bool(rows.stamps[-1] > overlap.high))
        return await self._read(int(overlap.low), lambda rows: bool(rows.slot[-1] >= overlap.high))

    async def _slot_before(self, stamp: float, period: float | None) -> int:
        """Step back from the end, by the period and then by ever more, to a row stamped before `stamp`."""
        stamping, floor = self._progress.clock.stamping, self._progress.floor.slots
        if stamping is None:
            return self._progress.clock.slots
        period = period or (stamping.last - stamping.first) / stamping.slots or math.inf
        slot, margin = stamping.slots - int(min(max((stamping.last - stamp) / period, 0), stamping.slots)), 2
        while (slot := slot - margin) > floor:
            rows = decode_rows(await self._repository.samples(self._session, Position(slot + 1), 1))
            if len(rows) and rows.stamps[0] < stamp:
                return slot
            margin *= 4
        return floor

    async def _read(self, slot: int, enough: Callable[[Rows], bool], rows_before: int | None = None) -> Rows:
        """Read from the entry that holds a slot, in pages that grow while they stay small."""
        parts: list[Rows] = []
        start, count = Position(max(slot, 0) + 1), 4
        while start.slots <= self._progress.clock.slots:
            entries = await self._repository.samples(self._session, start, count)
            if not entries:
                break
            parts.append(await _decode(entries, rows_before))
            if enough(parts[-1]):
                break
            end = Position.parse(entries[-1][0])
            start, rows_before = Position(end.slots + 1), end.rows
            count = min(4 * count, _MOST_ENTRIES, max(_PAGE_ROWS * len(entries) // len(parts[-1]), 1))
        rows = end_to_end(parts)
        return rows[: int(np.searchsorted(rows.slot, self._progress.clock.slots))]  # others may have written since


async def _decode(entries: list[Entry], rows_before: int | None) -> Rows:
    if len(entries) <= 64:
        return decode_rows(entries, rows_before)
    return await asyncio.to_thread(decode_rows, entries, rows_before)
