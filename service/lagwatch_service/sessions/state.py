"""A worker's copy of a session, and how it is rebuilt from the store."""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import TypeAdapter
from pydantic_core import from_json

from lagwatch import Identifier, NewerStateError, StateError

from .. import metrics
from ..files.labels import Labels
from ..problems import Kind, Problem, damaged, missing, newer
from ..store.entries import Position, decode_rows
from ..store.merging import Tail, tail_of
from ..store.repository import Head, Loaded, Repository
from ..timing.clock import Clock
from .advance import advance, is_quick
from .bound import Bound
from .salvage import salvage
from .senders import Senders, Streak


class Progress(NamedTuple):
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
    """Points, spread over the retained samples, at which the stream can be trimmed."""
    measured_at: str = ""
    """When a value of y was last stored, or the session was created or reset."""
    changed_at: str | None = None
    from_file: bool = False
    """Whether the latest samples came as a whole file."""
    labels: Labels | None = None
    """Of the file that the session began with."""

    @property
    def position(self) -> Position:
        """The end of the stream of samples."""
        return Position(self.clock.slots, self.rows)


PROGRESS = TypeAdapter(Progress)


@dataclass(slots=True)
class Copy:
    """A session at one version."""

    head: Head
    progress: Progress
    identifier: Identifier
    contended: int = 0
    """For this many more writes, expect that another worker has written first."""
    senders: Senders = field(default_factory=Senders)
    streak: Streak = field(default_factory=Streak)
    bound: Bound | None = None
    tail: Tail = ()
    is_rebuilt: bool = False
    """It has just been made from the checkpoint, as it may have to be again for the next request."""


async def synchronize(repository: Repository, session: str, copy: Copy | None) -> Copy:
    """Return the session as the store has it. `copy` saves work, and must not be used again."""
    if copy is not None:
        loaded = await repository.load(session, copy.head.version, copy.progress.position)
        if loaded.head.version == copy.head.version:
            return copy
        try:
            end = Position.parse(loaded.entries[-1][0]) if loaded.entries else copy.progress.position
            slots, rows = end.slots - copy.progress.clock.slots, end.rows - copy.progress.rows
            if loaded.checkpoint is not None:
                return await asyncio.to_thread(_rebuild, loaded, copy)
            if not (slots and copy.identifier.may_fit(slots)):  # a fit is in the checkpoint, and is never made again
                quick = is_quick(copy.identifier.config, rows)
                return _rebuild(loaded, copy) if quick else await asyncio.to_thread(_rebuild, loaded, copy)
        except Problem as problem:
            if problem.kind is not Kind.SESSION_DAMAGED:
                raise  # otherwise the samples that the copy lacks may only have been trimmed
    return await asyncio.to_thread(_rebuild, await repository.load(session, b"", Position()), None)


def _rebuild(loaded: Loaded, copy: Copy | None) -> Copy:
    try:
        progress = PROGRESS.validate_json(loaded.progress)
        senders = Senders.model_validate_json(loaded.senders) if loaded.senders else Senders()
        bound = Bound.decode(loaded.signals) if loaded.signals else None
    except ValueError:
        raise damaged("head") from None
    if not progress.measured_at:  # format 1 has none
        progress = progress._replace(measured_at=from_json(loaded.head.status)["updated_at"])
    if loaded.checkpoint == b"":
        identifier = salvage(loaded.head.status, decode_rows(loaded.entries), progress.clock.slots)
        return Copy(loaded.head, progress, identifier, senders=senders, bound=bound)
    if loaded.checkpoint is not None:
        identifier, start = restore(loaded.checkpoint, loaded.checkpoint_intact), loaded.covered
    elif copy is not None:
        identifier, start = copy.identifier, copy.progress.position
    else:
        raise damaged("head")
    rows = decode_rows(loaded.entries, start.rows)
    if start.rows + len(rows) != progress.rows:
        raise damaged("sample log") if len(rows) else missing("sample log")
    advance(identifier, rows, start.slots)
    is_rebuilt = loaded.checkpoint is not None
    tail = tail_of([*copy.tail, *loaded.entries] if copy and not is_rebuilt else loaded.entries)
    return Copy(loaded.head, progress, identifier, senders=senders, bound=bound, tail=tail, is_rebuilt=is_rebuilt)


def restore(checkpoint: bytes, intact: bool) -> Identifier:
    """Read a checkpoint, or raise the problem with it."""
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
