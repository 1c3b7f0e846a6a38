"""Fill the holes between numbered samples with missing values, for a fit that needs every slot."""

import numpy as np

from ..record import Record
from .batch import Floats, Ints

MOST_SLOTS = 5_000_000
"""Only the latest so many samples, gaps included, are fitted. That bounds the memory after a very long outage."""
SAME_PERIOD = 0.05
"""Periods within this share of each other are the same, as a logger's jitter leaves them."""
_MOST_EMPTY = 20
"""A gap this many times as long as all the samples together parts two records, and the later one is fitted."""


def without_holes(numbers: Ints, record: Record, runs: Floats | None) -> tuple[int, Record, Floats | None]:
    """The first sample's number, and a copy of the samples from it on, with their runs."""
    if not len(numbers):
        return 1, record, None
    vast = np.flatnonzero(np.diff(numbers) > _MOST_EMPTY * len(numbers))
    start = max(int(np.searchsorted(numbers, numbers[-1] - MOST_SLOTS)), int(vast[-1]) + 1 if len(vast) else 0)
    first = int(numbers[start])
    slots = numbers[start:] - first
    columns = np.full((len(record.columns), slots[-1] + 1), np.nan)
    columns[:, slots] = record.values[start:].T
    if runs is not None:  # a hole belongs to the run before it
        runs = runs[start:][np.searchsorted(slots, np.arange(slots[-1] + 1), side="right") - 1]
    return first, Record(record.columns, columns.T), runs
