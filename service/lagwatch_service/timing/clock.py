"""The sample clock: which slot each sample belongs in, and which samples have been seen before.

Slots count from 0, and each is given out once. `seq` rules if a request has it, then `t`, then the order of arrival.
Nothing here does I/O or changes its arguments: `overlap` says which stored rows `place` must be shown.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from lagwatch.record import Record
from lagwatch.timing.repeats import repeats, row_keys

from ..batch import MAX_SEQ, Batch, Floats, Ints
from ..problems import Kind, Problem
from .phase import OffGrid, Phase, follow
from .rows import NO_ROWS, Rows

_SAME_STAMP = 0.05  # of a period: one instant may be rounded in two ways


class Numbering(NamedTuple):
    """How the sender's count lies on the clock."""

    first: int
    """The first `seq` that was sent."""
    offset: int
    """`seq` minus the slot."""


class Stamping(NamedTuple):
    """How the sender's stamps lie on the clock."""

    first: float
    last: float
    slots: int
    """The clock's slots just after the last stamp."""
    phase: Phase | None
    """None without a sample period."""


class Clock(NamedTuple):
    """A session's clock."""

    slots: int = 0
    numbering: Numbering | None = None
    stamping: Stamping | None = None
    seq_before_reset: int | None = None

    @property
    def next_seq(self) -> int | None:
        """The number with which a sender carries on."""
        return self.seq_before_reset if self.numbering is None else self.slots + self.numbering.offset

    @property
    def gaps_unseen(self) -> bool:
        """Whether the latest samples had stamps that no period gave a meaning."""
        return self.stamping is not None and self.stamping.phase is None and self.stamping.slots == self.slots


class Overlap(NamedTuple):
    """A stretch of the clock, ends included: of slots, or of stamps."""

    stamps: bool
    low: float
    high: float


class Placement(NamedTuple):
    """The new rows of a batch, the clock after them, and the count of the others."""

    clock: Clock
    rows: Rows
    duplicates: int = 0
    late: int = 0
    unchecked: int = 0
    """The duplicates that were taken on trust, because their rows are no longer retained."""


def overlap(clock: Clock, batch: Batch, period: float | None) -> Overlap | None:
    """Return the stretch in which a batch may repeat stored rows, or None if all of it is new."""
    if not len(batch):
        return None
    if batch.seq is not None:
        if clock.numbering is None:
            return None
        low = int(batch.seq[0] if len(batch) == 1 else batch.seq.min()) - clock.numbering.offset
        if low >= clock.slots:
            return None
        slots = batch.seq - clock.numbering.offset
        return Overlap(False, low, int(slots[slots < clock.slots].max()))
    if batch.t is not None and clock.stamping is not None:
        old = batch.t[batch.t <= clock.stamping.last + _SAME_STAMP * (period or 0)]
        if len(old):
            return Overlap(True, float(old.min()) - (period or 0), float(old.max()) + (period or 0))
    return None


def place(
    clock: Clock, batch: Batch, period: float | None, stored: Rows = NO_ROWS, floor: int = 0, table: bool = False
) -> Placement:
    """Put a batch on the clock.

    Args:
        stored: the retained rows, at least those within the batch's `overlap`.
        floor: the rows of slots below this are no longer retained.
        table: the batch is a table, in which a repeated stamp is another sample.

    Raises:
        Problem: for a sample that comes again with other values, or stamps that don't fit the period.
    """
    if not len(batch):
        return Placement(clock, NO_ROWS)
    if batch.seq is not None:
        return _by_seq(clock, batch, batch.seq, stored, floor)
    if batch.t is not None:
        return _by_stamp(clock, batch, batch.t, period, stored, floor > 0, table)
    end = clock.slots + len(batch)
    return Placement(clock._replace(slots=end), Rows(np.arange(clock.slots, end, dtype=np.int64), batch.record))


