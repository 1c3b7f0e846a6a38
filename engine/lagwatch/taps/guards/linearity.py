"""Does the gain depend on the level or the direction of the signals?"""

import numpy as np

from ...results import StatusWarning
from ...runtime.fields import Floats, StreamFields
from .recent_fits import Evidence
from .regression import Regression, chance, complete_rows, zero_filled

_FEWEST_ROWS = 80
"""Six rows for each term of the test."""
_SLOW_LAGS = (1 / 16, 1 / 4, 1)
"""Time constants, as shares of the taps' span, whose responses stand for what a linear plant has and the taps lack."""
_RARITY = 24.0
"""Chance passes the test less than once in exp(_RARITY) tries. It is made at every refresh, and its finding lasts."""
_LEAST_SHARE, _LEAST_OF_ERROR = 0.001, 0.3
"""The bends must explain these shares of y and of the model's error. The first is a gain that is some 3% off."""
_LASTS = 4
"""A finding stands for this many times its run's length, even past a restart: saturation can pass for a change."""


class OfStream(StreamFields):
    bent_until = 0  # the sample up to which the last finding stands


def _standard(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    return np.asarray((values - known.mean()) / max(float(known.std()), 1e-300))


def _direction(u: Floats) -> Floats:
    """The sign of u's last move, which is what a valve with backlash remembers."""
    moves = np.sign(zero_filled(np.diff(u, prepend=u[0])))
    return np.asarray(moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(u)), 0))])


def _linear_errors(level: Floats, fitted: Floats, lags: int) -> list[Floats]:
    """What may be left of a linear plant. While u makes only a few moves, any of these can pass for a bend."""
    known, time = zero_filled(level), np.arange(float(len(fitted)))
    decays = [np.exp(-np.arange(len(level)) / (share * lags)) for share in _SLOW_LAGS]
    slow = [np.convolve(known, decay)[lags - 1 : len(level)] for decay in decays]
    prompt = [known[lags - 1 :], np.append(0.0, known)[lags - 1 : -1]]  # a controller passes y's noise on to u
    # The model is a little early or late, the plant was not at rest before the ring began, or a load drifts.
    return [np.gradient(fitted), np.exp(-time / lags), time, *slow, *prompt]


def _is_bent(u: Floats, y: Floats, taps: Floats) -> bool:
    """Whether squares and cubes before and after the taps, or u's direction, explain what no linear term does."""
    if len(u) - len(taps) < _FEWEST_ROWS or np.isnan(u).mean() > 0.5:
        return False
    level = _standard(u)
    fitted, *bent = (np.convolve(part, taps, "valid") for part in (level, level**2, level**2 * level, _direction(u)))
    linear = [fitted, *_linear_errors(level, fitted, len(taps))]
    table = complete_rows(*linear, *bent, y[len(taps) - 1 :])
    if len(table) < _FEWEST_ROWS:
        return False
    fitted = _standard(table[:, 0])
    fit = Regression.of(np.column_stack([table[:, :-1], fitted**2, fitted**2 * fitted, table[:, -1]]))
    left = fit.left[len(linear)]
    least = max(_LEAST_SHARE, _LEAST_OF_ERROR * left, fit.cautious_unit * fit.spread * float(chance(5, _RARITY)))
    return bool(left - fit.left[-1] > least)


def nonlinear(evidence: Evidence, *, has_model: bool) -> StatusWarning | None:
    """Warn where the latest blocks have shown a bend. Taps that are no model of the plant can't show one."""
    v, plain = evidence.variables, evidence.plain
    if has_model and plain.rss > _LEAST_SHARE * plain.total / 4 and (scale := evidence.recent_fits.at(evidence.block)):
        own = slice(-int(v["rows"] + v["m"]), None)  # earlier blocks may be from before a restart
        if _is_bent(scale.u[own], scale.y[own], evidence.window[0][: v["m"]]):
            v["bent_until"] = v["samples"] + _LASTS * evidence.block * v["rows"]
    if v["samples"] >= v["bent_until"]:
        return None
    return StatusWarning(
        code="nonlinear",
        blocking=False,
        detail="The gain depends on the input's level or direction, as when a valve saturates or has backlash. The "
        "model is the best linear one, and its gain is an average. Keep u within the range that you care about, or "
        "send the actuator's real position as u.",
    )
