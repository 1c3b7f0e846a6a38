"""Find the sines in a window, each with the stretch in which it is on, and take them out.

Left in, a tone passes for a mode with no damping.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from ..runtime.fields import Floats
from .plan import Plan
from .sines import Sine, fit_sine, peak_near, periodogram, purity, turned

_MEDIAN_BINS = 31
_TONE = 45
"""Times the running median of the periodogram, over ln 2. Noise gets there less than once in 1,000 hours."""
_PURE = 30
"""The least purity. A mode with 1% damping can stand out as far as a tone does, but is seldom this pure. Over a
stretch that was picked for it, it can be: so a tone that fills under half the window must be purer in proportion."""
_PUREST = 250
_KNOWN_TONE = 0.5
"""A tone that has raised an alarm keeps it on this share of both."""
_WORTH_A_LOOK = 20
_MOST_TONES, _MOST_MISSES = 6, 2
_SHORTEST_SEGMENTS, _EDGES = 4, 120
_EDGE_DOUBT = 6
"""A tone is taken to last to the window's edge unless that costs it this many times the noise's power."""


class Tone(NamedTuple):
    """A sine from one sample of the window up to another."""

    sine: Sine
    start: int
    end: int

    def taken_from(self, series: Floats) -> Floats:
        """The series without it."""
        rest = series.copy()
        rest[self.start : self.end] -= self.sine.values
        return rest


def remove_tones(plan: Plan, series: Floats, known: list[float]) -> tuple[Floats, list[Tone]]:
    """Return a series without its tones, and those. `known` are the frequencies of earlier ones, in hertz."""
    tones: list[Tone] = []
    missed: list[float] = []
    while len(tones) < _MOST_TONES and len(missed) < _MOST_MISSES:
        floor = _floor(series)
        if (candidate := _most_outstanding(plan, series, floor, missed)) is None:
            break
        tone = best_tone_near(plan, series, *candidate, floor)
        rest, hertz = tone.taken_from(series), tone.sine.frequency / plan.step
        share = _KNOWN_TONE if any(plan.are_alike(hertz, other) for other in known) else 1.0
        stands_out = tone.sine.power > share * _TONE * _at(_floor(rest), tone.sine.frequency)
        needed = min(_PURE * max(plan.window / 2 / (tone.end - tone.start), 1), _PUREST)
        if stands_out and purity(series[tone.start : tone.end], tone.sine) > share * needed:
            series = rest
            tones.append(tone)
        else:
            missed.append(hertz)
    return series, tones


def _floor(series: Floats) -> Floats:
    power = periodogram(series)
    return np.asarray(median_filter(power, _MEDIAN_BINS, mode="reflect") / np.log(2) + 1e-14 * power.max() + 1e-300)


def _at(floor: Floats, frequency: Floats | float) -> Floats:
    return np.asarray(np.interp(frequency, np.linspace(0, 0.5, len(floor)), floor))


def _most_outstanding(plan: Plan, series: Floats, floor: Floats, missed: list[float]) -> tuple[float, float] | None:
    """Look at the window, its halves, its quarters and so on. Return the best frequency, and how far off it may be."""
    best, found, length = float(_WORTH_A_LOOK), None, len(series)
    while length >= _SHORTEST_SEGMENTS * plan.segment:
        size = 1 << (3 * length // 2).bit_length()
        frequency = np.arange(size // 2 + 1) / size
        hertz = frequency / plan.step
        allowed = (hertz > plan.fitted_band[0]) & (hertz < plan.fitted_band[1])
        for other in missed:
            allowed &= np.abs(hertz - other) > max(0.5 / (plan.segment * plan.step), 2 / (length * plan.step))
        stretches = sliding_window_view(series, length)[:: -max(length // 2, 1)]
        ratio = periodogram(stretches, size).max(axis=0) / _at(floor, frequency) * allowed
        if ratio.max() > best:
            best, found = float(ratio.max()), (float(frequency[ratio.argmax()]), 1 / length)
        length //= 2
    return found


def best_tone_near(plan: Plan, series: Floats, frequency: float, reach: float, floor: Floats | None = None) -> Tone:
    """The sine near a frequency, and the stretch, that explain the most. `reach` bounds the first search."""
    noise = float(_at(_floor(series) if floor is None else floor, frequency))
    start, end = 0, len(series)
    for _ in range(2):
        start, end = _stretch(plan, series, frequency, noise)
        frequency = peak_near(series[start:end], frequency, max(reach, 1 / (end - start)))
    return Tone(fit_sine(series[start:end], frequency), start, end)


def _stretch(plan: Plan, series: Floats, frequency: float, noise: float) -> tuple[int, int]:
    sums = np.concatenate(([0], np.cumsum(turned(series, frequency))))
    counts = np.concatenate(([0], np.cumsum(~np.isnan(series))))

    def best(starts: np.ndarray, ends: np.ndarray) -> tuple[int, int]:
        known = counts[ends] - counts[starts, None]
        power = np.abs(sums[ends] - sums[starts, None]) ** 2 / np.maximum(known, 1)
        power += _EDGE_DOUBT * noise * (1.0 * (ends == len(series)) + (starts[:, None] == 0))
        first, last = np.unravel_index(np.where(known >= 2 * plan.segment, power, -1).argmax(), power.shape)
        return int(starts[first]), int(ends[last])

    edges = np.unique(np.linspace(0, len(series), _EDGES + 1).astype(int))
    start, end = best(edges, edges)
    nearby = np.arange(-edges[1], edges[1] + 1, 1 + edges[1] // 64)
    start, end = best(*(np.unique(np.clip([edge, *(edge + nearby)], 0, len(series))) for edge in (start, end)))
    return (start, end) if end > start else (0, len(series))
