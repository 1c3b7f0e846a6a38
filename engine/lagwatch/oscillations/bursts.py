"""Catch an oscillation within half a minute of its start: three segments in a row, all far louder than is usual.

A small one must keep to one frequency to be seen. A large one may swell, wander or be ragged.
"""

from collections.abc import Sequence

import numpy as np

from ..results import ForcedTone, Mode
from .recent import PADDING, SEGMENTS, Recent
from .sines import fit_sine, peak_near, purity
from .usual import SETTLED, Usual, bins_in_band, powers_of

_LOUD = 14
"""Times the usual power. A mode with 6% damping keeps that up for three segments less than once in 1,000 hours."""
_LOUD_ON_A_MODE, _CALM, _EVEN = 60, 0.1, 0.5
"""A mode that loses its damping also swells to 14 times its power, but slowly and unevenly. So on a known mode a burst
must be far louder, or else rise from under the first share of its power, and keep the second share of its greatest."""
_DOUBT = 12
"""With this many segments behind the usual power, it is so unsure that twice as much is asked."""
_PURE, _CONCENTRATED = 200, 100
"""No usual power can be known for a swing that is there from the start. So until that has settled, a sine counts if it
is this pure, and a ragged swing if it has so many times the power of all the rest of the band."""
_SUSTAINED = 0.5
"""The last segment keeps this share of the power before it. A ringdown at 0.15 Hz with 4% damping keeps less."""
_FLANKS, _ALONE, _RAGGED = 5, 12, 3
"""In each segment a burst has risen by the second factor more than its flanks, out to so many lobes, and than all
beyond. A large swing need pass its flanks only by the third, as a ragged one lifts them itself."""
_STIRRED, _A_PEAK = 3, 25
"""Where the flanks have risen by the first factor, what was usual is a poor guide, and the burst must also stand above
them by the second."""
_TOWERING = 400
"""A large swing that stands so far above its flanks needs no other proof. No healthy mode does."""
_DWARFING = 3
"""Beside a swing this many times both itself and the ambient one, a sine is only its harmonic."""
_LARGE, _NEVER_SMALL = 6, 3
"""A large swing is so many times the ambient one over three segments, and so many in each. A grid's only mode grows by
less than 3 when its damping falls from 8% to 1%."""


def find_burst(recent: Recent, usual: Usual, modes: Sequence[Mode], is_disturbed: bool) -> ForcedTone | None:
    """The strongest oscillation in the band that fills the last three segments, if it is far louder than is usual.

    `is_disturbed` says that they hold a jolt, so that a swing which fades is a ringdown.
    """
    if not recent.is_known:
        return None
    return _large_swing(recent, usual, is_disturbed) or _loud_sine(recent, usual, modes)


def swing_over(recent: Recent, limit: float) -> ForcedTone | None:
    """The whole swing in the band, at its strongest frequency, if it has stayed above a limit."""
    if not (recent.is_known and recent.stays_above(limit) and (peak := recent.strongest())):
        return None
    if recent.is_led_from_outside():
        return peak if peak.amplitude > limit else None
    return ForcedTone(frequency_hz=peak.frequency_hz, amplitude=float(recent.amplitudes[1:].mean()))


def _fades(powers: np.ndarray) -> bool:
    return bool(powers[2] < _SUSTAINED * max(powers[1], _SUSTAINED * powers[0]))


def _large_swing(recent: Recent, usual: Usual, is_disturbed: bool) -> ForcedTone | None:
    if _fades(recent.amplitudes**2) and (is_disturbed or recent.amplitudes[0] > recent.amplitudes[1]):
        return None
    if usual.segments < SETTLED and (peak := recent.strongest()):
        stands_alone = recent.concentration(peak) > _CONCENTRATED and not _fades(recent.amplitudes**2)
        if stands_alone and recent.stays_above(peak.amplitude / 4):
            return peak
    is_large = usual.segments and np.sqrt(np.mean(recent.amplitudes**2)) > _LARGE * usual.amplitude
    if not (is_large and (swing := swing_over(recent, _NEVER_SMALL * usual.amplitude))):
        return None
    return recent.at(swing.frequency_hz) if _rose_alone(recent, usual, swing.frequency_hz, is_large=True) else None


