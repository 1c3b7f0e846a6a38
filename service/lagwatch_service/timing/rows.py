"""Samples that have been given their slots."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(slots=True)
class Rows:
    """Samples in their slots on the clock, which rise. `t` is None unless stamps placed them, and NaN where not."""

    slot: NDArray[np.int64]
    u: NDArray[np.float64]
    y: NDArray[np.float64]
    t: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, index: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.slot[index], self.u[index], self.y[index], None if self.t is None else self.t[index])

    @property
    def has_gaps(self) -> bool:
        """Whether any slot between the first and the last has no row."""
        return len(self) > 1 and int(self.slot[-1]) - int(self.slot[0]) >= len(self)

    @property
    def stamps(self) -> NDArray[np.float64]:
        """`t`, with NaN for a row that has none."""
        return np.full(len(self), np.nan) if self.t is None else self.t

    @property
    def all_stamped(self) -> bool:
        """Whether stamps placed every row."""
        return self.t is not None and not np.isnan(self.t).any()


NO_ROWS = Rows(np.empty(0, np.int64), np.empty(0), np.empty(0))
