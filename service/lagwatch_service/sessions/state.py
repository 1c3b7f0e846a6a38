"""A worker's copy of a session, and how it is rebuilt from the store."""

import asyncio
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from lagwatch import Config, Event, Identifier, NewerStateError, StateError, Trace

from .. import metrics
from ..problems import Kind, Problem, damaged, newer
from ..store.records import Position, decode_rows
from ..store.repository import Head, Loaded, Repository
from ..timing.clock import Clock
from ..timing.rows import Rows

_PIECE_ROWS = 8192  # the engine holds the GIL while it turns a trace into lists
_INLINE_MICROSECONDS = 1500
_INLINE_LENGTH = 192  # beyond this, one sample that happens to cause a refresh takes too long


class Ledger(NamedTuple):
    """What a session's head says about its clock and its streams."""

    clock: Clock = Clock()
    rows: int = 0
    events: int = 0
    saved_rows: int = 0
    """`rows` when the checkpoint was written."""
    saved_snapshot: int = 0
    """The identifier's `snapshot_at` at that time."""
    floor: Position = Position()
    """Where the retained samples begin."""
    marks: tuple[Position, ...] = ()
    """Ends of entries, spread over the retained samples, at which the stream can be trimmed."""

    @property
    def position(self) -> Position:
        """The end of the stream of samples."""
        return Position(self.clock.slots, self.rows)


LEDGER = TypeAdapter(Ledger)


@dataclass(slots=True)
class Copy:
    """A session at one version."""

    head: Head
    ledger: Ledger
    identifier: Identifier
    wary: int = 0
    """For this many more writes, expect that another worker has written first."""


def is_quick(config: Config, samples: int) -> bool:
    """Tell whether an update is so short that a thread would cost more than it spares the event loop."""
    cost = samples * (3 + 10 * (config.max_length / 128) ** 2)
    return config.max_length <= _INLINE_LENGTH and cost <= _INLINE_MICROSECONDS


def advance(identifier: Identifier, rows: Rows, slots: int, traced: bool = False) -> tuple[list[Event], Trace | None]:
    """Give rows to an identifier whose clock stands at `slots`, with the gaps before and between them."""
    events: list[Event] = []
    trace = Trace(sample=[], d=[], m=[], snr_db=[]) if traced else None
    jumps = (np.flatnonzero(np.diff(rows.slot) > 1) + 1).tolist() if rows.has_gaps else ()
    for start, stop in pairwise(sorted({*range(0, len(rows), _PIECE_ROWS), *jumps, len(rows)})):
        first = int(rows.slot[start])
        if first > slots:
            events += identifier.skip(first - slots)
        slots = first + stop - start
        u, y = rows.u[start:stop], rows.y[start:stop]
        if trace is None:
            events += identifier.update(u, y)
        else:
            found, part = identifier.update_traced(u, y)
            events += found
            for column in Trace.model_fields:
                trace[column].extend(part[column])
    return events, trace


async def synchronize(repository: Repository, session: str, copy: Copy | None) -> Copy:
    """Return the session as the store has it. `copy` saves work, and must not be used again."""
    if copy is not None:
        loaded = await repository.load(session, copy.head.version, copy.ledger.position)
        if loaded.head.version == copy.head.version:
            return copy
        try:
            if loaded.checkpoint is None and is_quick(copy.identifier.config, _rows_in(loaded, copy)):
                return _rebuild(loaded, copy)
            return await asyncio.to_thread(_rebuild, loaded, copy)
        except Problem as problem:
            if problem.kind is not Kind.SESSION_DAMAGED:
                raise  # otherwise the samples that the copy lacks may only have been trimmed
    return await asyncio.to_thread(_rebuild, await repository.load(session, b"", Position()), None)


def _rows_in(loaded: Loaded, copy: Copy) -> int:
    return Position.parse(loaded.entries[-1][0]).rows - copy.ledger.rows if loaded.entries else 0


def _rebuild(loaded: Loaded, copy: Copy | None) -> Copy:
    try:
        ledger = LEDGER.validate_json(loaded.ledger)
    except ValidationError:
        raise damaged("head") from None
    if loaded.checkpoint is not None:
        identifier, start = _restore(loaded.checkpoint, loaded.checkpoint_intact), loaded.covered
    elif copy is not None:
        identifier, start = copy.identifier, copy.ledger.position
    else:
        raise damaged("head")
    rows = decode_rows(loaded.entries, start.rows)
    if start.rows + len(rows) != ledger.rows:
        raise damaged("sample log")
    advance(identifier, rows, start.slots)
    return Copy(loaded.head, ledger, identifier)


def _restore(checkpoint: bytes, intact: bool) -> Identifier:
    metrics.CACHE_MISSES.inc()
    try:
        identifier = Identifier.from_bytes(checkpoint)
    except NewerStateError:
        raise newer() from None
    except StateError:
        raise damaged("checkpoint") from None
    if not intact:
        raise damaged("checkpoint")
    return identifier
