"""Simulated plants that are not of the process model's forms, tested in open loop and under control.

Times are in samples. Each plant is an actuator, which may be nonlinear, before lags and a dead time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import cont2discrete, tf2ss

from .loops import wander
from .sensor import Floats

Linkage = Callable[[float], float]
"""From u to what the lags get. It may keep a state."""


@dataclass(frozen=True)
class AwkwardPlant:
    """numerator(s) / denominator(s) * exp(-s * dead_time), behind an actuator. u moves between -1 and 1."""

    numerator: Floats
    denominator: Floats
    dead_time: int
    quick_lag: float
    """The lag that a controller would be tuned for."""
    actuator: Linkage = lambda u: u
    curve: Callable[[Floats], Floats] = lambda u: u
    """What the actuator makes of a steady u, but for slack and friction."""

    @property
    def span(self) -> float:
        """The dead time and the lags together, less any lead."""
        lead = self.numerator[-2] / self.numerator[-1] if len(self.numerator) > 1 else 0.0
        return float(self.dead_time + self.denominator[-2] - lead)


@dataclass(frozen=True)
class AwkwardTrial:
    """A record, and the truth about it."""

    u: Floats
    y: Floats
    plant: AwkwardPlant
    gain: float
    """The slope of the best straight line through the plant's steady states, over the values that u took."""
    steepest: float
    """The most that the actuator multiplies a small move by, over those values."""


def _lags(rng: Generator, count: int, **traits: Any) -> AwkwardPlant:
    first = math.exp(rng.uniform(math.log(15), math.log(80)))
    lags = first * np.append(1.0, rng.uniform(0.05, 1.0 if count > 2 else 0.4, count - 1))
    gain = rng.choice([-1, 1]) * math.exp(rng.uniform(-1.5, 1.5))
    dead_time = round(first * rng.uniform(0.03, 0.5))
    return AwkwardPlant(np.array([gain]), np.poly(-lags)[::-1].astype(float), dead_time, first, **traits)


def many_lags(rng: Generator) -> AwkwardPlant:
    """Three to five lags, each up to as long as the first."""
    return _lags(rng, int(rng.integers(3, 6)))


def heat_soak(rng: Generator) -> AwkwardPlant:
    """A quick lag with 10 to 70% of the gain, beside two that are 4 to 20 times as slow, behind a sensor's lag."""
    quick = _lags(rng, 1)
    lags = quick.quick_lag * np.append(1.0, rng.uniform(8, 20) * np.array([0.5, 1.0]))
    shares = np.append(own := rng.uniform(0.1, 0.7), (1 - own) * rng.dirichlet([2, 2]))
    numerator = sum(share * np.poly(-np.delete(lags, index))[::-1] for index, share in enumerate(shares))
    sensor = quick.quick_lag * rng.uniform(0.05, 0.3)
    denominator = np.poly(-np.append(lags, sensor))[::-1].astype(float)
    return AwkwardPlant(quick.numerator[0] * np.asarray(numerator), denominator, quick.dead_time, quick.quick_lag)


def unequal(rng: Generator) -> AwkwardPlant:
    """It cools with 30 to 80% of the gain that it heats with."""
    ratio = rng.uniform(0.3, 0.8)
    return _static(rng, lambda u: np.where(u > 0, u, ratio * u))


def curved(rng: Generator) -> AwkwardPlant:
    """An equal-percentage valve, or a curve that flattens at both ends."""
    bend = rng.uniform(0.3, 1.2)
    return _static(
        rng, (lambda u: np.expm1(bend * u) / bend) if rng.integers(2) else lambda u: np.tanh(bend * u) / bend
    )


def slack(rng: Generator) -> AwkwardPlant:
    """A linkage with a play of 3 to 20% of u's range."""
    reach = rng.uniform(0.03, 0.2)
    position = reach * rng.uniform(-1, 1)

    def linkage(u: float) -> float:
        nonlocal position
        position = min(max(position, u - reach), u + reach)
        return position

    return _lags(rng, 3, actuator=linkage)


