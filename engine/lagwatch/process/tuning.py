"""Controller settings by Skogestad's SIMC rules (Journal of Process Control 13, 2003), and the loop that they give.

Times are in samples.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from .plant import Floats, Plant

_HOLD = 0.5
"""Holding u between samples delays it by half of one."""
_BRISKEST = 0.1
"""The closed-loop time is at least this share of the lag. With little dead time, SIMC would ask for a gain that
noise and the valve's travel don't allow."""
_NEEDS_DERIVATIVE = 0.7
"""Below this damping ratio, PI control can't both be quick and leave the resonance alone."""
_DERIVATIVE_GAIN = 10.0
"""Real controllers filter the derivative, commonly with a time constant of td over this."""
_ROBUST, _TOLERABLE = 1.75, 2.0
"""The most sensitivity that is allowed for the model, and for the plants two standard errors from it."""
_SLOWER, _MOST_SLOWINGS = 1.2, 40
_STEPS = 1500


@dataclass(frozen=True, slots=True)
class Pid:
    """Settings of the ideal form, and the closed-loop time that they aim for."""

    kp: float
    ti: float
    td: float
    closed_loop_time: float


def simc(plant: Plant, closed_loop_time: float) -> Pid:
    """PI settings, or PID for a plant that rings."""
    lag, dead_time = _reduced(plant)
    span = closed_loop_time + dead_time
    if plant.integrating:
        return Pid(1 / (plant.gain * span), 4 * span, 0.0, closed_loop_time)
    if _needs_derivative(plant):
        return Pid(lag / (plant.gain * span), lag, plant.lag_product / lag, closed_loop_time)
    return Pid(lag / (plant.gain * span), min(lag, 4 * span), 0.0, closed_loop_time)


def recommend(plant: Plant, gain_error: float, dead_time_error: float) -> Pid | None:
    """SIMC's tight setting, slowed until it is robust, also for a plant two errors worse. `gain_error` is a share."""
    worse = replace(plant, gain=plant.gain * (1 + 2 * gain_error), dead_time=plant.dead_time + 2 * dead_time_error)
    doubted = [worse]
    if plant.rings:  # the controller cancels the resonance, and must bear missing it by a twentieth
        doubted += [replace(worse, lag_product=plant.lag_product * factor) for factor in (0.9, 1.1)]
    time = max(_reduced(worse)[1], _BRISKEST * plant.lag_time)
    for _ in range(_MOST_SLOWINGS):
        pid = simc(plant, time)
        if max_sensitivity(plant, pid) <= _ROBUST and all(max_sensitivity(each, pid) <= _TOLERABLE for each in doubted):
            return pid
        time *= _SLOWER
    return None


def max_sensitivity(plant: Plant, pid: Pid) -> float:
    """The peak of 1 / |1 + loop gain|, with or without a filter on the derivative. Infinite for an unstable loop."""
    held = replace(plant, dead_time=plant.dead_time + _HOLD)
    slowest = 0.01 / (pid.closed_loop_time + pid.ti + held.response_time)
    radians = np.geomspace(slowest, min(math.pi, 30 / held.dead_time), 1500)
    s, response, worst = 1j * radians, held.frequency_response(radians), 1.0
    for smoothing in {0.0, pid.td / _DERIVATIVE_GAIN}:
        distance = 1 + response * pid.kp * (1 + 1 / (pid.ti * s) + pid.td * s / (1 + smoothing * s))
        # Nyquist: each integrator starts the phase a quarter turn behind, and a stable loop ends on none.
        phase = np.unwrap(np.angle(distance * s ** (1 + plant.integrating))) - (1 + plant.integrating) * math.pi / 2
        if abs(phase[-1]) > math.pi:
            return math.inf
        worst = max(worst, 1 / float(np.abs(distance).min()))
    return worst


def horizon(plant: Plant, pid: Pid) -> float:
    """About how long the loop takes to undo a load."""
    return 10 * (pid.closed_loop_time + _reduced(plant)[1]) + (0 if plant.integrating else plant.response_time)


def loop_steps(plant: Plant, pid: Pid, duration: float) -> tuple[Floats, Floats, Floats]:
    """Time, and y after a unit step of the setpoint and after one of load at the plant's input."""
    step = duration / _STEPS
    # The simulation's own steps are held too, which stands in for part of the controller's hold.
    fine = replace(plant, dead_time=max(plant.dead_time + _HOLD - step / 2, 0.0)).in_units_of(step)
    delay, level, rate, poles = fine.sampled()
    zeros = np.concatenate([np.zeros(delay), fine.gain * (level + fine.lead * rate)])
    keep = pid.td / (pid.td + _DERIVATIVE_GAIN * step)
    law_poles = np.convolve([1, -1], [1, -keep])
    law = np.convolve([1 + step / pid.ti, -1], [1, -keep]) + _DERIVATIVE_GAIN * keep * np.array([1, -2, 1])
    forward = np.convolve(zeros, pid.kp * law)
    closed = forward + np.pad(np.convolve(poles, law_poles), (0, delay))
    ones = np.ones(_STEPS + 1)
    load = lfilter(np.convolve(zeros, law_poles), closed, ones)
    return step * np.arange(_STEPS + 1, dtype=np.float64), lfilter(forward, closed, ones), load


def _needs_derivative(plant: Plant) -> bool:
    return plant.rings and plant.damping_ratio < _NEEDS_DERIVATIVE


def _reduced(plant: Plant) -> tuple[float, float]:
    """One lag and a dead time that stand for the plant, by the half rule."""
    dead_time = plant.dead_time + _HOLD + max(-plant.lead, 0.0)
    if plant.integrating:
        return math.inf, dead_time + max(plant.lag_sum - max(plant.lead, 0.0), 0.0)
    if _needs_derivative(plant):
        return plant.lag_sum, dead_time
    first, second = [*plant.time_constants, 0.0][:2] if not plant.rings else [plant.lag_sum / 2] * 2
    if plant.lead > 0:  # it cancels what it can of the lags
        return max(plant.lag_sum - plant.lead, second, _HOLD), dead_time
    return first + second / 2, dead_time + second / 2
