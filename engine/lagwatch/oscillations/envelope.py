"""Tell a lightly damped mode from a tone that wanders or switches. Their spectra are alike, and their envelopes aren't.

Random load pushes a mode's phasor every way alike, so its amplitude has Rayleigh's distribution, and changes as much as
its phase does. A driven swing has one size while it is on, or at least changes its phase far more than its size.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.fields import Floats
from .plan import Plan
from .sines import turned

_CYCLES, _NARROWER = 8, 3
"""The envelope is averaged over so many cycles, which follows a tone that switches. A faint one shows only in an
average that is so many times longer."""
_OVERLAP = 4
_ON, _MODE_IS_ON = 0.85, 0.6
"""The swing is on where its amplitude is over half of this quantile, as a mode's is for this share of the time."""
_MODE_SPREAD, _CHANCE = 0.45, 0.38
"""There, a mode's amplitude has this interquartile range over its median. The standard deviation of that figure is
the second over the root of the count of segments."""
_RADIAL = 0.17
"""The median change of a mode's amplitude is 0.2 to 0.5 of the root mean square change of its phasor."""
_FEWEST = 16
_LATELY = 6
"""Segments."""


def _phasors(series: Floats, frequency: float, length: int) -> np.ndarray:
    """The complex envelope, with NaN wherever a sample is missing."""
    shifted = np.where(np.isnan(series), np.nan, turned(series, frequency))
    rows = sliding_window_view(shifted, length)[:: -max(length // _OVERLAP, 1)][::-1]
    return np.asarray((rows * np.hanning(length + 2)[1:-1]).sum(axis=1))


def is_driven(plan: Plan, series: Floats, hertz: float, errors: float) -> bool:
    """Whether the envelope at a frequency is unlike a mode's, by so many standard errors."""
    frequency = hertz * plan.step
    length = round(min(_CYCLES / frequency, max(plan.segment, 2 / frequency)))
    return any(_is_no_modes(plan, series, frequency, each, errors) for each in (length, _NARROWER * length))


def _is_no_modes(plan: Plan, series: Floats, frequency: float, length: int, errors: float) -> bool:
    if len(series) < _FEWEST * length // 2:
        return False
    phasors = _phasors(series, frequency, length)
    sizes = np.abs(phasors)
    if (known := np.count_nonzero(~np.isnan(sizes))) < _FEWEST * _OVERLAP // 2:
        return False
    is_on = sizes > np.nanquantile(sizes, _ON) / 2
    if is_on.sum() < _FEWEST:
        return False
    low, middle, high = np.quantile(sizes[is_on], (0.25, 0.5, 0.75))
    segments = min(is_on.sum() / _MODE_IS_ON, known) / len(sizes) * len(series) / max(plan.segment, length / 2)
    if (high - low) / middle < _MODE_SPREAD - errors * _CHANCE / np.sqrt(segments):
        return True
    stays_on = is_on[_OVERLAP:] & is_on[:-_OVERLAP]
    if length > plan.segment or stays_on.sum() < _FEWEST:
        return False
    moves = np.abs(phasors[_OVERLAP:] - phasors[:-_OVERLAP])[stays_on]
    swells = np.abs(sizes[_OVERLAP:] - sizes[:-_OVERLAP])[stays_on]
    return bool(np.median(swells) < _RADIAL * np.sqrt(np.mean(moves**2)))


def amplitude_lately(plan: Plan, series: Floats, hertz: float) -> float:
    """The amplitude at a frequency over the last minute. It is infinite where that can't be told."""
    lately = series[-_LATELY * plan.segment :]
    sizes = np.abs(_phasors(lately, hertz * plan.step, plan.segment))
    if np.isnan(sizes).all():
        return np.inf
    return float(np.sqrt(np.nanmean(sizes**2)) * 4 / (plan.segment + 1) / plan.gain(hertz))
