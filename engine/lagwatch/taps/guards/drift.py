"""The test for a change too slight for the watch: do the latest rows give other taps than the earlier ones?

A mode that loses damping, or a slow drift, adds little to each whitened error but moves the taps one way for many
rows. The difference is weighed by its effect on the unfiltered output, where a resonance counts most. Each side brings
its own noise variance, so louder noise is not a change.
"""

import math

import numpy as np

from ...config import SPARE_ROWS
from ...runtime.fields import Floats, RunFields, State
from ...runtime.linalg import one_thread
from ..core import scatter
from ..core.least_squares import WHITE, LeastSquares, Moments

_RARITY = 18.0
"""Chance passes the test less than once in exp(_RARITY) tries."""
_STEADY_SHARE = 0.25
"""Taps that moved by under this share of what `epsilon` allows are steady. Between that and all of it, nobody knows."""
_NOISE_DEVIATIONS = 4
"""Each side's noise variance is taken this many standard errors high, since it comes from few rows."""


class OfRun(RunFields):
    baseline_rows = 0  # the rows in the saved scatter matrix that the test compares with


def _is_too_soon(state: State) -> bool:
    """Whether to keep the baseline for a later test. Under decimation, snapshots come after too few rows."""
    c, v = state.settings[0], state.variables[0]
    tests = c["watches"] and c["forgetting"] == 1 and v["baseline_rows"]
    return bool(tests and v["block_size"] > 1 and v["rows"] - v["baseline_rows"] < c["refresh_cap"])


def keeps_baseline(state: State) -> bool:
    """Whether a new snapshot must carry the old baseline along. Otherwise its own scatter matrix is the next one."""
    if not (keeps := _is_too_soon(state)):
        state.variables[0]["baseline_rows"] = state.variables[0]["rows"]
    return keeps


def has_drifted(state: State, baseline: bytes) -> bool | None:
    """Whether the plant has moved by more than epsilon allows, or None where the test can't tell.

    `state` has just been refreshed, and `baseline` is its saved scatter matrix from `baseline_rows` rows.
    """
    c, v, lags = state.settings[0], state.variables[0], len(state.least_rss)
    rows = int(v["rows"] - v["baseline_rows"])
    # Under forgetting, drift is expected and followed.
    is_wanted = c["watches"] and c["forgetting"] == 1
    if not is_wanted or _is_too_soon(state) or min(rows, v["baseline_rows"]) < lags + 2 * SPARE_ROWS:
        return None
    with one_thread():
        now, earlier, ar = scatter.settle(state), scatter.unpack(baseline, lags), state.ar[: v["ar_order"] + 1]
        old = LeastSquares(Moments(earlier, lags, now.rows - rows, 1.0, now.first_lag), ar)
        new = LeastSquares(Moments(now.scatter - earlier, lags, rows, 1.0, now.first_lag), ar)
        # As in the watch, an input at rest must not cost a run its only step.
        if not v["converged_at"] and new.is_singular:
            return None
        gram, taps = new.moments.filtered(WHITE)[0], state.taps[:lags]
        usual = rows / now.rows * float(taps @ now.filtered(WHITE)[0] @ taps)
        allowed = c["epsilon"] * max(usual, float(new.taps @ gram @ new.taps))
        return _differ(old, new, gram, allowed, 2 * v["correlation_spread"] - 1)


def _differ(old: LeastSquares, new: LeastSquares, gram: Floats, allowed: float, inflation: float) -> bool | None:
    step = new.taps - old.taps
    moved = float(step @ gram @ step)
    if not moved > _STEADY_SHARE * allowed:
        return False
    # By chance, `moved` is a sum of chi-squares weighted by the eigenvalues of gram @ covariance.
    units = {fit: fit.unit * (1 + _NOISE_DEVIATIONS * math.sqrt(2 / fit.moments.spare)) for fit in (old, new)}
    covariance = sum(unit * (fit.root.T @ fit.root) for fit, unit in units.items())
    excess = moved - inflation * float(np.sum(gram * covariance))
    if not excess > allowed:
        return None if excess > _STEADY_SHARE * allowed else False
    product = inflation / excess * (gram @ covariance)
    # Laurent and Massart's bound on such a sum's tail. The largest weight is slow to find, and lies under their norm.
    norm = math.sqrt(max(float(np.sum(product * product.T)), 0.0))
    room = (1 - 2 * math.sqrt(_RARITY) * norm) / (2 * _RARITY)
    return True if room > 0 and (norm < room or np.abs(np.linalg.eigvals(product)).max() < room) else None
