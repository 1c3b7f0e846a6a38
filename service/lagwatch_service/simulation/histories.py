"""Weeks of a loop's log: a few moves that show the plant, among load upsets and a shutdown that don't.

Times are in samples. A *response time* is the dead time and the lags together.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lagwatch import Process as Found

from .loops import Controller, Process, random_process, wander
from .sensor import Floats

_U, _Y, _AMBIENT = 50.0, 80.0, 20.0
_MOVE = 4.0
"""The usual size of a move and of a load step, in u's units."""


class Rig:
    """A plant that is run one sample at a time, from rest. Its input and its output count from their resting values."""

    def __init__(self, process: Process, *, integrates: bool = False) -> None:
        self.gain, self._integrates = process.gain, integrates
        self._shares = [-math.expm1(-1 / lag) if lag else 1.0 for lag in (process.lag, process.second_lag)]
        self._pipe = deque([0.0] * process.dead_time)
        self._slow = self.y = 0.0

    def step(self, u: float) -> None:
        """Hold u for one sample. With `integrates`, the first lag is an integrator whose slope is gain / lag."""
        self._pipe.append(self.gain * u)
        self._slow += self._shares[0] * (self._pipe.popleft() - (0 if self._integrates else self._slow))
        self.y += self._shares[1] * (self._slow - self.y)


@dataclass(frozen=True)
class History:
    """A log, and the truth behind it."""

    u: Floats
    y: Floats
    setpoint: Floats
    manual: Floats
    process: Process
    controller: Controller
    moves: list[int]
    """The samples at which the setpoint moves, or a bump in manual begins."""


def response_time(process: Process) -> float:
    """The dead time and the lags together."""
    return process.dead_time + process.lag + process.second_lag


def is_far_off(found: Found, truth: Process, *, integrates: bool = False, share: float = 0.2) -> bool:
    """Whether a result in samples has the wrong kind of plant, or its gain off by more than a share."""
    return found.integrating != integrates or abs(found.gain / truth.gain * truth.lag**integrates - 1) > share


def is_right(found: Found | None, truth: Process, *, integrates: bool = False) -> bool:
    """Whether a result has a grade, the gain within 15%, and the response time within 25% or a sample."""
    if found is None or found.grade == "none" or is_far_off(found, truth, integrates=integrates, share=0.15):
        return False
    span = response_time(truth) - truth.lag * integrates
    lags = found.denominator[-2] if found.resonance else sum(found.time_constants)
    return abs(found.dead_time + lags - found.lead - span) <= max(0.25 * span, 1)


def history(
    rng: Generator,
    *,
    moves: int = 6,
    length: float = 600,
    doubles_at: float | None = None,
    shutdown: bool = True,
    process: Process | None = None,
) -> History:
    """A PI loop for `length` response times, with a load step in about every fifty. One move in six is in manual.

    With `doubles_at`, a share of the length, the gain doubles there.
    """
    process = process or random_process(rng, 8, 60)
    span = response_time(process)
    count = round(length * span)
    controller = _controller(rng, process, calm=doubles_at is not None)

    def sizes(number: int) -> Floats:
        return np.asarray(_MOVE * rng.uniform(0.6, 1.3, number) * rng.choice([-1, 1], number))

    # Each move, and the shutdown, has a slot of 20 response times to itself. Loads come whenever they like.
    slots = rng.permutation(np.arange(1, int(length / 20)))[: moves + shutdown]
    starts = np.round((20 * slots + rng.uniform(2, 5, len(slots))) * span).astype(int)
    setpoint, bump, load, manual = np.full(count, _Y), np.zeros(count), np.zeros(count), np.zeros(count)
    for index, (start, size) in enumerate(zip(starts[:moves], sizes(moves), strict=True)):
        if index % 6 == 5:
            manual[start - round(2 * span) : start + round(10 * span)] = 1
            bump[start : start + round(5 * span)] = size
        else:
            setpoint[start:] += size * process.gain
    upsets = round(length / 50)
    for start, size in zip(rng.integers(count, size=upsets), sizes(upsets), strict=True):
        load[start:] += size
    load += _MOVE * rng.uniform(0.01, 0.04) * wander(rng, count, 3 * span)
    noise = _MOVE * abs(process.gain) * rng.uniform(0.005, 0.03) * rng.normal(size=count)
    change = count if doubles_at is None else round(doubles_at * count)
    kick = float(rng.integers(2))
    u, y = _run(process, controller, kick, change, np.column_stack([setpoint, manual, bump, load, noise]))
    for start in starts[moves:]:
        stop = np.arange(round(12 * span))
        u[start + stop] = 0.0
        y[start + stop] = _AMBIENT + (y[start] - _AMBIENT) * np.exp(-stop / (3 * span)) + noise[start + stop]
    return History(
        u.round(3), y.round(3), setpoint.round(3), manual, process, controller, sorted(starts[:moves].tolist())
    )


