"""A change to a session, from when a worker begins to compute it until it is ready to commit."""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, TypeVar

from pydantic_core import to_json

from lagwatch import Config, Estimate, Identifier, StatusWarning, Trace

from ..readers import Batch
from ..store.records import Position, encode_rows, join
from ..store.repository import Checkpoint, Commit
from ..timing.clock import Clock, Placement, overlap, place
from ..timing.rows import NO_ROWS, Rows
from ..wire import SessionEvent
from .retained import Retained
from .state import LEDGER, Ledger, advance, is_quick

T = TypeVar("T")

_LEAST_CHECKPOINT_ROWS = 512
_MOST_CHECKPOINT_ROWS = 4096
_CHECKPOINT_COMMITS = 4
_MOST_UNSAVED_ROWS = 16_384
_MARKS = 16
_INLINE_ROWS = 2000

_GAPS_UNSEEN = StatusWarning(
    code="gaps_unseen",
    blocking=False,
    detail="The samples have stamps but the session has no sample_period, so lost samples can't be seen. "
    "Set sample_period, or number the samples with seq.",
)


@dataclass(slots=True)
class Taken:
    """What became of one batch."""

    accepted: int
    duplicates: int
    late: int
    missing: int
    events: list[bytes]
    trace: Trace | None


class Draft:
    """Gathers the batches, or the reset, that share one commit."""

    def __init__(self, session: str, identifier: Identifier, ledger: Ledger, retained: Retained) -> None:
        self.session = session
        self.identifier = identifier
        self.ledger = ledger
        self.retained = retained
        self.changed = False
        """Whether the identifier has left the stored version."""
        self.events: list[SessionEvent] = []
        self._encoded_events: list[tuple[str, bytes]] = []
        self._rows: list[Rows] = []
        self._mode: Literal["append", "restart", "clear"] = "append"

    async def place(self, batch: Batch, table: bool) -> Placement:
        """Find where a batch goes, and change nothing."""
        clock, period, floor = self.ledger.clock, self.identifier.config.sample_period, self.ledger.floor.slots
        stored = NO_ROWS
        if stretch := overlap(clock, batch, period):
            stored = await self.retained.around(stretch, period)
            stored = join([stored, *self._rows])
        quick = len(batch) + len(stored) <= _INLINE_ROWS
        return await _compute(quick, lambda: place(clock, batch, period, stored, floor, table))

    async def take(self, placement: Placement, traced: bool) -> Taken:
        """Update the identifier with a batch that has been placed."""
        rows, missing, first_event = placement.rows, self.identifier.missing, len(self.events)
        trace = await self._advance(rows, self.ledger.clock.slots, traced)
        if len(rows):
            self._rows.append(rows)
            self.ledger = self.ledger._replace(clock=placement.clock)
        events = [data for _, data in self._encoded_events[first_event:]]
        return Taken(len(rows), placement.duplicates, placement.late, self.identifier.missing - missing, events, trace)

    async def _advance(self, rows: Rows, slots: int, traced: bool) -> Trace | None:
        self.changed |= bool(len(rows))
        quick = is_quick(self.identifier.config, len(rows) * (8 if rows.has_gaps else 1))
        events, trace = await _compute(quick, lambda: advance(self.identifier, rows, slots, traced))
        for event in events:
            self._emit(event.type, event.run, event.sample, event.estimate)
        return trace

    async def reset(self, config: Config, replay: bool) -> None:
        """Begin a new run, on an empty clock or on the retained samples."""
        rows = await self.retained.everything() if replay else NO_ROWS
        clock, empty = self.ledger.clock, Clock(seq_before_reset=self.ledger.clock.next_seq)
        new_period = config.sample_period != self.identifier.config.sample_period
        placement = None
        if not replay or (new_period and rows.all_stamped and clock.numbering is None):
            # Under another period, the same stamps may leave other gaps.
            batch = Batch(rows.u, rows.y, rows.t)
            placement = await asyncio.to_thread(place, empty, batch, config.sample_period, table=True)

        self.changed = True
        self.identifier = await asyncio.to_thread(Identifier, config, run=self.identifier.run + 1)
        self._emit("reset", self.identifier.run, 0, None)
        if placement is not None:
            self._mode, self.ledger = "clear", Ledger(empty, events=self.ledger.events)
            await self.take(placement, traced=False)
            return
        self._mode = "restart"
        if new_period and clock.stamping:
            self.ledger = self.ledger._replace(clock=clock._replace(stamping=clock.stamping._replace(phase=None)))
        if len(rows):
            await self._advance(rows, int(rows.slot[0]), traced=False)

    def _emit(
        self, kind: Literal["converged", "changed", "reset"], run: int, sample: int, estimate: Estimate | None
    ) -> None:
        self.ledger = self.ledger._replace(events=self.ledger.events + 1)
        # The random half keeps a cursor from matching another event after a delete or a failover.
        event_id = f"{self.ledger.events}-{secrets.randbits(48)}"
        event = SessionEvent(
            id=event_id, type=kind, session=self.session, run=run, sample=sample, time=_now(), estimate=estimate
        )
        self.events.append(event)
        self._encoded_events.append((event_id, to_json(event)))

    async def finish(self, expected: bytes, retain: int) -> Commit:
        """Make the commit that follows version `expected`, and bring `ledger` up to it."""
        quick = is_quick(self.identifier.config, 1) and sum(map(len, self._rows)) <= _INLINE_ROWS
        return await _compute(quick, lambda: self._finish(expected, retain))

    def _finish(self, expected: bytes, retain: int) -> Commit:
        ledger, checkpoint = self.ledger, None
        entries = list(encode_rows(join(self._rows), ledger.rows))
        rows, marks = entries[-1][0].rows if entries else ledger.rows, ledger.marks
        for end, _ in entries:
            if end.rows - (marks[-1] if marks else ledger.floor).rows > retain // _MARKS:
                marks = (*marks, end)
        while len(marks) > 1 and rows - marks[1].rows >= retain:
            marks = marks[1:]
        # A checkpoint costs as much as some hundreds of samples, so a sender of large batches gets one less often.
        spacing = min(max(_LEAST_CHECKPOINT_ROWS, _CHECKPOINT_COMMITS * (rows - ledger.rows)), _MOST_CHECKPOINT_ROWS)
        ledger = ledger._replace(rows=rows, marks=marks)

        unsaved, snapshot = rows - ledger.saved_rows, self.identifier.snapshot_at
        due = unsaved >= (spacing if snapshot != ledger.saved_snapshot else _MOST_UNSAVED_ROWS)
        if due or self.events:
            floor = marks[0] if marks and rows - marks[0].rows >= retain else ledger.floor
            ledger = ledger._replace(saved_rows=rows, saved_snapshot=snapshot, floor=floor)
            checkpoint = Checkpoint(self.identifier.to_bytes(), ledger.position, floor)
        self.ledger = ledger
        status = status_json(self.session, self.identifier, ledger.clock)
        return Commit(expected, LEDGER.dump_json(ledger), status, entries, self._encoded_events, checkpoint, self._mode)


def first_commit(session: str, identifier: Identifier) -> Commit:
    """The commit that creates a session."""
    checkpoint = Checkpoint(identifier.to_bytes(), Position(), Position())
    return Commit(b"", LEDGER.dump_json(Ledger()), status_json(session, identifier, Clock()), checkpoint=checkpoint)


def status_json(session: str, identifier: Identifier, clock: Clock) -> bytes:
    """Write a `wire.SessionStatus`, by adding to the engine's JSON: a second model would double the cost."""
    status = identifier.status()
    if clock.gaps_unseen and status.config.sample_period is None:
        status = status.model_copy(update={"warnings": [*status.warnings, _GAPS_UNSEEN]})
    ours = to_json({"id": session, "updated_at": _now(), "next_seq": clock.next_seq})
    return ours[:-1] + b"," + to_json(status)[1:]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


async def _compute(quick: bool, work: Callable[[], T]) -> T:
    return work() if quick else await asyncio.to_thread(work)
