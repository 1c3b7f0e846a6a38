"""An episode's gain, if the plant has kept its dead time and its lags.

A load that steps during an episode spoils a fit of the whole shape. With the shape known, there is room to fit that
load too, and the gain still shows.
"""

import math
from typing import NamedTuple

import numpy as np

from ...record import Floats
from ..plant import Plant
from ..runs import Run
from ..terms import orthonormal, regress
from ..uncertainty import independent_values

_ONSETS = 60
"""The times at which a load is tried."""
_APART = 1.5
"""In response times."""
_MOST_LEFT = 0.06
"""The shape holds if it leaves under this share of y's variance, apart from white noise."""
_MOST_ERROR = 0.12
"""Three such errors still tell a doubled gain from the old one."""
_FAR_WORSE, _BEYOND_CHANCE = 4.0, 20.0
"""The old gain is ruled out if, with one load more, it leaves this many times the slow error and this much deviance."""


class Rescaled(NamedTuple):
    """The gain and its standard error, as multiples of the plant's."""

    gain: float
    error: float
    is_conclusive: bool
    """Whether the old gain fails even with a load that came with the move."""


def rescaled(run: Run, plant: Plant, moved_at: int) -> Rescaled | None:
    """For a plant in samples, and the sample of the first move. None if no gain makes it fit, or if several would."""
    plant, known = plant.in_units_of(run.step), np.isfinite(run.y)
    time, y = np.arange(len(run), dtype=np.float64), run.y[known]
    start = np.array([np.ones(len(run)), *plant.decays(time)[:1], *[time] * plant.integrating])[:, known]
    basis = orthonormal(start)

    def cleared(series: Floats) -> Floats:
        return np.asarray(series - series @ basis.T @ basis)

    driven, target = cleared(plant.respond(run.drive)[known]), cleared(y)
    move, apart = (moved_at - run.first) / run.step, min(_APART * plant.response_time, len(run) / 4)
    far = np.linspace(0, len(run), _ONSETS, endpoint=False)[1:]
    far, near = far[np.abs(far - move) > apart], move + apart * np.linspace(-1, 1, _ONSETS // 2)
    loads = cleared(plant.step_response(time[known] - np.append(far, near)[:, None]))
    tables = np.array([[driven, load] for load in loads])
    weights = np.array([regress(table, target) for table in tables])
    errors = target - np.einsum("ij,ijk->ik", weights, tables)
    costs = np.mean(errors**2, axis=1) + 1e-100
    white = float(np.mean(np.diff(errors[costs.argmin()]) ** 2)) / 2
    slows = np.maximum(costs - white, costs / math.sqrt(len(y)))
    # A load near the move could stand in for much of the gain, so one is fitted only where it plainly came.
    if slows[: len(far)].min() < _FAR_WORSE * slows.min():
        weights, costs = weights[: len(far)], costs[: len(far)]
    best = int(costs.argmin())
    slow, values = slows[best], independent_values(errors[best])
    own = driven - regress(loads[best, None], driven) @ loads[best, None]
    # A load at another time may do nearly as well, with another gain.
    others = weights[costs <= costs[best] * (1 + 4 / values), 0]
    error = max(math.sqrt(costs[best] / (values * np.mean(own**2) + 1e-100)), float(np.ptp(others)) / 2)
    if slow > _MOST_LEFT * np.var(y) or not error < _MOST_ERROR * weights[best, 0]:
        return None
    as_before = _least_cost(target - driven, loads, loads[best])
    is_worse = as_before - white > _FAR_WORSE * slow and values * math.log(as_before / costs[best]) > _BEYOND_CHANCE
    return Rescaled(float(weights[best, 0]), error, bool(is_worse))


def _least_cost(left: Floats, loads: Floats, granted: Floats) -> float:
    """The mean square that the best of the loads leaves, beside the one that the new gain was `granted`."""
    tables = (np.array([load, granted]) for load in loads)
    return min(float(np.mean((left - regress(table, left) @ table) ** 2)) for table in tables)
