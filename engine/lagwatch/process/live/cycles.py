"""Find a swing of y that repeats itself, lasts, and wasn't asked for.

A loop that is tuned too tightly swings like a sine. One whose valve sticks keeps no time, but u travels the same
distance on every swing: the width of the band in which the valve sticks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...record import Floats
from ..episodes import jumps
from ..episodes.rings import SETPOINT, Stretch, U

ROWS = 512
_FEWEST_CYCLES = 6
_SHORTEST_CYCLE = 10
"""In rows. A finer ring has the shorter ones."""
_REGULAR = 0.55, 0.4
"""How like itself a sine must be one and two periods on."""
_SWINGS, _EQUAL_SWINGS, _EQUAL = 10, 7, 0.12
"""Of u's latest swings, so many must be within this share of one size. A load step spoils two."""


class Cycle(NamedTuple):
    """An oscillation of y."""

    period: float
    """In samples."""
    size: float
    """From its middle to its peak."""


def find(stretch: Stretch, y: Floats, finest: Stretch) -> Cycle | None:
    """In a stretch whose y is given with its gaps filled. The `finest` ring shows steps that its means have blurred."""
    if len(y) < 48 or not np.ptp(y) > 0:
        return None
    u = stretch.filled(U)
    if (cycle := _like_a_sine(y, is_averaged=stretch.step > 1) or _of_equal_swings(u, y)) is None:
        return None
    setpoint = stretch.filled(SETPOINT)
    # With no setpoint in the log, a u that is held or stepped is more likely a test than a thermostat.
    sharp = finest.filled(U)
    is_stepped = jumps.is_stepped(u) or (jumps.is_stepped(sharp) and np.ptp(sharp) > np.ptp(u) / 2)
    is_tested = math.isnan(setpoint[0]) and (jumps.is_held(u) or is_stepped)
    is_led = np.count_nonzero(np.abs(np.diff(setpoint)) > 0) > _FEWEST_CYCLES and np.std(setpoint) > cycle.size / 3
    return None if is_tested or is_led else Cycle(cycle.period * stretch.step, cycle.size)


def _like_a_sine(y: Floats, *, is_averaged: bool) -> Cycle | None:
    time = np.arange(len(y)) - (len(y) - 1) / 2
    swing = y - y.mean()
    swing = (swing - time * (swing @ time) / (time @ time)) / np.ptp(y)
    if swing @ swing < 1e-12:
        return None
    if is_averaged:  # quicker noise is for the finer ring
        swing = np.convolve(swing, [1 / 3] * 3, "same")
    power = np.abs(np.fft.rfft(swing, 4 * ROWS)) ** 2
    period = 4 * ROWS / (int(np.argmax(power[1:])) + 1)
    if period * _FEWEST_CYCLES > len(y) or (is_averaged and period < _SHORTEST_CYCLE):
        return None
    alike = np.fft.irfft(power)[: len(y)] / np.arange(len(y), 0, -1)
    for cycles, least in enumerate(_REGULAR, 1):
        # A short period falls between rows, so it is judged after as many cycles as make about eight.
        lag = cycles * period * math.ceil(8 / period)
        if alike[math.floor(0.93 * lag) : math.ceil(1.07 * lag) + 1].max() < least * alike[0]:
            return None
    sizes = swing[len(y) % 4 :].reshape(4, -1).std(axis=1)
    if sizes[1:].min() < 0.4 * sizes.max():
        return None  # a ringing that dies away
    power_of_sine = float(np.abs(alike[round(period / 2) :][: round(period) + 1]).max())
    return Cycle(period, math.sqrt(2 * power_of_sine) * float(np.ptp(y)))


def _of_equal_swings(u: Floats, y: Floats) -> Cycle | None:
    bends = np.sort(np.abs(u[2:] - 2 * u[1:-1] + u[:-2]))
    least = max(5 * float(bends[len(bends) // 2]), float(np.ptp(u)) / 20)  # eight standard deviations of noise
    if not np.ptp(u) > 1.5 * least or len(turns := _turns(u, least)[-_SWINGS - 1 :]) <= _EQUAL_SWINGS + 1:
        return None
    sizes, periods = np.abs(np.diff(u[turns])), turns[2:] - turns[:-2]
    usual = float(np.median(sizes))
    if usual < 1.5 * least or np.count_nonzero(np.abs(sizes - usual) < _EQUAL * usual) < _EQUAL_SWINGS:
        return None
    if len(u) - turns[-1] > 2 * periods.max():
        return None  # it has stopped
    swings = [np.ptp(y[start:end]) for start, end in zip(turns, turns[2:], strict=False)]
    return Cycle(float(np.median(periods)), float(np.median(swings)) / 2)


def _turns(values: Floats, least: float) -> NDArray[np.intp]:
    """The rows of the peaks and troughs from which a signal comes back by more than `least`."""
    turns, sign, row_of_extreme, extreme = [], 1.0, 0, float(values[0])
    for row, value in enumerate(values.tolist()):
        if (beyond := sign * (value - extreme)) > 0 or beyond < -least:
            if beyond < 0:
                turns.append(row_of_extreme)
                sign = -sign
            row_of_extreme, extreme = row, value
    return np.array(turns[1:], np.intp)
