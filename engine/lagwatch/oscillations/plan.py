"""The meter's sizes and its filter, which follow from the settings. The figures are for the defaults at 30 frames/s."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..config import TOP_OF_BAND, OscillationSettings
from ..runtime.fields import Floats

_OVERSAMPLING = 2.5
"""Thinned samples a cycle at the band's top."""
_FILTER_SPAN, _KAISER_BETA, _PASSED = 24, 7.0, 0.42
"""A filter of this many thinned samples, with this window, lets under -70 dB fold to below this share of the rate."""
_LONGEST_HOP = 256
_FITS_A_WINDOW, _LEAST_PAUSE = 20, 30.0
"""A fit costs much the same on any window, so fits are at least so many seconds apart, or half a shorter window."""
_EDGE = 0.02
"""A frequency within this share of the band's edge can't be told from one on it."""
_MARGIN = 0.7
"""The fit reaches beyond the band by this factor, so that a mode at its edge shows both flanks."""


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """Lengths count thinned samples, and frequencies are in hertz."""

    period: float
    """Of the samples as sent."""
    thinning: int
    """Samples as sent for each thinned one: 6."""
    hop: int
    """Samples are worked through this many at a time: 5 s."""
    segment: int
    """A cycle at the band's low end: 10 s."""
    window: int
    hops_a_fit: int
    """A minute's worth."""
    band: tuple[float, float]
    fitted_band: tuple[float, float]
    min_damping: float
    min_amplitude: float | None
    max_amplitude: float | None
    taps: Floats

    @property
    def step(self) -> float:
        """Seconds between thinned samples."""
        return self.period * self.thinning

    def gain(self, frequency: Floats | float) -> Floats:
        """By how much the front scales a sine. The filter is flat within the band, so only differencing counts."""
        return np.asarray(2 * np.sin(np.pi * np.asarray(frequency) * self.period))

    def holds(self, hertz: Floats | float) -> np.ndarray:
        """Whether frequencies lie in the band."""
        return np.asarray((hertz >= (1 - _EDGE) * self.band[0]) & (hertz <= (1 + _EDGE) * self.band[1]))

    def into_band(self, hertz: float) -> float:
        """A frequency that the band holds, with no overhang."""
        return min(max(hertz, self.band[0]), self.band[1])

    def lobe(self, hertz: float) -> float:
        """How far to each side a swing spreads in the spectrum of three segments, if it also wanders by a tenth."""
        return max(2 / (3 * self.segment * self.step), 0.1 * hertz)

    def are_alike(self, one: float, other: float) -> bool:
        """Whether two frequencies are too close to deserve an alarm each."""
        return abs(one - other) <= max(0.4 / (self.segment * self.step), 0.04 * one)


@lru_cache(maxsize=64)
def plan_for(settings: OscillationSettings, period: float) -> Plan:
    """Work the sizes out."""
    low, high = settings.band[0], min(settings.band[1], TOP_OF_BAND / period)
    thinning = max(1, int(1 / (period * high * _OVERSAMPLING) + 1e-3))
    step = period * thinning
    segment = max(4, round(1 / (low * step)))
    hop = min((segment + 1) // 2, _LONGEST_HOP)
    window = max(round(settings.window / step), 8 * segment)
    taps = np.ones(1)
    if thinning > 1:
        places = np.arange(_FILTER_SPAN * thinning + 1) / thinning - _FILTER_SPAN / 2
        taps = np.sinc(places) * np.kaiser(len(places), _KAISER_BETA)
    top = min(high / _MARGIN, (_PASSED if thinning > 1 else 0.495) / step)
    hops_a_fit = max(1, round(max(window / _FITS_A_WINDOW, min(_LEAST_PAUSE / step, window / 2)) / hop))
    return Plan(
        *(period, thinning, hop, segment, window, hops_a_fit),
        *((low, high), (low * _MARGIN, top), settings.min_damping),
        *(settings.min_amplitude, settings.max_amplitude, taps / taps.sum()),
    )
