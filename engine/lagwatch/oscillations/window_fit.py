"""What one window holds: its forced tones, its modes, and which of those are surely short of damping."""

import math
from typing import NamedTuple

import numpy as np

from ..results import ForcedTone, Mode
from ..runtime.fields import Floats
from .envelope import amplitude_lately, is_driven
from .plan import Plan
from .resonances import Peak, Whittle
from .sines import periodogram
from .tones import best_tone_near, remove_tones
from .usual import without_events

FEWEST_SEGMENTS = 11
"""With less data than this, no mode could be told from the floor."""
_TAPERED = 0.02
"""The share of the window that is faded at each end, so that a strong line outside the band doesn't leak in."""
_BROADEST, _LEAST_PROMINENCE = 0.25, 0.7
"""A peak with more damping, or lower against what surrounds it, is a bend in the floor and no mode."""
_SURE_ERRORS = 2
"""Damping is poor once it is below the limit by this many of its errors."""
_SHARE_TO_JUDGE = 0.25
"""Damping is judged only on at least this share of a window."""
_NARROW = 0.02
"""A peak with less damping than this, or than the limit, may be a tone."""
_LINE, _FAINT = 0.005, 0.1
"""A peak with less damping than the first, and under the second share of the band's power, is a tone too faint to show
its envelope. Load would stir a mode so sharp to far more. Up to twice that damping, a tone is still the likelier."""
_DRIVEN_ERRORS = 3
"""Any other peak is a tone only if its envelope is unlike a mode's by so many errors."""
_LATELY, _OVER = 0.4, 0.1
"""What had less than the first share of its amplitude in the last minute is no cause for a new alarm. With less than
the second, a narrow peak is what a swing has left in the window, and no mode."""


class WindowFit(NamedTuple):
    """The findings."""

    seconds: float
    modes: list[Mode]
    forced: list[ForcedTone]
    """Tones that last to the window's end."""
    poorly_damped: list[Mode] | None
    """None if there is too little data to judge."""
    ambient: float = 0.0
    """The amplitude within the band, without the tones and the events."""
    driven: float = 0.0
    """The amplitude of the swings that no sine fits, over the window."""
    curves: tuple[Floats, Floats, Floats] | None = None
    """The frequencies, the measured density and the fitted one."""

    def ambient_beside(self, mode: Mode) -> float:
        """The same without one of the modes."""
        return math.sqrt(max(self.ambient**2 - (mode.amplitude or 0) ** 2, 0))


def analyse(plan: Plan, window: Floats, known_tones: list[float], with_curves: bool = False) -> WindowFit:
    """Analyse a window of thinned steps, in which NaN is missing."""
    present = np.flatnonzero(~np.isnan(window))
    if len(present) < FEWEST_SEGMENTS * plan.segment or not (scale := float(np.abs(window[present]).max())) > 1e-100:
        return WindowFit(len(present) * plan.step, [], [], None)
    series = window[present[0] :] / scale
    toneless, tones = remove_tones(plan, series, known_tones)
    forced = [
        ForcedTone(frequency_hz=plan.into_band(hertz), amplitude=scale * tone.sine.amplitude / float(plan.gain(hertz)))
        for tone in tones
        if tone.end > present[-1] - present[0] - plan.hop and plan.holds(hertz := tone.sine.frequency / plan.step)
    ]
    forced = [tone for tone in forced if amplitude_lately(plan, window, tone.frequency_hz) > _LATELY * tone.amplitude]
    ambient = without_events(plan, toneless)
    frequency, power = _density(plan, ambient)
    count = int(np.count_nonzero(~np.isnan(ambient)))
    if not np.median(power) > 0:
        return WindowFit(count * plan.step, [], forced, None)
    fit, modes, poor = Whittle(frequency, power), [], []
    a_bin = 2 * scale**2 / (len(ambient) * plan.step)  # from a sum of densities to an amplitude squared
    whole = rest = a_bin * float(power[plan.holds(frequency)].sum())
    for peak in _modes_among(plan, fit):
        amplitude = math.sqrt(a_bin * peak.power)
        mode = _as_mode(plan, peak, math.sqrt(len(ambient) / count), amplitude)
        if peak.damping >= max(plan.min_damping, _NARROW):
            modes.append(mode)
            continue
        lately = scale * amplitude_lately(plan, series, mode.frequency_hz) / max(amplitude, 1e-300)
        if lately < _OVER or _is_a_tone(plan, series, mode, is_faint=amplitude**2 < _FAINT * whole):
            rest -= amplitude**2
            forced += [ForcedTone(frequency_hz=mode.frequency_hz, amplitude=amplitude)] * (lately > _LATELY)
            continue
        modes.append(mode)
        if lately > _LATELY and is_poor(plan, mode) and _is_poor_without_a_tone(plan, ambient, mode):
            poor.append(mode)
    curves = (frequency, _density(plan, series)[1] * scale**2, fit.density * scale**2) if with_curves else None
    can_judge = count >= _SHARE_TO_JUDGE * plan.window
    sizes = math.sqrt(max(rest, 0)), math.sqrt(whole - rest)
    return WindowFit(count * plan.step, modes, one_each(plan, forced), poor if can_judge else None, *sizes, curves)


