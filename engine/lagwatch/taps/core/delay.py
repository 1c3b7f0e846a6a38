"""The posterior of the delay, and the estimate as it is reported.

The paper's delay is d*, where the best-predicting window starts. That is often a few lags early, so here every window
is weighed by its evidence, and the weights are summed by first lag.
"""

import math
from typing import Any

import numpy as np

from ...config import Config
from ...results import Estimate
from ...runtime.fields import Floats, Reader, State
from ...runtime.jit import entry
from ..intake.frozen import is_stale
from .lattice import BLOCK, RSS, blocks_in, cell_at

_COVERED = 0.95
"""The share of the posterior that `Delay.low` to `Delay.high` holds."""
_NEGLIGIBLE = -30
"""Windows with a log weight this far below the best are skipped. All of them together hold under 1e-7 of the total."""
_PRIOR_TAPS = 8
"""A tap's prior variance is the signal's power shared among this many taps. That sets what a further tap costs."""
_RISEN, _STRAY_SHARE, _STRAY_LAGS = 0.1, 0.05, 2
"""The response has risen at the first share of its peak. What comes over so many lags before that rise begins, and
stays under the second share, is stray."""
_REPORTED = Reader("d m snr_db error_bound error_floor signal_power noise_variance effective_rows block_size")


@entry
def find_delay(s: State, posterior: Floats, earliest: int) -> tuple[int, float, int, int]:
    """The delay's mode, the mode's probability, and the shortest span around it that holds 95%.

    A window's log weight is -RSS / (2 s2) - (k / 2) log(N max(1, snr / 8)), and `posterior` gets the sum by start.
    Windows that start before `earliest` have none.
    """
    v, lags = s.variables[0], len(s.least_rss)
    n, scale = v.effective_rows, v.decay_sum / v.decay_squares
    # A given variance that is too small would make the posterior overconfident.
    noise = v.residual_variance if v.variance_rejected or len(s.variances) != 1 else v.noise_variance
    slope = scale / (2 * noise)
    penalty = math.log(n * max(1.0, (v.y_energy * scale / (n * noise) - 1) / _PRIOR_TAPS)) / 2
    top = 0
    for stage in range(lags):
        posterior[stage] = 0.0
        if (s.least_rss[top] - s.least_rss[stage]) * slope > (stage - top) * penalty:
            top = stage
    least, end = s.least_rss[top], 0
    if earliest:
        least = math.inf
        for stage in range(lags - earliest):
            end += BLOCK * blocks_in(lags, stage)
            for d in range(earliest, lags - stage):
                if (least - s.cells[cell_at(end, d) + RSS]) * slope > (stage - top) * penalty:
                    least, top = s.cells[cell_at(end, d) + RSS], stage
    end, total = 0, 0.0
    for stage in range(lags):
        end += BLOCK * blocks_in(lags, stage)
        if (least - s.least_rss[stage]) * slope - (stage - top) * penalty < _NEGLIGIBLE:
            continue
        for d in range(earliest, lags - stage):
            log_weight = (least - s.cells[cell_at(end, d) + RSS]) * slope - (stage - top) * penalty
            if log_weight >= _NEGLIGIBLE:
                weight = math.exp(log_weight)
                posterior[d] += weight
                total += weight
    mode = 0
    for d in range(lags):
        if posterior[d] > posterior[mode]:
            mode = d
    low, high, start, mass = 0, lags - 1, 0, 0.0
    for d in range(lags):
        mass += posterior[d]
        while start < min(d, mode) and mass - posterior[start] >= _COVERED * total:
            mass -= posterior[start]
            start += 1
        if d >= mode and mass >= _COVERED * total and d - start < high - low:
            low, high = start, d
    return mode, posterior[mode] / total, low, high


def _delay(state: State, block: int) -> tuple[int, float, int, int]:
    """The delay, passing over a stray tap far ahead of the response.

    Averaging into blocks, or holding a stale y, makes small errors that repeat, and so don't average away as noise
    does. Given rows enough, some early tap will explain a part of them.
    """
    v, found = state.variables[0], find_delay(state, state.work, 0)
    if block == 1 and not is_stale(v):
        return found
    taps = state.taps[: v["m"]]
    steps = np.abs(np.cumsum(taps))
    risen = int(np.argmax(steps >= _RISEN * steps.max()))
    falls = np.flatnonzero(taps[:risen] * taps[risen] <= 0)
    rise = int(falls[-1]) + 1 if len(falls) else 0
    if found[0] < rise - _STRAY_LAGS and steps[:rise].max() < _STRAY_SHARE * steps.max():
        return find_delay(state, state.work, rise - 1)
    return found


def estimate_fields(state: State, config: Config) -> dict[str, Any]:
    """The estimate of a state that has one. Its relative entropy is (27), with the trace taken as N and not as 1."""
    d, m, snr_db, bound, floor, power, noise, rows, block = _REPORTED(state.variables)
    seconds = config.seconds_in(block)
    lag, probability, low, high = _delay(state, block)
    fields = {
        "d": d,
        "m": m,
        "snr_db": snr_db,
        "error_bound": bound,
        "error_floor": floor,
        "signal_power": power,
        "noise_variance": noise,
        "relative_entropy": min(rows * bound / (2 * noise), 1e300),
        "delay": {
            "lag": lag,
            "seconds": seconds and lag * seconds,
            "probability": probability,
            "low": low,
            "high": high,
        },
    }
    return fields | {"block": block} if config.decimate == "auto" else fields


def estimate_of(state: State, config: Config) -> Estimate:
    """The same as a record."""
    return Estimate(**estimate_fields(state, config))
