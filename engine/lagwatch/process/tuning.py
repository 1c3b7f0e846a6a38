"""Controller settings by Skogestad's SIMC rules (Journal of Process Control 13, 2003), and how robust they are.

Times are in samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .plant import Floats, Plant

Law = Literal["PI", "PID"]

HOLD = 0.5
"""Holding u between samples delays it by half of one."""
DERIVATIVE_GAIN = 10.0
"""Real controllers filter the derivative, commonly with a time constant of td over this."""
_SHORTEST_TIME = 1.0
"""A controller can't serve an integral, derivative or closed-loop time of less than its own sample period."""
_BRISKEST, _BRISKEST_IN_DOUBT = 0.1, 0.25
"""The closed-loop time is at least this share of the lag. With little dead time, SIMC would ask for a gain that noise
and the valve's travel don't allow, and that rests on a quick response which an approximate model doesn't know."""
_NEEDS_DERIVATIVE = 0.7
"""Below this damping ratio, PI control can't both be quick and leave the resonance alone."""
_ROBUST, _TOLERABLE = 1.75, 2.0
"""The most sensitivity that is allowed for the model, and for the plants two standard errors from it."""
_SLOWER, _MOST_SLOWINGS = 1.2, 50


@dataclass(frozen=True, slots=True)
class Pid:
    """Settings of the ideal form, and the closed-loop time that they aim for."""

    kp: float
    ti: float
    td: float
    closed_loop_time: float

    def frequency_response(self, radians: Floats, smoothing: float) -> NDArray[np.complex128]:
        """With a filter of this time constant on the derivative."""
        s = 1j * radians
        return np.asarray(self.kp * (1 + 1 / (self.ti * s) + self.td * s / (1 + smoothing * s)))


def law_for(plant: Plant) -> Law:
    """PI, unless the plant can't do without a derivative."""
    return "PID" if plant.integrators == 2 or (plant.rings and plant.damping_ratio < _NEEDS_DERIVATIVE) else "PI"


def simc(plant: Plant, closed_loop_time: float, law: Law | None = None) -> Pid:
    """The settings for a closed-loop time."""
    derivative = (law or law_for(plant)) == "PID"
    gain, first, second, dead_time = _reduced(plant, derivative)
    span = closed_loop_time + dead_time
    if plant.rings and derivative:  # the controller's zeros cancel the pair
        kp, ti, td = plant.lag_sum / (gain * span), plant.lag_sum, plant.natural_time**2 / plant.lag_sum
    else:
        if plant.integrators == 2:
            kp, ti, td = 1 / (4 * gain * span**2), 4 * span, 4 * span * derivative
        elif plant.integrating:
            kp, ti, td = 1 / (gain * span), 4 * span, second
        else:
            kp, ti, td = first / (gain * span), min(first, 4 * span), second
        if derivative and plant.integrators < 2:
            td += dead_time / 3  # as Grimholt and Skogestad (2013) advise for the dead time itself
        kp, ti, td = kp * (1 + td / ti), ti + td, ti * td / (ti + td)  # from the series form
    if ti < _SHORTEST_TIME:
        kp, ti, td = kp * _SHORTEST_TIME / ti, _SHORTEST_TIME, td * ti / _SHORTEST_TIME
    return Pid(kp, ti, td * (td >= _SHORTEST_TIME), closed_loop_time)


def doubted(plant: Plant, gain_error: float, dead_time_error: float) -> list[Plant]:
    """The plants two standard errors away that are the hardest to control. `gain_error` is a share."""
    worse = replace(plant, gain=plant.gain * (1 + 2 * gain_error), dead_time=plant.dead_time + 2 * dead_time_error)
    plants = [worse]
    if plant.rings:  # the controller cancels the resonance, and must bear missing it by a twentieth
        plants += [replace(worse, lags=tuple(lag * factor for lag in plant.lags)) for factor in (0.95, 1.05)]
    if plant.integrating:  # too little gain makes such a loop swing slowly
        plants.append(replace(worse, gain=plant.gain / (1 + 2 * gain_error)))
    return plants


