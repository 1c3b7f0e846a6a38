"""What a plot calls the signals, and where its samples lie on the clock."""

from typing import NamedTuple

import numpy as np

from ..batch import Batch

EARLIEST_DATE = 1e8
"""In 1973. A smaller stamp counts from the start of a run."""
_LONGEST_NAME = 200


class Labels(NamedTuple):
    """`start` is the time of sample 1 in seconds since 1970, where the stamps are dates."""

    u: str = "u"
    y: str = "y"
    start: float | None = None


def labels_of(read: Batch) -> Labels:
    """Those of a file as it was read. Runs are laid end to end, so they are on no one clock."""
    stamps = np.empty(0) if read.t is None or read.runs is not None else read.t[np.isfinite(read.t)]
    if read.t is not None and read.cells and read.cells.are_apart and len(stamps):
        stamps = read.t[read.cells[1] & np.isfinite(read.t)]  # the join begins at y's first reading
    start = float(stamps.min()) if len(stamps) and stamps.min() >= EARLIEST_DATE else None
    return Labels(read.names.get("u", "u")[:_LONGEST_NAME], read.names.get("y", "y")[:_LONGEST_NAME], start)
