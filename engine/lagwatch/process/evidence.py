"""Tell whether y follows u, or only seems to.

Among a few slow swells of y, a search over dead times and forms can often find one that a step seems to cause.
"""

import math

import numpy as np

from .forms import Fit
from .plant import Floats
from .uncertainty import independent_values

_VALUES_A_MOVE = 2.0
"""A move that y follows confirms the model's timing and its size, however smooth the errors are."""
_FROM_REST = 8.0
"""And a y that was seen to rest until u moved, and then answered promptly, counts as this many values more."""


def evidence(fit: Fit) -> float:
    """The log likelihood ratio against "no relation", counting the errors as no more than their independent values."""
    blocks = fit.blocks
    # What the fitted start and drift would explain by themselves is no credit to u.
    residual, y = fit.residual * blocks.weights, fit.cleared(blocks.y[None])[0]
    # Moves that come faster than the plant can answer don't each count.
    moves = min(float(blocks.travel.sum()), blocks.lengths.sum() / (fit.plant.quick_time + 1))
    rests = fit.form.start == "rest" and all(
        run.begins_still and fit.plant.dead_time * blocks.size < run.opening for run in blocks.runs
    )
    least = min(_VALUES_A_MOVE * moves + _FROM_REST * rests, len(blocks))
    # A lasting upset leaves few independent errors. The changes over one response time are then the better witness.
    lag = int(np.clip(2 * fit.plant.response_time, 1, len(y) // 2))
    return max(_log_ratio(residual, y, least), _log_ratio(residual[lag:] - residual[:-lag], y[lag:] - y[:-lag], 0))


def _log_ratio(residual: Floats, y: Floats, least: float) -> float:
    return -max(independent_values(residual), least) * math.log(np.var(residual) / (np.var(y) + 1e-100) + 1e-12)
