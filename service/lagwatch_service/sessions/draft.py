"""A change to a session, from when a worker begins to compute it until it is ready to commit."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic_core import to_json

from lagwatch import Config, Identifier, Trace

from ..batch import Batch
from ..store.records import Position, join
from ..store.repository import Checkpoint, Commit, Head, Repository
from ..timing.clock import Clock, Placement, overlap, place
from ..timing.jumps import Jump, clock_before
from ..timing.rows import NO_ROWS, Rows
from ..wire import SessionEvent
from . import bound, strays
from .commits import Gathered, lay_out, now, status_json
from .feeding import advance, is_quick
from .retained import Retained
from .senders import Senders, Streak, ignored_warning
from .state import LEDGER, Copy, Ledger, restore

log = logging.getLogger("lagwatch.sessions")

T = TypeVar("T")

_INLINE_ROWS = 2000


class Draft:
    """Gathers the batches, or the reset, that share one commit."""

    def __init__(self, repository: Repository, session: str, base: Copy, identifier: Identifier) -> None:
        self.session = session
        self.identifier = identifier
        self.ledger = base.ledger
        self.senders = base.senders
        self.streak = base.streak
        self.bound = base.bound
        self.retained = Retained(repository, session, base.ledger)
        self.changed = False
        """Whether there is anything to commit."""
        self.events: list[SessionEvent] = []
        self.new = Gathered()
        self._repository = repository
        self._version = base.head.version
        self._committed = base.ledger
        self._stored_bound = base.bound

    @property
    def row_count(self) -> int:
        """The rows so far, those of this draft included."""
        return self.ledger.rows + self.new.row_count

    async def all_rows(self) -> Rows:
        """Return every retained row, those of this draft included."""
        stored = [] if self.new.mode == "clear" else [await self.retained.everything()]
        return join([rows for rows in (*stored, *self.new.rows) if len(rows)])

    async def part(self, name: str) -> bytes:
        """Return a part of the head that is read only when it is needed."""
        if name in self.new.parts:
            return self.new.parts[name]
        return await self._repository.part(self.session, self._version, name)

    def rebind(self, new: bound.Bound | None) -> None:
        """Store another binding, or other readings that wait. `new` must not be changed afterwards."""
        self.changed, self.bound = True, new
        if self.senders.jumps or self.senders.ignored:  # they concern paired samples, of which no more will come
            self.senders = self.senders.model_copy(update={"jumps": (), "ignored": None})

    async def place(self, batch: Batch, table: bool) -> Placement:
        """Find where a batch goes, and change nothing."""
        clock, period, stored = self.ledger.clock, self.identifier.config.sample_period, NO_ROWS
        if stretch := overlap(clock, batch, period):
            if self.new.mode != "clear":
                stored = await self.retained.around(stretch, period)
            stored = join([stored, *self.new.rows])
        return await self.place_on(clock, stored, batch, table)

    async def place_on(self, clock: Clock, stored: Rows, batch: Batch, table: bool) -> Placement:
        """Find where a batch would go on another clock, with its rows."""
        period, floor = self.identifier.config.sample_period, self.ledger.floor.slots
        quick = len(batch) + len(stored) <= _INLINE_ROWS
        return await compute(quick, lambda: place(clock, batch, period, stored, floor, table))

    async def take(self, rows: Rows, clock: Clock, traced: bool = False) -> Trace | None:
        """Update the identifier with rows that have been placed, and move on to the clock after them."""
        trace = await self._advance(rows, self.ledger.clock.slots, traced)
        if len(rows):
            self.new.rows.append(rows)
            self.ledger = self.ledger._replace(clock=clock)
        return trace

    async def _advance(self, rows: Rows, slots: int, traced: bool = False) -> Trace | None:
        self.changed |= bool(len(rows))
        quick = is_quick(self.identifier.config, len(rows) * (8 if rows.has_gaps else 1))
        unseen = slots - self.identifier.samples  # a replay starts at the first retained row
        events, trace = await compute(quick, lambda: advance(self.identifier, rows, slots, traced))
        for event in events:
            self._emit(**dict(event))
            self.new.last_event_slots = unseen + event.sample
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

        await self._begin_run(config)
        if self.bound and (new_period or not replay):
            waiting = self.bound.join.regridded() if replay else self.bound.join.emptied()
            self.bound = bound.Bound(self.bound.binding, waiting, series=self.bound.series if replay else [None, None])
        if placement is not None:
            self.new.mode, self.ledger = "clear", Ledger(empty, events=self.ledger.events)
            if self.senders.shelf:
                self.new.parts[strays.PART] = b""
            self.senders, self.streak = Senders(), Streak()
            await self.take(placement.rows, placement.clock)
            return
        self.new.mode = "restart"
        self.senders = self.senders.model_copy(
            update={"jumps": tuple(each for each in self.senders.jumps if each.slots)}
        )
        if new_period and clock.stamping:
            self.ledger = self.ledger._replace(clock=clock._replace(stamping=clock.stamping._replace(phase=None)))
        if len(rows):
            await self._advance(rows, int(rows.slot[0]))

    async def _begin_run(self, config: Config) -> None:
        self.changed = self.new.must_save = True
        self.identifier = await asyncio.to_thread(Identifier, config, run=self.identifier.run + 1)
        self._emit(type="reset", run=self.identifier.run, sample=0, estimate=None)

    async def go_back(self, jump: Jump, kept: Rows) -> None:
        """Undo a jump and all after it. `kept` are the retained rows before it, which are stored anew.

        Where the state before the jump can't be had, or an event has been announced since, a new run reads them again.
        """
        config, floor = self.identifier.config, self.ledger.floor
        earlier = await self._identifier_before(jump, kept)
        if earlier is not None:
            self.identifier = earlier
        else:
            await self._begin_run(config)
            if len(kept):
                await self._advance(kept, int(kept.slot[0]))
        state = await asyncio.to_thread(self.identifier.to_bytes)
        self.new.turning_point = Checkpoint(state, Position(jump.slots, jump.rows), floor)
        self.changed, self.new.mode, self.new.rows = True, "clear", [kept] if len(kept) else []
        clock = clock_before(jump, self.ledger.clock)
        self.ledger = self.ledger._replace(clock=clock, rows=floor.rows, saved_rows=jump.rows, marks=())

    async def _identifier_before(self, jump: Jump, kept: Rows) -> Identifier | None:
        if not jump.slots:  # any event ends the doubt about a beginning
            return await asyncio.to_thread(Identifier, self.identifier.config, run=self.identifier.run)
        if self.ledger.saved_rows > jump.rows or self.new.last_event_slots > jump.slots:
            return None
        if turn := self.new.turning_point:
            state, intact, covered = turn.state, True, turn.covered
        else:
            loaded = await self._repository.load(self.session, b"", Position())
            if not loaded.checkpoint:
                return None
            state, intact, covered = loaded.checkpoint, loaded.checkpoint_intact, loaded.covered

        def catch_up() -> Identifier:
            identifier = restore(state, intact)
            advance(identifier, kept[kept.slot >= covered.slots], covered.slots)
            return identifier

        return await asyncio.to_thread(catch_up)

    def _emit(self, **fields: Any) -> None:
        self.ledger = self.ledger._replace(events=self.ledger.events + 1)
        # The random half keeps a cursor from matching another event after a delete or a failover.
        event_id = f"{self.ledger.events}-{secrets.randbits(48)}"
        event = SessionEvent(id=event_id, session=self.session, time=now(), **fields)
        self.events.append(event)
        self.new.events.append((event_id, to_json(event)))

    def make_up_for(self, samples: bool) -> None:
        """Store the whole state, because the store has lost the checkpoint, or the `samples` before this draft's."""
        part = "retained samples are" if samples else "checkpoint is"
        log.warning(f"a session's {part} missing; see the store's maxmemory-policy", extra={"session": self.session})
        self.new.must_save = True
        if samples:
            self.ledger = self.ledger._replace(floor=self.retained.end, marks=())
            self.senders = self.senders.model_copy(update={"jumps": ()})

    async def finish(self, retain: int) -> Commit:
        """Make the commit."""
        quick = is_quick(self.identifier.config, 1) and self.new.row_count <= _INLINE_ROWS
        return await compute(quick, lambda: self._finish(retain))

    def _finish(self, retain: int) -> Commit:
        new, senders, clock = self.new, self.senders, self.ledger.clock
        self._committed, entries, checkpoint = lay_out(new, self.ledger, self.identifier, senders.jumps, retain)
        warnings = [ignored_warning(self.session, senders.ignored, clock)] if senders.ignored else []
        if self.bound:
            warnings += self.bound.warnings(self.session, self.identifier.config.sample_period)
        if self.bound is not self._stored_bound:
            new.parts[bound.PART] = self.bound.encode() if self.bound else b""
        return Commit(
            self._version,
            LEDGER.dump_json(self._committed),
            status_json(self.session, self.identifier, clock, warnings),
            *(entries, new.events, checkpoint, new.mode),
            has_samples=self.ledger.rows > self.ledger.floor.rows,
            senders=senders.encode(),
            parts=new.parts,
        )

    def as_copy(self, head: Head, wary: int) -> Copy:
        """The session once this draft is committed, or has turned out to change nothing."""
        return Copy(head, self._committed, self.identifier, wary, self.senders, self.streak, self.bound)


async def compute(quick: bool, work: Callable[[], T]) -> T:
    """Do some work on the event loop if it is quick, and otherwise in a thread."""
    return work() if quick else await asyncio.to_thread(work)
