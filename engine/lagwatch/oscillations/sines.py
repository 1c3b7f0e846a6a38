"""Periodograms, and sines fitted in time. Frequencies here are in cycles a sample, and NaN is a missing sample."""

from typing import NamedTuple

import numpy as np

from ..runtime.fields import Floats

_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_NEWTON_STEPS = 3


class Sine(NamedTuple):
    """A sine that was fitted to a series."""

    frequency: float
    amplitude: float
    values: Floats
    power: float
    """The height that it gives the series' periodogram."""


def filled(series: Floats) -> Floats:
    """The series with zeros for its missing samples."""
    return np.where(np.isnan(series), 0.0, series)


def periodogram(series: Floats, size: int | None = None) -> Floats:
    """The periodogram of each row, padded to `size`. For white noise its mean is the variance."""
    spectrum = np.fft.rfft(filled(series), size)
    known = np.count_nonzero(~np.isnan(series), axis=-1, keepdims=True)
    return np.asarray((spectrum.real**2 + spectrum.imag**2) / np.maximum(known, 1))


def turned(series: Floats, frequency: float) -> np.ndarray:
    """The series shifted in frequency, so that a sine at `frequency` becomes a constant."""
    return np.asarray(filled(series) * np.exp(-2j * np.pi * frequency * np.arange(len(series))))


def peak_near(series: Floats, frequency: float, reach: float) -> float:
    """The frequency at which the periodogram is highest, within `reach` of one."""
    size = 1 << (4 * len(series) - 1).bit_length()
    low, high = (round(min(max(edge, 0), 0.5) * size) for edge in (frequency - reach, frequency + reach))
    return float(low + periodogram(series, size)[low : high + 1].argmax()) / size


def fit_sine(series: Floats, frequency: float) -> Sine:
    """Fit a sine by least squares, from a frequency that lies within its peak."""
    is_known, values = ~np.isnan(series), filled(series)
    times = (np.arange(len(series)) - len(series) / 2) * 2 * np.pi
    for step in range(_NEWTON_STEPS + 1):
        basis = np.stack((np.cos(frequency * times), np.sin(frequency * times))) * is_known
        a, b = weights = np.linalg.lstsq(basis @ basis.T, basis @ values, rcond=1e-3)[0]
        fitted, slope = weights @ basis, times * (b * basis[0] - a * basis[1])
        slope -= np.linalg.lstsq(basis @ basis.T, basis @ slope, rcond=1e-3)[0] @ basis
        if step == _NEWTON_STEPS or not slope.any():
            break
        frequency += float(
            np.clip(slope @ (values - fitted) / (slope @ slope), -0.25 / len(series), 0.25 / len(series))
        )
    return Sine(frequency, float(np.hypot(a, b)), fitted, float(fitted @ fitted) / 2)


def purity(series: Floats, sine: Sine) -> float:
    """A sine's power over that of what it leaves just beside it. A mode's swell leaves much, and a tone nothing."""
    rest = np.fft.fft(turned(series - sine.values, sine.frequency))[_NEIGHBOURS]
    beside = float(np.mean(np.abs(rest) ** 2)) / max(int(np.count_nonzero(~np.isnan(series))), 1)
    return sine.power / max(beside, 1e-12 * sine.power, 1e-300)
