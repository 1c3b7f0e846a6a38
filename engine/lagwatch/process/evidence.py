"""Tell whether y follows u, or only seems to.

Among a few slow swells of y, a search over dead times and forms can often find one that u seems to cause, with errors
that look like mere noise. So the evidence is counted in *swings*: the separate moves of y that the model foretold, each
weighed by how closely it did. Unless y is seen to rest first, a ringing, a drift or a departure can draw a swing that u
never caused, and the more easily where u wanders.
"""

import math

import numpy as np

from .feedback import is_stepped
from .fitted import FINEST, Fit
from .plant import Floats
from .runs import Run
from .uncertainty import independent_values

_FROM_REST = 1.5
"""A y that rested until u stepped, and then answered promptly, counts as this many swings more."""
_QUIET = 0.05
"""y counts as resting if it stays within this share of its range for this share of the run."""


def evidence(fit: Fit) -> float:
    """The swings, times the log of how much of y's variance there is for each part that the model leaves."""
    blocks = fit.blocks
    # What the fitted start and drift would explain by themselves is no credit to u.
    series = fit.cleared(np.array([blocks.y, fit.driven, fit.residual]))
    # Each move of u is one test and the settling after the last is another, if the plant has time to answer them.
    tests = min(
        float(blocks.travel.sum()) + len(blocks.runs), max(blocks.lengths.sum() / (fit.plant.quick_time + 1), 1)
    )
    rested = sum(_rests(run, fit.plant.dead_time * blocks.size) for run in blocks.runs)
    views = [series]
    if fit.plant.integrating:  # y adds up both its input and its upsets, so its changes are the better witness
        apart = max(round(fit.plant.response_time), blocks.length // 30, 1)
        views += [series[:, apart:] - series[:, :-apart]] * (apart < len(blocks) / 2)
    bends = bool(fit.departure.values or fit.form.drifts) and not all(map(is_stepped, blocks.runs))
    beside = _FROM_REST * rested - max(1 - rested, 0) * (fit.form.rings + bends + fit.form.drifts / 2)
    found = max((min(tests, independent_values(view[1]) / 2) + beside) * _closeness(view) for view in views)
    # The longer the dead time, the more places were tried, and the less of the record is left to test them.
    return found * (1 - min(fit.plant.dead_time / blocks.length, 1.0)) ** 2


def _closeness(series: Floats) -> float:
    y, _, residual = series
    white = float(np.mean(np.diff(residual) ** 2)) / 2
    left = max(float(np.var(residual)) - white, 2 * white / math.sqrt(len(y)), FINEST**2 * float(np.var(y)), 1e-100)
    return math.log(max(float(np.var(y)) - white, left) / left)


def _rests(run: Run, dead_time: float) -> float:
    """1 if y rested until u stepped. It is less where the dead time is longer than the rest that was seen."""
    if run.u_before is not None and (dead_time < _QUIET * len(run) or not is_stepped(run)):
        return 1.0
    if is_stepped(run):
        is_still = run.begins_still or (run.opening > _QUIET * len(run) and run.opening_swing < _QUIET)
    else:  # as where a controller takes over a plant that was off
        is_still = run.begins_still and run.moves[0] > run.opening / 2
    return float(is_still) * min((run.opening + 1) / (dead_time + 1e-9), 1.0) ** 2
