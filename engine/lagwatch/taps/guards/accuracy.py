"""Can the error reach epsilon, and does a second reckoning agree that it has?"""

import math

from ...config import SPARE_ROWS
from ...results import StatusWarning
from ...runtime import linalg
from .changes import NOISELESS
from .recent_fits import Evidence, quadratic_spread

_MEMORY_STEP, _LONGEST_MEMORY = 1.25, 1e12
"""The search for a memory that is long enough. Beyond its end, forgetting can hardly be told from 1."""
_WHITE_DEVIATIONS = 2.0
"""Under white noise the criterion has already allowed `beta` deviations, so the second reckoning allows only these."""
_RECENT_RATIO, _RECENT_DEVIATIONS = 1.6, 12
"""The latest errors are well above the run's at a ratio of 1.6 + 12 / sqrt(spare rows). The first term is over three
standard errors of a mean over their span, and the second allows for the run's own variance being unsure."""
_REACHES_END = 0.9
"""A window that ends beyond this share of the lags may have a tail behind it."""
_SPARE_WITH_TAIL, _SPARE_WITHOUT = 3, 0.5
"""Spare rows for each lag that coloured noise needs. With fewer, the taps and the noise model can hide a slow tail, or
slow noise, between them."""


def short_memory(evidence: Evidence) -> StatusWarning | None:
    """Warn where the bound would miss epsilon even with the memory full and nothing left out of the window."""
    config, v = evidence.config, evidence.variables
    if config.forgetting == 1 or v["criterion_holds"] or v["converged_at"]:
        return None
    taps, alpha, rows = int(v["m"] - v["d"]), config.alpha, config.memory

    def reaches(rows: float) -> bool:
        validated = config.max_length - taps if config.bound == "sharp" else rows - taps
        bound = (
            2 * alpha**2 + 2 * alpha * math.sqrt(alpha**2 + validated / 2) + taps + config.beta * math.sqrt(2 * taps)
        )
        return bool(bound * v["noise_variance"] < config.epsilon * v["signal_power"] * rows)

    if reaches(rows):
        return None
    while not reaches(rows) and rows < _LONGEST_MEMORY:
        rows *= _MEMORY_STEP
    forgetting = 1 - float(f"{1 / rows:.0e}")
    return StatusWarning(
        code="short_memory",
        blocking=True,
        detail=f"forgetting {config.forgetting} remembers about {config.memory:.0f} rows, too few to meet epsilon "
        f"{config.epsilon} at this noise level. Raise forgetting to {forgetting:.13g}, or raise epsilon.",
        suggestion={"forgetting": forgetting},
    )


def _output_error(evidence: Evidence) -> float:
    """A high estimate of the window's squared error in the unfiltered output, under the noise that the data show."""
    v, gram, white = evidence.variables, evidence.plain.gram, evidence.white
    taps, lower = evidence.window
    d, m = int(v["d"]), int(v["m"])
    # The window's taps are a linear map of the full fit's, whose errors are `noise` times white noise.
    noise = math.sqrt(white.unit) * white.root.T
    kept = linalg.solve(lower, evidence.used.gram[d:m] @ noise)
    variance, deviation = quadratic_spread(gram[d:m, d:m] @ (kept @ kept.T))
    noise[d:m] -= kept
    chance, chance_deviation = quadratic_spread(gram @ (noise @ noise.T))
    # A faint, slow tail passes for noise in the whitened fit, so the unwhitened one has its say too.
    left_out = max(float((fit.taps - taps) @ gram @ (fit.taps - taps)) for fit in (evidence.plain, white)) - chance
    if white is evidence.plain:
        return max(0.0, left_out) + variance + min(_WHITE_DEVIATIONS, evidence.config.beta) * deviation
    return max(0.0, left_out) + variance + evidence.config.beta * math.hypot(deviation, chance_deviation)


def error_unconfirmed(evidence: Evidence) -> StatusWarning | None:
    """Hold back a criterion that rests on a wrong noise variance, on whitening, or on rows unlike the latest.

    With white noise of estimated variance from a steady plant, this reckoning is below the criterion's own bound.
    """
    if not evidence.candidate:
        return None
    config, v, moments = evidence.config, evidence.variables, evidence.plain.moments
    taps = evidence.window[0]
    matters = NOISELESS if v["novel_row"] else config.epsilon / 2
    is_coloured = evidence.white is not evidence.plain
    per_lag = _SPARE_WITH_TAIL if v["m"] >= _REACHES_END * config.max_length else _SPARE_WITHOUT
    spare_wanted = per_lag * config.max_length + 2 * SPARE_ROWS - 1
    recent, usual = v["recent_error"], v["residual_variance"]
    by_chance = usual * (_RECENT_RATIO + _RECENT_DEVIATIONS / math.sqrt(moments.spare)) * v["correlation_spread"]
    if recent > by_chance and recent - usual > matters * v["signal_power"]:
        cause = "the latest prediction errors are well above the run's own. If the plant has changed, reset the session"
    elif is_coloured and moments.spare < spare_wanted and config.memory > 2 * (spare_wanted + config.max_length):
        cause = "the noise looks coloured, and there are too few rows to say how much. Send more data"
    elif _output_error(evidence) <= config.epsilon * float(taps @ evidence.plain.gram @ taps):
        return None
    elif config.noise_variance is not None:
        cause = "not with the noise that the data show. Send more data, or leave noise_variance out"
    else:
        cause = "slow or coloured noise leaves the model's output less sure than that. Send more data"
    return StatusWarning(code="error_unconfirmed", blocking=True, detail=f"The criterion holds, but {cause}.")
