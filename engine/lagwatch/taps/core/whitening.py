"""The noise's autoregressive model, and the filter that it puts on the rows.

The paper assumes white noise (3). Filtering u and y alike leaves the taps as they are, so the filter that whitens the
noise gives rows to which the paper applies. With a filter of order 0, this is the paper's method unchanged.
"""

import math

import numpy as np

from ...runtime import linalg
from ...runtime.fields import Array, Floats, IndexField, P, RunFields, State, UnsavedFields
from ...runtime.jit import inner
from ...runtime.lanes import LANES, aligned, fma, load, padded, splat, store
from .least_squares import WHITE, LeastSquares

_ROWS_PER_COEFFICIENT = 10
"""The filter gets a coefficient for each so many spare rows at most. With fewer it would fit chance."""
_PASSES = 4
"""The most turns that the filter and the taps take at one refresh, since each costs a factorisation."""
_SETTLED = 0.1
"""The turns end once no coefficient moves by this share of its standard error, which is about 1 / sqrt(rows)."""
_MOST_CORRELATED = 0.99
"""Squared correlations are capped here, which keeps the spread of a random walk finite."""


class OfRun(RunFields):
    ar = Array(lambda config: np.zeros(P + 1))  # the filter, which starts with 1
    ar_order = IndexField(most=lambda s: P)  # the last of its coefficients that is in use
    # The taps of all lags at the last refresh.
    taps = Array(lambda config: aligned(padded(config.max_length)), saved=lambda s: slice(len(s.least_rss)))
    lag_influence = Array(lambda config: np.zeros(config.max_length + P))  # each lag's squared effect on the filtered y
    u_scale = 0.0  # the factor that gave the filtered input unit energy at the last refresh
    ridge = 0.0  # what is added to the diagonal of that scaled input's Gram matrix
    correlation_spread = 0.0  # what the function of that name gives for the filtered rows; 1 if they are white


class Unsaved(UnsavedFields):
    row = Array(OfRun.taps.start)  # the present row's lags of u, filtered and scaled


@inner
def filter_row(s: State) -> tuple[float, float, float]:
    """Filter the centred row into `s.row`. Return its y, the y that the last refresh predicts, and its energy."""
    v, lags = s.variables[0], s.settings[0].lags
    centred = s.pending[v.pending_count]
    for lag in range(0, len(s.row), LANES):
        total = splat(0.0)
        for back in range(v.ar_order + 1):
            total = fma(splat(s.ar[back]), load(centred, lag + back), total)
        store(s.row, lag, total * splat(v.u_scale))
    for lag in range(lags, len(s.row)):
        s.row[lag] = 0.0
    if v.first_lag:
        s.row[0] = 0.0
    y = predicted = energy = 0.0
    for back in range(v.ar_order + 1):
        y += s.ar[back] * centred[lags + P + back]
    for lag in range(lags):
        predicted += s.taps[lag] * s.row[lag]
        energy += s.row[lag] * s.row[lag]
    return y, predicted / v.u_scale, energy / lags


def _autoregression(residuals: Floats, spare: float) -> Floats:
    """The filter, of the order that BIC picks, that best whitens residuals with this scatter matrix."""
    highest = min(P, int(spare / _ROWS_PER_COEFFICIENT))
    if not residuals[0, 0] > 0:
        return WHITE
    # With lag 0 ordered last, the factor's last row holds what each further lag explains.
    order = [*range(1, highest + 1), 0]
    lower, _ = linalg.factor(residuals[np.ix_(order, order)] / residuals[0, 0], linalg.RIDGE)
    left = np.cumsum(lower[-1, ::-1] ** 2)[::-1]
    best = int(np.argmin(spare * np.log(left) + np.arange(highest + 1) * math.log(spare)))
    if best == 0:
        return WHITE
    return np.concatenate([WHITE, -linalg.solve(lower[:best, :best], residuals[1 : best + 1, 0] / residuals[0, 0])])


def whiten(plain: LeastSquares) -> LeastSquares:
    """Fit the noise model and the taps in turn (Cochrane and Orcutt). Return `plain` if the noise is white."""
    fit, moments = plain, plain.moments
    if plain.is_exact:
        return plain
    for _ in range(_PASSES):
        ar = _autoregression(moments.residual_scatter(fit.taps), moments.spare)
        if len(ar) == 1:
            return plain
        if len(ar) == len(fit.ar) and np.abs(ar - fit.ar).max() < _SETTLED / math.sqrt(moments.spare):
            break
        fit = LeastSquares(moments, ar)
    return fit


def correlation_spread(plain: LeastSquares) -> float:
    """How many times a sum of squared residuals varies more than it would if they were independent."""
    residuals = plain.moments.residual_scatter(plain.taps)
    if not residuals[0, 0] > 0:
        return 1.0
    squares = np.minimum((residuals[0, 1:] / residuals[0, 0]) ** 2, _MOST_CORRELATED)
    return float(max(1 + 2 * squares.sum(), (1 + squares[0]) / (1 - squares[0])))


def adopt(state: State, fit: LeastSquares, *, is_white: bool) -> None:
    """Filter the coming rows as `fit`'s were."""
    v = state.variables[0]
    v["ar_order"] = len(fit.ar) - 1
    state.ar[:] = 0
    state.ar[: len(fit.ar)] = fit.ar
    state.taps[: len(fit.taps)] = fit.taps
    state.lag_influence[:] = np.convolve(fit.taps, state.ar) ** 2
    # The lattice works on an input of unit energy. After a constant one, any movement at all forces a rebuild.
    v["u_scale"] = 1 / math.sqrt(fit.level) if fit.level else 1e100
    v["ridge"] = fit.ridge / fit.level if fit.level else 1.0
    v["correlation_spread"] = 1.0 if is_white else correlation_spread(fit)
