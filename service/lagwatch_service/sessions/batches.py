"""The step that takes a batch of paired samples, and accounts for each of its rows."""

import logging
from dataclasses import dataclass, field

from lagwatch import Trace
from lagwatch.record import LOAD

from ..batch import Batch
from ..files.fitting import require_input
from ..phrases import listing, quote
from ..problems import Kind, Problem
from ..timing.clock import Placement
from ..timing.clock_jumps import Jump, clock_before, disproved, in_doubt, marks_of, marks_on, newest_mark
from .draft import Draft
from .senders import SetAsideSpan, Streak, judge
from .set_aside import SetAside

log = logging.getLogger("lagwatch.sessions")


@dataclass(slots=True)
class Taken:
    """What became of one batch."""

    accepted: int
    duplicates: int
    late: int
    missing: int
    events: list[bytes]
    trace: Trace | None
    notes: list[str] = field(default_factory=list)


def take_batch(draft: Draft, batch: Batch, table: bool, traced: bool, from_file: bool = False) -> Taken:
    """Take a batch, or raise a Problem and leave the draft as it was."""
    if draft.bound:
        raise Problem(
            Kind.SESSION_BOUND,
            f"session '{draft.session}' makes its samples from signals; send their readings to POST /v1/readings, or "
            f"unbind it with DELETE /v1/sessions/{draft.session}/signals",
        )
    require_input(batch, draft.config)
    if batch.further:
        _require_declared(batch, draft)
    senders, first_event, sent, notes = draft.senders, len(draft.events), len(batch.y), []
    still_aside = None
    if senders.jumps and (
        jump := disproved(senders.jumps, draft.clock, draft.row_count, batch, senders.ignored == "late")
    ):
        placed, note = _return_from(draft, jump, batch, table)
        notes.append(note)
    else:
        if senders.set_aside:
            batch, still_aside = _with_those_set_aside(draft, batch, senders.set_aside)
        placed = draft.place(batch, table)
    if placed.unchecked:
        notes.append(
            f"{placed.unchecked:,} of these samples were not used: their numbers or stamps were taken too long ago to "
            "compare their values, so they count as duplicates."
        )

    before, stored, missing = draft.clock, draft.row_count, draft.identifier.missing
    trace, count = draft.take(placed.rows, placed.clock, traced, from_file), len(placed.rows.slot)
    if still_aside is not None and senders.set_aside and count:
        draft.keep_aside(still_aside, senders.set_aside.stamps, senders.set_aside.step)
    if count:
        jumps = in_doubt(draft.senders.jumps, before, stored, batch, placed, draft.config.sample_period)
        if draft.events:  # to go back to the beginning would unsay them
            jumps = tuple(jump for jump in jumps if jump.slots)
        draft.note_sender(None, jumps, Streak())
    elif sent:
        ignored, streak = judge(senders.ignored, draft.streak, batch, placed, draft.config.sample_period)
        draft.note_sender(ignored, draft.senders.jumps, streak)
        if ignored and not senders.ignored:
            log.warning("samples are being ignored", extra={"session": draft.session, "cause": ignored})

    rejoined = len(batch.y) - sent  # they lie first, and were counted when they came
    if trace is not None and rejoined:
        trace = Trace.model_construct(None, **{name: column[rejoined:] for name, column in trace})
    missing, events = draft.identifier.missing - missing, draft.events_json(first_event)
    return Taken(count - rejoined, placed.duplicates, placed.late, missing, events, trace, notes)


def _require_declared(batch: Batch, draft: Draft) -> None:
    declared = draft.config.loads
    for column in batch.further:
        if column.startswith(LOAD) and (name := column.removeprefix(LOAD)) not in declared:
            known = f"its loads are {listing([quote(each) for each in declared])}" if declared else "it has none"
            raise Problem(
                Kind.INVALID_SAMPLES,
                f"session '{draft.session}' has no load {quote(name)}, for {known}; leave it out, or add it to the "
                f"setting loads, under the method auto or process, with POST /v1/sessions/{draft.session}/reset",
            )


def _return_from(draft: Draft, jump: Jump, batch: Batch, table: bool) -> tuple[Placement, str]:
    """Turn the clock back to before a wild jump, and place the batch that showed it up. Say so in a note."""
    rows, clock, span = draft.all_rows(), draft.clock, draft.senders.set_aside
    others = draft.samples_set_aside() if span and span.stamps == jump.stamps else SetAside()
    kept, wild = rows[rows.slot < jump.slots], rows[rows.slot >= jump.slots]
    placed = draft.place(batch, table, on=(clock_before(jump, clock), kept))

    draft.go_back(jump, kept)
    draft.keep_aside(others.plus(marks_on(clock, wild, jump.stamps), wild.record), jump.stamps, jump.step)
    mark = f"t {jump.high!r}" if jump.stamps else f"seq {jump.high:.0f}"
    log.warning("a wild number was undone", extra={"session": draft.session, "mark": mark, "samples": len(wild)})
    note = f"The clock went back from {mark}, which looks wild. Samples set aside from there on: {len(wild):,}."
    return placed, note


def _with_those_set_aside(draft: Draft, batch: Batch, span: SetAsideSpan) -> tuple[Batch, SetAside | None]:
    """Add to a batch any samples set aside that it carries on from. Return the others too, if they had to be read."""
    if (marked := marks_of(batch)) is None or marked[0] != span.stamps:
        return batch, None
    newest = newest_mark(draft.clock, span.stamps)
    if newest is None or not (marked[1] > max(newest, span.low)).any():
        return batch, None
    return draft.samples_set_aside().rejoin(batch, newest, span.step)
