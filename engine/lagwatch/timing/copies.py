"""Take out of a file what its logger wrote more than once: whole rows, or values fetched too often."""

from dataclasses import replace

import numpy as np

from ..phrases import plural
from .batch import Batch, Flags, Floats
from .repeats import same_as_before
from .spacing import slope, slots_of

_STILL_SHARED = 0.01
"""Copies are dropped only if that leaves under this share of the stamps shared. Otherwise the clock is just coarse."""
_FINE_STEPS = 1000
"""With no stamps, a repeat is a copy only if y's usual step is this many times its least, so that none is chance."""
_MOST_COPIES = 0.25
"""Beyond this share, repeats are the pace of the logger and no accident."""
_FEWEST_VALUES = 50
"""With fewer changes of y, an even pace may be chance."""
_LEAST_RATIO, _EVEN_SHARE = 1.3, 0.9
"""Values are fetched too often if each comes this many times, and that to within a row for this share of them."""
_EQUAL_STEPS = 0.5
"""A y whose steps are mostly of one size is a rounded ramp, or a switch, and its pauses are real."""


def without_copies(batch: Batch) -> Batch:
    """Drop the rows that are there twice."""
    copies = _unstamped_copies(batch) if batch.t is None else _stamped_copies(batch, batch.t)
    if not copies.any():
        return batch
    what = "the values of the row before" if batch.t is None else "the stamp and the values of an earlier one"
    note = f"Dropped {plural(int(copies.sum()), 'repeated row')} with {what}."
    t = None if batch.t is None else batch.t[~copies]
    return Batch.of(batch.record[~copies], t, notes=(*batch.notes, note))


def _stamped_copies(batch: Batch, t: Floats) -> Flags:
    copies = np.zeros(len(t), bool)
    if not (np.diff(t) > 0).all():
        order = np.lexsort((batch.y, batch.u, t))
        copies[order[1:]] = same_as_before(t[order], batch.u[order], batch.y[order])
        left = t[~copies]
        if len(left) < 2 or len(left) - len(np.unique(left)) > _STILL_SHARED * len(left):
            copies[:] = False
    return copies


def _unstamped_copies(batch: Batch) -> Flags:
    """Rows that equal the one before, each on its own, in a y too finely measured to repeat by itself."""
    steps = np.abs(np.diff(batch.y))
    same, moves = np.concatenate(([False], (steps == 0) & (np.diff(batch.u) == 0))), steps[steps > 0]
    lone = same & ~np.roll(same, 1) & ~np.roll(same, -1)
    is_lively = len(moves) >= _FEWEST_VALUES and np.sum(steps == 0) < _MOST_COPIES * len(steps)
    is_sure = is_lively and np.sum(steps == 0) == same.sum() and np.median(moves) > _FINE_STEPS * moves.min()
    return np.asarray(lone & is_sure)


def at_stored_pace(batch: Batch, period: float | None, wanted: float | None) -> tuple[Batch, float | None]:
    """Keep one row for each stored value of y, in a batch on an even grid. A `wanted` period must be the stored one."""
    slots = np.arange(len(batch)) if batch.seq is None else batch.seq
    steps = np.diff(batch.y)
    fresh = np.flatnonzero(np.abs(steps) > 0) + 1
    if len(fresh) < _FEWEST_VALUES or len(fresh) * _LEAST_RATIO > np.isfinite(steps).sum():
        return batch, wanted or period
    gaps, sizes = np.diff(slots[fresh]), np.abs(steps[fresh - 1])
    even = np.abs(gaps - np.median(gaps)) <= 1
    ratio = float(gaps[even].mean()) if even.any() else 0.0
    is_even = ratio >= _LEAST_RATIO and np.mean(np.abs(gaps - ratio) < 1) >= _EVEN_SHARE
    if not is_even or np.mean(np.isclose(sizes[1:], sizes[:-1], rtol=1e-3, atol=0)) > _EQUAL_STEPS:
        return batch, wanted or period
    numbers = slots_of(np.maximum(1, np.rint(gaps / ratio)).astype(np.int64))
    stored = slope(slots[fresh].astype(np.float64) * (period or 1.0), numbers, ~even)
    if numbers[-1] > len(batch) or (wanted and not (period and abs(stored / wanted - 1) < 0.05)):
        return batch, wanted or period
    places = np.ceil(np.interp(np.arange(numbers[-1] + 1), numbers, slots[fresh]))
    rows = np.searchsorted(slots, places)
    is_there = slots[rows] == places
    rows = rows[is_there]
    # u's mean until the next stored value, taken about its first value so that a held one stays exact.
    counts = np.diff(rows, append=len(batch))
    drift = np.add.reduceat(batch.u[rows[0] :] - np.repeat(batch.u[rows], counts), rows - rows[0]) / counts
    pace = f"every {stored:.6g} s, but was fetched every {period:.6g} s" if period else f"every {stored:.3g} rows"
    note = f"y takes a new value only {pace}. Set aside {plural(len(batch) - len(rows), 'repeated row')}."
    seq = None if is_there.all() else np.flatnonzero(is_there)
    kept = Batch.of(batch.record[rows], None, seq, (*batch.notes, note))
    return replace(kept, u=kept.u + drift), wanted or (period and stored)
