"""Samples that have been given their slots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lagwatch.record import PAIR, Record

from ..batch import Flags, Floats, Ints


@dataclass(slots=True)
class Rows:
    """Samples in their slots on the clock, which rise. `t` is None unless stamps placed them, and NaN where not."""

    slot: Ints
    record: Record
    t: Floats | None = None

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, index: slice | Flags | Ints) -> "Rows":
        return Rows(self.slot[index], self.record[index], None if self.t is None else self.t[index])

    @property
    def has_gaps(self) -> bool:
        """Whether any slot between the first and the last has no row."""
        count = len(self.slot)
        return count > 1 and self.slot.item(-1) - self.slot.item(0) >= count

    @property
    def stamps(self) -> Floats:
        """`t`, with NaN for a row that has none."""
        return np.full(len(self), np.nan) if self.t is None else self.t

    @property
    def all_stamped(self) -> bool:
        """Whether stamps placed every row."""
        return self.t is not None and not np.isnan(self.t).any()


NO_ROWS = Rows(np.empty(0, np.int64), Record(PAIR, np.empty((0, 2))))


def end_to_end(parts: Sequence[Rows]) -> Rows:
    """Put rows one after another, with every column that any of them has."""
    if len(parts) < 2:
        return parts[0] if parts else NO_ROWS
    return Rows(
        np.concatenate([part.slot for part in parts]),
        Record.joined([part.record for part in parts]),
        np.concatenate([part.stamps for part in parts]) if any(part.t is not None for part in parts) else None,
    )