def _by_seq(clock: Clock, batch: Batch, seq: Ints, stored: Rows, floor: int) -> Placement:
    rising = len(seq) == 1 or bool((seq[1:] > seq[:-1]).all())
    lowest = int(seq[0] if rising else seq.min())
    numbering = clock.numbering or Numbering(lowest, lowest - clock.slots)
    rows, late, unchecked = Rows(seq - numbering.offset, batch.record), 0, 0
    if not rising or lowest - numbering.offset < clock.slots:
        order = np.argsort(seq, kind="stable")
        again, at = repeats(seq, order)
        late += _compare(batch, "seq", again, rows.record[at])
        order = np.setdiff1d(order, again, assume_unique=True)
        old, new = order[rows.slot[order] < clock.slots], order[rows.slot[order] >= clock.slots]
        # A number from before the first was never taken. One whose row is no longer retained is taken on trust.
        known = old[seq[old] >= numbering.first]
        checked = known[rows.slot[known] >= floor]
        unchecked = len(known) - len(checked)
        found = checked[np.isin(rows.slot[checked], stored.slot)]
        at = np.searchsorted(stored.slot, rows.slot[found])
        late += len(old) - len(known) + len(checked) - len(found)
        late += _compare(batch, "seq", found, stored.record[at])
        rows = rows[new]
    if len(rows):
        end = int(rows.slot[-1]) + 1
        if end > MAX_SEQ:
            raise _invalid(int(seq.argmax()), "seq", "lies over 2^53 samples after the first; reset the session")
        clock = Clock(end, numbering, clock.stamping)
    return Placement(clock, rows, len(batch) - len(rows) - late, late, unchecked)


def _by_stamp(
    clock: Clock, batch: Batch, t: Floats, period: float | None, stored: Rows, trimmed: bool, table: bool
) -> Placement:
    if not (finite := np.isfinite(t)).all():
        raise _invalid(int(finite.argmin()), "t", "is missing; give every sample a stamp, or none")
    keep_repeats = table or period is None
    new, late, unchecked = np.argsort(t, kind="stable"), 0, 0
    if len(t) > 1 and not keep_repeats:
        again, at = repeats(t, new)
        late += _compare(batch, "t", again, batch.record[at])
        new = np.setdiff1d(new, again, assume_unique=True)
    before = clock.stamping
    if before is not None:
        count = int(np.searchsorted(t[new], before.last + _SAME_STAMP * (period or 0), side="right"))
        if count:
            unseen = _unseen(batch, t, new[:count], stored, period)
            fresh = t[unseen] > before.last
            if keep_repeats and _may_repeat(before.last, t, stored):
                fresh |= t[unseen] == before.last
            more, unchecked = _count_old(batch, t, unseen[~fresh], stored, period, before.first if trimmed else np.inf)
            late += more
            new = np.concatenate((unseen[fresh], new[count:]))
    if not len(new):
        return Placement(clock, NO_ROWS, len(batch) - late, late, unchecked)

    stamps = t[new]
    phase, moves = _moves(clock, stamps, period, new)
    slot = clock.slots - 1 + np.cumsum(moves, dtype=np.int64)
    end = int(slot[-1]) + 1
    stamping = Stamping(before.first if before else float(stamps[0]), float(stamps[-1]), end, phase)
    rows = Rows(slot, batch.record[new], stamps)
    return Placement(clock._replace(slots=end, stamping=stamping), rows, len(batch) - len(new) - late, late, unchecked)


def _may_repeat(last: float, t: Floats, stored: Rows) -> bool:
    """Tell whether a row with new values at the last stamp is one more sample, and not a stored one that has changed.

    It is if the batch begins at that stamp, or has more rows there than are stored.
    """
    taken = np.count_nonzero(stored.stamps == last)
    return bool(taken and (t.min() >= last or np.count_nonzero(t == last) > taken))


