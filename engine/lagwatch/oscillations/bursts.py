"""Catch an oscillation within half a minute of its start: three segments in a row, all far louder than is usual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..results import ForcedTone, Mode
from ..runtime.fields import Floats
from .plan import Plan
from .sines import fit_sine, peak_near, periodogram, purity

_SEGMENTS, _PADDING = 3, 4
_LOUD = 14
"""Times the usual power. A mode with 6% damping keeps that up for three segments less than once in 1,000 hours."""
_LOUD_ON_A_MODE, _CALM, _EVEN = 60, 0.1, 0.5
"""A mode that loses its damping also swells to 14 times its power, but slowly and unevenly. So on a known mode a burst
must be far louder, or else rise from under the first share of its power, and keep the second share of its greatest."""
_DOUBT = 12
"""With this many segments behind the usual power, it is so unsure that twice as much is asked."""
SETTLED = 24
"""Until so many segments lie behind it, the usual power is worked out anew after each hop."""
_PURE = 200
"""Until then, a sine that is this pure counts too. No usual power can be known for a burst in the very first minute."""
_SUSTAINED = 0.5
"""The last segment keeps this share of the power before it. A ringdown at 0.15 Hz with 4% damping keeps less."""
_OUTSTANDING, _MOST_LEFT_OUT = 25, 0.3
"""A segment this many times as loud as is usual holds an event, unless more than this share of them do."""


class Usual(NamedTuple):
    """A segment's usual periodogram, and how many segments it rests on."""

    power: Floats
    segments: int


def _powers(plan: Plan, series: Floats) -> tuple[Floats, np.ndarray]:
    """The periodogram of each whole segment up to the series' end, and whether most of it is known."""
    rows = series[len(series) % plan.segment :].reshape(-1, plan.segment)
    return periodogram(rows, _PADDING * plan.segment), 5 * np.isnan(rows).sum(axis=1) <= plan.segment


def _usual(powers: Floats) -> Usual:
    if not len(powers):
        return Usual(np.zeros(powers.shape[1]), 0)
    return Usual(np.median(powers, axis=0) / np.log(2) + 1e-300, len(powers))


def usual_power(plan: Plan, series: Floats) -> Usual:
    """What was usual before the segments that are being judged."""
    powers, is_known = _powers(plan, series[: -_SEGMENTS * plan.segment])
    return _usual(powers[is_known])


def _in_band(plan: Plan) -> np.ndarray:
    hertz = np.fft.rfftfreq(_PADDING * plan.segment, plan.step)
    return np.asarray((hertz >= plan.band[0] - hertz[1] / 2) & (hertz <= plan.band[1] + hertz[1] / 2))


def find_burst(plan: Plan, series: Floats, usual: Usual, modes: Sequence[Mode]) -> ForcedTone | None:
    """The strongest oscillation that fills the last three segments, if it is far louder than is usual."""
    latest = series[-_SEGMENTS * plan.segment :]
    powers, is_known = _powers(plan, latest)
    if not is_known.all():
        return None
    least, in_band, is_young = powers.min(axis=0), _in_band(plan), usual.segments < SETTLED
    needed = _LOUD * (1 + _DOUBT / usual.segments) * usual.power if usual.segments > 1 else np.full(len(least), np.inf)
    is_loud = (least > needed) & in_band
    if not (is_loud.any() or is_young):
        return None
    at = int(np.where(is_loud if is_loud.any() else in_band, least, -1).argmax())
    is_peak = least[at] >= least[max(at - _PADDING, 0) : at + _PADDING + 1].max() * _SUSTAINED
    if not is_peak or powers[2, at] < _SUSTAINED * max(powers[1, at], _SUSTAINED * powers[0, at]):
        return None
    recent = latest[plan.segment :]  # the first segment may hold the burst's start
    sine = fit_sine(recent, peak_near(recent, at / (_PADDING * plan.segment), 0.5 / plan.segment))
    if is_loud[at]:  # when all frequencies get louder, nothing is being forced
        rest = _powers(plan, recent - sine.values)[0].mean(axis=0)
        is_loud[at] = least[at] > needed[at] * float(np.median(rest[in_band] / usual.power[in_band]))
    hertz = sine.frequency / plan.step
    if is_loud[at] and any(plan.are_alike(mode.frequency_hz, hertz) for mode in modes):
        before = _powers(plan, series[-(_SEGMENTS + 3) * plan.segment : -(_SEGMENTS + 1) * plan.segment])[0][:, at]
        is_abrupt = (
            max(before.max(), 2 * usual.power[at]) < _CALM * least[at] and least[at] > _EVEN * powers[:, at].max()
        )
        is_loud[at] = is_abrupt or least[at] > _LOUD_ON_A_MODE * usual.power[at]
    if not (is_loud[at] or (is_young and purity(latest, fit_sine(latest, sine.frequency)) > _PURE)):
        return None
    if not plan.fitted_band[0] < hertz < plan.fitted_band[1]:
        return None
    return ForcedTone(frequency_hz=hertz, amplitude=sine.amplitude / float(plan.gain(hertz)))


def without_events(plan: Plan, series: Floats) -> Floats:
    """Blank the segments that hold a burst or a ringdown, and their neighbours. Their shape would pass for a mode."""
    powers, is_known = _powers(plan, series)
    if not is_known.any():
        return series
    in_band = _in_band(plan)
    is_event = (powers[:, in_band] > _OUTSTANDING * _usual(powers[is_known]).power[in_band]).any(axis=1)
    if not 0 < is_event.sum() <= _MOST_LEFT_OUT * is_known.sum():
        return series
    blanked = np.repeat(np.convolve(is_event, np.ones(3), "same") > 0, plan.segment)
    return np.where(np.concatenate((np.full(len(series) % plan.segment, blanked[0]), blanked)), np.nan, series)


def is_steady(plan: Plan, series: Floats, hertz: float) -> bool:
    """Whether the power at a frequency hardly varies over the window. A mode's varies by as much as its mean."""
    powers, is_known = _powers(plan, series)
    power = powers[is_known, round(hertz * plan.step * _PADDING * plan.segment)]
    return len(power) >= SETTLED and bool(power.std() < 0.3 * power.mean())
