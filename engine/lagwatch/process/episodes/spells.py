"""Judge whether a stretch in which u never rests is worth a fit: a cascade, a probing signal, an on/off controller."""

import math

import numpy as np
from scipy.signal import lfilter

from ...record import Floats
from ...screening import stretches
from . import jumps, law
from .rings import FIRST_LOAD, SETPOINT, Stretch, U, Y, means

FEWEST_ROWS = 24
_AT_A_LIMIT = 16
"""Rows for which a u that otherwise never rests must stand at its extreme."""
_SMOOTH = 0.7
"""Where one row of y is less like the next than this, the plant is too quick for the ring."""
_LIVELY = 0.15
"""In three parts of four, a lively signal swings by this share of its greatest swing in one."""
_EXPLAINED = 0.75
"""The fit refuses a record of which u explains less."""
_DELAYS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45])
_LAGS = (3.0, 12.0, 48.0, 400.0)


def lively_part(stretch: Stretch, *, is_open: bool) -> Stretch | None:
    """The stretch since u last left a limit, if u moves by itself there and y follows it."""
    if len(stretch) < FEWEST_ROWS or math.isnan((u := stretch.filled(U))[0]) or jumps.is_held(u):
        return None
    if np.mean(u[1:] != u[:-1]) > 0.3:
        pinned = stretches((u[1:] == u[:-1]) & ((u[1:] == u.min()) | (u[1:] == u.max())))
        if len(ends := pinned[pinned[:, 1] - pinned[:, 0] >= _AT_A_LIMIT, 1]) and len(pinned) < 8:
            return lively_part(stretch.rows(int(ends[-1]) + 2), is_open=is_open)
    y, setpoint = stretch.filled(Y), stretch.filled(SETPOINT)
    if math.isnan(y[0]) or jumps.is_held(y):
        return None
    if stretch.step > 1 and np.mean(np.diff(y) ** 2) > 2 * (1 - _SMOOTH) * np.var(y):
        return None
    is_led = not is_open and bool(np.var(setpoint) > 0)  # false where the setpoint isn't logged
    if not _keeps_moving(setpoint if is_led else y):
        return None
    if not is_open:
        if is_led:
            if np.var(y - setpoint) > 4 * np.var(setpoint):
                return None  # loads move y far more than the setpoint does
        elif law.is_lawful(u, y):
            return None
    return stretch if _follows(stretch, u, y) else None


def _keeps_moving(values: Floats) -> bool:
    """Whether a signal moves in most parts of a stretch, as it doesn't in a log of rest with a few events."""
    smooth, parts = means(values, max(len(values) // 128, 1)), min(len(values) // 8, 16)
    swings = np.sort(np.ptp(smooth[len(smooth) % parts :].reshape(parts, -1), axis=1))
    return bool(swings[parts // 4] > _LIVELY * swings[-1])


def _follows(stretch: Stretch, u: Floats, y: Floats) -> bool:
    """Whether some delays and lags of u and of the loads explain y, or else its changes."""
    loads = [
        load
        for column in range(FIRST_LOAD, stretch.values.shape[1])
        if not math.isnan((load := stretch.filled(column))[0])
    ]
    drive, inputs = u - u.mean(), np.array([values - values[0] for values in (u, *loads)])
    # A long dead time lies beyond these delays, so the one at which the changes match best is tried too.
    size = 2 * len(u)
    match = np.fft.irfft(np.fft.rfft(np.diff(y), size) * np.fft.rfft(np.diff(u), size).conj())[: len(u) // 2]
    best = max(int(np.argmax(np.abs(match))) - 1, 0)
    lagged = np.array([lfilter([1 / lag], [1, 1 / lag - 1], inputs) for lag in _LAGS])
    rows = np.arange(len(u))
    delays = np.append(_DELAYS[len(u) >= 12 * _DELAYS], [best, best + 1])
    columns = np.vstack(
        [
            drive[np.maximum(rows - delays[:, None], 0)],
            lagged.reshape(-1, len(u)),
            lagged[:, 0, np.maximum(rows - best, 0)],
            inputs[1:],
            rows,
        ]
    )
    chance = min(len(columns) / len(u), 0.9)
    return law.explained(columns, y) > _EXPLAINED + (1 - _EXPLAINED) * chance
