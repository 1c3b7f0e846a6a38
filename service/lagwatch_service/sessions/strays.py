"""Samples that were set aside when the clock went back from a jump.

They were acknowledged, and the jump may have been real after all: a sender may report live after an outage, and only
then send its backlog. So they are kept, and are put back if a later request carries on from them.
"""

from typing import NamedTuple, Self

import numpy as np

from ..batch import Batch, Floats
from ..timing.jumps import MOST_STRAYS, marks_of
from .senders import Shelf

PART = "strays"
"""The field of the head that holds them."""

_NEXT_STEPS = 1.5  # only the very next mark carries on from them: a sender that slips often sends many that are near
_RUN_STEPS = 100  # a wider gap parts the strays of one slip from those of another


class Strays(NamedTuple):
    """A table of mark, u and y, in order of mark."""

    table: Floats

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Read what `encode` wrote."""
        return cls(np.frombuffer(data, "<f8").reshape(-1, 3))

    def encode(self) -> bytes:
        """Write the table as little-endian floats."""
        return self.table.astype("<f8").tobytes()

    def plus(self, marks: Floats, u: Floats, y: Floats) -> "Strays":
        """Add rows. Beyond the limit, the furthest go, as the likeliest to be wild."""
        table = np.concatenate((self.table[~np.isin(self.table[:, 0], marks)], np.column_stack((marks, u, y))))
        return Strays(table[np.argsort(table[:, 0], kind="stable")][:MOST_STRAYS])

    def shelf(self, stamps: bool, step: float) -> Shelf | None:
        """Say where they lie."""
        return Shelf(stamps, float(self.table[0, 0]), float(self.table[-1, 0]), step) if len(self.table) else None

    def rejoin(self, batch: Batch, newest: float, step: float) -> tuple[Batch, "Strays"]:
        """Add to a batch the strays that it carries on from. Return it, and the strays that lie further ahead."""
        marked = marks_of(batch)
        assert marked is not None
        stamps, marks = marked
        first, ours = marks[marks > newest].min(), self.table[:, 0]
        before = self.table[(ours > newest) & (ours < first - step / 2)]
        rest = Strays(self.table[ours > newest])
        if not len(before) or first - before[-1, 0] > _NEXT_STEPS * step:
            return batch, rest
        breaks = np.flatnonzero(np.diff(before[:, 0]) > _RUN_STEPS * step)
        run = before[breaks[-1] + 1 :] if len(breaks) else before
        u, y, marks = np.append(batch.u, run[:, 1]), np.append(batch.y, run[:, 2]), np.append(marks, run[:, 0])
        joined = Batch(u, y, t=marks) if stamps else Batch(u, y, seq=marks.astype(np.int64))
        return joined, Strays(rest.table[~np.isin(rest.table[:, 0], run[:, 0])])


NO_STRAYS = Strays(np.empty((0, 3)))
