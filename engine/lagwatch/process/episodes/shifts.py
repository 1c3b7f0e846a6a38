"""Find a move that left no jump: a setpoint that was ramped, or that nobody logged.

Under integral action y comes back after a load, and u keeps moving until it has. So where y goes from one steady level
to another, with u steady at both, somebody has moved the setpoint.
"""

import math
from typing import NamedTuple

import numpy as np

from ...record import Floats
from . import jumps, law
from .rings import SETPOINT, Stretch, U, Y

_TRANSITS = np.array([4, 6, 8, 12, 16, 24])
"""The rows that y may take to move. It must be steady for twice as many on either side. Coarser rings find more."""
REACH = 5 * int(_TRANSITS[-1])
_Y_STEADY, _U_STEADY = 0.12, 0.15
"""The shares of its move by which y may scatter, and u may creep, on either side."""
_OVER_WANDER = 10.0
"""This is five standard deviations of a Gaussian wander."""


class Shift(NamedTuple):
    """A move of y's level."""

    sample: int
    """About where it began."""
    transit: int
    """The samples that it took."""
    is_held: bool
    """Whether u stands still on both sides, and so was moved by hand."""


def find(stretch: Stretch) -> Shift | None:
    """The earliest shift in a stretch."""
    if len(stretch) < 5 * _TRANSITS[0]:
        return None
    u, y, setpoint = (stretch.filled(column) for column in (U, Y, SETPOINT))
    if math.isnan(u[0] + y[0]) or jumps.is_held(u) or (jumps.is_held(setpoint) and np.mean(u[1:] != u[:-1]) > 0.9):
        return None
    transits = _TRANSITS[2 * (stretch.step > 1) :, None]
    # Each candidate has five parts of one transit each: two before, the move, and two after.
    edges = np.arange(len(y) - 5 * transits[0, 0] + 1) + np.arange(6)[:, None, None] * transits
    fits = edges[-1] <= len(y)
    edges = np.minimum(edges, len(y))

    def parts(values: Floats) -> Floats:
        return np.asarray(np.diff(np.concatenate([[0.0], values.cumsum()])[edges], axis=0) / transits)

    level, square = parts(y - y[0]), parts((y - y[0]) ** 2)
    before, after = (level[0] + level[1]) / 2, (level[3] + level[4]) / 2
    scatter = np.maximum((square[0] + square[1]) / 2 - before**2, (square[3] + square[4]) / 2 - after**2)
    clear = fits & (np.abs(scatter) < (_Y_STEADY * (after - before)) ** 2)
    if not clear.any():
        return None
    drive = parts(u - u[0])
    creep = np.maximum(np.abs(drive[1] - drive[0]), np.abs(drive[4] - drive[3]))
    clear &= creep < _U_STEADY * np.abs(drive[2:] - drive[0]).max(axis=0)
    if not clear.any():
        return None
    # Of the candidates that overlap the one that ends first, take the quickest, placed where it is steadiest.
    ending = np.unravel_index(np.argmin(np.where(clear, edges[3], len(y))), clear.shape)
    clear &= edges[2] < edges[3][ending]
    size = int(np.argmax(clear.any(axis=1)))
    start = int(np.argmin(np.where(clear[size], scatter[size] / np.maximum((after - before)[size] ** 2, 1e-300), 1)))
    transit = int(transits[size, 0])
    found = stretch.rows(start, start + 5 * transit)
    if not _was_asked_for(found, transit):
        return find(stretch.rows(start + 3 * transit))
    began = found.first + (2 * transit - transit // 4) * stretch.step
    return Shift(began, transit * stretch.step, jumps.is_held(u[start : start + transit]))


def stands_out(shift: Shift, around: Stretch) -> bool:
    """Whether a shift is large beside how y wanders near it. The top of any swell is steady for a moment."""
    y, lag = around.filled(Y), max(2 * shift.transit // around.step, 1)
    if len(y) < 6 * lag:
        return True
    swings, row = np.abs(y[lag:] - y[:-lag]), around.row_of(shift.sample)
    return bool(swings[max(row - lag, 0) : row + 1].max() > _OVER_WANDER * np.quantile(swings, 0.4))


def _was_asked_for(found: Stretch, transit: int) -> bool:
    u, y, setpoint = (found.filled(column) for column in (U, Y, SETPOINT))
    before, after = slice(2 * transit), slice(3 * transit, None)
    if jumps.is_held(u[before]) or jumps.is_held(u[after]):
        # With u held on one side only, the loop has met a limit or left one, or has been shut down or started.
        return jumps.is_held(u[before]) and jumps.is_held(u[after]) and not law.y_moves_first(u, y)
    if not math.isnan(setpoint[0]):
        return bool((setpoint[after].mean() - setpoint[before].mean()) / (y[after].mean() - y[before].mean()) > 0.5)
    return not law.only_answers(u, y, before, after)
