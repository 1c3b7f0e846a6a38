"""The methods of a `Process`. They need only its fields, so they also work on one that came over HTTP."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import SampleError
from ..extras import control_library
from ..record import Record
from . import cleaning, closed_loop, tuning, wording
from .departures import LINEAR, Departure, Friction, Limits, Slack, TwoSlopes
from .plant import Floats, Plant, pair_of_lags
from .results import Load, Process, Tuning
from .runs import Run, bridged
from .terms import regress


def plant_of(process: Process) -> Plant:
    """The plant in samples."""
    lags: tuple[complex, ...] = tuple(process.time_constants)
    if process.resonance is not None:
        lags = pair_of_lags(process.denominator[1], process.denominator[0])
    return Plant(process.dead_time, lags, process.integrators, process.gain, process.lead).in_units_of(_period(process))


def simulated(process: Process, run: Run) -> Floats:
    """y for a run's inputs, from rest at their first values, and without the offset."""
    plant = plant_of(process).in_units_of(run.step)
    departure, scale = _departure(process, run)
    u = np.append(run.filled[0] if run.u_before is None else run.u_before, run.filled)[None]
    inputs = [(replace(plant, gain=plant.gain * scale), departure.apply(u, u, plant)[0])]
    for load in _used(process):
        own = Plant(
            load.dead_time,
            tuple(load.time_constants),
            int(load.integrating),
            load.gain - load.direct,
            direct=load.direct,
        )
        values = bridged(run.loads[load.name])
        inputs.append((own.in_units_of(_period(process) * run.step), np.append(values[0], values)))
    total = np.zeros(len(run))
    for each, values in inputs:
        total += each.respond(values[1:] - values[0]) + (
            0.0 if process.integrating else (each.gain + each.direct) * values[0]
        )
    return total


def simulate(process: Process, u: Any, loads: Mapping[str, Any] | None) -> Floats:
    """See `Process.simulate`."""
    run = _run(process, u, u, loads)
    return simulated(process, run) + process.offset


def score(process: Process, u: Any, y: Any, loads: Mapping[str, Any] | None) -> float:
    """See `Process.score`."""
    run = cleaning.without_codes(_run(process, u, y, loads))
    if turn := cleaning.turn_of(run.y):
        run = cleaning.unwrapped(run, turn)
    known = np.isfinite(run.y)
    if not known.any() or not np.ptp(run.y[known]):
        raise SampleError("y never moves in this record, so no share of its variance can be given")
    plant, time = replace(plant_of(process), gain=1.0, lead=0.0), np.arange(float(len(run)))
    columns = [time**power for power in range(plant.integrators + 1)]
    # After a single step at the very start, a fitted start would stand in for the whole response.
    if not run.must_begin_at_rest and not run.begins_still:
        columns += [*plant.decays(time), plant.step_response(time)]
    table, left = np.array(columns)[:, known], (run.y - simulated(process, run))[known]
    return max(1 - float(np.var(left - regress(table, left) @ table) / np.var(run.y[known])), 0.0)


def tune(process: Process, form: Any, closed_loop_time: Any) -> Tuning:
    """See `Process.tune`."""
    if form not in ("PI", "PID"):
        raise ValueError('form must be "PI" or "PID"')
    if (advised := process.tuning or process.cautious_tuning) is None:
        raise ValueError(f"there is nothing to tune for. {process.summary}")
    plant, period = plant_of(process), _period(process)
    if form == "PI" and plant.integrators == 2:
        raise ValueError('no PI controller can hold a plant with two integrators; ask for form="PID"')
    if closed_loop_time is None:
        if form == tuning.law_for(plant):
            return advised
        others = tuning.doubted(plant, process.gain_std / abs(process.gain), process.dead_time_std / period)
        pid = tuning.recommend(plant, others, not process.trusted, form)
    else:
        if isinstance(closed_loop_time, bool) or not period <= closed_loop_time < math.inf:
            raise ValueError(f"closed_loop_time must be at least the sample period, which is {period:g} {process.unit}")
        pid = tuning.simc(plant, closed_loop_time / period, form)
    if pid is None or math.isinf(tuning.max_sensitivity(plant, pid)):
        raise ValueError(f"those {form} settings would make the loop unstable; ask for a longer closed_loop_time")
    return closed_loop.tuning_of(plant, pid, process.sample_period)


def in_doubt(process: Process) -> dict[str, Any]:
    """The fields that change when a model with a grade is taken as no more than approximate."""
    plant, error = plant_of(process), process.gain_std / abs(process.gain)
    advised = process.cautious_tuning or process.tuning
    others = tuning.doubted(plant, error, process.dead_time_std / _period(process))
    pid = tuning.recommend(plant, others, cautious=True)
    if pid is not None and advised is not None and pid.closed_loop_time * _period(process) > advised.closed_loop_time:
        advised = closed_loop.tuning_of(plant, pid, process.sample_period)
    loads = [
        load.model_copy(update={"grade": "approximate"} if load.grade == "trusted" else {}) for load in process.loads
    ]
    summary = wording.describe(plant, process.sample_period, error)
    changes = {"cautious_tuning": advised, "loads": loads, "summary": summary}
    return {"trusted": False, "grade": "approximate", "tuning": None, **changes}


def to_control(process: Process, pade: Any) -> Any:
    """See `Process.to_control`."""
    if isinstance(pade, bool) or not isinstance(pade, int | np.integer) or not 0 <= pade <= 30:
        raise ValueError("pade must be a whole number from 0 to 30")
    control = control_library()
    plant = control.tf(process.numerator, process.denominator)
    # Less than a hundredth of a sample is no delay, and would only add poles far beyond what the samples show.
    delayed = pade and process.dead_time > 0.01 * _period(process)
    return plant * control.tf(*control.pade(process.dead_time, int(pade))) if delayed else plant


def _period(process: Process) -> float:
    if process.unit == "s" and process.sample_period is None:
        raise ValueError("this result, from an earlier release, doesn't hold its sample period; fit the record again")
    return process.sample_period or 1.0


def _used(process: Process) -> list[Load]:
    return [load for load in process.loads if load.used]


def _run(process: Process, u: Any, y: Any, loads: Mapping[str, Any] | None) -> Run:
    record = Record.of(u, y, loads=loads)
    if unknown := record.loads.keys() - {load.name for load in process.loads}:
        raise SampleError(
            f"the model has no load named {min(unknown)!r}; it has {[load.name for load in process.loads]}"
        )
    if absent := [load.name for load in _used(process) if load.name not in record.loads]:
        raise SampleError(f"the model needs the load {absent[0]!r}; give it in loads")
    if not np.isfinite(record.u).any():
        raise SampleError("u has no value; give at least one")
    return Run(record.u, record.y, record.loads)


def _departure(process: Process, run: Run) -> tuple[Departure, float]:
    """The actuator, and the gain that follows it as a multiple of the reported one."""
    if (found := process.actuator) is None:
        return LINEAR, 1.0
    if found.knee is not None and found.gain_above and found.gain_below:
        return TwoSlopes((found.knee, found.gain_above / found.gain_below)), found.gain_below / process.gain
    if found.slack is not None:  # it is taken to be engaged for u's first move
        return Slack((found.slack, 0.5 * float(np.sign(run.drive[min(run.opening, len(run) - 1)])))), 1.0
    if found.friction is not None:
        return Friction((found.friction, float(run.filled[0]) * process.integrating)), 1.0
    return Limits((-math.inf if found.low is None else found.low, math.inf if found.high is None else found.high)), 1.0
