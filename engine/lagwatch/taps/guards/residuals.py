"""A last look at the model's errors over the latest blocks, for what the sums of all rows can't show."""

import numpy as np

from ...results import StatusWarning
from .recent_fits import Evidence
from .regression import Regression, chance, complete_rows

_SPANS = (24, 64, 160)
"""The latest rows that are looked at: a change may have come just now, or halfway through a young run."""
_RARITY = 4.0
"""Chance holds a run back about once in exp(_RARITY) tries, and then only until the next check."""
_SHARE = 0.4
"""An error that is this share of what `epsilon` allows matters, since the model's own error comes on top."""
_SLOW_PARTS, _SLOW_BLOCKS = 2, 8
"""Errors are slow if they last for the lags over the first number. That span is looked at in so many blocks."""
_SHORTEST_SLOW = 32
"""It has this many rows at least, so that ordinary coloured noise isn't slow."""
_ORDINARY_COLOUR = 19
"""Noise that the noise model explains doesn't count, up to this many times a white one's slow power: a pole at 0.9."""
_LONG_RUN = 24
"""After this many times the lags, the coarse fits have blocks enough to tell a slow tail from slow noise."""


def _allowed(evidence: Evidence) -> float:
    """The error in a row that matters."""
    taps, v = evidence.window[0], evidence.variables
    return _SHARE * evidence.config.epsilon * float(taps @ evidence.plain.gram @ taps / v["weight_sum"])


def _latest_rows_differ(evidence: Evidence) -> bool:
    """Whether the latest rows want another gain or another delay than the run as a whole."""
    taps = evidence.window[0][: evidence.variables["m"]]
    scale = evidence.recent_fits.at(evidence.block)
    if scale is None or len(scale.u) <= len(taps) + 1:
        return False
    fitted = np.convolve(scale.u, taps, "valid")
    later = np.append(fitted[1:], fitted[-1])
    rows = complete_rows(fitted[1:], np.diff(fitted), np.diff(later), scale.y[len(taps) :] - fitted[1:])
    rows = rows[-int(evidence.variables["rows"]) :]
    for span in _SPANS:
        if len(rows) >= span:
            fit = Regression.of(rows[-span:])
            is_sure = fit.explained > fit.unit * fit.spread * chance(3, _RARITY)
            if is_sure and fit.explained * rows[-span:, -1].var() > _allowed(evidence):
                return True
    return False


def _errors_are_slow(evidence: Evidence) -> bool:
    """Whether a young run leaves slow errors that would matter if they were a tail beyond the lags."""
    taps, rows, plain = evidence.window[0], int(evidence.variables["rows"]), evidence.plain
    ratio = 2 ** int(np.log2(max(_SHORTEST_SLOW, len(taps) / _SLOW_PARTS) / _SLOW_BLOCKS))
    scale = evidence.recent_fits.at(evidence.block * ratio)
    if rows >= _LONG_RUN * len(taps) or scale is None:
        return False
    # The taps at the coarser scale. What that loses is quick, and averages away below.
    coarse = np.convolve(taps, np.bartlett(2 * ratio + 1))[ratio::ratio]
    if len(scale.u) < len(coarse) + 2 * _SLOW_BLOCKS:
        return False
    errors = (scale.y[len(coarse) - 1 :] - np.convolve(scale.u, coarse, "valid"))[-(rows // ratio) :]
    slow = complete_rows(np.convolve(errors, np.ones(_SLOW_BLOCKS) / _SLOW_BLOCKS, "valid"))
    white = evidence.white
    ordinary = min(white.unit / max(float(white.ar.sum()) ** 2, 1e-300), _ORDINARY_COLOUR * plain.unit)
    by_chance = ordinary * plain.moments.scale / (ratio * _SLOW_BLOCKS)
    return bool(len(slow) and slow.var() - by_chance > _allowed(evidence))


def errors_unexplained(evidence: Evidence) -> StatusWarning | None:
    """Hold back a run that mixes two plants, or that may have missed a faint, slow tail."""
    if not evidence.candidate or evidence.plain.is_exact:
        return None
    if evidence.config.forgetting == 1 and _latest_rows_differ(evidence):
        cause = "the latest samples fit another gain or delay better. If the plant has changed, reset the session"
    elif _errors_are_slow(evidence):
        cause = "y also has a slow swing, which may be a faint tail of the response. Send more data"
    else:
        return None
    return StatusWarning(code="error_unconfirmed", blocking=True, detail=f"The criterion holds, but {cause}.")
