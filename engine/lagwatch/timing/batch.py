"""What every reader returns, and what it raises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..record import PAIR, Record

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
        further: the other signals, under a record's names for them: "setpoint", "manual" and "load:NAME".
        period: the seconds between rows, where a file gives that and no stamps.
        runs: each row's experiment, from 0, where a file holds several.
        spare: a file's columns of numbers that have no role, by name, if they were asked for.
        names: what a file calls u and y.
    """

    u: NDArray[np.float64]
    y: NDArray[np.float64]
    t: NDArray[np.float64] | None = None
    seq: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()
    cells: Cells | None = None
    between: Literal["interpolate", "hold", "missing"] | None = None
    has_u: bool = True
    further: Mapping[str, Floats] = field(default_factory=dict)
    period: float | None = None
    runs: Floats | None = None
    spare: Mapping[str, Floats] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record, t: Floats | None = None, seq: Ints | None = None, notes: Sequence[str] = ()) -> "Batch":
        """A record's samples, with any stamps or numbers."""
        u, y, *others = record.values.T.copy()
        return cls(u, y, t, seq, tuple(notes), further=dict(zip(record.columns[2:], others, strict=True)))

    def __len__(self) -> int:
        return len(self.u)

    @property
    def numbers(self) -> Ints:
        """Each row's slot, counted from 1, for a batch that is on an even grid."""
        return 1 + (np.arange(len(self)) if self.seq is None else self.seq)

    @property
    def record(self) -> Record:
        """A copy of the signals as one table."""
        values = np.array((self.u, self.y, *self.further.values()), np.float64).T
        return Record((*PAIR, *self.further), np.ascontiguousarray(values))

    def pick(self, rows: slice | Flags | Ints) -> "Batch":
        """The same batch with only some of its rows."""
        return replace(
            self,
            u=self.u[rows],
            y=self.y[rows],
            t=None if self.t is None else self.t[rows],
            seq=None if self.seq is None else self.seq[rows],
            cells=self.cells and self.cells._replace(u=self.cells.u[rows], y=self.cells.y[rows]),
            further={name: column[rows] for name, column in self.further.items()},
            runs=None if self.runs is None else self.runs[rows],
            spare={name: column[rows] for name, column in self.spare.items()},
        )
