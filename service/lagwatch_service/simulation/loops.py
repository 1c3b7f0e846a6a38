"""Simulated slow plants, in manual and under PI or PID control, as a historian would log them.

Times are in logged samples. Inputs and setpoints move by about 1, and both signals have offsets.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from .sensor import Floats

_NOISE, _WANDER = 0.03, 0.02  # of y's own size: the sensor's white noise, and a slow drift


@dataclass(frozen=True)
class Process:
    """A gain, one or two lags, and a dead time. With no dead time, y answers one sample after u."""

    gain: float
    lag: float
    second_lag: float = 0.0
    dead_time: int = 0

    def lags_filter(self, rate: int = 1) -> tuple[Floats, Floats]:
        """The gain and lags as a filter's numerator and denominator, at `rate` steps a sample."""
        poles = [np.exp(-1 / (rate * lag)) for lag in (self.lag, self.second_lag) if lag]
        return np.array([self.gain * np.prod(1 - np.array(poles))]), np.poly(poles).astype(np.float64)

    def respond(self, u: Floats) -> Floats:
        """The output, from rest at zero."""
        return np.concatenate([np.zeros(self.dead_time + 1), lfilter(*self.lags_filter(), u)])[: len(u)]


@dataclass(frozen=True)
class Controller:
    """u = kp (e + integral of e / ti - td dy/dt), and how its loop is logged."""

    kp: float
    ti: float
    td: float = 0.0
    rate: int = 1
    """The controller's steps in one logged sample."""
    late: bool = False
    """Whether u comes from the y of one step before."""
    rounded: bool = False
    """Whether the log keeps only some 30 to 300 levels of each signal."""


def random_process(rng: Generator, shortest: float = 20, longest: float = 600) -> Process:
    """A lag between these, half the time a second of 0.1 to 0.5 of it, and a dead time of 0.05 to 1 of it."""
    lag = float(np.exp(rng.uniform(np.log(shortest), np.log(longest))))
    second = lag * rng.uniform(0.1, 0.5) * rng.integers(2)
    gain = rng.choice([-1, 1]) * np.exp(rng.uniform(-1.5, 1.5))
    return Process(float(gain), lag, float(second), round(lag * rng.uniform(0.05, 1)))


def random_controller(rng: Generator, process: Process) -> Controller:
    """Settings near Skogestad's SIMC rules, from brisk to slow. Each trait is there a third of the time."""
    derivative, sparse, late, rounded = (bool(flag) for flag in rng.random(4) < 1 / 3)
    dead, lag = process.dead_time + 1.5 + process.second_lag / 2, process.lag + process.second_lag / 2
    span = dead * rng.uniform(2, 5)
    kp, ti = lag / (process.gain * span), min(lag, 4 * span) * rng.uniform(0.8, 1.5)
    return Controller(kp, ti, derivative * dead * rng.uniform(0.1, 0.4), 5 if sparse else 1, late, rounded)


def steps(rng: Generator, count: int, hold: float) -> Floats:
    """Random levels, each held for 0.5 to 1.5 times `hold`."""
    holds = np.ceil(hold * rng.uniform(0.5, 1.5, int(2 * count / hold) + 1)).astype(int)
    return np.repeat(rng.normal(size=len(holds)), holds)[:count]


def wander(rng: Generator, count: int, lag: float) -> Floats:
    """A drift of unit power that forgets itself over `lag`."""
    pole = np.exp(-1 / lag)
    return np.asarray(lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count), zi=[rng.normal()])[0])


def in_manual(rng: Generator, process: Process, count: int) -> tuple[Floats, Floats]:
    """u and y of a running plant whose input steps about once a lag."""
    lead = int(8 * process.lag) + process.dead_time
    u = steps(rng, lead + count, process.lag)
    y = process.respond(u)[lead:]
    y += y.std() * (_NOISE * rng.normal(size=count) + _WANDER * wander(rng, count, process.lag))
    return u[lead:] + rng.uniform(20, 80), y + rng.uniform(-100, 300)


def in_automatic(
    rng: Generator, process: Process, count: int, *, setpoint_moves: bool, controller: Controller | None = None
) -> tuple[Floats, Floats]:
    """u and y of a running loop under a wandering load. A setpoint that moves does so about once in three lags."""
    controller = controller or random_controller(rng, process)
    rate, lead = controller.rate, int(8 * (process.lag + process.dead_time))
    total, lag = (lead + count) * rate, process.lag * rate
    setpoint = steps(rng, total, 3 * lag) if setpoint_moves else np.zeros(total)
    # At rest the load is all that moves y, and it may stand far above the sensor's noise or barely so.
    load, noise = (_WANDER, _NOISE * rng.uniform(0.2, 1)) if setpoint_moves else (1.0, 10 ** rng.uniform(-3, -0.5))
    disturbance = load * wander(rng, total, lag * rng.uniform(1, 5))
    if rng.integers(2):  # the load enters before the plant's lags
        disturbance = lfilter(*process.lags_filter(rate), disturbance) / process.gain
    u, y = close_loop(process, controller, setpoint, disturbance + noise * rng.normal(size=total))
    u, y = u[lead * rate :: rate], y[lead * rate :: rate]
    if controller.rounded:
        u, y = (_round(values, values.std() / rng.uniform(5, 50)) for values in (u, y))
    return u + rng.uniform(20, 80), y + rng.uniform(-100, 300)


def _round(values: Floats, step: float) -> Floats:
    return np.asarray(np.round(values / step) * step)


def close_loop(process: Process, law: Controller, setpoint: Floats, disturbance: Floats) -> tuple[Floats, Floats]:
    """Run the loop a dead time at a stretch, since no u within one reaches y."""
    delay, (gain, poles) = process.dead_time * law.rate + 1, process.lags_filter(law.rate)
    integral, smoothing = 1 / (law.ti * law.rate), law.td * law.rate / (law.td * law.rate + 10)
    filters = [
        (gain, poles),
        (law.kp * np.array([1 + integral, -1]), np.array([1, -1])),
        (law.kp * 10 * smoothing * np.array([1, -1]), np.array([1, -smoothing])),  # its gain is capped at 10
    ]
    memories = [np.zeros(len(denominator) - 1) for _, denominator in filters]

    def run(index: int, values: Floats) -> Floats:
        result, memories[index] = lfilter(*filters[index], values, zi=memories[index])
        return np.asarray(result)

    u, y = np.zeros(delay + len(setpoint) + 1), disturbance.copy()
    for start in range(0, len(y), delay):
        now = slice(start, min(start + delay, len(y)))
        y[now] += run(0, u[now])
        ahead = delay + law.late
        u[now.start + ahead : now.stop + ahead] = run(1, setpoint[now] - y[now]) - run(2, y[now])
    return u[delay:-1], y
