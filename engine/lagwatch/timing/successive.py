"""Place the pandas Series that are handed to an identifier, call after call."""

import math
import struct
from itertools import pairwise
from typing import Self

import numpy as np

from ..record import Record
from .batch import Batch
from .grid import regularize
from .holes import SAME_PERIOD
from .series import as_sample_errors

_ENOUGH_FOR_A_PERIOD = 10
"""The usual step among fewer stamps may be a gap."""
_SAVED = struct.Struct("<2d")


class Frames:
    """Remembers the last stamp and the period, so that a gap between two calls is seen too."""

    def __init__(self, period: float | None, last: float = -math.inf) -> None:
        self._period, self._last = period, last

    def to_bytes(self) -> bytes:
        """The period, or 0, and the last stamp."""
        return _SAVED.pack(self._period or 0.0, self._last)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read what `to_bytes` wrote."""
        period, last = _SAVED.unpack(data)
        return cls(period or None, last)

    def stretches(self, batch: Batch) -> list[tuple[int, Record]]:
        """Each stretch without holes, after the count of the samples that are missing before it.

        Stamps that begin anew just follow on.
        """
        assert batch.t is not None
        with as_sample_errors():
            even, period = regularize(batch, self._period)
        numbers = even.numbers
        start, end, missed = float(batch.t.min()), float(batch.t.max()), 0
        # A period that was given against the stamps can't measure a gap in them.
        if period and math.isfinite(self._last) and end - start < (1 + SAME_PERIOD) * period * numbers.max(initial=1):
            missed = max(round((start - self._last) / period) - 1, 0)
        self._last = end
        if len(even) >= _ENOUGH_FOR_A_PERIOD:
            self._period = period
        record, steps = even.record, np.diff(numbers)
        ends = pairwise([0, *(np.flatnonzero(steps > 1) + 1).tolist(), len(record)])
        return [(int(steps[first - 1]) - 1 if first else missed, record[first:last]) for first, last in ends]
