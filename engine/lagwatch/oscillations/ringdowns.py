"""Find a disturbance, and the modes in the decay that follows it: the best evidence of damping that a grid gives.

The decay is fitted anew after each hop while it is young, so a record that ends early still gets its modes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..results import ForcedTone, Mode, Ringdown
from ..runtime.fields import Floats
from .decay import Decay, Term, covariance_of, fit_decay
from .plan import Plan
from .recent import amplitudes
from .sines import filled
from .usual import Usual, predictor, whitener_of

_FITTED_SEGMENTS, _FEWEST_SAMPLES, _MOST_SAMPLES = 4.5, 24, 400
"""A decay is followed for this long. The last bounds the cost, which grows as its cube."""
_MATURE = 0.6
"""From this share of that time on, a fit may raise an alarm, and is no longer taken back."""
_JOLT = 6
"""Standard deviations of the error of predicting a step. Ambient noise gets there once in years."""
_RISE, _CALM = 0.4, 0.1
"""A disturbance begins where that error first reaches this share of its peak. It is a swell instead if the errors just
before were above both the second share and what is usual."""
_WORTH_A_FIT = 1.5
"""The segment after a disturbance is so many times as large as those before it. A lone spike's isn't."""
_ABOVE_AMBIENT = 2.5
"""A ringdown starts at so many times the ambient swing, or more. A mode gets nearly there by chance."""
_LATER_STARTS = (0.0, 0.15, 0.4)
"""A fault takes time to clear, so the fit may begin so many segments late."""
_WITHIN_NOISE, _NEARLY_ALL, _MOST = 2.0, 0.01, 0.1
"""A fit is exact if its misfit is under twice the ambient noise or, where that is unknown, under the second share of
the energy. A real grid isn't quite linear, so a mature fit may leave the third share."""
_CANCELLING = 1.3
"""Modes with this many times the energy of their sum cancel each other, to draw a shape that is no decay."""
_BROADEST, _SURE_DAMPING, _LEAST_SHARE = 0.3, 0.02, 1e-3
"""A term is no mode if it has more damping, if that is known neither to this nor to a third of itself, or if it has
under this share of the energy."""
_DECAYS, _LEAST_FALL = 3, 0.1
"""A mode's damping is so many errors above zero, and it falls by this share. Else it is a tone that began."""
_MAIN_DECAYS, _DIED_AWAY = 5, 3
"""The main one's is so many errors above zero, unless it has died away for so many time constants."""


class Sighting(NamedTuple):
    """A recent disturbance."""

    sample: int
    ringdown: Ringdown | None = None
    """None if what follows is no decay of modes, or is still too short."""
    is_exact: bool = False
    is_mature: bool = False