def recommend(plant: Plant, others: Sequence[Plant], cautious: bool = False, law: Law | None = None) -> Pid | None:
    """SIMC's tight setting, slowed until it is robust, also for the `others`, of which the first is the worst."""
    derivative = (law or law_for(plant)) == "PID"
    _, lag, _, dead_time = _reduced(others[0], derivative)
    lag = plant.lag_time if plant.integrating or plant.lead <= 0 else lag
    time = max(dead_time, (_BRISKEST_IN_DOUBT if cautious else _BRISKEST) * lag, _SHORTEST_TIME)
    for _ in range(_MOST_SLOWINGS):
        pid = simc(plant, time, law)
        if max_sensitivity(plant, pid) <= _ROBUST and all(max_sensitivity(each, pid) <= _TOLERABLE for each in others):
            return pid
        time *= _SLOWER
    return None


def max_sensitivity(plant: Plant, pid: Pid) -> float:
    """The peak of 1 / |1 + loop gain|, with or without a filter on the derivative. Infinite for an unstable loop."""
    held = replace(plant, dead_time=plant.dead_time + HOLD)
    integrators = plant.integrators + math.isfinite(pid.ti)
    slowest = 0.01 / (pid.closed_loop_time + (pid.ti if math.isfinite(pid.ti) else 0) + held.response_time)
    radians = np.geomspace(slowest, min(math.pi, 30 / held.dead_time), 1000)
    response, worst = held.frequency_response(radians), 1.0
    if pid.kp * plant.gain <= 0:
        return math.inf
    for smoothing in {0.0, pid.td / DERIVATIVE_GAIN}:
        distance = 1 + response * pid.frequency_response(radians, smoothing)
        # Nyquist: each integrator starts the phase a quarter turn behind, and a stable loop ends on none.
        phase = np.unwrap(np.angle(distance * 1j**integrators)) - integrators * math.pi / 2
        if abs(phase[-1]) > math.pi:
            return math.inf
        worst = max(worst, 1 / float(np.abs(distance).min()))
    return worst


def loop_time(plant: Plant, pid: Pid) -> float:
    """The closed-loop time and the effective dead time together."""
    return pid.closed_loop_time + _reduced(plant, bool(pid.td))[3]


def _reduced(plant: Plant, derivative: bool) -> tuple[float, float, float, float]:
    """A gain, one lag or with a `derivative` two, and a dead time, that stand for the plant by the half rule."""
    gain, dead_time = plant.gain, plant.dead_time + HOLD + max(-plant.lead, 0.0)
    if plant.rings and derivative:
        return gain, plant.lag_sum, 0.0, dead_time
    lags = [plant.lag_sum / 2] * 2 if plant.rings else plant.time_constants
    if plant.lead > 0 and lags:
        gain, lags = _without_lead(plant, lags, dead_time)
    lags = [math.inf] * plant.integrators + lags + [0.0] * 3
    if plant.integrating:  # half of a lag can't be added to an integrator's, so it all counts as dead time
        second = lags[1] if derivative and plant.integrators == 1 else 0.0
        return gain, math.inf, second, dead_time + sum(lags[plant.integrators :]) - second
    kept = lags[: 1 + derivative]
    kept[-1] += lags[len(kept)] / 2
    first, second = [*sorted(kept, reverse=True), 0.0][:2]
    return gain, first, second, dead_time + sum(lags[len(kept) :]) - lags[len(kept)] / 2


def _without_lead(plant: Plant, lags: list[float], dead_time: float) -> tuple[float, list[float]]:
    """Cancel the lead against the next longer lag. Where the loop is far quicker than both, their ratio is a gain."""
    lag = min((each for each in lags if each >= plant.lead), default=lags[0])
    others = [each for each in lags if each != lag]
    if plant.lead >= min(lag, 5 * dead_time):
        return plant.gain * plant.lead / lag, others
    seen = min(lag, 5 * dead_time)
    return plant.gain * seen / lag, sorted([*others, seen - plant.lead], reverse=True)