def friction(rng: Generator) -> AwkwardPlant:
    """A motor's speed, with dry friction of 5 to 25% of full drive, behind a sensor's lag."""
    plant, force, speed = _lags(rng, 2), rng.uniform(0.05, 0.25), 0.0
    taken = -math.expm1(-1 / plant.quick_lag)

    def shaft(u: float) -> float:
        nonlocal speed
        # Friction takes what would stop the shaft within the sample, as far as it can.
        net = u - min(max(u + speed * (1 - taken) / taken, -force), force)
        speed += taken * (net - speed)
        return net

    return AwkwardPlant(plant.numerator, plant.denominator, plant.dead_time, plant.quick_lag, shaft)


KINDS: list[Callable[[Generator], AwkwardPlant]] = [many_lags, heat_soak, unequal, curved, slack, friction]


def tested(rng: Generator, plant: AwkwardPlant, controlled: bool) -> AwkwardTrial:
    """From rest, 4 to 8 moves of u or of the setpoint, each held for 2 to 5 response times.

    The sensor has noise of 0.3 to 3% of y's size, and y wanders by up to 2%.
    """
    holds = np.ceil(plant.span * rng.uniform(2, 5, rng.integers(5, 10))).astype(int)
    holds[0] //= 3
    levels = np.append(0.0, rng.permutation(np.linspace(-1, 1, len(holds) - 1)) * rng.uniform(0.7, 1, len(holds) - 1))
    moves, gain = np.repeat(levels, holds), float(plant.numerator[-1])
    size = abs(gain) * float(plant.curve(moves).std())
    noise = size * 10 ** rng.uniform(-2.5, -1.5) * rng.normal(size=len(moves))
    noise += size * rng.uniform(0, 0.02) * wander(rng, len(moves), plant.span)
    u, y = _run(plant, gain * plant.curve(moves) if controlled else moves, noise, rng.uniform(2.5, 5) * controlled)
    grid = np.linspace(np.percentile(u, 1), np.percentile(u, 99), 50)
    slopes = np.diff(plant.curve(grid)) / np.diff(grid)
    line = float(np.polyfit(u, plant.curve(u), 1)[0])
    scale = rng.uniform(5, 40)
    return AwkwardTrial(u * scale, y * scale + rng.uniform(-100, 300), plant, gain * line, float(slopes.max()))


def _static(rng: Generator, curve: Callable[[Floats], Floats]) -> AwkwardPlant:
    return _lags(rng, 3, actuator=lambda u: float(curve(np.array(u))), curve=curve)


def _run(plant: AwkwardPlant, moves: Floats, noise: Floats, caution: float) -> tuple[Floats, Floats]:
    """With a `caution`, the moves are a PI controller's setpoint, and its loop is so many dead times slow."""
    a, b, c, *_ = cont2discrete(tf2ss(plant.numerator, plant.denominator), 1.0)
    gain, lag = float(plant.numerator[-1]), plant.quick_lag
    dead = plant.dead_time + 1 + (0.3 * lag if len(plant.numerator) > 1 else plant.span - plant.dead_time - lag)
    kp, ti = lag / (gain * max(dead, lag / 4) * (caution or 1)), lag
    first = plant.actuator(0.0)
    state, integral = np.zeros(len(a)), 0.0
    u, y, acting = moves.copy(), noise.copy(), np.zeros(len(moves) + plant.dead_time)
    for now in range(len(moves)):
        y[now] += c[0] @ state
        if caution:
            error = moves[now] - y[now]
            integral = min(max(integral + kp * error / ti, -1.2), 1.2)
            u[now] = min(max(kp * error + integral, -1.2), 1.2)
        acting[now + plant.dead_time] = plant.actuator(u[now]) - first
        state = a @ state + b[:, 0] * acting[now]
    return u, y
