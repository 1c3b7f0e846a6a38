"""Small records for the process model's tests, simulated without any of its own code."""

import control
import numpy as np


def held(levels, hold):
    return np.repeat(np.asarray(levels, dtype=float), hold)


def through(u, lags, gain=1.0, dead_time=0, integrators=0):
    """The response from rest to a held u, by python-control."""
    plant = control.tf([gain], [1] + [0] * integrators)
    for lag in lags:
        plant *= control.tf([1], [lag, 1])
    return respond(plant, u, dead_time)


def respond(plant, u, dead_time=0):
    y = control.forced_response(control.c2d(control.ss(plant), 1.0), inputs=u - u[0]).outputs
    return np.concatenate([np.zeros(dead_time), y])[: len(u)]


def under_pi(step, setpoint, kp, ti, noise, td=0.0):
    """u and y of a loop. `step(now, u)` moves the plant on by a sample, and gives its next y."""
    u, y, integral, true = np.zeros(len(setpoint)), np.zeros(len(setpoint)), 0.0, 0.0
    for now, wanted in enumerate(setpoint):
        y[now] = true + noise[now]
        integral += (wanted - y[now]) / ti
        u[now] = kp * (wanted - y[now] + integral - td * (y[now] - y[max(now - 1, 0)]))
        true = step(now, u[now])
    return u, y


def lagging(lag, dead_time=0, gain=lambda now: 1.0):
    """A `step` of one lag."""
    waiting, state = [0.0] * dead_time, 0.0

    def step(now, u):
        nonlocal state
        waiting.append(u)
        state += -np.expm1(-1 / lag) * (gain(now) * waiting.pop(0) - state)
        return state

    return step


def codes(process):
    return [warning.code for warning in process.warnings]


def detail(process, code):
    return next(warning.detail for warning in process.warnings if warning.code == code)


def sensitivity(tuning, gain, lags, dead_time):
    """The maximum sensitivity of a plant under a tuning, by python-control, with half a sample for the hold."""
    plant = control.tf([gain], np.poly([-lag for lag in lags])[::-1]) * control.tf(*control.pade(dead_time + 0.5, 8))
    law = tuning.kp * control.tf([tuning.ti * tuning.td, tuning.ti, 1], [tuning.ti, 0])
    assert (control.feedback(plant * law).poles().real < 0).all()
    return float(np.abs(1 / (1 + (plant * law)(1j * np.geomspace(1e-4, np.pi, 3000)))).max())
