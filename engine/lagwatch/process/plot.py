"""`plot_process`: the process model with the series that show it."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from ..timing.series import Between
from . import closed_loop, tuning, usage
from .findings import Finding
from .fit import find
from .plant import Floats, Plant
from .results import LoopResponse, Process, ProcessPlot
from .runs import Loop
from .stamped import placed

_PACES = (4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5)
"""The closed-loop times on offer, as multiples of the recommended one."""
_FRAGILE = 2.5
"""No tuning with more sensitivity than this is on offer."""
_THINNING = 8


def plot_process(
    u: Any,
    y: Any,
    sample_period: float | timedelta | None = None,
    loop: Loop = "auto",
    *,
    u_before: float | None = None,
    setpoint: Any = None,
    manual: Any = None,
    loads: Mapping[str, Any] | None = None,
    runs: Any = None,
    between: Between | None = None,
    first: int = 1,
) -> ProcessPlot:
    """As `fit_process`, with the record, the model's response to it, and the tuned loop's responses.

    `first` is the number of the first sample.
    """
    return plot_of(find(placed(u, y, sample_period, setpoint, manual, loads, runs, between), loop, u_before), first)


def plot_of(finding: Finding, first: int = 1) -> ProcessPlot:
    """All that is needed to draw a finding."""
    process, plant, advised = finding.process, finding.plant, finding.pid
    drawn = ProcessPlot(process=process, overlay=finding.overlay(first), responses=[])
    if plant is None or advised is None or process.grade == "none":
        return drawn
    responses, present = _responses(process, plant, advised, None)
    return drawn.model_copy(update={"responses": responses, "present": present})


def responses_of(process: Process, form: tuning.Law) -> tuple[list[LoopResponse], LoopResponse | None]:
    """A `ProcessPlot`'s `responses` and `present` for one form of controller, from a result alone.

    Raises:
        ValueError: as `Process.tune` does.
    """
    advised, period = process.tune(form), process.sample_period or 1
    pid = tuning.Pid(advised.kp, advised.ti / period, advised.td / period, advised.closed_loop_time / period)
    return _responses(process, usage.plant_of(process), pid, form)


def _responses(
    process: Process, plant: Plant, advised: tuning.Pid, law: tuning.Law | None
) -> tuple[list[LoopResponse], LoopResponse | None]:
    period = process.sample_period
    duration = closed_loop.horizon(plant, tuning.simc(plant, 2 * advised.closed_loop_time))
    # Anything brisker than a cautious tuning would rest on what an approximate model doesn't know.
    paces = [pace for pace in _PACES if pace >= 1 or (process.trusted and pace * advised.closed_loop_time >= 1)]
    offered = [advised if pace == 1 else tuning.simc(plant, pace * advised.closed_loop_time, law) for pace in paces]
    responses = [
        _response(plant, pid, duration, period)
        for pid in offered
        if pid == advised or tuning.max_sensitivity(plant, pid) <= _FRAGILE
    ]
    present = None
    if (found := process.controller) is not None and found.ti is not None:
        pid = tuning.Pid(found.kp, found.ti / (period or 1), found.td / (period or 1), advised.closed_loop_time)
        if math.isfinite(tuning.max_sensitivity(plant, pid)):
            present = _response(plant, pid, duration, period)
    return responses, present


def _response(plant: Plant, pid: tuning.Pid, duration: float, period: float | None) -> LoopResponse:
    loop = closed_loop.ClosedLoop(plant, pid, duration)
    return LoopResponse(
        tuning=closed_loop.tuning_of(plant, pid, period),
        time=_thinned(loop.time * (period or 1)),
        setpoint=_thinned(loop.after_setpoint()),
        load=_thinned(loop.after_load()),
    )


def _thinned(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values[::_THINNING].round(12).tolist()]
