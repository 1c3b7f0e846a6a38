"""What the window usually holds, against which a burst, a swing or a disturbance stands out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from ..runtime.fields import Floats
from .plan import Plan
from .recent import PADDING, SEGMENTS, amplitudes, are_known, segments_of
from .sines import filled, periodogram

SETTLED = 24
"""Until so many segments lie behind it, what is usual is worked out anew after each hop."""
_OUTSTANDING, _MOST_LEFT_OUT = 25, 0.3
"""A segment this many times as loud as is usual holds an event, unless more than this share of them do."""
_LEAST_ORDER, _MOST_ORDER, _SAMPLES_A_TERM = 6, 24, 5
_QUIET = 5
"""A segment with over this many times the median power is left out of the model of the ambient noise."""


class Usual(NamedTuple):
    """The ambient signal."""

    power: Floats = np.empty(0)
    """A segment's periodogram."""
    segments: int = 0
    """How many it rests on."""
    amplitude: float = 0.0
    """The ambient swing, within the band."""
    whitener: Floats = np.empty(0)
    """A filter that turns the steps into white noise of unit variance. It is empty on too little data."""

    def amplitude_at(self, plan: Plan, hertz: float) -> float:
        """The part of the ambient swing that lies about a frequency."""
        size = PADDING * plan.segment
        near = np.abs(np.fft.rfftfreq(size, plan.step) - hertz) <= plan.lobe(hertz)
        return float(np.sqrt(4 * self.power[near].sum() / size) / plan.gain(hertz))


def powers_of(plan: Plan, series: Floats) -> tuple[Floats, np.ndarray]:
    """The periodogram of each whole segment up to the series' end, and whether most of it is known."""
    rows = segments_of(plan, series)
    return periodogram(rows, PADDING * plan.segment), are_known(rows)


def bins_in_band(plan: Plan) -> np.ndarray:
    """Which of those periodograms' bins are watched."""
    hertz = np.fft.rfftfreq(PADDING * plan.segment, plan.step)
    return np.asarray((hertz >= plan.band[0] - hertz[1] / 2) & (hertz <= plan.band[1] + hertz[1] / 2))


def _median_power(powers: Floats) -> Floats:
    return np.asarray(np.median(powers, axis=0) / np.log(2) + 1e-300)


def usual_in(plan: Plan, window: Floats) -> Usual:
    """What was usual before the segments that are being judged."""
    rows = segments_of(plan, window[: -SEGMENTS * plan.segment])
    if not (is_known := are_known(rows)).any():
        return Usual(np.zeros(PADDING * plan.segment // 2 + 1))
    rows, is_known = rows[is_known.argmax() :], is_known[is_known.argmax() :]
    swings = np.sort(amplitudes(plan, rows.ravel())[is_known])
    power = _median_power(periodogram(rows[is_known], PADDING * plan.segment))
    return Usual(power, len(swings), float(swings[(len(swings) - 1) // 2]), whitener_of(plan, rows.ravel()))


def whitener_of(plan: Plan, series: Floats) -> Floats:
    """The prediction error filter of a series' quiet segments, by Yule and Walker's equations."""
    rows = segments_of(plan, series)
    if np.count_nonzero(is_known := are_known(rows)) < 2:
        return np.empty(0)
    steps = filled(rows)
    energies = (steps * steps).sum(axis=1)
    is_quiet = is_known & (energies <= _QUIET * np.median(energies[is_known]))
    count = int(np.count_nonzero(~np.isnan(rows[is_quiet])))
    order = min(max(plan.segment // 2, _LEAST_ORDER), _MOST_ORDER, count // _SAMPLES_A_TERM)
    return predictor((steps * is_quiet[:, None]).ravel(), count, order)


def predictor(values: Floats, count: int, order: int) -> Floats:
    """The same for values of which `count` are known, and the rest zero."""
    lags = np.array([values[: len(values) - lag] @ values[lag:] for lag in range(order + 1)]) / count
    if not (order and lags[0] > 1e-200):
        return np.empty(0)
    lags[0] *= 1 + 1e-9  # a pure sine would make the equations singular
    weights = np.concatenate(([1.0], -solve_toeplitz(lags[:-1], lags[1:], check_finite=False)))
    return np.asarray(weights / np.sqrt(max(weights @ lags, 1e-9 * lags[0])))


def without_events(plan: Plan, series: Floats) -> Floats:
    """Blank the segments that hold a burst or a ringdown, and their neighbours. Their shape would pass for a mode."""
    powers, is_known = powers_of(plan, series)
    if not is_known.any():
        return series
    in_band = bins_in_band(plan)
    is_event = (powers[:, in_band] > _OUTSTANDING * _median_power(powers[is_known])[in_band]).any(axis=1)
    if not 0 < is_event.sum() <= _MOST_LEFT_OUT * is_known.sum():
        return series
    blanked = np.repeat(np.convolve(is_event, np.ones(3), "same") > 0, plan.segment)
    return np.where(np.concatenate((np.full(len(series) % plan.segment, blanked[0]), blanked)), np.nan, series)
