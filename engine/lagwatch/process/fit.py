"""`fit_process`: from two arrays to a process model, its verdict and its tuning."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..record import MAX_MAGNITUDE, as_samples
from ..results import StatusWarning
from . import tuning, verdict, wording
from .blocks import Record
from .plant import Floats, Plant
from .preparation import FEWEST_ROWS, TooFewRowsError, screened
from .results import Process, Resonance, Tuning
from .study import Study, study
from .uncertainty import slope_of

Loop = Literal["auto", "open", "closed"]


@dataclass(frozen=True)
class Finding:
    """A result, with what it was made from."""

    process: Process
    given: Record
    cleaned: Record
    response: Floats | None = None
    """The model's free-running output."""
    plant: Plant | None = None
    pid: tuning.Pid | None = None


def fit_process(
    u: Any, y: Any, sample_period: float | None = None, loop: Loop = "auto", *, u_before: float | None = None
) -> Process:
    """Fit a gain, a dead time and lags to a step test or a loop's log, and tune a controller for them.

    Args:
        u: The input, evenly sampled. NaN or None is a missing value.
        y: The output at the same times.
        sample_period: Seconds between samples. Without it, times are in samples.
        loop: "closed" if u is a controller's output, "open" if it isn't, or "auto" to judge from the data.
        u_before: The input at which the plant rested, for a log that begins just as u steps.

    Returns:
        The model. A record that can't support one gives a result that is not `trusted`, whose warning says why.

    Raises:
        SampleError: if u and y are not numbers, or differ in length.
        ValueError: for a wrong setting.
    """
    return find(u, y, sample_period, loop, u_before).process


def find(u: Any, y: Any, period: float | None, loop: Loop, u_before: float | None) -> Finding:
    """See `fit_process`."""
    _check(period, loop, u_before)
    period = None if period is None else float(period)
    inputs, outputs = np.ascontiguousarray(as_samples(u, y).T)
    given = Record(inputs, outputs, None if u_before is None else float(u_before))
    cleaned = screened(given)
    if (reason := _nothing_to_fit(cleaned)) is None:
        try:
            return _finding(given, study(cleaned, loop), loop, period)
        except TooFewRowsError:
            reason = verdict.TOO_SHORT
    blank = _process(Plant(0.0, gain=0.0), period, [reason, *_faults(given, cleaned)])
    return Finding(blank, given, cleaned)


def tuning_of(plant: Plant, pid: tuning.Pid, period: float | None) -> Tuning:
    """Settings whose times are in samples, as they are reported."""
    ti, td, time = (value * (period or 1) for value in (pid.ti, pid.td, pid.closed_loop_time))
    return Tuning(
        kp=pid.kp,
        ti=ti,
        td=td,
        closed_loop_time=time,
        max_sensitivity=tuning.max_sensitivity(plant, pid),
        proportional_band=100 / abs(pid.kp),
        ki=pid.kp / ti,
        kd=pid.kp * td + 0.0,
    )


def _check(period: Any, loop: Any, u_before: Any) -> None:
    def is_number(value: Any, low: float, high: float) -> bool:
        real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        return real and bool(low <= value <= high)

    if period is not None and not is_number(period, 1e-15, 1e12):
        raise ValueError("sample_period must be a number of seconds from 1e-15 to 1e12, or None")
    if loop not in ("auto", "open", "closed"):
        raise ValueError('loop must be "auto", "open" or "closed"')
    if u_before is not None and not is_number(u_before, -MAX_MAGNITUDE, MAX_MAGNITUDE):
        raise ValueError("u_before must be a finite number, or None")


def _nothing_to_fit(record: Record) -> StatusWarning | None:
    if min(np.count_nonzero(np.isfinite(values)) for values in (record.u, record.y)) < FEWEST_ROWS:
        return verdict.TOO_SHORT
    if not len(record.moves):
        return verdict.STILL_INPUT
    return verdict.STILL_OUTPUT if np.nanmin(record.y) == np.nanmax(record.y) else None


def _finding(given: Record, found: Study, loop: Loop, period: float | None) -> Finding:
    plant, size = found.plant, found.fit.blocks.size
    warnings = verdict.judge(found, loop, period) + _faults(given, found.cleaned)
    gain_std = found.errors.gain / (size if plant.integrating else 1)
    dead_time_std = found.errors.dead_time * size
    if verdict.is_unsettled(found) and not plant.rings and plant.lag_time > found.span:
        # So little of the lag shows that only the slope is known.
        second = min(plant.time_constants[1:], default=0.0)
        plant = Plant(plant.dead_time, second, 0.0, True, slope_of(plant), plant.lead if second else 0.0)
        gain_std = found.errors.slope / size
    pid = None
    if not any(warning.blocking for warning in warnings):
        pid = tuning.recommend(plant, gain_std / abs(plant.gain), dead_time_std)
        if pid is None:
            warnings.insert(0, verdict.UNTUNABLE)
    response = found.response()
    known = np.isfinite(found.cleaned.y) & np.isfinite(response)
    y = found.cleaned.y[known]
    details = {
        "gain_std": gain_std / ((period or 1) if plant.integrating else 1),
        "dead_time_std": dead_time_std * (period or 1),
        "fit": max(1 - float(np.mean((y - response[known]) ** 2) / np.var(y)), 0.0),
        "tuning": None if pid is None else tuning_of(plant, pid, period),
    }
    return Finding(_process(plant, period, warnings, **details), given, found.cleaned, response, plant, pid)


def _process(plant: Plant, period: float | None, warnings: list[StatusWarning], **details: Any) -> Process:
    shown = plant.in_units_of(1 / (period or 1))
    trusted = not any(warning.blocking for warning in warnings)
    rings = shown.rings and Resonance(frequency=wording.ringing_frequency(shown), damping_ratio=shown.damping_ratio)
    return Process(
        gain=shown.gain,
        dead_time=shown.dead_time,
        time_constants=shown.time_constants,
        integrating=shown.integrating,
        lead=shown.lead,
        resonance=rings or None,
        unit="s" if period else "samples",
        numerator=shown.numerator,
        denominator=shown.denominator,
        trusted=trusted,
        warnings=warnings,
        summary=wording.describe(plant, period) if trusted else wording.excuse(warnings[0].detail),
        **{"gain_std": 0.0, "dead_time_std": 0.0, "fit": 0.0, "tuning": None, **details},
    )


def _faults(given: Record, cleaned: Record) -> list[StatusWarning]:
    if not (count := np.count_nonzero(cleaned.lacks_beside(given))):
        return []
    samples = "1 sample was" if count == 1 else f"{count:,} samples were"
    return [
        verdict.remark("samples_set_aside", f"{samples} left out of the fit as sentinels, spikes or frozen values.")
    ]
