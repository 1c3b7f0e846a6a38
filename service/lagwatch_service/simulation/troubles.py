"""Loops at a steady setpoint, in good health and in bad. Times are in samples."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from .histories import Rig, response_time
from .loops import Process, random_process, wander
from .sensor import Floats

Trouble = Literal["none", "tight", "sticking", "limit", "reversed"]


class Log(NamedTuple):
    """What a historian has of a loop."""

    u: Floats
    y: Floats
    setpoint: Floats


def troubled(rng: Generator, trouble: Trouble, process: Process | None = None, length: float = 150) -> Log:
    """A PI loop under a wandering load and a few load steps, for `length` response times. u stays within 0 to 100.

    "tight" is a gain just past the one at which the loop cycles, and "sticking" a valve that moves only once u is 1 to
    4 away from it. "limit" is a load that the valve can't meet, and "reversed" a controller that acts the wrong way;
    both begin after a third of the time.
    """
    process = process or random_process(rng, 5, 100)
    span = response_time(process)
    count = round(length * span)
    dead, lag = process.dead_time + 1 + process.second_lag / 2, process.lag + process.second_lag / 2
    time = dead * rng.uniform(2, 5)
    kp, ti = lag / (process.gain * time), min(lag, 4 * time) * rng.uniform(0.8, 1.3)
    if trouble == "tight":
        kp = _ultimate_gain(process, ti) * rng.uniform(1.02, 1.3)
    band = rng.uniform(1, 4) if trouble == "sticking" else 0.0
    load = rng.uniform(0.02, 0.15) * wander(rng, count, 3 * span)
    for start in (0, *rng.integers(count, size=round(length / 50))):
        load[start:] += rng.uniform(2, 5) * rng.choice([-1, 1])
    if trouble == "limit":
        load[count // 3 :] += 80 * rng.choice([-1, 1])
    noise = abs(process.gain) * rng.uniform(0.02, 0.12) * rng.normal(size=count)
    rig, logged, u, valve, last_y = Rig(process), [], 50.0, 50.0, 0.0
    for sample, (upset, error) in enumerate(zip(load.tolist(), noise.tolist(), strict=True)):
        y, sign = rig.y + error, -1 if trouble == "reversed" and 3 * sample > count else 1
        u = min(max(u - sign * kp * (y - last_y + y / ti), 0.0), 100.0)
        valve, last_y = u if abs(u - valve) > band else valve, y
        rig.step(valve - 50 + upset)
        logged.append((u, 80 + y))
    inputs, outputs = np.array(logged).round(3).T
    return Log(inputs, outputs, np.full(count, 80.0))


def _ultimate_gain(process: Process, ti: float) -> float:
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 4000))
    gain, poles = process.lags_filter()
    loop = gain[0] / np.polyval(poles[::-1], 1 / z) / z ** (process.dead_time + 1) * (1 + 1 / ti / (1 - 1 / z))
    crossing = np.argmax(np.unwrap(np.angle(loop / process.gain)) <= -np.pi)
    return float(np.sign(process.gain) / np.abs(loop[crossing]))
