"""Simulated plant tests with known answers: steps, levels, inverse responses and ringing, and records with none.

Times are in samples.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import cont2discrete, lfilter

from .loops import Process, in_automatic, in_manual, random_process, steps, wander
from .sensor import Floats

_NOISE, _WANDER = 0.03, 0.02  # of y's own size, as for the plants in `loops`


@dataclass(frozen=True)
class Truth:
    """The plant numerator(s) / denominator(s) * exp(-s * dead_time)."""

    numerator: list[float]
    denominator: list[float]
    dead_time: int
    lags: float
    """The sum of the lags. For a plant that rings, one over its natural frequency."""
    time_scale: float = 0.0
    """For an integrator, the time in which one step of u moves y by its usual size."""

    @property
    def gain(self) -> float:
        """The final gain, or an integrator's slope."""
        return self.numerator[-1]

    @property
    def integrating(self) -> bool:
        """Whether y ramps after a step."""
        return not self.denominator[-1]

    def respond(self, u: Floats) -> Floats:
        """The output, from rest at zero, with u held between samples."""
        zeros, poles, _ = cont2discrete((self.numerator, self.denominator), 1.0)
        return np.concatenate([np.zeros(self.dead_time), lfilter(zeros[0], poles, u)])[: len(u)]


@dataclass(frozen=True)
class Trial:
    """A record, and the plant behind it if it can show one."""

    u: Floats
    y: Floats
    truth: Truth | None = None


def truth_of(process: Process, lead: float = 0.0) -> Truth:
    """A plant of `loops` in continuous time, perhaps with a lead."""
    lags = process.lag + process.second_lag
    denominator = [process.lag * process.second_lag, lags, 1.0][not process.second_lag :]
    return Truth([process.gain * lead, process.gain][not lead :], denominator, process.dead_time, lags)


def open_steps(rng: Generator) -> Trial:
    """A running plant whose input steps about once a lag, for 15 to 40 lags."""
    process = random_process(rng)
    return Trial(*in_manual(rng, process, int(process.lag * rng.uniform(15, 40))), truth_of(process))


def single_step(rng: Generator) -> Trial:
    """A plant at rest for 0.3 to 1.5 lags, and then one step, logged for 4 to 7 lags after the dead time."""
    truth = truth_of(random_process(rng))
    before, after = int(truth.lags * rng.uniform(0.3, 1.5)), truth.dead_time + int(truth.lags * rng.uniform(4, 7))
    u = np.repeat([0.0, rng.choice([-1, 1]) * rng.uniform(1, 10)], [before, after])
    return _logged(rng, u, truth.respond(u), truth)


def level(rng: Generator) -> Trial:
    """An integrator, half the time behind a lag, whose input steps about a balance that the log doesn't give."""
    process = random_process(rng)
    lag = process.second_lag
    truth = Truth([process.gain / process.lag], [lag, 1.0, 0.0][not lag :], process.dead_time, lag, process.lag)
    count = int(process.lag * rng.uniform(15, 40))
    u = steps(rng, 2 * count, process.lag)
    u -= u[count:].mean()  # an operator keeps the tank from running over
    return _logged(rng, u[count:], truth.respond(u)[count:], truth, process.lag)


def setpoint_moves(rng: Generator) -> Trial:
    """A loop in automatic whose setpoint moves about once in three lags, for 20 to 40 lags."""
    process = random_process(rng)
    u, y = in_automatic(rng, process, int(process.lag * rng.uniform(20, 40)), setpoint_moves=True)
    return Trial(u, y, truth_of(process))


def inverse(rng: Generator) -> Trial:
    """Two lags that first move the wrong way, under steps."""
    drawn = random_process(rng)
    process = Process(drawn.gain, drawn.lag, drawn.lag * rng.uniform(0.2, 0.6), drawn.dead_time)
    return _stepped(rng, truth_of(process, lead=-process.lag * rng.uniform(0.3, 1.5)), process.lag)


def ringing(rng: Generator) -> Trial:
    """A pair of poles with a damping ratio of 0.1 to 0.6, under steps."""
    process, damping = random_process(rng), rng.uniform(0.1, 0.6)
    time = process.lag / 2
    return _stepped(rng, Truth([process.gain], [time**2, 2 * damping * time, 1.0], process.dead_time, time), 3 * time)


def resting_loop(rng: Generator) -> Trial:
    """A loop in automatic whose setpoint never moves, for 5 to 60 lags."""
    process = random_process(rng, longest=200)
    return Trial(*in_automatic(rng, process, int(process.lag * rng.uniform(5, 60)), setpoint_moves=False))


def unrelated(rng: Generator) -> Trial:
    """Two signals that owe nothing to each other: steps, wanders, random walks, smooth swells and other plants' y."""
    count = int(np.exp(rng.uniform(np.log(100), np.log(5000))))

    def draw(kind: int) -> Floats:
        lag = count / np.exp(rng.uniform(np.log(3), np.log(50)))
        if kind == 0:
            return np.asarray(np.arange(count) > count * rng.uniform(0.1, 0.6), dtype=np.float64)
        if kind == 1:
            return steps(rng, count, lag)
        if kind == 2:
            return np.cumsum(rng.normal(size=count))
        if kind == 3:
            return wander(rng, count, lag)
        if kind == 4:
            return Process(1.0, lag, lag / 2).respond(wander(rng, 2 * count, lag))[count:]
        return Process(1.0, lag / 2).respond(steps(rng, 2 * count, lag / 2))[count:]

    u, y = draw(int(rng.integers(5))), draw(int(rng.integers(2, 6)))
    return Trial(u, y + _NOISE * y.std() * rng.normal(size=count))


def constant_input(rng: Generator) -> Trial:
    """An input that is constant, or jitters in its last digits, while y wanders or settles from an earlier move."""
    count = int(rng.integers(100, 3000))
    u = 50 + rng.integers(2) * np.round(rng.normal(0, 0.01, count), 2)
    y = wander(rng, count, count / 10) + rng.integers(2) * 20 * np.exp(-5 * np.arange(count) / count)
    return Trial(u, y + _NOISE * rng.normal(size=count))


ANSWERABLE: list[Callable[[Generator], Trial]] = [open_steps, single_step, level, setpoint_moves, inverse, ringing]
UNANSWERABLE: list[Callable[[Generator], Trial]] = [resting_loop, unrelated, constant_input]


def _stepped(rng: Generator, truth: Truth, hold: float) -> Trial:
    count = int(hold * rng.uniform(15, 40))
    u = steps(rng, 2 * count, hold)
    return _logged(rng, u[count:], truth.respond(u)[count:], truth)


def _logged(rng: Generator, u: Floats, y: Floats, truth: Truth, lag: float | None = None) -> Trial:
    noise = _NOISE * rng.normal(size=len(y)) + _WANDER * wander(rng, len(y), lag or truth.lags)
    return Trial(u + rng.uniform(20, 80), y + y.std() * noise + rng.uniform(-100, 300), truth)