def follow(plan: Plan, window: Floats, usual: Usual, samples: int) -> Sighting | None:
    """The disturbance that began within the last 45 s or so, if there is one. The window ends at `samples`."""
    span = round(min(max(_FITTED_SEGMENTS * plan.segment, _FEWEST_SAMPLES + plan.hop), _MOST_SAMPLES))
    age = _age_of_jolt(plan, window[-(span + plan.hop + 2 * plan.segment) :], usual.whitener)
    if age is None or age >= span + plan.hop:
        return None
    sample = max(samples - len(plan.taps) // 2 - (age - 1) * plan.thinning, 1)
    unfitted = Sighting(sample, is_mature=age >= _MATURE * span)
    if age < max(span / _FITTED_SEGMENTS, _FEWEST_SAMPLES) or not _is_worth_a_fit(plan, window, age, usual):
        return unfitted
    after, whitener = window[-age:][:span], whitener_of(plan, window[: -age - _reach(plan)])
    best: tuple[Decay, int] | None = None
    scale = float(np.abs(filled(after)).max())
    for start in sorted({2 + round(late * min(plan.segment, span / _FITTED_SEGMENTS)) for late in _LATER_STARTS}):
        if (decay := _fit(plan, after / scale, start, whitener * scale)) is None:
            break
        best = (decay, start) if best is None or decay.misfit < best[0].misfit / _WITHIN_NOISE else best
        if best[0].misfit < _WITHIN_NOISE:
            break
    if best is None:
        return unfitted
    decay, start = best
    left = float(decay.residual @ decay.residual / np.nansum((after[start:] / scale) ** 2))
    is_exact = decay.misfit < _WITHIN_NOISE if len(whitener) else left < _NEARLY_ALL
    fits = is_exact or (unfitted.is_mature and len(whitener) > 0 and left < _MOST)
    if not (fits and (modes := _modes_of(plan, decay.terms, len(after), start, scale))):
        return unfitted
    if len(whitener) and max(mode.amplitude or 0 for mode in modes) < _ABOVE_AMBIENT * usual.amplitude:
        return unfitted
    return unfitted._replace(ringdown=Ringdown(sample=sample, modes=modes), is_exact=is_exact)


def explains(plan: Plan, ringdown: Ringdown, tone: ForcedTone, samples: int) -> bool:
    """Whether a tone of the last three segments is no more than what a ringdown has left."""
    seconds = max((samples - ringdown.sample) * plan.period - 3 * plan.segment * plan.step, 0)
    return any(
        plan.are_alike(mode.frequency_hz, tone.frequency_hz)
        and tone.amplitude < 2 * (mode.amplitude or 0) * math.exp(-_rate(mode) * seconds)
        for mode in ringdown.modes
    )


def _rate(mode: Mode) -> float:
    return 2 * math.pi * mode.frequency_hz * max(mode.damping_ratio, 0)


def _reach(plan: Plan) -> int:
    """For how many thinned samples the front's filter rings on each side of a jolt."""
    return len(plan.taps) // plan.thinning // 2


def _age_of_jolt(plan: Plan, series: Floats, whitener: Floats) -> int | None:
    """How many samples ago the largest disturbance began. With no ambient noise known, any start counts."""
    errors = np.abs(filled(np.convolve(series, whitener, "valid") if len(whitener) else series))
    if not (peak := errors.max()) > (_JOLT if len(whitener) else 0):
        return None
    first = int((errors >= _RISE * peak).argmax())
    before = errors[max(first - 2 - plan.segment // 2, 0) : max(first - 2, 0)]
    is_swell = len(before) and np.sqrt(np.mean(before**2)) > max(_CALM * peak, 2 if len(whitener) else 0)
    return None if is_swell else len(errors) - first


def _is_worth_a_fit(plan: Plan, window: Floats, age: int, usual: Usual) -> bool:
    around = filled(window[max(len(window) - age - plan.segment, 0) :])
    before, after = around[: -age - 2], around[-age + 2 :][: plan.segment]
    if not after.any():
        return False
    if not len(before) or np.median(np.abs(after)) > _WORTH_A_FIT * np.median(np.abs(before)):
        return True
    return len(after) == plan.segment and amplitudes(plan, after)[0] > _WORTH_A_FIT * usual.amplitude


def _fit(plan: Plan, after: Floats, start: int, whitener: Floats) -> Decay | None:
    """Fit from a start. Where the ambient noise is unknown, the residual of a plain fit stands for it."""
    times = np.flatnonzero(~np.isnan(after[start:]))
    if len(times) < max(_FEWEST_SAMPLES - 2, (len(after) - start) / 2):
        return None
    values = after[start:][times]
    # The filter's ringing after the jolt is no part of the decay, and falls off as Gibbs's ripple does.
    ripple = np.maximum(1 - (times + start) / max(_reach(plan), 1), 0) / (np.pi**2 * (times + start))
    unsure = np.diag(ripple**2 + 1e-8)
    if not len(whitener):
        residual = np.zeros(times[-1] + 1)
        residual[times] = fit_decay(times, values, unsure + 1e-4 * np.eye(len(times))).residual
        if not len(whitener := predictor(residual, len(times), 4)):
            return None
    try:
        return fit_decay(times, values, covariance_of(whitener, times) + unsure)
    except np.linalg.LinAlgError:  # the ambient signal is a pure sine, or dwarfs the jolt
        return None


def _modes_of(plan: Plan, terms: list[Term], length: int, start: int, scale: float) -> list[Mode]:
    """The terms that are modes of the band, by frequency. There are none if the main one doesn't decay."""
    hertz, total = 1 / (2 * math.pi * plan.step), sum(term.energy for term in terms)
    ringing = [
        term
        for term in terms
        if plan.holds(term.angle * hertz) and term.damping < _BROADEST and term.energy > _LEAST_SHARE * total
    ]
    main = max(ringing, key=lambda term: term.energy, default=None)
    if main is None or not _decays(main, length, _DECAYS if main.rate * length > _DIED_AWAY else _MAIN_DECAYS):
        return []
    if sum(term.energy for term in ringing) > _CANCELLING * np.sum(sum(term.values for term in ringing) ** 2):
        return []
    return [
        Mode(
            frequency_hz=plan.into_band(term.angle * hertz),
            damping_ratio=term.damping,
            frequency_std=term.angle_std * hertz,
            damping_std=term.damping_std,
            amplitude=scale * term.amplitude * math.exp(term.rate * start) / float(plan.gain(term.angle * hertz)),
        )
        for term in sorted(ringing, key=lambda term: term.angle)
        if _decays(term, length, _DECAYS) and term.damping_std < max(_SURE_DAMPING, term.damping / 3)
    ]


def _decays(term: Term, length: int, errors: float) -> bool:
    return term.damping > errors * term.damping_std and term.rate * length > _LEAST_FALL
