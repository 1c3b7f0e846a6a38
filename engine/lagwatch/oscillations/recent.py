"""How far y swings within the band, and at which frequencies, over the last three segments."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import dct, idct

from ..results import ForcedTone
from ..runtime.fields import Floats
from .plan import Plan
from .sines import filled, periodogram

SEGMENTS = 3
PADDING = 4
_SKIRT = 0.85
"""A swing is measured from this share of the band's low end, so that one at the very edge keeps its size."""
_KEPT_BY_A_CYCLE = 0.6
"""Taking a straight line out of one cycle of a sine leaves at least this share of its amplitude."""
_HANN_WIDTH = 1.5
"""In bins."""
_SIDELOBE = 3e-3
"""A Hann window leaks less than this share of a peak's power, so a peak below that may be only leakage."""


def segments_of(plan: Plan, series: Floats) -> Floats:
    """The whole segments up to the series' end, as rows."""
    return series[len(series) % plan.segment :].reshape(-1, plan.segment)


def are_known(rows: Floats) -> np.ndarray:
    """Whether four fifths of each segment are there."""
    return np.asarray(5 * np.isnan(rows).sum(axis=1) <= rows.shape[1])


@lru_cache(maxsize=32)
def _band_weights(plan: Plan, length: int) -> Floats:
    """For each cosine of the summed steps, what turns it into y's within the band."""
    hertz = np.arange(length) / (2 * length * plan.step)
    inside = (hertz >= _SKIRT * plan.band[0] - hertz[1] / 2) & (hertz <= plan.band[1] + 2 * hertz[1])
    return np.asarray(inside * 2 * np.sin(np.pi * hertz * plan.step) / np.maximum(plan.gain(hertz), 1e-30))


def amplitudes(plan: Plan, series: Floats) -> Floats:
    """y's amplitude within the band, for each segment of a series of steps."""
    steps = filled(series)
    level = np.cumsum(steps - steps.sum() / len(steps))
    rows = segments_of(plan, idct(dct(level) * _band_weights(plan, len(level))))
    return np.asarray(np.sqrt(2 / plan.segment * (rows * rows).sum(axis=1)))


def hann_power(series: Floats) -> tuple[Floats, Floats]:
    """Frequencies in cycles a sample, and a spectrum with little leakage, whose sum over a peak is amplitude²."""
    taper, size = np.hanning(len(series) + 2)[1:-1] * ~np.isnan(series), PADDING * len(series)
    tapered = filled(series) * taper
    spectrum = np.fft.rfft(tapered - taper * tapered.sum() / max(taper.sum(), 1e-30), size)
    return np.arange(len(spectrum)) / size, np.abs(spectrum) ** 2 * 4 / (size * max(float(taper @ taper), 1e-30))


class Recent:
    """The last three segments of a window. Each measure is worked out when it is first asked for."""

    def __init__(self, plan: Plan, window: Floats) -> None:
        self.plan, self.window = plan, window
        self.series = window[-SEGMENTS * plan.segment :]
        self.rows = segments_of(plan, self.series)
        self.is_known = bool(are_known(self.rows).all())

    @cached_property
    def amplitudes(self) -> Floats:
        """Within the band, for each segment."""
        return amplitudes(self.plan, self.series)

    def stays_above(self, limit: float) -> bool:
        """Whether each segment swings further. The band's edges smear a lone jump over all three, so each must also
        show the swing by itself."""
        if not self.amplitudes.min() > limit:
            return False
        levels = np.cumsum(filled(self.rows), axis=1).T * self.plan.thinning
        line = np.vander(np.linspace(-1, 1, len(levels)), 2)
        rest = levels - line @ np.linalg.lstsq(line, levels, rcond=None)[0]
        return bool(np.sqrt(2 * np.mean(rest**2, axis=0)).min() > _KEPT_BY_A_CYCLE * limit)

    @cached_property
    def powers(self) -> Floats:
        """Each segment's periodogram."""
        return periodogram(self.rows, PADDING * self.plan.segment)

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Hertz, and the power of the steps."""
        frequency, power = hann_power(self.series)
        return frequency / self.plan.step, power

    @cached_property
    def _peaks(self) -> tuple[Floats, Floats]:
        """The frequency of each peak, and its height in y's terms."""
        hertz, power = self.spectrum
        mirrored = np.concatenate((power, power[-2:-1]))
        at = 1 + np.flatnonzero((power[1:] > power[:-1]) & (power[1:] >= mirrored[2:]))
        at = at[power[at] > _SIDELOBE * power.max()]
        before, top, after = mirrored[at - 1], mirrored[at], mirrored[at + 1]
        places = hertz[at] + hertz[1] * (before - after) / (2 * (before - 2 * top + after))
        return places, top / self.plan.gain(places) ** 2

    def strongest(self, low: float = 0.0, high: float = np.inf) -> ForcedTone | None:
        """The highest peak within the band, and between two frequencies."""
        places, heights = self._peaks
        wanted = self.plan.holds(places) & (places >= low) & (places <= high)
        if not wanted.any():
            return None
        return self.at(self.plan.into_band(float(places[wanted][heights[wanted].argmax()])))

    def near(self, hertz: float) -> ForcedTone | None:
        """The highest peak that a swing at this frequency could have wandered to."""
        return self.strongest(hertz - self.plan.lobe(hertz), hertz + self.plan.lobe(hertz))

    def at(self, hertz: float) -> ForcedTone:
        """All that swings about a frequency."""
        frequency, power = self.spectrum
        within = power[np.abs(frequency - hertz) <= self.plan.lobe(hertz)]
        return ForcedTone(frequency_hz=hertz, amplitude=float(np.sqrt(within.sum()) / self.plan.gain(hertz)))

    def sine_at(self, hertz: float) -> float:
        """The amplitude of the sine that would give the spectrum its height at a frequency."""
        return float(np.sqrt(np.interp(hertz, *self.spectrum) * _HANN_WIDTH * PADDING) / self.plan.gain(hertz))

    def is_led_from_outside(self) -> bool:
        """Whether the steps' highest peak, or y's near the band, lies outside it: its skirt then fills the band."""
        (places, heights), (hertz, power) = self._peaks, self.spectrum
        if not len(places):
            return True
        if self.plan.holds(places[heights.argmax()]):
            return False
        inside = power[self.plan.holds(hertz)]
        return bool(np.interp(places[heights.argmax()], hertz, power) >= inside.max(initial=0.0))

    def concentration(self, tone: ForcedTone) -> float:
        """A peak's power over that of all the rest of the band."""
        hertz, power = self.spectrum
        rest = self.plan.holds(hertz) & (np.abs(hertz - tone.frequency_hz) > self.plan.lobe(tone.frequency_hz))
        if 2 * rest.sum() < self.plan.holds(hertz).sum():  # too little of the band is left to compare with
            return 0.0
        return tone.amplitude**2 / max(float((power[rest] / self.plan.gain(hertz[rest]) ** 2).sum()), 1e-300)