def _rose_alone(recent: Recent, usual: Usual, centre: float, is_large: bool) -> bool:
    """When the frequencies around it got louder too, or all did, nothing is being forced."""
    plan, (hertz, power), lobe = recent.plan, recent.spectrum, recent.plan.lobe(centre)
    bins, lobes = np.fft.rfftfreq(PADDING * plan.segment, plan.step), np.abs(hertz - centre) / lobe
    rise = (recent.powers / usual.power)[:, np.abs(bins - centre) <= lobe].max(axis=1).min()
    # The spectrum sums to amplitudes squared and a periodogram averages to a variance; a median is ln 2 of a mean.
    rises = power / np.interp(hertz, bins, usual.power) * (len(power) - 1) / 2 / np.log(2)
    on_flanks, is_far = (lobes > 1) & (lobes < _FLANKS), lobes >= _FLANKS
    height = np.interp(centre, hertz, power) / np.median(power[on_flanks]) if on_flanks.any() else np.inf
    if is_large and height > _TOWERING:
        return True
    if is_far.any() and rise < _ALONE * np.median(rises[is_far]):
        return False
    flanks_rise = np.median(rises[on_flanks]) if on_flanks.any() else 0.0
    if flanks_rise > _STIRRED and height < _A_PEAK:
        return False
    return bool(rise > (_RAGGED if is_large else _ALONE) * flanks_rise)


def _loud_sine(recent: Recent, usual: Usual, modes: Sequence[Mode]) -> ForcedTone | None:
    plan, latest, powers = recent.plan, recent.series, recent.powers
    least, in_band, is_young = powers.min(axis=0), bins_in_band(plan), usual.segments < SETTLED
    needed = _LOUD * (1 + _DOUBT / usual.segments) * usual.power if usual.segments > 1 else np.full(len(least), np.inf)
    is_loud = (least > needed) & in_band
    if not (is_loud.any() or is_young):
        return None
    at = int(np.where(is_loud if is_loud.any() else in_band, least, -1).argmax())
    is_peak = least[at] >= least[max(at - PADDING, 0) : at + PADDING + 1].max() * _SUSTAINED
    if not is_peak or _fades(powers[:, at]):
        return None
    later = latest[plan.segment :]  # the first segment may hold the burst's start
    sine = fit_sine(later, peak_near(later, at / (PADDING * plan.segment), 0.5 / plan.segment))
    if not plan.holds(hertz := sine.frequency / plan.step):
        return None
    is_loud[at] = is_loud[at] and _rose_alone(recent, usual, hertz, is_large=False)
    if is_loud[at] and any(plan.are_alike(mode.frequency_hz, hertz) for mode in modes):
        earlier = recent.window[-(SEGMENTS + 3) * plan.segment : -(SEGMENTS + 1) * plan.segment]
        before = max(powers_of(plan, earlier)[0][:, at].max(), 2 * usual.power[at])
        is_abrupt = before < _CALM * least[at] and least[at] > _EVEN * powers[:, at].max()
        is_loud[at] = is_abrupt or least[at] > _LOUD_ON_A_MODE * usual.power[at]
    if not (is_loud[at] or (is_young and purity(latest, fit_sine(latest, sine.frequency)) > _PURE)):
        return None
    amplitude = sine.amplitude / float(plan.gain(hertz))
    if recent.near(hertz) is None or recent.sine_at(hertz) < amplitude / 2:  # it leaked from another frequency
        return None
    if (main := recent.strongest()) and main.amplitude > _DWARFING * max(amplitude, usual.amplitude):
        return None
    return ForcedTone(frequency_hz=plan.into_band(hertz), amplitude=amplitude)
