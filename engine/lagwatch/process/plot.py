"""`plot_process`: the process model with the series that show it, thinned to a size that a browser draws at once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..screening import held, stretches
from . import tuning
from .fit import Finding, Loop, find, tuning_of
from .plant import Floats, Mask
from .results import LoopResponse, Overlay, ProcessPlot

_BUCKETS = 600
_MOST_MARKS = 100
_PACES = (4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5)
"""The closed-loop times on offer, as multiples of the recommended one."""
_FRAGILE = 2.5
"""No tuning with more sensitivity than this is on offer."""
_THINNING = 6


def plot_process(
    u: Any,
    y: Any,
    sample_period: float | None = None,
    loop: Loop = "auto",
    *,
    u_before: float | None = None,
    first: int = 1,
) -> ProcessPlot:
    """As `fit_process`, with the record, the model's response to it, and the tuned loop's responses.

    `first` is the number of the first sample.
    """
    finding = find(u, y, sample_period, loop, u_before)
    responses = _responses(finding, sample_period)
    return ProcessPlot(process=finding.process, overlay=_overlay(finding, first), responses=responses)


def _overlay(finding: Finding, first: int) -> Overlay:
    given, cleaned = finding.given, finding.cleaned
    shown = _extremes(cleaned.u, cleaned.y)
    response = np.full(len(cleaned.y), math.nan) if finding.response is None else finding.response
    return Overlay(
        sample=(shown + first).tolist(),
        u=_listed(cleaned.u[shown]),
        y=_listed(cleaned.y[shown]),
        response=_listed(response[shown]),
        gaps=_longest(np.isnan(given.u) | np.isnan(given.y), first),
        set_aside=_longest(cleaned.lacks_beside(given), first),
    )


def _extremes(u: Floats, y: Floats) -> NDArray[np.intp]:
    """The samples to draw: all of a short record, and else the least and greatest of each signal in each bucket."""
    count = len(u)
    if count <= 4 * _BUCKETS:
        return np.arange(count)
    size = math.ceil(count / _BUCKETS)
    starts, picks = np.arange(0, count, size), [np.array([0, count - 1])]
    for values in (u, y):
        # Where values tie, the first is picked, and so a held value is never preferred to the known one before it.
        table = np.pad(held(values), (0, -count % size), mode="edge").reshape(-1, size)
        picks += [starts + table.argmin(axis=1), starts + table.argmax(axis=1)]
    return np.unique(np.concatenate(picks))


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _longest(marks: Mask, first: int) -> list[tuple[int, int]]:
    found = stretches(marks)
    longest = found[np.argsort(found[:, 0] - found[:, 1], kind="stable")[:_MOST_MARKS]]
    return sorted((first + start, first + end - 1) for start, end in longest.tolist())


def _responses(finding: Finding, period: float | None) -> list[LoopResponse]:
    plant, advised = finding.plant, finding.pid
    if plant is None or advised is None:
        return []
    duration = tuning.horizon(plant, tuning.simc(plant, 2 * advised.closed_loop_time))
    responses = []
    for pace in _PACES:
        pid = tuning.simc(plant, pace * advised.closed_loop_time)
        if pace == 1 or tuning.max_sensitivity(plant, pid) <= _FRAGILE:
            time, setpoint, load = (series[::_THINNING] for series in tuning.loop_steps(plant, pid, duration))
            responses.append(
                LoopResponse(
                    tuning=tuning_of(plant, pid, period),
                    time=_rounded(time * (period or 1)),
                    setpoint=_rounded(setpoint),
                    load=_rounded(load),
                )
            )
    return responses


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
