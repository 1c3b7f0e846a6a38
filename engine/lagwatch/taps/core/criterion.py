"""The relative-entropy criterion: the best window, the bounds on its error, and whether to stop.

The relative entropy between the plant and a window's model grows with z, the mean squared error of the model's output
(27, 28). Nobody can measure z, but Theorem 1 bounds it from x, the mean squared residual (29). The window with the
least upper bound wins (42).
"""

import math

import numpy as np

from ...config import Config, NoiseSearch
from ...runtime.fields import Array, Floats, RunFields, State, UnsavedFields
from ...runtime.jit import entry, inner
from .lattice import best_start

TOO_LARGE, TOO_SMALL = 1, 2
"""How the data reject a given or searched noise variance."""
_REJECTING_DEVIATIONS = 6
"""A variance is too small once the data's is this many standard errors above it: the test is made at every row."""
_RIDGE_FLOOR, _ROUNDING_FLOOR = 1e-10, 1e-14
"""Without noise, the variance stays above these shares of y's power: the ridge's, and rounding's for each row."""
_LEAST_SNR, _MOST_SNR = 1e-10, 1e30
"""These keep the SNR in decibels finite, as JSON needs."""


def _variances(config: Config) -> Floats:
    noise = config.noise_variance
    values = [] if noise is None else noise.grid() if isinstance(noise, NoiseSearch) else [noise]
    return np.maximum(np.array(values, dtype=np.float64), 1e-300)


class OfRun(RunFields):
    has_estimate = 0  # whether the fields below are set
    d = 0  # d*: the chosen window's first lag
    m = 0  # m*: one more than its last
    effective_rows = 0.0  # N: the number of equal rows that the weighted ones are worth, less one for the offset
    residual_variance = 0.0  # the noise variance that the fit of all lags shows
    noise_variance = 0.0  # the one that the bounds use: that one, or a given or searched one
    variance_rejected = 0  # 0, TOO_LARGE or TOO_SMALL
    error_bound = 0.0  # the upper bound on z (36)
    error_floor = 0.0  # the lower bound on z (37)
    signal_power = 0.0  # the mean square of the model's output
    snr_db = 0.0  # signal_power over error_bound (61)
    criterion_holds = 0  # whether the stopping criterion (62) is met


class Unsaved(UnsavedFields):
    variances = Array(_variances)  # the given or searched noise variances, rising; empty to estimate it


@inner
def _validated(x: float, c: float, unit: float, alpha: float) -> tuple[float, float]:
    """Theorem 1's bounds L (39) and U (38) on what a window leaves out.

    x is the mean squared residual, c the part of it that noise explains (41), and `unit` the noise variance over N.
    """
    middle = x - c + 2 * alpha * alpha * unit
    kappa = 2 * alpha * math.sqrt(unit) * math.sqrt(max(0.0, alpha * alpha * unit + x - c / 2))  # (40)
    return middle - kappa, middle + kappa


@inner
def _accepts(s: State, per_row: float, noise: float) -> bool:
    """Whether U >= 0 at every window."""
    n, alpha = s.variables[0].effective_rows, s.settings[0].alpha
    for k in range(1, len(s.least_rss) + 1):
        if _validated(s.least_rss[k - 1] * per_row, noise - k * noise / n, noise / n, alpha)[1] < 0:
            return False
    return True


@inner
def _search_noise(s: State, per_row: float) -> None:
    """Algorithm 1 and (46). The relative entropy (45) falls as the variance grows, so the largest accepted wins."""
    v = s.variables[0]
    share = s.settings[0].unit / v.block_size  # under "auto", the variances are those of single samples
    low, high, spare = -1, len(s.variances), v.effective_rows - len(s.least_rss)
    while high - low > 1:
        middle = (low + high) // 2
        if _accepts(s, per_row, share * s.variances[middle]):
            low = middle
        else:
            high = middle
    v.noise_variance, v.variance_rejected = share * s.variances[max(low, 0)], 0
    if low < 0:
        v.variance_rejected = TOO_LARGE
    elif v.residual_variance > share * s.variances[-1] * (1 + _REJECTING_DEVIATIONS * math.sqrt(2 / spare)):
        v.variance_rejected = TOO_SMALL


@entry
def choose(s: State) -> None:
    """Pick (d*, m*) and test the stopping criterion. For each length only the least RSS can win."""
    c, v = s.settings[0], s.variables[0]
    lags = c.lags
    n = v.effective_rows = v.decay_sum / v.decay_squares * v.decay_sum - c.offset
    per_row = v.decay_sum / v.decay_squares / n
    full, total = s.least_rss[lags - 1] * per_row, v.y_energy * per_row
    floor = total * max(_RIDGE_FLOOR, _ROUNDING_FLOOR * n)
    v.noise_variance = v.residual_variance = max(full * n / (n - lags), floor, 1e-300)
    if len(s.variances):
        _search_noise(s, per_row)
    noise, unit = v.noise_variance, v.noise_variance / n
    for index in range(lags):
        k = index + 1.0
        left_out = _validated(s.least_rss[index] * per_row, noise - k * unit, unit, c.alpha)[1]
        s.work[index] = max(0.0, left_out) + (k + c.beta * math.sqrt(2 * k)) * unit  # (36)
    taps, least = 1, s.work[0]  # (42): ties go to the shorter window
    for index in range(1, lags):
        if s.work[index] < least:
            taps, least = index + 1, s.work[index]
    x = s.least_rss[taps - 1] * per_row
    if c.sharp:
        # Beyond the paper: Theorem 1 applied within the fit of all lags. It only certifies the window chosen above.
        low, high = _validated(x - full, (lags - taps) * unit, unit, c.alpha)
    else:
        low, high = _validated(x, noise - taps * unit, unit, c.alpha)
    margin = c.beta * math.sqrt(2.0 * taps)
    v.error_bound = max(0.0, high) + (taps + margin) * unit  # (36)
    v.error_floor = max(0.0, max(0.0, low) + (taps - margin) * unit)  # (37)
    v.d = best_start(s, taps)
    v.m = v.d + taps
    v.signal_power = max(0.0, total - x)
    v.criterion_holds = v.error_bound < c.epsilon * v.signal_power  # (62)
    v.snr_db = 10 * math.log10(min(max(_LEAST_SNR, v.signal_power / v.error_bound), _MOST_SNR))  # (61)
    v.has_estimate = 1
