"""What a coarse sensor leaves unknown. Where no noise blurs its counts, a fit can match y exactly and be far off."""

import math

import numpy as np

from ..screening import stretches
from .fitted import Fit
from .plant import Floats

_LONGEST_TICK = 3
"""Resampling or averaging spreads one count over at most so many changes of y."""
_TWO_ROUNDINGS = math.sqrt(2 / 12)
"""The standard error, in counts, of the difference between two rounded levels."""
_NO_TRACE = 0.05
"""Rounding leaves 0.29 counts of error. Where several jumps are fitted within this, they are a pure delay's."""


def gain_error(fit: Fit) -> float:
    """The standard error that y's rounding gives the gain, as a share."""
    ticks = np.concatenate([_ticks(run.y[np.isfinite(run.y)]) for run in fit.blocks.runs])
    if not len(ticks):
        return 0.0
    count = float(np.median(ticks))
    if len(ticks) > 1 and np.std(fit.residual) < _NO_TRACE * count:
        return 0.0
    return _TWO_ROUNDINGS * count / max(float(np.ptp(fit.driven)), count)


def _ticks(y: Floats) -> Floats:
    """The size of each move from one held value to the next. There are none unless y mostly repeats itself."""
    changes = np.abs(np.diff(y))
    if 2 * np.count_nonzero(changes) >= len(changes):
        return np.empty(0)
    sizes = np.array(
        [
            abs(y[end] - y[start]) if end - start <= _LONGEST_TICK else changes[start:end].min()
            for start, end in stretches(changes > 0).tolist()
            if end < len(changes)
        ]
    )
    return np.asarray(sizes[sizes > 0])
