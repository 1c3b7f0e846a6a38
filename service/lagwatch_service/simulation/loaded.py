"""Simulated plants with measured loads, in open loop and under control. Times are in samples."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .loops import Process, close_loop, random_controller, random_process, steps, wander
from .sensor import Floats

_NOISE, _WANDER = 0.03, 0.02  # of the size of u's own effect on y


@dataclass(frozen=True)
class LoadedTrial:
    """A record, and the plants from u and from each load that acts."""

    u: Floats
    y: Floats
    loads: dict[str, Floats]
    plant: Process
    effects: dict[str, Process]
    setpoint: Floats | None = None


def with_loads(rng: Generator, follows: float = 0.0, controlled: bool = False, count: int = 0) -> LoadedTrial:
    """Two loads that each move y 1.2 to 2.5 times as much as u does, and one that does nothing, for 25 to 50 lags.

    "feed" steps, and "weather" and "idle" wander. In open loop, u is correlated with "feed" by `follows`.
    """
    plant = random_process(rng, longest=100)
    count = count or int(plant.lag * rng.uniform(25, 50))
    lead = int(12 * plant.lag)
    total, size = lead + count, abs(plant.gain)

    def swell() -> Floats:
        values = Process(1.0, plant.lag / 5).respond(wander(rng, total, 2 * plant.lag))
        return np.asarray(values / values.std())

    loads = {"feed": steps(rng, total, 1.5 * plant.lag), "weather": swell(), "idle": swell()}
    effects = {}
    for name in ("feed", "weather"):
        lag, gain = plant.lag * rng.uniform(0.5, 2), rng.choice([-1, 1]) * size * rng.uniform(1.2, 2.5)
        effects[name] = Process(float(gain), lag, 0.0, round(lag * rng.uniform(0, 1.5)))
    upset = np.sum([effect.respond(loads[name]) for name, effect in effects.items()], axis=0)
    upset += size * (_NOISE * rng.normal(size=total) + _WANDER * wander(rng, total, plant.lag))
    setpoint = None
    if controlled:
        setpoint = size * steps(rng, total, 3 * plant.lag)
        law = random_controller(rng, plant)
        u, y = close_loop(plant, type(law)(law.kp, law.ti), setpoint, upset)
    else:
        feed, own = loads["feed"], steps(rng, total, plant.lag)
        if follows:  # so that the correlation in the record is just that
            own = own - np.polyfit(feed[lead:], own[lead:], 1)[0] * feed
            feed, own = feed / feed[lead:].std(), own / own[lead:].std()
        u = follows * feed + np.sqrt(1 - follows**2) * own
        y = plant.respond(u) + upset
    logged = {name: values[lead:] + rng.uniform(0, 30) for name, values in loads.items()}
    return LoadedTrial(
        u[lead:] + 50, y[lead:] + 80, logged, plant, effects, None if setpoint is None else setpoint[lead:] + 80
    )
