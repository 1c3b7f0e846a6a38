"""Samples that were set aside when the clock went back from a jump.

They were acknowledged, and the jump may have been real after all: a sender may report live after an outage, and only
then send its backlog. So they are kept, and are put back if a later request carries on from them.
"""

from typing import NamedTuple, Self

import numpy as np

from lagwatch.record import Record

from ..batch import Batch, Flags, Floats, Ints
from ..timing.clock_jumps import MOST_SET_ASIDE, marks_of
from ..timing.rows import NO_ROWS
from .senders import SetAsideSpan

PART = "strays"
"""The field of the head that holds them."""

_NEXT_STEPS = 1.5  # only the very next mark carries on from them: a sender that slips often sends many that are near
_RUN_STEPS = 100  # a wider gap parts the samples of one slip from those of another


class SetAside(NamedTuple):
    """Samples with their marks, in order of mark."""

    marks: Floats = np.empty(0)
    record: Record = NO_ROWS.record

    @classmethod
    def decode(cls, data: bytes, columns: tuple[str, ...]) -> Self:
        """Read what `encode` wrote."""
        table = np.frombuffer(data, "<f8").reshape(-1, 1 + len(columns))
        return cls(table[:, 0], Record(columns, table[:, 1:]))

    def encode(self) -> bytes:
        """Write each mark and then its sample, as little-endian floats."""
        return np.column_stack((self.marks, self.record.values)).astype("<f8").tobytes()

    def pick(self, rows: Flags | Ints | slice) -> "SetAside":
        """Some of them."""
        return SetAside(self.marks[rows], self.record[rows])

    def plus(self, marks: Floats, record: Record) -> "SetAside":
        """Add samples. Beyond the limit, the furthest go, as the likeliest to be wild."""
        kept = self.pick(~np.isin(self.marks, marks))
        both = SetAside(np.concatenate((kept.marks, marks)), Record.joined((kept.record, record)))
        return both.pick(np.argsort(both.marks, kind="stable")[:MOST_SET_ASIDE])

    def span(self, stamps: bool, step: float) -> SetAsideSpan | None:
        """Say where they lie."""
        if not len(self.marks):
            return None
        return SetAsideSpan(stamps, float(self.marks[0]), float(self.marks[-1]), step, self.record.columns)

    def rejoin(self, batch: Batch, newest: float, step: float) -> tuple[Batch, "SetAside"]:
        """Add to a batch the samples that it carries on from. Return it, and those that lie further ahead."""
        marked = marks_of(batch)
        assert marked is not None
        stamps, marks = marked
        first, ahead = marks[marks > newest].min(), self.pick(self.marks > newest)
        before = ahead.pick(ahead.marks < first - step / 2)
        if not len(before.marks) or first - before.marks[-1] > _NEXT_STEPS * step:
            return batch, ahead
        breaks = np.flatnonzero(np.diff(before.marks) > _RUN_STEPS * step)
        run = before.pick(slice(breaks[-1] + 1, None)) if len(breaks) else before
        record, marks = Record.joined((batch.record, run.record)), np.append(marks, run.marks)
        joined = Batch.of(record, t=marks) if stamps else Batch.of(record, seq=marks.astype(np.int64))
        return joined, ahead.pick(~np.isin(ahead.marks, run.marks))
