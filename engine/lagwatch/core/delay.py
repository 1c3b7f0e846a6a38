"""The posterior of the delay, and the estimate as it is reported.

The paper's delay is d*, where the best-predicting window starts. That is often a few lags early, so here every window
is weighed by its evidence, and the weights are summed by first lag.
"""

import math

from ..config import Config
from ..intake.frozen import is_stale
from ..results import Delay, Estimate
from ..runtime.fields import Floats, State
from ..runtime.jit import entry
from .lattice import BLOCK, RSS, blocks_in, cell_at

_COVERED = 0.95
"""The share of the posterior that `Delay.low` to `Delay.high` holds."""
_NEGLIGIBLE = -30
"""Windows with a log weight this far below the best are skipped. All of them together hold under 1e-7 of the total."""
_PRIOR_TAPS = 8
"""A tap's prior variance is the signal's power shared among this many taps. That sets what a further tap costs."""
_ROWS_OF_EVIDENCE, _STRAY_LAGS = 400.0, 3
"""A first tap is stray if so many rows wouldn't show it, and would put the delay over so many lags later."""


@entry
def _find_delay(s: State, posterior: Floats, most_rows: float) -> tuple[int, float, int, int]:
    """The delay's mode, the mode's probability, and the shortest span around it that holds 95%.

    A window's log weight is -RSS / (2 s2) - (k / 2) log(N max(1, snr / 8)), and `posterior` gets the sum by start.
    The rows count as `most_rows` at most.
    """
    v, lags = s.variables[0], len(s.least_rss)
    n, scale = v.effective_rows, v.decay_sum / v.decay_squares
    # A given variance that is too small would make the posterior overconfident.
    noise = v.residual_variance if v.variance_rejected or len(s.variances) != 1 else v.noise_variance
    slope = scale / (2 * noise) * min(1.0, most_rows / n)
    penalty = math.log(n * max(1.0, (v.y_energy * scale / (n * noise) - 1) / _PRIOR_TAPS)) / 2
    top = 0
    for stage in range(lags):
        posterior[stage] = 0.0
        if (s.least_rss[top] - s.least_rss[stage]) * slope > (stage - top) * penalty:
            top = stage
    end, total = 0, 0.0
    for stage in range(lags):
        end += BLOCK * blocks_in(lags, stage)
        if (s.least_rss[top] - s.least_rss[stage]) * slope - (stage - top) * penalty < _NEGLIGIBLE:
            continue
        for d in range(lags - stage):
            log_weight = (s.least_rss[top] - s.cells[cell_at(end, d) + RSS]) * slope - (stage - top) * penalty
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


def _delay(state: State) -> tuple[int, float, int, int]:
    """The delay, passing over a stray tap far ahead of the response.

    Averaging into blocks, or holding a stale y, makes small errors that repeat, and so don't average away as noise
    does. Given rows enough, some early tap will explain a part of them.
    """
    v, found = state.variables[0], _find_delay(state, state.work, math.inf)
    if (v["block_size"] > 1 or is_stale(v)) and v["effective_rows"] > _ROWS_OF_EVIDENCE:
        cautious = _find_delay(state, state.work, _ROWS_OF_EVIDENCE)
        if cautious[2] > found[3] + _STRAY_LAGS:
            return cautious
    return found


def estimate_of(state: State, config: Config) -> Estimate:
    """The estimate of a state that has one. Its relative entropy is (27), with the trace taken as N and not as 1."""
    v = state.variables[0]
    seconds = config.seconds_in(int(v["block_size"]))
    lag, probability, low, high = _delay(state)
    bound, noise = float(v["error_bound"]), float(v["noise_variance"])
    return Estimate(
        d=int(v["d"]),
        m=int(v["m"]),
        snr_db=float(v["snr_db"]),
        error_bound=bound,
        error_floor=float(v["error_floor"]),
        signal_power=float(v["signal_power"]),
        noise_variance=noise,
        relative_entropy=min(float(v["effective_rows"]) * bound / (2 * noise), 1e300),
        delay=Delay(lag=lag, seconds=seconds and lag * seconds, probability=probability, low=low, high=high),
        block=int(v["block_size"]) if config.decimate == "auto" else None,
    )
