"""A logger that scans at a steady pace, and writes a row only when one of its values has changed."""

import numpy as np

from ..record import Record
from .batch import Floats, Ints
from .repeats import same_as_before
from .spacing import slope, slots_of

_FEWEST_PAUSES = 3
_HEARTBEATS = 0.2
"""Rows that repeat the one before make up at most this share of the scans that were skipped, and each ends a pause."""
_ON_THE_SCAN, _MOST_OFF = 0.25, 0.02
"""Stamps lie within the first share of a scan of their own, but for the second share of them."""
_FEW_QUANTA, _MOSTLY = 2.5, 0.8
"""After a pause, y is within so many of its least steps of where it was, in this share of the pauses."""
_STOOD = 0.3
"""Or it is exactly where it was in this share, as where a dead time makes a second pause after each move of u."""
_NEAR_MISSES = 12
"""Or y moves by just its least step this often, and so would have stood still six times."""
_RESTLESS = 0.9
"""A u that changes in over this share of the rows gives the logger no cause to pause."""
_MOST_ROWS = 5_000_000


def rows_held(record: Record, t: Floats) -> tuple[Ints, Ints, float] | None:
    """Return the row that stands at each scan, those scans' slots, and the period; or None for any other log.

    Lost rows leave holes too, but the rest then repeat whenever y rests, and y moves across the holes.
    """
    gaps = np.diff(t)
    if len(gaps) < 2 * _FEWEST_PAUSES or not gaps.min() > 0 or (scans := _scans(t, gaps)) is None:
        return None
    steps, period = scans
    is_pause, repeats = steps > 1, same_as_before(*record.values.T)
    if (
        is_pause.sum() < _FEWEST_PAUSES
        or (repeats & ~is_pause).any()
        or repeats.sum() > _HEARTBEATS * (steps - 1).sum()
    ):
        return None
    moves = np.abs(np.diff(record.y))
    if not (moves > 0).any() or np.mean(np.abs(np.diff(record.u)) > 0) > _RESTLESS:
        return None
    quantum = moves[moves > 0].min()
    is_near = moves <= _FEW_QUANTA * quantum
    near_misses = np.count_nonzero((moves < 1.5 * quantum) & (moves > 0) & (np.diff(record.u) == 0) & ~is_pause)
    stood = np.count_nonzero(is_pause & (moves == 0))
    has_stood = stood >= max(_FEWEST_PAUSES, _STOOD * is_pause.sum())
    if not (is_near[is_pause].mean() >= _MOSTLY or has_stood or near_misses >= _NEAR_MISSES):
        return None
    # An outage is longer than any rest, and y goes further across it than it does in one scan.
    reach = max(_FEW_QUANTA * quantum, np.nan_to_num(moves[~is_pause]).max(initial=0))
    counts = np.append(np.where((moves <= reach) | (steps <= steps[is_near].max()), steps, 1), 1)
    if counts.sum(dtype=np.float64) > _MOST_ROWS:
        return None
    slots = np.repeat(slots_of(steps) - slots_of(counts)[:-1], counts) + np.arange(counts.sum())
    return np.repeat(np.arange(len(t)), counts), slots, period


def _scans(t: Floats, gaps: Floats) -> tuple[Ints, float] | None:
    """The scans from each row to the next, and their period, if the shortest steps are single scans."""
    period = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.02)]))
    if gaps.max() < 1.5 * period or gaps.max() > 2.0**40 * period:
        return None
    steps = np.maximum(np.rint(gaps / period), 1).astype(np.int64)
    if not (period := slope(t, slots_of(steps), steps > 8)):
        return None
    steps = np.maximum(np.rint(gaps / period), 1).astype(np.int64)
    return (steps, period) if np.mean(np.abs(gaps / period - steps) > _ON_THE_SCAN) <= _MOST_OFF else None
