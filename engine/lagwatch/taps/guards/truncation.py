"""Does the response end within max_length?"""

import math

import numpy as np

from ...config import MAX_DECIMATE, MAX_LENGTH, MAX_MIN_DELAY
from ...results import StatusWarning
from ...runtime.fields import Floats
from . import coarse_fits
from .recent_fits import Evidence, quadratic_spread

_END_PARTS, _EDGE_PARTS = 10, 20
"""The last tenth of the lags is tested, if the window reaches into the last twentieth."""
_SLOWEST_DECAY = 0.9
"""The energy is taken to fall to this share, or less, from one tenth to the next, so that its sum is finite."""
_HARMLESS = 18
"""At that decay the tail is 9 times the last tenth, and it may have half of what `epsilon` allows."""
_CLEAR_DEVIATIONS = 6
"""Only a last tenth this far above its noise is extrapolated, since that multiplies its error."""
_WINDOW_MARGINS, _UNWHITENED_MARGINS = (2.0, 0.0), (4.0, 1.0)
"""Deviations of noise that the end must exceed: at most refreshes, and when the criterion holds. Early on a false
warning is the harm, and at the stop a false `converged` is."""
_LEAST_TAIL = 0.1
"""The coarse fits aren't asked where the taps leave under this share of what `epsilon` allows."""
_GUESS_PARTS = 16
"""The lags are cut into this many parts to see how the energy falls."""
_FASTEST_FALL, _SLOWEST_FALL = 1e-6, 0.75
"""Limits on the ratio of the two halves' energies, so that noise gives neither no length nor an endless one."""
_GUESS_DEPTH, _GUESS_MARGIN = 10, 1.3
"""The guess runs until the energy is this far below `epsilon`, and then further: advice must work the first time."""
_LEAST_GROWTH, _BLIND_GROWTH = 1.5, 4.0
"""The advice is for at least so many times the lags, and for the second where the taps show no decay to go by."""
_SHORT, _CHEAP = 128, 256
"""A max_length under the first is better lengthened than coarsened, up to the second. The cost grows as its square."""

FIRST_FIT_FAILED = StatusWarning(
    code="response_truncated",
    blocking=True,
    detail="The first fit soon stopped predicting y, so the run has begun again. Either the response outlasts the "
    "taps, or the plant changed just then. Send more data.",
)
_BROADBAND = 4
"""An input under this unevenness is nearly white, so blocks would average it away."""


def _energy(evidence: Evidence, taps: Floats, start: int, stop: int) -> float:
    """The energy that some of the taps put into the unfiltered output."""
    return max(0.0, float(taps[start:stop] @ evidence.plain.gram[start:stop, start:stop] @ taps[start:stop]))