def _moves(clock: Clock, stamps: Floats, period: float | None, index: Ints) -> tuple[Phase | None, list[int]]:
    """Return the phase after rising stamps, and how many slots each moves the clock on."""
    if period is None:
        return None, [1] * len(stamps)
    before, times = clock.stamping, stamps.tolist()
    if before is not None and before.phase is not None and before.slots == clock.slots:
        phase, first, times = before.phase, [], [before.last, *times]
    else:
        phase, first = Phase(), [1]
    try:
        phase, moves = follow(phase, [(times[i + 1] - times[i]) / period for i in range(len(times) - 1)])
        if clock.slots + sum(moves) >= MAX_SEQ:
            raise OffGrid(moves.index(max(moves)), crowded=False)
    except OffGrid as error:
        latest = times[max(error.index - 8, 0) : error.index + 2]
        step = (latest[-1] - latest[0]) / (len(latest) - 1)
        complaint = (
            f"comes too soon: the stamps are about {step:.3g} s apart, but sample_period is {period:.6g} s; "
            "correct sample_period with a reset, or send finer stamps, or seq"
            if error.crowded
            else "lies over 2^53 sample periods after the first; send it in seconds, or reset the session"
        )
        raise _invalid(int(index[len(first) + error.index]), "t", complaint) from None
    return phase, first + moves


def _unseen(batch: Batch, t: Floats, old: Ints, stored: Rows, period: float | None) -> Ints:
    """Leave out the rows that have a stored twin: the same values at the same stamp. A twin serves only once."""
    stored = stored[~np.isnan(stored.stamps)]
    if not len(stored):
        return old
    near = stored.stamps[_nearest(stored.stamps, t[old])]
    stamps = np.where(np.abs(near - t[old]) <= _SAME_STAMP * (period or 0), near, t[old])
    sent = batch.record[old]
    twins = Counter(row_keys(stored.stamps, *stored.record.with_columns(sent.columns).values.T))
    unseen = []
    for row, key in zip(old.tolist(), row_keys(stamps, *sent.values.T), strict=True):
        if twins[key]:
            twins[key] -= 1
        else:
            unseen.append(row)
    return np.array(unseen, dtype=np.intp)


def _count_old(
    batch: Batch, t: Floats, old: Ints, stored: Rows, period: float | None, trusted_from: float
) -> tuple[int, int]:
    """Among old rows with no twin, count the late, and those from `trusted_from` that can no longer be checked."""
    stored = stored[~np.isnan(stored.stamps)]
    if not len(stored):
        return int(np.count_nonzero(t[old] < trusted_from)), int(np.count_nonzero(t[old] >= trusted_from))
    at = _nearest(stored.stamps, t[old])
    found = np.abs(stored.stamps[at] - t[old]) <= (period or 0) / 2
    trusted = (t[old] >= trusted_from) & (t[old] < stored.stamps[0])
    late = _compare(batch, "t", old[found], stored.record[at[found]])
    return late + int(np.count_nonzero(~found & ~trusted)), int(np.count_nonzero(~found & trusted))


def _nearest(rising: Floats, values: Floats) -> Ints:
    right = np.minimum(np.searchsorted(rising, values), len(rising) - 1)
    left = np.maximum(right - 1, 0)
    return np.where(np.abs(rising[left] - values) < np.abs(rising[right] - values), left, right)


def _compare(batch: Batch, field: str, index: Ints, held: Record) -> int:
    """Check rows against the values that their slots hold, and count those that come too late to fill a null."""
    sent = batch.record[index]
    new, old = sent.values, held.with_columns(sent.columns).values
    clash = (np.abs(new - old) > 0).any(axis=1)
    if clash.any():
        row = int(index[clash].min())
        column = batch.seq if field == "seq" else batch.t
        assert column is not None
        raise Problem(
            Kind.SAMPLE_CONFLICT,
            f"row {row + 1}: {field} {column[row].item()} was already taken with other values; if the sender has "
            f"started again, reset the session, or carry on from a later {field}",
        )
    return int(np.count_nonzero((np.isnan(old) & ~np.isnan(new)).any(axis=1)))


def _invalid(row: int, field: str, complaint: str) -> Problem:
    return Problem(Kind.INVALID_SAMPLES, f"row {row + 1}: {field} {complaint}")