def _is_a_tone(plan: Plan, series: Floats, mode: Mode, is_faint: bool) -> bool:
    if is_faint and mode.damping_ratio < _LINE:
        return True
    errors = 1 if is_faint and mode.damping_ratio < 2 * _LINE else _DRIVEN_ERRORS
    return is_driven(plan, without_events(plan, series), mode.frequency_hz, errors)


def _density(plan: Plan, series: Floats) -> tuple[Floats, Floats]:
    """y's one-sided density within the fitted band."""
    places = (np.arange(len(series)) + 0.5) / len(series)
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(places, 1 - places) / _TAPERED, 1)) ** 2
    hertz: Floats = np.arange(len(series) // 2 + 1) / (len(series) * plan.step)
    wanted = (hertz >= plan.fitted_band[0]) & (hertz <= plan.fitted_band[1])
    power = periodogram(series * taper)[wanted] * 2 * plan.step / np.mean(taper**2)
    return hertz[wanted], power / plan.gain(hertz[wanted]) ** 2


def _modes_among(plan: Plan, fit: Whittle) -> list[Peak]:
    return [
        each
        for each in fit.resonances()
        if each.damping < _BROADEST and each.prominence > _LEAST_PROMINENCE and plan.holds(each.natural)
    ]


def _as_mode(plan: Plan, resonance: Peak, inflation: float, amplitude: float | None = None) -> Mode:
    """Gaps leave as many bins but less data, so the errors are inflated."""
    return Mode(
        frequency_hz=plan.into_band(resonance.natural * math.sqrt(1 - resonance.damping**2)),
        damping_ratio=resonance.damping,
        frequency_std=resonance.natural_std * inflation,
        damping_std=resonance.damping_std * inflation,
        amplitude=amplitude,
    )


def is_poor(plan: Plan, mode: Mode) -> bool:
    """Whether its damping is surely below the limit."""
    return mode.damping_ratio + _SURE_ERRORS * mode.damping_std < plan.min_damping


def _is_poor_without_a_tone(plan: Plan, series: Floats, mode: Mode) -> bool:
    """A tone too young to be sure of also makes a narrow peak. But one sine explains that peak, and not a mode's."""
    centre, reach = mode.frequency_hz * plan.step, mode.frequency_hz * plan.step * plan.min_damping
    rest = best_tone_near(plan, series, centre, reach).taken_from(series)
    inflation = math.sqrt(len(rest) / np.count_nonzero(~np.isnan(rest)))
    again = (_as_mode(plan, each, inflation) for each in _modes_among(plan, Whittle(*_density(plan, rest))))
    return any(plan.are_alike(mode.frequency_hz, each.frequency_hz) and is_poor(plan, each) for each in again)


def one_each(plan: Plan, tones: list[ForcedTone]) -> list[ForcedTone]:
    """A tone whose size changes is found more than once."""
    kept: list[ForcedTone] = []
    for tone in sorted(tones, key=lambda tone: -tone.amplitude):
        if not any(plan.are_alike(other.frequency_hz, tone.frequency_hz) for other in kept):
            kept.append(tone)
    return sorted(kept, key=lambda tone: tone.frequency_hz)
