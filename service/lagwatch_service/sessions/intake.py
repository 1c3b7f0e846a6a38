"""Take one batch into a draft, and account for each of its rows."""

import logging
from dataclasses import dataclass, field

from lagwatch import Trace

from ..batch import Batch
from ..files.fitting import require_input
from ..problems import Kind, Problem
from ..timing.clock import Placement
from ..timing.jumps import Jump, clock_before, disproved, in_doubt, marks_of, marks_on, newest_mark
from .draft import Draft
from .senders import Streak, judge
from .strays import NO_STRAYS, PART, Strays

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


async def take_batch(draft: Draft, batch: Batch, table: bool, traced: bool) -> Taken:
    """Take a batch, or raise a Problem and leave the draft as it was."""
    if draft.bound:
        raise Problem(
            Kind.SESSION_BOUND,
            f"session '{draft.session}' makes its samples from signals; send their readings to POST /v1/readings, or "
            f"unbind it with DELETE /v1/sessions/{draft.session}/signals",
        )
    require_input(batch, draft.identifier.config)
    senders, first_event, sent, notes = draft.senders, len(draft.events), len(batch), []
    if jump := disproved(senders.jumps, draft.ledger.clock, draft.row_count, batch, senders.ignored == "late"):
        placed, note = await _return_from(draft, jump, batch, table)
        notes.append(note)
    else:
        batch, strays = await _with_strays(draft, batch)
        placed = await draft.place(batch, table)
        if strays is not None and senders.shelf and len(placed.rows):
            _shelve(draft, strays, senders.shelf.stamps, senders.shelf.step)
    if placed.unchecked:
        notes.append(
            f"{placed.unchecked:,} of these samples were not used: their numbers or stamps were taken too long ago to "
            "compare their values, so they count as duplicates."
        )

    before, stored, missing = draft.ledger.clock, draft.row_count, draft.identifier.missing
    trace = await draft.take(placed.rows, placed.clock, traced)
    period, senders = draft.identifier.config.sample_period, draft.senders
    ignored, jumps = senders.ignored, senders.jumps
    if len(placed.rows):
        ignored, draft.streak, jumps = None, Streak(), in_doubt(jumps, before, stored, batch, placed, period)
        if draft.events:  # to go back to the beginning would unsay them
            jumps = tuple(jump for jump in jumps if jump.slots)
    elif sent:
        ignored, draft.streak = judge(ignored, draft.streak, batch, placed, period)
    if (ignored, jumps) != (senders.ignored, senders.jumps):
        draft.changed, draft.senders = True, senders.model_copy(update={"ignored": ignored, "jumps": jumps})
        if ignored and not senders.ignored:
            log.warning("samples are being ignored", extra={"session": draft.session, "cause": ignored})

    rejoined = len(batch) - sent  # they lie first, and were counted when they came
    if trace is not None and rejoined:
        trace = Trace.model_construct(None, **{name: column[rejoined:] for name, column in trace})
    events = [data for _, data in draft.new.events[first_event:]]
    accepted = len(placed.rows) - rejoined
    return Taken(accepted, placed.duplicates, placed.late, draft.identifier.missing - missing, events, trace, notes)


async def _return_from(draft: Draft, jump: Jump, batch: Batch, table: bool) -> tuple[Placement, str]:
    """Turn the clock back to before a wild jump, and place the batch that showed it up. Say so in a note."""
    rows, clock, senders = await draft.all_rows(), draft.ledger.clock, draft.senders
    kept, wild = rows[rows.slot < jump.slots], rows[rows.slot >= jump.slots]
    placed = await draft.place_on(clock_before(jump, clock), kept, batch, table)
    has_others = senders.shelf and senders.shelf.stamps == jump.stamps
    strays = Strays.decode(await draft.part(PART)) if has_others else NO_STRAYS

    await draft.go_back(jump, kept)
    _shelve(draft, strays.plus(marks_on(clock, wild, jump.stamps), wild.u, wild.y), jump.stamps, jump.step)
    draft.senders = draft.senders.model_copy(update={"jumps": senders.jumps[: senders.jumps.index(jump)]})
    mark = f"t {jump.high!r}" if jump.stamps else f"seq {jump.high:.0f}"
    log.warning("a wild number was undone", extra={"session": draft.session, "mark": mark, "samples": len(wild)})
    note = f"The clock went back from {mark}, which looks wild. Samples set aside from there on: {len(wild):,}."
    return placed, note


async def _with_strays(draft: Draft, batch: Batch) -> tuple[Batch, Strays | None]:
    """Add to a batch any strays that it carries on from. Return the other strays too, if they had to be read."""
    shelf = draft.senders.shelf
    if shelf is None or (marked := marks_of(batch)) is None or marked[0] != shelf.stamps:
        return batch, None
    newest = newest_mark(draft.ledger.clock, shelf.stamps)
    if newest is None or not (marked[1] > max(newest, shelf.low)).any():
        return batch, None
    return Strays.decode(await draft.part(PART)).rejoin(batch, newest, shelf.step)


def _shelve(draft: Draft, strays: Strays, stamps: bool, step: float) -> None:
    draft.new.parts[PART] = strays.encode()
    draft.senders = draft.senders.model_copy(update={"shelf": strays.shelf(stamps, step)})