def _runs_on(evidence: Evidence, taps: Floats, margin: float) -> bool:
    """Whether the last tenth of the lags, or its extrapolation, matters, less `margin` deviations of its noise."""
    lags, white = len(taps), evidence.white
    tenth = max(1, lags // _END_PARTS)
    start, allowed = lags - tenth, evidence.config.epsilon * _energy(evidence, taps, 0, lags)
    last = _energy(evidence, taps, start, lags)
    if _HARMLESS * last <= allowed:
        return False
    root = white.root[:, start:]
    noise, deviation = quadratic_spread(white.unit * evidence.plain.gram[start:, start:] @ (root.T @ root))
    if last <= noise + margin * deviation:
        return False
    is_clear, last = last > noise + _CLEAR_DEVIATIONS * deviation, last - noise
    decay = min(_SLOWEST_DECAY, last / max(_energy(evidence, taps, max(0, start - tenth), start) - noise, 1e-300))
    return last > allowed or (is_clear and last * decay / (1 - decay) > allowed / 2)


def _lags_needed(evidence: Evidence) -> float:
    """A generous guess at the response's length, from how its energy falls between two halves."""
    taps = evidence.plain.taps
    step = max(1, len(taps) // _GUESS_PARTS)
    # The last taps are left out: they stand in for all that follows them.
    energy = np.array([_energy(evidence, taps, lag, lag + step) for lag in range(0, len(taps) - 2 * step + 1, step)])
    peak = int(np.argmax(energy >= 0.5 * energy.max())) if len(energy) else 0
    half = (len(energy) - peak) // 2
    if half < 2:
        return _BLIND_GROWTH * len(taps)
    ratio = float(energy[-half:].sum() / max(energy[-2 * half : -half].sum(), 1e-300))
    rate = -math.log(min(max(ratio, _FASTEST_FALL), _SLOWEST_FALL)) / (half * step)
    return _GUESS_MARGIN * (peak * step + math.log(_GUESS_DEPTH / evidence.config.epsilon) / rate)


def _is_cut(evidence: Evidence) -> bool:
    """Whether the taps are still alive at the last lags."""
    lags = len(evidence.best)
    reaches_end = evidence.variables["m"] >= lags - max(1, lags // _EDGE_PARTS)
    if reaches_end and _runs_on(evidence, evidence.window[0], _WINDOW_MARGINS[evidence.candidate]):
        return True
    # Whitening absorbs a slow pole and bends the tail down to zero, so the unwhitened taps are tested too.
    margin = _UNWHITENED_MARGINS[evidence.variables["criterion_holds"]]
    return evidence.white is not evidence.plain and _runs_on(evidence, evidence.plain.taps, margin)


def _lags_seen(evidence: Evidence, share: float) -> float:
    return (
        coarse_fits.response_length(evidence.recent_fits.coarse_fits, share * evidence.config.epsilon) / evidence.block
    )


def _advice(evidence: Evidence, needed: float) -> StatusWarning:
    lags = len(evidence.best)
    detail = f"The response has not died out by the last of the {lags} taps. "
    if evidence.config.decimate == "auto":
        detail += "The blocks will be made longer once there are samples enough. Send more data."
        return StatusWarning(code="response_truncated", blocking=True, detail=detail)
    onset = min((fit.onset for fit in evidence.recent_fits.coarse_fits), default=0)
    min_delay = evidence.config.lags_skipped * evidence.block + onset
    if onset > lags * evidence.block / 2 and evidence.unevenness < _BROADBAND and min_delay <= MAX_MIN_DELAY:
        detail += f"It begins only after {min_delay} samples or more. Try min_delay {min_delay}."
        return StatusWarning(
            code="response_truncated", blocking=True, detail=detail, suggestion={"min_delay": min_delay}
        )
    decimate = min(evidence.block * math.ceil(needed / lags), MAX_DECIMATE)
    longer = f"max_length {math.ceil(needed)}" if needed <= MAX_LENGTH else "a larger max_length as well"
    suggestion = {"max_length": math.ceil(needed)} if lags < _SHORT and needed <= _CHEAP else {"decimate": decimate}
    detail += f'Try decimate {decimate}, or {longer}. With decimate "auto", Lagwatch finds the block size itself.'
    return StatusWarning(code="response_truncated", blocking=True, detail=detail, suggestion=dict(suggestion))


def response_truncated(evidence: Evidence, *, responds: bool) -> StatusWarning | None:
    """Warn where the response outlasts the lags, as the taps or the coarse fits show it."""
    lags, plain = len(evidence.best), evidence.plain
    if plain.is_exact or plain.is_singular:
        return None
    is_cut = responds and _is_cut(evidence)
    has_room_for_a_tail = plain.rss > _LEAST_TAIL * evidence.config.epsilon * plain.total
    if not is_cut and (evidence.variables["converged_at"] or not has_room_for_a_tail):
        return None
    if (slope := evidence.recent_fits.integration_slope) is not None:
        return StatusWarning(
            code="response_truncated",
            blocking=True,
            detail=f"The plant integrates, or is slower than this record is long: y keeps moving by {slope:.3g} a "
            "sample for one unit of u. Taps can't hold that, and there is no final gain. The process model can.",
        )
    if not is_cut and _lags_seen(evidence, 1.0) <= lags:
        return None
    seen = _GUESS_MARGIN * _lags_seen(evidence, 1 / _GUESS_DEPTH)
    is_seen_whole = any(fit.sees_the_end(evidence.config.epsilon) for fit in evidence.recent_fits.coarse_fits)
    guessed = _lags_needed(evidence) if is_cut and not (is_seen_whole and seen > lags) else 0
    return _advice(evidence, max(guessed, seen, _LEAST_GROWTH * lags))
