"""What the meter's tests share: a healthy grid at a low rate, and a short way to watch it."""

from typing import NamedTuple

import numpy as np

from lagwatch import Identifier
from lagwatch_service.simulation.grids import Grid

RATE = 10
HEALTHY = ((0.3, 0.09),)


class Heard(NamedTuple):
    type: str
    kind: str
    hertz: float
    seconds: float
    amplitude: float


def ambient(rng, seconds, modes=HEALTHY, rate=RATE):
    """The times, and a grid's frequency at them."""
    return np.arange(seconds * rate) / rate, Grid(rng, modes, noise=0.15, rate=rate).read(seconds * rate)


def watch(y, rate=RATE, **settings):
    """The events, and the status's part at the end."""
    plant = Identifier({"sample_period": 1 / rate, "oscillations": settings})
    events = plant.update(None, y)
    heard = [Heard(each.type, each.kind, each.frequency_hz, each.sample / rate, each.amplitude) for each in events]
    return heard, plant.status().oscillations


def kinds(heard):
    return [(each.type, each.kind) for each in heard]
