"""Watch the normalised prediction errors for a change in the plant, by Page's cumulative sums.

Each sum adds a log-likelihood ratio and never falls below zero, so with Gaussian noise a false alarm takes about
exp(_THRESHOLD) rows.
"""

import math

from ...runtime.fields import P, RunFields, Scalars
from ...runtime.jit import entry, inner
from ..intake import outliers

_THRESHOLD = 24.0
"""A sum this large raises the alarm. exp(24) rows are over twenty years at 30 a second."""
_LARGEST_STEP = 4.8
"""No row adds more than a fifth of the threshold: a spike is not a change."""
NOISELESS = 1e-6
"""Errors below this share of the signal power may be the ridge's own."""
_HARMLESS_SHARE, _LOOSEST_EPSILON = 0.25, 0.01
"""Errors under this share of what `epsilon` allows are never news. A looser `epsilon` doesn't dull the watch."""
_SWELL = 2
"""Real noise swells and fades, so its variance may be this many times the run's own without being a change."""
_RECENT_ROWS, _SLOW_ROWS = 64, 512
"""The spans of the two mean errors. One follows a change within a warm-up, and the other is too slow to hide one."""
_SLOW_CLIP = 16
"""Errors beyond four standard deviations enter the slow mean as four, so that a burst doesn't dull the watch."""
_LOUDER = 3.0
"""The ratio of variances that `louder_sum` looks for. Each step is then error^2 / 3 - log(3) / 2."""
_QUIETER = 9.0
"""The ratio that `quieter_sum` looks for. It is larger, because small errors are no harm in themselves."""
_LEAST_SHIFT, _MOST_SHIFT = 0.1, 0.3
"""The change of gain looked for is the one that shifts y by a standard deviation of its noise, within these."""
_NO_SUSPICION, _CALM = 0.1, 0.25
"""Shares of the threshold. Below the first, outliers were no start of a change. Below the second, a row is calm."""
SETTLING_ROWS = 100
"""Rows, beyond those that the lags need, before a fit that something has upset is believed again."""


class OfRun(RunFields):
    louder_sum = 0.0  # the evidence for larger errors
    quieter_sum = 0.0  # for far smaller ones
    stronger_sum = 0.0  # for a higher gain
    weaker_sum = 0.0  # for a lower gain
    alarmed = 0  # whether an alarm stands. No other is raised until it has passed
    calm_rows = 0  # calm rows in a row since that alarm
    recent_error = 0.0  # the mean squared error over the last _RECENT_ROWS or so
    slow_error = 0.0  # the same, clipped, over the last _SLOW_ROWS or so


def start(v: Scalars) -> None:
    """Begin to follow the errors, at a run's first estimate."""
    v["recent_error"] = v["residual_variance"]


@inner
def follow(v: Scalars, square: float) -> None:
    """Take the squared, normalised error of a row that was fitted."""
    v.recent_error += (square - v.recent_error) / _RECENT_ROWS


@inner
def usual_error(c: Scalars, v: Scalars) -> float:
    """The variance that errors are judged by."""
    harmless = min(c.epsilon, _LOOSEST_EPSILON) * v.signal_power * _HARMLESS_SHARE
    return float(max(v.residual_variance, min(v.slow_error, _SWELL * v.residual_variance), harmless))


@inner
def is_telling(c: Scalars, v: Scalars) -> bool:
    """Whether this row can speak for a change.

    Before convergence, rows with the input at rest can't: a restart on them would throw away the only step there was.
    """
    return bool(v.converged_at > 0 or v.u_quiet_for < c.lags + P)


@entry
def suspicion(v: Scalars) -> float:
    """The largest sum, as a share of its threshold."""
    return float(max(v.louder_sum, v.quieter_sum, v.stronger_sum, v.weaker_sum) / _THRESHOLD)


@inner
def _add(total: float, step: float, spread: float) -> float:
    return min(_THRESHOLD, max(0.0, total + min(step, _LARGEST_STEP) / spread))


@inner
def observe(c: Scalars, v: Scalars, error: float, fitted: float) -> bool:
    """Take a row's normalised error and its fitted output. Return whether that raises the alarm."""
    usual, square, noise, spread = usual_error(c, v), error * error, v.residual_variance, v.correlation_spread
    v.slow_error += (min(square, _SLOW_CLIP * usual) - v.slow_error) / _SLOW_ROWS
    # Before convergence no claim stands, so it takes more to give the run up.
    tolerated = usual if v.converged_at else _SWELL * usual
    if v.novel_row and not v.converged_at and v.rows - v.novel_row < 2 * c.lags + SETTLING_ROWS:
        # The input has lately become richer than any before it. The taps now rest on these rows alone, and a quieter
        # past would make them look surer than they are.
        tolerated = max(noise, NOISELESS * v.signal_power)
    v.louder_sum = _add(v.louder_sum, square / tolerated / _LOUDER - math.log(_LOUDER) / 2, spread)
    # Errors far below the run's own show that its start was spoiled. Filled gaps do that too, and harmlessly.
    if v.converged_at or v.u_filled or usual > _SWELL * noise:
        v.quieter_sum = 0.0
    else:
        v.quieter_sum = _add(v.quieter_sum, math.log(_QUIETER) / 2 - (_QUIETER - 1) / 2 * square / noise, spread)
    # Under forgetting, a gain that drifts is expected.
    if c.forgetting == 1 and v.y_responds:
        shift = fitted * min(_MOST_SHIFT, max(_LEAST_SHIFT, math.sqrt(usual / v.signal_power)))
        v.stronger_sum = _add(v.stronger_sum, shift * (error - shift / 2) / usual, 2 * spread - 1)
        v.weaker_sum = _add(v.weaker_sum, -shift * (error + shift / 2) / usual, 2 * spread - 1)
    else:
        v.stronger_sum = v.weaker_sum = 0.0
    level = suspicion(v)
    if level < _NO_SUSPICION:
        outliers.confirm(v)
    if v.alarmed:
        v.calm_rows = v.calm_rows + 1 if level < _CALM else 0
        v.alarmed = v.calm_rows < max(SETTLING_ROWS, c.lags)
        return False
    if level < 1:
        return False
    outliers.withdraw(v)
    v.alarmed, v.calm_rows = 1, 0
    return True