def _controller(rng: Generator, process: Process, *, calm: bool) -> Controller:
    """Near Skogestad's SIMC rules. A calm one still holds the plant once its gain has doubled."""
    dead, lag = process.dead_time + 1 + process.second_lag / 2, process.lag + process.second_lag / 2
    span = dead * rng.uniform(3.5 if calm else 2, 5)
    return Controller(lag / (process.gain * span), min(lag, 4 * span) * rng.uniform(0.8, 1.3))


def _run(process: Process, law: Controller, kick: float, change: int, schedule: Floats) -> tuple[Floats, Floats]:
    """`kick` is the share of a setpoint's move that the proportional term answers."""
    rig, logged = Rig(process), []
    output, last_y, last_setpoint, balance = 0.0, _Y, _Y, 0.0
    for sample, (setpoint, manual, bump, load, noise) in enumerate(schedule.tolist()):
        y = _Y + rig.y + noise
        if not manual:
            output += law.kp * (kick * (setpoint - last_setpoint) - (y - last_y) + (setpoint - y) / law.ti)
        if sample == change:  # about the level at which the plant runs, so that the change itself upsets nothing
            rig.gain, balance = 2 * rig.gain, (output + load) / 2
        rig.step(output + bump + load - balance)
        logged.append((_U + output + bump, y))
        last_y, last_setpoint = y, setpoint
    u, y = np.array(logged).T
    return u, y


def step_test(rng: Generator, process: Process, *, hold: float = 10, steps: int = 1) -> tuple[Floats, Floats, int]:
    """u, y and the first step's sample: a rest, and then steps up and back in manual, `hold` response times apart."""
    span = response_time(process)
    rest, apart = round(rng.uniform(0.5, 3) * span), round(hold * span)
    u = np.concatenate([np.zeros(rest), np.repeat(np.arange(1, steps + 1) % 2, apart)]) * _MOVE
    return _U + u, _Y + process.respond(u) + _MOVE * abs(process.gain) * _disturbance(rng, len(u), span), rest


def _disturbance(rng: Generator, count: int, span: float) -> Floats:
    """A sensor's noise of 0.5 to 3% of a move, and a drift of up to 1%."""
    return rng.uniform(0.005, 0.03) * rng.normal(size=count) + rng.uniform(0, 0.01) * wander(rng, count, 3 * span)


class ObedientSensor:
    """A plant at rest whose input is whatever it is told. A move of `_MOVE` stands well clear of the noise."""

    def __init__(self, rng: Generator, process: Process, *, integrates: bool = False) -> None:
        self._rig, self._rng, self._span = Rig(process, integrates=integrates), rng, response_time(process)
        self._noise: deque[float] = deque()
        self._size = _MOVE * abs(process.gain)
        self.u = _U

    def read(self, count: int) -> tuple[Floats, Floats]:
        """Hold `u` for so many samples, and return them."""
        y = np.empty(count)
        for index in range(count):
            if not self._noise:
                self._noise.extend(self._size * _disturbance(self._rng, round(200 * self._span), self._span))
            y[index] = _Y + self._rig.y + self._noise.popleft()
            self._rig.step(self.u - _U)
        return np.full(count, self.u), y
