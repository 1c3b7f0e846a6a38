"""Smooth taps: the posterior mean under a Gaussian prior that starts at the delay and decays.

The prior is the diagonal/correlated (DC) kernel, K[i, j] = c a^(i+j) r^|i-j|, which includes the TC kernel
(r = a). Its three parameters and its onset maximise the marginal likelihood, which needs only the Gram matrix.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ...results import Delay
from ...runtime import linalg
from ...runtime.fields import Floats
from ..core.least_squares import LeastSquares

# The parameters are log sqrt(c), log(-log a) and atanh r.
_BOUNDS = [(-15.0, 10.0), (-9.0, 2.0), (-4.0, 5.0)]
_TIME_CONSTANTS = 20
"""Past this many time constants the prior allows nothing, so those taps are left out of the sums."""
_HIDDEN_LAGS = 4
"""A response that rises from below the noise starts before its delay shows. Onsets this much earlier are tried."""


class _Problem:
    """The regression, in units where the noise has variance 1 and the taps have about unit energy."""

    def __init__(self, fit: LeastSquares, unit: float) -> None:
        self.size = math.sqrt(max(fit.total, unit) / fit.level)
        ratio = self.size / math.sqrt(unit)
        self.gram = (fit.gram + fit.ridge * np.eye(len(fit.gram))) * ratio * ratio
        self.cross = fit.cross * ratio / math.sqrt(unit)

    def solve(self, parameters: Floats, onset: int) -> tuple[float, Floats, Floats, Floats]:
        """Minus twice the log marginal likelihood; the prior's scales; the scaled taps; their precision's factor."""
        log_scale, log_rate, correlation = parameters[0], parameters[1], math.tanh(parameters[2])
        count = min(len(self.cross) - onset, math.ceil(_TIME_CONSTANTS / math.exp(log_rate)))
        span = slice(onset, onset + count)
        scales = np.exp(log_scale - math.exp(log_rate) * np.arange(count))
        precision = self.gram[span, span] * scales * scales[:, None]
        # The inverse of r^|i-j| is tridiagonal.
        innovation = 1 - correlation**2
        diagonal = np.full(count, (1 + correlation**2) / innovation)
        diagonal[0] -= correlation**2 / innovation
        diagonal[-1] -= correlation**2 / innovation
        precision.flat[:: count + 1] += diagonal
        precision.flat[1 :: count + 1] -= correlation / innovation
        precision.flat[count :: count + 1] -= correlation / innovation
        lower, _ = linalg.factor(precision, 1e-12)
        right = scales * self.cross[span]
        taps = linalg.solve(lower, right)
        cost = 2 * np.log(lower.diagonal()).sum() + (count - 1) * math.log(innovation) - right @ taps
        return float(cost), scales, taps, lower

    def tune(self, start: Floats, onset: int) -> Floats:
        """The parameters of greatest marginal likelihood near `start`."""
        simplex = np.vstack([start, start - 0.7 * np.eye(3)])
        options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1, "maxfev": 120}
        found = minimize(
            lambda x: self.solve(x, onset)[0], start, method="Nelder-Mead", bounds=_BOUNDS, options=options
        )
        return np.asarray(found.x)


def smooth_taps(fit: LeastSquares, unit: float, delay: Delay) -> tuple[Floats, Floats]:
    """The smooth taps from lag 0, and their posterior standard deviations. `unit` is the noise variance."""
    lags = len(fit.cross)
    taps, std = np.zeros(lags), np.zeros(lags)
    if not fit.level or not fit.total:
        return taps, std
    problem, onset = _Problem(fit, max(unit, linalg.RIDGE * fit.total)), delay.lag
    starts = [np.array([-1.0, log_rate, slope]) for log_rate in (-4.0, -2.5, -1.0) for slope in (0.0, 1.8)]
    parameters = problem.tune(min(starts, key=lambda start: problem.solve(start, onset)[0]), onset)
    onsets = {delay.low, delay.high, *range(max(0, onset - _HIDDEN_LAGS), onset + 1)}
    likeliest = min(sorted(onsets), key=lambda lag: problem.solve(parameters, lag)[0])
    if likeliest != onset:
        onset, parameters = likeliest, problem.tune(parameters, likeliest)
    _, scales, scaled_taps, lower = problem.solve(parameters, onset)
    span = slice(onset, onset + len(scales))
    taps[span] = problem.size * scales * scaled_taps
    std[span] = problem.size * scales * np.sqrt(linalg.column_energy(linalg.inverse_root(lower)))
    return taps, std
