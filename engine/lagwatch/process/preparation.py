"""From a raw record to blocks that are fit to be fitted. A rough model settles what the data alone leave open."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .. import screening
from .blocks import Blocks, Record
from .forms import Fit, fit_form
from .grid import Guesses
from .plant import Floats, Mask, Plant

FEWEST_ROWS = 15
"""Twice the parameters of the simplest fit, and a few to spare."""
_BLOCKS = 1500
_MOST_BLOCKS = 5000
_BLOCKS_A_LAG = 8
"""With fewer, averaging would pass for a second lag."""
_MOST_BLIND = 10
"""Each blind stretch adds a column to every step of the search."""
_LIKELY_MOVE = 0.3
"""If u is the same after a gap as before, and fewer moves than this are to be expected in it, u is taken as held."""
_FAR_BORNE_OUT, _SPIKE_BORNE_OUT = 0.5, 0.95
"""Odd values of u are kept if they cut the error to this share. A far one is seldom true, and a kick often."""
_LEAST_SPIKE = 0.1  # of y's standard deviation


class TooFewRowsError(Exception):
    """What is left of a record can't be fitted."""


def without(values: Floats, marks: Mask) -> Floats:
    """A copy in which the marked values are missing."""
    return np.where(marks, math.nan, values)


def screened(record: Record) -> Record:
    """The record without the faults that need no model to be seen."""
    u, y = (without(values, screening.codes(values)) for values in (record.u, record.y))
    y = without(y, screening.far_values(y))
    frozen = screening.frozen(y)
    frozen[: _opening_rest(u, y)] = False
    for start, end in screening.stretches(frozen):
        if np.all(u[start:end] == u[start]) and _is_busy(u, start, end):
            u[start:end] = math.nan  # the whole logger stood still
    stuck = frozen | screening.pegged(y)
    stuck[: _opening_rest(u, y)] = False
    return replace(record, u=u, y=without(y, stuck))


def must_begin_at_rest(record: Record) -> bool:
    """Whether the start can't be fitted, since it is given, or since u's only step comes right at it."""
    if record.u_before is not None:
        return True
    return bool(np.ptp(record.drive[len(record.drive) // 50 + 1 :]) < 0.1 * np.ptp(record.drive))


def rough_fit(record: Record) -> tuple[Record, Fit, int]:
    """Fit a first model, in blocks that are fine enough for it.

    Returns:
        The record, less all that may be a spike in y, and any values of u that y shows to be false; the fit; and the
        sample at which the fit's stretch begins. That is 0 unless the plant is too fast for the record's length.
    """
    size = math.ceil(len(record.u) / _BLOCKS)
    record = replace(record, y=without(record.y, screening.tall_spikes(record.y)))
    fit = _rough_without_false_inputs(record, size)
    record = fit.blocks.record
    start = 0
    while size > 1 and (scale := _time_scale(fit.plant)) < _BLOCKS_A_LAG / 2:
        size = max(int(size * max(scale, 0.5) / _BLOCKS_A_LAG), 1)
        length = max(_MOST_BLOCKS * size, math.ceil(4 * fit.plant.dead_time * fit.blocks.size))
        start = _liveliest(record, length)
        fit = _rough(record.between(start, start + length), size)
    return record, fit, start


def without_spikes(record: Record, fit: Fit) -> Record:
    """The record of a fit, less the values of y that the model shows to be spikes."""
    response = fit.plant.in_units_of(1 / fit.blocks.size).respond(record.drive)
    # Where the model itself jumps, a small error in the dead time looks like a spike.
    jumps = maximum_filter1d(np.abs(np.diff(response, prepend=0.0)), 3)
    least = _LEAST_SPIKE * np.std(fit.blocks.y) + 2 * jumps + screening.resolution(record.y)
    return replace(record, y=without(record.y, screening.residual_spikes(record.y - response, least)))


def final_blocks(record: Record, rough: Fit) -> tuple[Blocks, Fit]:
    """Leave out the y that answers an unknown u, and mark where the plant's state is lost. Refit the rough model."""
    plant = rough.plant.in_units_of(1 / rough.blocks.size)
    y, dead, blind = record.y.copy(), math.ceil(plant.dead_time), []
    if not rough.form.at_rest and np.count_nonzero(record.moves <= 2 * dead) > 2:
        y[: min(dead + 1, len(y) // 3)] = math.nan
    gaps = screening.stretches(np.isnan(record.u))
    move_rate = len(record.moves) / np.count_nonzero(np.isfinite(record.u))
    # Holding u across a gap that is short beside the lags does no harm.
    gaps = gaps[gaps[:, 1] - gaps[:, 0] > 0.1 * _time_scale(plant)]
    for start, end in gaps[np.argsort(gaps[:, 0] - gaps[:, 1])].tolist():
        if start and (
            move_rate * (end - start) > _LIKELY_MOVE or end == len(y) or record.u[start - 1] != record.u[end]
        ):
            y[start + dead : end + dead + 1] = math.nan
            blind.append((start, end))
    blocks = _blocks(replace(record, y=y, blind=blind[:_MOST_BLIND]), rough.blocks.size)
    return blocks, fit_form(blocks, rough.form, rough.plant)


def _opening_rest(u: Floats, y: Floats) -> int:
    """How long y holds its first value, if it may truly have: a flow of zero before a valve opens has no noise."""
    if not len(y):
        return 0
    end = int(np.argmax(y != y[0]))
    return end if end > 1 and np.count_nonzero(np.diff(u[:end])) <= 2 else 0


def _is_busy(u: Floats, start: int, end: int) -> bool:
    """Whether u changes several times in as long a stretch before and after."""
    near = np.diff(u[max(2 * start - end, 0) : 2 * end - start])
    return bool(np.count_nonzero(near[np.isfinite(near)]) > 2)


def _rough_without_false_inputs(record: Record, size: int) -> Fit:
    """A pulse test or a controller's kick looks just like a fault in u. So odd values stay only if y bears them out."""
    fit = _rough(record, size)
    for find, needed in ((screening.far_values, _FAR_BORNE_OUT), (screening.tall_spikes, _SPIKE_BORNE_OUT)):
        if (odd := find(record.u)).any():
            record = replace(record, u=without(record.u, odd))
            if fit.misfit > needed * (plainer := _rough(record, size)).misfit:
                fit = plainer
    return fit


def _time_scale(plant: Plant) -> float:
    return plant.response_time if plant.integrating else plant.lag_time


def _blocks(record: Record, size: int) -> Blocks:
    if np.isnan(record.u).all() or len((blocks := Blocks(record, size)).rows) < FEWEST_ROWS or not np.ptp(blocks.y):
        raise TooFewRowsError
    return blocks


def _rough(record: Record, size: int) -> Fit:
    return Guesses(_blocks(record, size), must_begin_at_rest(record)).rough_fit()


def _liveliest(record: Record, length: int) -> int:
    """The start of the stretch whose middle has the most movement of u, beside a known y."""
    if length >= len(record.u):
        return 0
    movement = np.cumsum(np.diff(record.drive, prepend=0.0) ** 2 * np.isfinite(record.y))
    half = length // 2
    return int(np.clip(np.argmax(movement[half:] - movement[:-half]) - half // 2, 0, len(record.u) - length))
