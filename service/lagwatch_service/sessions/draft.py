"""A change to a session, from a worker's copy of it to a commit. Nothing here waits or does I/O.

A *step* is a plain function of a draft. It reads the draft's attributes and changes it only through its methods. It may
raise a `Problem` or `Needs`, but only before its first change. Steps that arrive together share a draft.
"""

import logging
import secrets
from typing import Any

import numpy as np
from pydantic_core import to_json

from lagwatch import Config, Identifier, Trace
from lagwatch.record import Record

from ..batch import Batch, Floats, Ints
from ..files.labels import Labels
from ..store.entries import Position
from ..store.merging import append
from ..store.repository import Checkpoint, Commit, Head, Loaded
from ..timing.clock import Clock, Overlap, Placement, Stamping, overlap, place
from ..timing.clock_jumps import Jump, clock_before
from ..timing.phase import Phase
from ..timing.rows import NO_ROWS, Rows, end_to_end
from ..wire import SessionEvent
from . import bound, set_aside
from .advance import advance, is_quick, may_fit
from .commits import Gathered, checkpoint_for, now, status_json
from .needs import AllRows, HeadPart, Needs, Read, RowsAround, StoredCheckpoint, Thread
from .senders import Cause, Senders, Streak, ignored_warning
from .state import PROGRESS, Copy, Progress, restore

log = logging.getLogger("lagwatch.sessions")

_INLINE_ROWS = 2000  # that are placed or encoded on the event loop


