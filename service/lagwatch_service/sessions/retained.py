"""Find rows among a session's retained samples, and write them as CSV."""

import asyncio
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..problems import damaged, missing
from ..store.records import ENTRY_ROWS, Entry, Position, decode_rows, join
from ..store.repository import Repository
from ..timing.clock import Clock, Overlap
from ..timing.rows import Rows
from .state import Ledger

_MOST_ENTRIES = 512
_PAGE_ROWS = 16 * ENTRY_ROWS
_CSV_ROWS = 1024


class Retained:
    """The stored samples of a session at one version. After a trim or a reset, they may seem damaged."""

    def __init__(self, repository: Repository, session: str, ledger: Ledger) -> None:
        self._repository = repository
        self._session = session
        self._ledger = ledger

    @property
    def end(self) -> Position:
        """The position after the last row."""
        return self._ledger.position

    async def everything(self) -> Rows:
        """Return every retained row."""
        rows = await self._read(0, lambda _: False)
        if len(rows) != self._ledger.rows - self._ledger.floor.rows:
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
        stamping, floor = self._ledger.clock.stamping, self._ledger.floor.slots
        if stamping is None:
            return self._ledger.clock.slots
        period = period or (stamping.last - stamping.first) / stamping.slots or math.inf
        slot, margin = stamping.slots - int(min(max((stamping.last - stamp) / period, 0), stamping.slots)), 2
        while (slot := slot - margin) > floor:
            rows = decode_rows(await self._repository.samples(self._session, Position(slot + 1), 1))
            if len(rows) and rows.stamps[0] < stamp:
                return slot
            margin *= 4
        return floor

    async def _read(self, slot: int, enough: Callable[[Rows], bool]) -> Rows:
        """Read from the entry that holds a slot, in pages that grow while they stay small."""
        parts: list[Rows] = []
        start, count, rows_before = Position(max(slot, 0) + 1), 4, None
        while start.slots <= self._ledger.clock.slots:
            entries = await self._repository.samples(self._session, start, count)
            if not entries:
                break
            parts.append(await _decode(entries, rows_before))
            if enough(parts[-1]):
                break
            end = Position.parse(entries[-1][0])
            start, rows_before = Position(end.slots + 1), end.rows
            count = min(4 * count, _MOST_ENTRIES, max(_PAGE_ROWS * len(entries) // len(parts[-1]), 1))
        rows = join(parts)
        return rows[: int(np.searchsorted(rows.slot, self._ledger.clock.slots))]  # others may have written since


async def _decode(entries: list[Entry], rows_before: int | None) -> Rows:
    if len(entries) <= 64:
        return decode_rows(entries, rows_before)
    return await asyncio.to_thread(decode_rows, entries, rows_before)


def to_csv(rows: Rows, clock: Clock) -> Iterator[bytes]:
    """Write rows so that the samples route takes them back bit for bit. A gap is a jump, and a null an empty cell."""
    columns = {"u": rows.u, "y": rows.y}
    if rows.all_stamped:
        columns = {"t": rows.stamps} | columns
    numbers = None
    if not rows.all_stamped and (clock.numbering or rows.has_gaps):
        numbers = rows.slot + (clock.numbering.offset if clock.numbering else 0)
    yield (("" if numbers is None else "seq,") + ",".join(columns) + "\n").encode()
    for start in range(0, len(rows), _CSV_ROWS):
        part = slice(start, start + _CSV_ROWS)
        cells = [map(repr, column[part].tolist()) for column in columns.values()]
        if numbers is not None:
            cells.insert(0, map(str, numbers[part].tolist()))
        yield "".join([",".join(row) + "\n" for row in zip(*cells, strict=True)]).replace("nan", "").encode()
