"""Does the input tell the lags apart, and does the output answer it?"""

import math

import numpy as np

from ...results import StatusWarning
from ...runtime.fields import Floats
from ..core.least_squares import LeastSquares
from ..core.whitening import correlation_spread
from . import flicker
from .recent_fits import Evidence

_ODDS = 1000
"""Unrelated signals pass for a response once in this many tries, over all windows together."""
_UNEVEN = 4
"""Up to this unevenness the input is nearly white, and the criterion's bound on the output bounds the taps too."""
_NARROW = 1000.0
"""An input this uneven is narrow-band: sensor noise could pass for the rest of its spectrum."""
_LOOSEST_TAPS = 0.25
"""Taps whose variance is over this share of their energy are too unsure to be called a model."""
_MOST_DIRECTIONS, _FEWEST_LAGS = 8, 12
"""A sine takes two directions of the Gram matrix, so this is four tones. With fewer lags no floor shows beside them."""
_TONE, _ABOVE_FLOOR = 20, 10
"""Powers over the median. A smooth spectrum has directions between the two, and tones stand clear of both."""
_TONES_SHARE, _TRACE_SHARE = 0.9, 0.999
"""With the first share of the power in its tones, the input is tones. With the second, the rest is a mere trace."""
_ONE_DIRECTION = 0.98
"""An input with this share of its power in one direction is a lone step or a level."""
_ANSWER_TO_NOISE, _ANSWER_SHARE = 3, 0.05
"""y answers the floor if that explains this many times what chance would, with this share of the taps' energy."""
_AT_REST = 30
"""An input that has made no real step for this many blocks is at rest."""
_LITTLE_SLOW_POWER = 2.0
"""An input has little slow power if the gain's variance is this many times what a white input would leave."""
_SLOW_IN_TONES = 0.2
"""Directions that hold more than this share of a constant are a drift or a level, and no tone that the lags span."""
_GAIN_MISS = 0.1
"""A gain that is off by this share of the step response's peak is wrong."""
_RICHER = "Drive the plant with a richer input, such as random steps or noise"


def _beats_chance(fit: LeastSquares, explained: Floats | float, taps: Floats | float, spread: float) -> bool:
    """Whether any of these windows explains more than chance would."""
    lags = fit.moments.lags
    # Laurent and Massart's bound on a chi-square's tail.
    tail = math.log(_ODDS * lags * (lags + 1) / 2)
    chance = (taps + 2 * np.sqrt(taps * tail) + 2 * tail) * (1 + 2 * math.sqrt(2 / fit.moments.spare))
    return bool(np.any(explained > chance * fit.unit * (2 * spread - 1)))


def _is_only_a_level(evidence: Evidence) -> bool:
    """Whether a constant explains y as well as u does. With no offset, any two levels pass for a gain."""
    plain, v = evidence.plain, evidence.variables
    varying = plain.total - v["y_total"] ** 2 / v["weight_sum"]
    if evidence.config.offset or varying >= plain.total / 2:
        return False
    return not _beats_chance(plain, varying - plain.rss, plain.moments.lags, correlation_spread(plain))


def no_response(evidence: Evidence) -> StatusWarning | None:
    """Warn unless some window explains more of y than chance would."""
    used, lags, v = evidence.used, len(evidence.best), evidence.variables
    explains = _beats_chance(used, used.total - evidence.best, np.arange(1.0, lags + 1), v["correlation_spread"])
    if explains and not _is_only_a_level(evidence):
        return None
    return StatusWarning(
        code="no_response",
        blocking=True,
        detail=f"y shows no response to u within {lags} taps. Check that u and y are this plant's input and output, "
        "and in that order. If the delay may be longer, raise max_length or decimate. If the response is faint, "
        "use a larger input or send more data." + " If y has an offset, set offset to true." * explains,
    )


def _tones(plain: LeastSquares) -> tuple[Floats, int]:
    """The input's powers, rising, and how many of the last are tones over a flat floor."""
    powers = np.asarray(np.linalg.eigvalsh(plain.gram / plain.level), np.float64)
    floor = float(np.median(powers))
    tones, above = int(np.sum(powers > _TONE * floor)), int(np.sum(powers > _ABOVE_FLOOR * floor))
    return powers, above * (len(powers) >= _FEWEST_LAGS and above <= min(_MOST_DIRECTIONS, max(tones, 2)))


def _directions(plain: LeastSquares) -> Floats:
    """A column for each of those powers. They take longer to find, and most inputs have no tones."""
    return np.linalg.eigh(plain.gram / plain.level)[1]


def _is_few_tones(plain: LeastSquares) -> bool:
    """Whether the input is up to four sines over a flat floor, and the floor may be only the sensor's noise.

    It may if it is a mere trace, or if y doesn't answer it. Steps and low-pass noise have no such floor.
    """
    powers, above = _tones(plain)
    share = powers[len(powers) - above :].sum() / len(powers)
    if share < _TONES_SHARE:
        return False
    if share > _TRACE_SHARE and powers[-1] < _ONE_DIRECTION * len(powers):
        return True
    # Noise on u draws the taps into the tones' own directions, and leaves next to nothing in the others.
    taps = _directions(plain).T @ plain.taps
    answer = float(powers[:-above] @ taps[:-above] ** 2)
    is_faint = answer < _ANSWER_TO_NOISE * len(powers) * plain.unit / plain.level
    return bool(is_faint or taps[:-above] @ taps[:-above] < _ANSWER_SHARE * taps @ taps)