class Draft:
    """A session as its steps so far have left it, and what must be stored to make that true."""

    def __init__(self, session: str, base: Copy, spares: bool = False) -> None:
        """Steps change the identifier and the binding of `base` in place, unless the draft `spares` them."""
        self.session = session
        self.identifier = base.identifier.copy() if spares else base.identifier
        self.config = base.identifier.config
        self.clock = base.progress.clock
        self.senders = base.senders
        self.streak = base.streak
        self.bound = base.bound.copy() if spares and base.bound else base.bound
        self.changed = False
        """Whether there is anything to commit."""
        self.events: list[SessionEvent] = []
        self.fetched: dict[Read, Any] = {}
        """What the steps needed of the store. The driver fills it."""
        self.is_off_loop = False
        """Whether steps may take long. The driver sets it."""
        self._base = base
        self._progress = self._committed = base.progress
        self._tail = self._committed_tail = base.tail
        self._new = Gathered(saves_soon=base.is_rebuilt)

    @property
    def row_count(self) -> int:
        """The rows so far, those of this draft included."""
        return self._progress.rows + self._new.row_count

    @property
    def floor(self) -> Position:
        """Where the retained samples begin."""
        return self._progress.floor

    def events_json(self, first: int) -> list[bytes]:
        """This draft's events from one on."""
        return [data for _, data in self._new.events[first:]] if self.events else []

    def leave_loop(self, is_fit: bool = False) -> None:
        """Make sure that the step runs in a thread. Call it before work that takes over a millisecond or so."""
        if not self.is_off_loop:
            raise Needs(Thread(is_fit))

    def _stored(self, what: Read) -> Any:
        if what not in self.fetched:
            raise Needs(what)
        return self.fetched[what]

    def all_rows(self) -> Rows:
        """Every retained row, those of this draft included."""
        stored = NO_ROWS if self._new.mode == "clear" else self._stored(AllRows())
        return end_to_end([rows for rows in (stored, *self._new.rows) if len(rows)])

    def rows_around(self, stretch: Overlap) -> Rows:
        """The retained rows in a stretch of the clock, and then those of this draft."""
        stored = NO_ROWS if self._new.mode == "clear" else self._stored(RowsAround(stretch, self.config.sample_period))
        return end_to_end([stored, *self._new.rows])

    def samples_set_aside(self) -> set_aside.SetAside:
        """The samples that were set aside after a wild number."""
        if (span := self.senders.set_aside) is None:
            return set_aside.SetAside()
        data = self._new.parts.get(set_aside.PART) or self._stored(HeadPart(set_aside.PART))
        return set_aside.SetAside.decode(data, span.columns)

    def place(self, batch: Batch, table: bool, on: tuple[Clock, Rows] | None = None) -> Placement:
        """Find where a batch goes, and change nothing. It may be put `on` another clock, with that clock's rows."""
        (clock, stored), period = on or (self.clock, NO_ROWS), self.config.sample_period
        if on is None and (stretch := overlap(clock, batch, period)):
            stored = self.rows_around(stretch)
        if len(batch.y) + len(stored.slot) > _INLINE_ROWS:
            self.leave_loop()
        return place(clock, batch, period, stored, self._progress.floor.slots, table)

    def take(self, rows: Rows, clock: Clock, traced: bool = False, from_file: bool = False) -> Trace | None:
        """Update the identifier with rows that have been placed, and move on to the clock after them."""
        count = len(rows.slot)
        if not self.is_off_loop:
            if self.config.method != "taps" and may_fit(self.identifier, rows, self.clock.slots):
                self.leave_loop(is_fit=count <= _INLINE_ROWS)  # a whole file must not hold up the live fits
            if not is_quick(self.config, count * (8 if count > 1 and rows.has_gaps else 1)):
                self.leave_loop()
        trace = self._advance(rows, self.clock.slots, traced)
        if count:
            self._new.rows.append(rows)
            self.clock = clock
            if from_file != self._progress.from_file:
                self._progress = self._progress._replace(from_file=from_file)
        return trace

    def take_stamped(self, slots: Ints, stamps: Floats, record: Record) -> None:
        """Take samples that were made on the session's grid, in rising slots that the clock has not given out."""
        clock, end = self.clock, slots.item(-1) + 1
        stamping = Stamping(clock.stamping.first if clock.stamping else stamps.item(0), stamps.item(-1), end, Phase())
        self.take(Rows(slots, record, stamps), Clock(end, clock.numbering, stamping, clock.seq_before_reset))

    def _advance(self, rows: Rows, slots: int, traced: bool = False) -> Trace | None:
        self.changed |= len(rows.slot) > 0
        fits = self.identifier.fits if self.is_off_loop else None  # there is none on the event loop
        events, trace = advance(self.identifier, rows, slots, traced)
        self._new.saves_soon |= fits is not None and fits != self.identifier.fits
        for event in events:
            self._emit(**dict(event))
            # The identifier counts from the first row that it was given, which after a replay is not the clock's.
            self._new.last_event_slots = rows.slot.item(-1) + 1 - self.identifier.samples + event.sample
        return trace

    def _emit(self, **fields: Any) -> None:
        self._progress = self._progress._replace(events=self._progress.events + 1)
        # The random half keeps a cursor from matching another event after a delete or a failover.
        event_id = f"{self._progress.events}-{secrets.randbits(48)}"
        event = SessionEvent(id=event_id, session=self.session, time=now(), **fields)
        if event.type in ("changed", "reset"):
            self._progress = self._progress._replace(changed_at=event.time if event.type == "changed" else None)
        self.events.append(event)
        self._new.events.append((event_id, to_json(event)))

    def rebind(self, new: bound.Bound | None) -> None:
        """Store another binding, or other readings that wait."""
        self.changed, self._new.is_rebound, self.bound = True, True, new
        if self.senders.jumps or self.senders.ignored:  # they concern paired samples, of which no more will come
            self.note_sender(None, (), self.streak)

    @property
    def file_labels(self) -> Labels | None:
        """Those of the file that the session began with."""
        return self._progress.labels

    def label(self, labels: Labels) -> None:
        """Remember a file's labels, unless samples have come before it."""
        if not self.clock.slots and labels != (self._progress.labels or Labels()):
            self.changed, self._progress = True, self._progress._replace(labels=labels)

    def note_sender(self, ignored: Cause | None, jumps: tuple[Jump, ...], streak: Streak) -> None:
        """Remember how the sender of paired samples behaves. The streak alone is not worth a commit."""
        self.streak = streak
        if (ignored, jumps) != (self.senders.ignored, self.senders.jumps):
            self.changed, self.senders = True, self.senders.model_copy(update={"ignored": ignored, "jumps": jumps})

    def keep_aside(self, samples: set_aside.SetAside, stamps: bool, step: float) -> None:
        """Keep these samples in the place of those that were set aside before."""
        self._new.parts[set_aside.PART] = samples.encode()
        self.senders = self.senders.model_copy(update={"set_aside": samples.span(stamps, step)})

    def reset(self, config: Config, replay: bool) -> None:
        """Begin a new run, on an empty clock or on the retained samples."""
        rows = self.all_rows() if replay else NO_ROWS
        self.leave_loop()
        clock, empty = self.clock, Clock(seq_before_reset=self.clock.next_seq)
        new_period = config.sample_period != self.config.sample_period
        placement = None
        if not replay or (new_period and rows.all_stamped and clock.numbering is None):
            # Under another period, the same stamps may leave other gaps.
            placement = place(empty, Batch.of(rows.record, rows.t), config.sample_period, table=True)

        self._begin_run(config)
        if self.bound and (new_period or not replay):
            self._new.is_rebound, self.bound = True, self.bound.after_reset(config.sample_period, replay)
        if placement is not None:
            self._new.mode, self._tail, self.clock = "clear", (), empty
            self._progress = Progress(events=self._progress.events, measured_at=now())
            if self.senders.set_aside:
                self._new.parts[set_aside.PART] = b""
            self.senders, self.streak = Senders(), Streak()
            self.take(placement.rows, placement.clock)
            return
        self._new.mode = "restart"
        self.note_sender(self.senders.ignored, tuple(each for each in self.senders.jumps if each.slots), self.streak)
        if new_period and clock.stamping:
            self.clock = clock._replace(stamping=clock.stamping._replace(phase=None))
        if len(rows):
            self._advance(rows, int(rows.slot[0]))

    def _begin_run(self, config: Config) -> None:
        self.changed = self._new.must_save = True
        self.config, self.identifier = config, Identifier(config, run=self.identifier.run + 1)
        self._emit(type="reset", run=self.identifier.run, sample=0, estimate=None)

    def go_back(self, jump: Jump, kept: Rows) -> None:
        """Undo a jump and all after it. `kept` are the retained rows before it, which are stored anew.

        Where the state before the jump can't be had, or an event has been announced since, a new run reads them again.
        """
        self.leave_loop()
        if (earlier := self._identifier_before(jump, kept)) is not None:
            self.identifier = earlier
        else:
            self._begin_run(self.config)
            if len(kept):
                self._advance(kept, int(kept.slot[0]))
        new, jumps = self._new, self.senders.jumps
        new.turning_point = Checkpoint(self.identifier.to_bytes(), Position(jump.slots, jump.rows), self.floor)
        self.changed, new.mode, new.rows = True, "clear", [kept] if len(kept) else []
        self.clock, self._tail = clock_before(jump, self.clock), ()
        self._progress = self._progress._replace(rows=self.floor.rows, saved_rows=jump.rows, marks=())
        self.note_sender(self.senders.ignored, jumps[: jumps.index(jump)], self.streak)

    def _identifier_before(self, jump: Jump, kept: Rows) -> Identifier | None:
        if not jump.slots:  # any event ends the doubt about a beginning
            return Identifier(self.config, run=self.identifier.run)
        if self._progress.saved_rows > jump.rows or self._new.last_event_slots > jump.slots:
            return None
        if turn := self._new.turning_point:
            identifier, covered = restore(turn.state, intact=True), turn.covered
        else:
            loaded: Loaded = self._stored(StoredCheckpoint())
            if not loaded.checkpoint:
                return None
            identifier, covered = restore(loaded.checkpoint, loaded.checkpoint_intact), loaded.covered
        advance(identifier, kept[kept.slot >= covered.slots], covered.slots)
        return identifier

    def make_up_for(self, samples: bool) -> None:
        """Store the whole state, because the store has lost the checkpoint, or the `samples` before this draft's."""
        part = "retained samples are" if samples else "checkpoint is"
        log.warning(f"a session's {part} missing; see the store's maxmemory-policy", extra={"session": self.session})
        self._new.must_save = True
        if samples:
            self._progress, self._tail = self._progress._replace(floor=self._base.progress.position, marks=()), ()
            self.senders = self.senders.model_copy(update={"jumps": ()})

    def commit(self, retain: int) -> Commit:
        """Make the commit, for a store that keeps at least `retain` samples. It may be made again."""
        new, senders, time = self._new, self.senders, now()
        rows = end_to_end(new.rows)
        if not self.is_off_loop and (len(rows.slot) > _INLINE_ROWS or not is_quick(self.config, 1)):
            self.leave_loop()
        y = rows.record.values[:, 1]
        is_measured = len(y) > 0 and (y[-1] == y[-1] or not np.isnan(y).all())
        before = self._progress._replace(
            clock=self.clock, measured_at=time if is_measured else self._progress.measured_at
        )
        progress, checkpoint = checkpoint_for(self.session, new, before, self.identifier, senders.jumps, retain)
        entries, replaced, tail = append(self._tail, rows, before.rows, closes=checkpoint is not None)
        self._committed, self._committed_tail = progress, tail
        warnings = [ignored_warning(self.session, senders.ignored, self.clock)] if senders.ignored else []
        if self.bound:
            warnings += self.bound.warnings(self.session, self.config.sample_period)
        if new.is_rebound:
            new.parts[bound.PART] = self.bound.encode() if self.bound else b""
        return Commit(
            self._base.head.version,
            PROGRESS.dump_json(progress),
            status_json(self.session, self.identifier, progress, time, warnings),
            *(entries, new.events, checkpoint, new.mode),
            has_samples=before.rows > before.floor.rows,
            senders=senders.encode(),
            parts=new.parts,
            replaced=replaced,
        )

    def as_copy(self, head: Head, contended: int = 0) -> Copy:
        """The session once this draft is committed, or has turned out to change nothing."""
        progress, tail = self._committed, self._committed_tail
        return Copy(head, progress, self.identifier, contended, self.senders, self.streak, self.bound, tail)
