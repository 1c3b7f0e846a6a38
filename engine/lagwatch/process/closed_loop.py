"""Simulate a plant under its controller, and judge a tuning or a feedforward by what it does. Times are in samples."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfft, rfft

from .plant import Floats, Plant
from .results import Feedforward, Tuning
from .tuning import DERIVATIVE_GAIN, HOLD, Pid, loop_time, max_sensitivity

_STEPS = 2048
_FADE = 30.0
"""Series are faded by e to this power before an FFT, and restored after, so that its wrapping round leaves no trace."""
_SETTLED = 0.02
_WORTHWHILE = 0.4
"""Feedforward is advised if the model says that it leaves under this share of the error: half, less a margin."""
_MOST_LEAD = 10.0
"""A lead of more than this many times its lag would amplify the load's noise beyond use."""


@dataclass(frozen=True)
class ClosedLoop:
    """A plant and its controller, on a fine grid of times."""

    plant: Plant
    pid: Pid
    duration: float

    @property
    def time(self) -> Floats:
        """The grid."""
        return np.linspace(0, self.duration, _STEPS, endpoint=False)

    def after_setpoint(self) -> Floats:
        """y after a unit step of the setpoint."""
        return 1 - self.under_control(np.ones(_STEPS))

    def after_load(self) -> Floats:
        """y after a unit step of load at the plant's input."""
        return self.under_control(self.plant.step_response(self.time))

    def output_move(self) -> float:
        """The farthest that u moves after a unit step of the setpoint, if the derivative acts on y alone."""
        return float(np.abs(self.under_control(self.pid.kp * (1 + self.time / self.pid.ti))).max())

    def under_control(self, effect: Floats) -> Floats:
        """What feedback leaves of something that would otherwise move y so: the sensitivity's response to it."""
        step = self.duration / _STEPS
        # Half of the grid's own step is taken off, since it holds its values too.
        held = replace(self.plant, dead_time=self.plant.dead_time + HOLD - step / 2)
        pulse = np.diff(held.step_response(self.time), prepend=0.0)
        fade = np.exp(-_FADE / 2 * np.arange(_STEPS) / _STEPS)
        back = np.exp(-(_FADE / 2 + 1j * math.pi * np.arange(_STEPS + 1)) / _STEPS)  # the delay of one step
        s = (1 - back) / step
        integral = step * (1 + back) / (2 * (1 - back) * self.pid.ti)
        law = self.pid.kp * (1 + integral + self.pid.td * s / (1 + self.pid.td / DERIVATIVE_GAIN * s))
        spectrum = rfft(effect * fade, 2 * _STEPS) / (1 + law * rfft(pulse * fade, 2 * _STEPS))
        return np.asarray(irfft(spectrum)[:_STEPS] / fade)


def horizon(plant: Plant, pid: Pid) -> float:
    """About how long the loop takes to undo a load."""
    return (10 + 10 * (plant.integrators == 2)) * loop_time(plant, pid) + (
        0 if plant.integrating else plant.response_time
    )


def tuning_of(plant: Plant, pid: Pid, period: float | None) -> Tuning:
    """Settings whose times are in samples, as they are reported. The loop must be stable."""
    unit, loop = period or 1, ClosedLoop(plant, pid, 3 * horizon(plant, pid))
    y = loop.after_setpoint()
    unsettled = np.flatnonzero(np.abs(y - 1) > _SETTLED)
    return Tuning(
        kp=pid.kp,
        ti=pid.ti * unit,
        td=pid.td * unit,
        closed_loop_time=pid.closed_loop_time * unit,
        max_sensitivity=max_sensitivity(plant, pid),
        proportional_band=100 / abs(pid.kp),
        ki=pid.kp / (pid.ti * unit),
        kd=pid.kp * pid.td * unit + 0.0,
        overshoot=max(float(y.max()) - 1, 0.0),
        settling_time=float(unsettled.max(initial=0) + 1) * loop.duration / _STEPS * unit,
        output_move=loop.output_move(),
    )


def feedforward(plant: Plant, pid: Pid, load: Plant, period: float | None) -> Feedforward | str:
    """The filter that cancels a load's effect through u, or the reason that none would halve the error."""
    if plant.integrators != load.integrators:
        return "Only one of the load and u makes y ramp, so no lead and lag can match them."
    # A lead cancels the plant's longest lag. What can't be cancelled is matched as dead time.
    lead, lag = (max(each.time_constants, default=0.0) for each in (plant, load))
    lead = max(lead - max(plant.lead, 0.0), 0.0)
    spare = load.response_time - lag - (plant.dead_time + HOLD + plant.lag_sum - plant.lead - lead)
    lag = max(lag + min(spare, 0.0), lead / _MOST_LEAD, 1e-3)  # a load that comes first is chased with a shorter lag
    gain, delay = -load.gain / plant.gain, max(spare, 0.0)

    loop = ClosedLoop(plant, pid, horizon(plant, pid) + 4 * load.response_time)
    step = loop.duration / _STEPS
    since = loop.time + step / 2 - delay
    u = gain * (since > 0) * (1 + (lead - lag) / lag * np.exp(-np.maximum(since, 0) / lag))
    effect = load.step_response(loop.time)
    answer = replace(plant, dead_time=plant.dead_time + HOLD).in_units_of(step).respond(u)
    alone, helped = (np.abs(loop.under_control(each)) for each in (effect, effect + answer))
    if max(helped.sum() / alone.sum(), helped.max() / alone.max()) > _WORTHWHILE:
        if spare < 0:
            return "The load reaches y sooner than u can, so feedforward would come too late to halve the error."
        return "The load and u move y in such different ways that a lead and a lag wouldn't halve the error."
    unit = period or 1
    return Feedforward(gain=gain, lead=lead * unit, lag=lag * unit, delay=delay * unit)
