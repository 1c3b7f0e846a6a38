"""Is the noise what the method takes it for: white, and independent of the input?"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...results import StatusWarning
from ...runtime import linalg
from ...runtime.fields import P
from ..core.least_squares import LeastSquares
from .recent_fits import Evidence

_CHANCE = 45.0
"""A chi-square with P degrees of freedom passes this less than once in a million."""
_FEWEST_SPARE = 50
"""With fewer spare rows, the test's statistic is not yet that chi-square."""
_LEAST_GAIN = 0.02
"""A long run makes any trace of feedback significant. It is reported once it explains this share of u's surprise."""
_PREDICTABLE, _RIDGE = 1e-6, 1e-8
"""An input whose surprise is under the first share of its power is too near the second, the ridge, to be judged."""
_CLEARLY_COLOURED = 0.75
"""Noise is worth a warning when whitening leaves under this share of its variance, as with an AR(1) pole over 0.5."""


@cache
def _past_then_input(lags: int) -> NDArray[np.intp]:
    return np.array([*range(1, lags + P), *range(lags + P + 1, lags + 2 * P + 1), 0])


def feedback_strength(plain: LeastSquares) -> float:
    """Granger's test: how much better the past of y predicts u than the past of u does alone. From 1 on it is sure."""
    moments = plain.moments
    order, spare = _past_then_input(moments.lags), moments.spare - 2 * P
    size = np.sqrt(moments.scatter.diagonal()[order])
    if spare < _FEWEST_SPARE or not size.min() > 1e-100 or plain.is_exact:
        return 0.0
    matrix = moments.scatter.take(order, 0).take(order, 1)
    matrix /= size
    matrix /= size[:, None]
    last = linalg.factor(matrix, _RIDGE)[0][-1] ** 2
    gain = last[-P - 1 : -1].sum() / last[-1]
    return 0.0 if gain < _LEAST_GAIN or last[-1] < _PREDICTABLE else float(spare * np.log1p(gain)) / _CHANCE


def feedback(evidence: Evidence) -> StatusWarning | None:
    """Warn if the past of y predicts u."""
    if feedback_strength(evidence.plain) < 1:
        return None
    detail = (
        "The past of y predicts u, so a controller may be closing the loop, or u is measured with noise. "
        "Either biases the taps. Open the loop, or send an independent probing signal as u."
    )
    if evidence.block > 1:
        detail += " With decimate, an input that is held across blocks does this too, harmlessly."
    return StatusWarning(code="feedback", blocking=False, detail=detail)


def coloured_noise(evidence: Evidence) -> StatusWarning | None:
    """Warn where the settings assume white noise and the residuals are clearly not."""
    if evidence.used is evidence.white or evidence.white.rss > _CLEARLY_COLOURED * evidence.plain.rss:
        return None
    return StatusWarning(
        code="coloured_noise",
        blocking=False,
        detail="The noise is coloured, but the settings take it as white, so the delay and the standard errors may "
        'be off. Set noise to "auto" and leave noise_variance out.',
    )
