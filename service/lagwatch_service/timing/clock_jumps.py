"""Tell a wild `seq` or stamp from the end of a long outage.

When it arrives, the two look alike, so the clock takes both as a gap. What comes next tells them apart: after an outage
the sender carries on from the new place, and after a wild value it returns to the old one. So a vast jump stays in
doubt for a while, and the clock can go back to just before it.

A *mark* is a sample's `seq`, or else its stamp. A *step* is the usual distance between two marks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..batch import Batch, Floats
from .clock import Clock, Placement
from .phase import Phase
from .rows import Rows

MOST_SET_ASIDE = 10_000
"""A jump with more rows after it is believed. It is twice the client's batch, which one wrong `seq` can misplace."""

_VAST_STEPS = 1000  # after a smaller slip, the sender soon catches up with the clock by itself
_VAST_REQUESTS = 20  # requests that overtake each other leave a gap of a few of their lengths
_NEAR_STEPS = 100  # well below the 1000 steps between stamps in milliseconds
_PROOF_ROWS = 64  # a glitch may last for a few samples in a row
_MOST_JUMPS = 8


class Jump(NamedTuple):
    """A jump that is in doubt."""

    stamps: bool
    """Whether its marks are stamps."""
    slots: int
    """The clock's slots just before it."""
    rows: int
    """The rows stored before it."""
    low: float | None
    """The mark before it. None stands for a session's beginning, since the very first mark may be wild too."""
    high: float
    """The mark after it."""
    step: float


def marks_of(batch: Batch) -> tuple[bool, Floats] | None:
    """Return whether stamps place a batch, and its marks; or None if it has none."""
    if batch.seq is not None:
        return False, batch.seq.astype(np.float64)
    return None if batch.t is None else (True, batch.t)


def newest_mark(clock: Clock, stamps: bool) -> float | None:
    """The mark of the clock's last slot, if it has one of this kind."""
    if stamps:
        return clock.stamping.last if clock.stamping and clock.stamping.slots == clock.slots else None
    return None if clock.numbering is None else clock.slots - 1 + clock.numbering.offset


def marks_on(clock: Clock, rows: Rows, stamps: bool) -> Floats:
    """The marks of rows that lie on a clock."""
    return rows.stamps if stamps or not clock.numbering else (rows.slot + clock.numbering.offset).astype(np.float64)


def in_doubt(
    jumps: Sequence[Jump], before: Clock, stored: int, batch: Batch, placed: Placement, period: float | None
) -> tuple[Jump, ...]:
    """Return the jumps that are in doubt once a batch's new rows have followed the `stored` rows of a clock."""
    rows, stamps = placed.rows, batch.seq is None
    if stamps and batch.t is None:
        return ()
    by_slots = period is not None or not stamps
    if not jumps and before.slots and by_slots and placed.clock.slots - before.slots < _VAST_STEPS:
        return ()  # as for nearly every request
    marks, last = marks_on(placed.clock, rows, stamps), newest_mark(before, stamps)
    step = 1.0 if not stamps else period or (jumps[0].step if jumps and before.slots > 1 else _spacing(before, marks))
    with np.errstate(over="ignore"):
        steps = np.diff(marks, prepend=marks[0] if last is None else last) / step
    carries_on = last is not None and steps[0] <= _NEAR_STEPS
    found = [
        jump._replace(step=step)
        for jump in jumps
        if jump.stamps == stamps and not (carries_on and stored + len(rows) - jump.rows > _PROOF_ROWS)
    ]
    if not before.slots:
        found.append(Jump(stamps, 0, 0, None, float(marks[0]), step))
    vast = np.flatnonzero(steps >= np.maximum(_VAST_STEPS, _VAST_REQUESTS * np.arange(len(rows), 0, -1)))
    vast = vast[vast >= len(rows) - MOST_SET_ASIDE].tolist()
    for at in _first_and_last(vast):
        slots, low = (int(rows.slot[at - 1]) + 1, float(marks[at - 1])) if at else (before.slots, last)
        found.append(Jump(stamps, slots, stored + at, low, float(marks[at]), step))
    kept = [jump for jump in found if stored + len(rows) - jump.rows <= MOST_SET_ASIDE]
    return tuple(kept[at] for at in _first_and_last(list(range(len(kept)))))


def _first_and_last(places: list[int]) -> list[int]:
    """Thin out jumps. Where each stamp of a batch is wild, the first matters; the last may be a slip of its own."""
    return places if len(places) <= _MOST_JUMPS else [*places[: _MOST_JUMPS - 1], places[-1]]


def _spacing(clock: Clock, stamps: Floats) -> float:
    """The usual seconds between stamps in a session with no period. With nothing to go by, it is one."""
    if (so_far := clock.stamping) and so_far.last > so_far.first:
        return (so_far.last - so_far.first) / max(so_far.slots - 1, 1)
    steps = np.diff(np.unique(stamps))
    return float(np.median(steps)) if len(steps) > 2 else 1.0


def disproved(jumps: Sequence[Jump], clock: Clock, stored: int, batch: Batch, insists: bool) -> Jump | None:
    """Return the jump that a batch shows to have been wild, by carrying on from before it.

    One straggler must not undo a longer stretch of samples, so the batch has to outnumber the rows after the jump,
    unless the sender `insists`: its last request was late too.
    """
    if not jumps or (marked := marks_of(batch)) is None or marked[0] != jumps[0].stamps:
        return None
    marks, last = marked[1], newest_mark(clock, marked[0])
    if last is None or ((marks > last) & (marks <= last + _NEAR_STEPS * jumps[-1].step)).any():
        return None

    def returning(jump: Jump) -> int:
        if jump.low is None:
            vast = max(_VAST_STEPS, _VAST_REQUESTS * stored) * jump.step
            return int(np.count_nonzero(marks < jump.high - vast))
        # A mark nearer to the new place than to the old one is only out of order.
        return int(np.count_nonzero((marks > jump.low + jump.step / 2) & (marks < jump.low / 2 + jump.high / 2)))

    jump = max(reversed(jumps), key=returning)
    return jump if returning(jump) >= (1 if insists else stored - jump.rows) else None


def clock_before(jump: Jump, clock: Clock) -> Clock:
    """Turn a clock back to just before a jump."""
    if jump.low is None:
        return Clock()
    if not (jump.stamps and clock.stamping):
        return clock._replace(slots=jump.slots)
    phase = clock.stamping.phase and Phase()  # the wild stamps have pulled at it
    return clock._replace(
        slots=jump.slots, stamping=clock.stamping._replace(last=jump.low, slots=jump.slots, phase=phase)
    )
