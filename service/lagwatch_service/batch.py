"""What every reader returns, and what it raises."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_MAGNITUDE = 1e30
"""The largest magnitude a value may have."""

MAX_SEQ = 2**53
"""The largest magnitude a sample number may have."""


class ReadError(ValueError):
    """Input that can't be read. Its text is one line that names the place, the value and the fix.

    Attributes:
        option: the `ReadOptions` field that settles it, if any.
        columns: the column names found, so that a user interface can offer them.
    """

    def __init__(self, message: str, *, option: str | None = None, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.option = option
        self.columns = tuple(columns)


class TooLarge(ReadError):
    """Input with more rows than `max_rows`, or that unpacks to more than `max_bytes`."""


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples as columns of equal length.

    Attributes:
        u: the plant's input; NaN is a missing value.
        y: the plant's output; NaN is a missing value.
        t: stamps in seconds. Dates are seconds since the epoch, in UTC unless they name a zone.
        seq: the sender's number for each sample.
        notes: plain sentences on what the reader chose.
    """

    u: NDArray[np.float64]
    y: NDArray[np.float64]
    t: NDArray[np.float64] | None = None
    seq: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.u)
