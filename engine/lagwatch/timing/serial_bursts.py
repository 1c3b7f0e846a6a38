"""Stamps that a computer gave to rows as they arrived. A serial port or a network hands them over in bursts."""

import numpy as np

from .batch import Floats
from .spacing import Spacing, slope

_CROWDED = 4
"""Within a burst, rows come at least this many times as fast as they do on average."""
_FEWEST_BURSTS, _LONGEST_BURST = 8, 256
_STEADY = 0.02
"""Steps that agree to this share are a sampler's own, so its pauses are real. A computer's loop is never so steady."""
_SEAMLESS = 2
"""y moves at most this many times as far from one burst to the next as it does between two rows."""
_LOST, _LASTING = 3, 4
"""Rows were lost where so many bursts in a row stay late by the first number of usual pauses."""


def spacing_of_bursts(t: Floats, y: Floats) -> Spacing | None:
    """Space rows evenly if they came in bursts and y runs on smoothly between them; otherwise return None."""
    gaps = np.diff(t)
    pace = float(np.minimum(gaps, 10 * np.quantile(gaps, 1 - _FEWEST_BURSTS / max(len(gaps), 16))).mean())
    is_pause = gaps > pace
    ends, within = np.flatnonzero(is_pause), gaps[~is_pause]
    if len(ends) < _FEWEST_BURSTS or not 2 * len(ends) <= len(t) <= _LONGEST_BURST * len(ends):
        return None
    usual = float(np.median(within))
    if not 0 < _CROWDED * usual < pace or np.mean(np.abs(within - usual) <= _STEADY * usual) > 0.9:
        return None
    moves = np.nan_to_num(np.abs(np.diff(y)))
    if moves[is_pause].mean() > _SEAMLESS * moves[~is_pause].mean():
        return None
    # A burst's last row was taken just before it came.
    pause, counts = float(np.median(gaps[ends])), np.diff(ends)
    is_long = np.diff(t[ends]) > _LOST * pause
    period = slope(t[ends], ends, is_long)
    if not period > 0:
        return None
    late, steps = t[ends] - t[0] - period * ends, np.ones(len(gaps), np.int64)
    for at in np.flatnonzero(is_long & (np.diff(t[ends]) - period * counts > _LOST * pause)):
        lost = late[at + 1 : at + 1 + _LASTING].min() - late[max(at + 1 - _LASTING, 0) : at + 1].min()
        steps[ends[at]] += round(lost / period) if lost > _LOST * pause else 0
    return Spacing(period, steps)