def _hides_the_gain(evidence: Evidence) -> bool:
    """Whether the input has little that is slow in it, and the response is long or a slow pole gives another gain.

    The taps can then lose a tail, and much of their gain with it, at no cost in the output.
    """
    plain, moments, gain = evidence.plain, evidence.plain.moments, float(evidence.window[0].sum())
    variance = plain.level * float(np.sum(plain.root.sum(axis=1) ** 2)) * moments.spare / moments.rows
    if variance < _LITTLE_SLOW_POWER * moments.lags:
        return False
    powers, tones = _tones(plain)
    are_quick = tones and np.sum(_directions(plain)[:, -tones:].sum(axis=0) ** 2) < _SLOW_IN_TONES * moments.lags
    if are_quick and variance * powers[:-tones].mean() < _LITTLE_SLOW_POWER * moments.lags:
        return False  # a tone on top of a rich input takes nothing away from it
    if 2 * evidence.variables["m"] > moments.lags and 2 * abs(gain) > abs(evidence.peak):
        return True
    slope_fit = evidence.recent_fits.slope_fit
    return slope_fit is not None and slope_fit.rejects(gain, _GAIN_MISS * abs(evidence.peak))


def _weakness(evidence: Evidence, responds: bool) -> str | None:
    if not evidence.plain.level:
        return f"The input has not moved in the rows fitted. {_RICHER}."
    if evidence.plain.is_singular:
        return (
            f"The input can't tell {len(evidence.best)} taps apart: it is a few tones, repeats too soon, is too smooth "
            f"or has only just moved. {_RICHER}, or lower max_length."
        )
    v, scale_of = evidence.variables, evidence.recent_fits.at
    if responds and flicker.fills_the_taps(v, scale_of, evidence.window[0], evidence.config.epsilon):
        return (
            "y flickers by one count of its sensor, and after a lone step that passes for taps. Step u a few more "
            "times, or raise decimate. The process model needs no more."
        )
    narrow = evidence.unevenness > _NARROW
    if not (narrow or (responds and (evidence.candidate or evidence.unevenness > _UNEVEN))):
        return None
    white, taps = evidence.white, evidence.window[0]
    error = white.unit * white.inverse_trace
    if error > (min(evidence.config.epsilon, _LOOSEST_TAPS) if narrow else _LOOSEST_TAPS) * float(taps @ taps):
        return (
            f"The input is too weak at some frequencies to pin the taps down at this noise level. {_RICHER}, "
            "send more data, or raise decimate if the input is slow beside the sample rate."
        )
    if evidence.candidate and _hides_the_gain(evidence):
        return (
            "The input has too little slow movement to fix the gain, as under an on/off controller. Hold it at "
            "several levels for longer, or move the setpoint. The process model needs less."
        )
    if (narrow or evidence.candidate) and evidence.unevenness > _UNEVEN and _is_few_tones(evidence.plain):
        return f"The input is a few tones, and whatever else is in it may be sensor noise. {_RICHER}."
    return None


def with_method_suggested(evidence: Evidence, warnings: list[StatusWarning]) -> list[StatusWarning]:
    """Where a few steps leave the taps blocked, point to the process model, which needs no more than that."""
    v, blocking = evidence.variables, [warning for warning in warnings if warning.blocking]
    if evidence.config.method != "taps" or not blocking or not v["u_step_energy"] or v["u_quiet_for"] < _AT_REST:
        return warnings
    advice, suggestion = 'For a step test, set method to "auto": the process model needs far less.', {"method": "auto"}
    of_input = (one for one in blocking if one.code in ("weak_excitation", "no_response") and one.suggestion is None)
    if (bare := next(of_input, None)) is None:
        return [*warnings, StatusWarning(code="step_test", blocking=False, detail=advice, suggestion=dict(suggestion))]
    advised = bare.model_copy(update={"detail": f"{bare.detail} {advice}", "suggestion": suggestion})
    return [advised if one is bare else one for one in warnings]


def weak_excitation(evidence: Evidence, *, responds: bool) -> StatusWarning | None:
    """Warn where quite different taps would fit the data as well."""
    detail, v = _weakness(evidence, responds), evidence.variables
    if detail is None:
        return None
    if evidence.config.start != "running" or not evidence.plain.is_singular or v["u_quiet_for"] < _AT_REST:
        return StatusWarning(code="weak_excitation", blocking=True, detail=detail)
    # The input is at rest, and any step that it made went into filling the history.
    detail += ' If the data begin with a step, from a plant at rest, set start to "steady".'
    suggestion = {"start": "steady"} if v["u_step_energy"] else None
    return StatusWarning(code="weak_excitation", blocking=True, detail=detail, suggestion=suggestion)
