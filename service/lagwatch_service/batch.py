"""What every reader returns, and what it raises."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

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


class Cells(NamedTuple):
    """In which rows u and y have a reading of their own. A reading may be NaN, which is then a known gap."""

    u: Flags
    y: Flags
    are_apart: bool
    """Each signal has its own stamps, so the rows are no samples until they are joined."""


@dataclass(frozen=True, slots=True)
class Batch:
    """Samples as columns of equal length.

    Attributes:
        u: the plant's input; NaN is a missing value.
        y: the plant's output; NaN is a missing value.
        t: stamps in seconds. Dates are seconds since the epoch, in UTC unless they name a zone.
        seq: the sender's number for each sample.
        notes: plain sentences on what the reader chose.
        cells: given for a stamped table with empty cells.
        between: what the user says that y is between its readings.
        has_u: False where there is only y. u is then all NaN.
    """

    u: NDArray[np.float64]
    y: NDArray[np.float64]
    t: NDArray[np.float64] | None = None
    seq: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()
    cells: Cells | None = None
    between: Literal["interpolate", "hold", "missing"] | None = None
    has_u: bool = True

    def __len__(self) -> int:
        return len(self.u)
