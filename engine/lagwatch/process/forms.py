"""The forms that a plant may take, and the parameters that are searched for in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from .blocks import Blocks
from .departures import LINEAR, Departure, Limit
from .plant import Floats, Plant, pair_of_lags

Start = Literal["rest", "level", "free"]
"""How a run begins: at rest at its first u, at rest at some other u, or in any state."""

EQUAL_LAGS = 0.25
"""Two lags' product over their sum squared, where they are equal. Above it they ring."""
_LEAST_DAMPED = 2500.0  # the same ratio at a damping ratio of 0.01
_SHORTEST_LAG = 0.05  # blocks: y has then settled within one
_QUICKEST_RING = 4 / (2 * math.pi)
"""The least natural time, in blocks. A cycle of under four can't be told from a glitch, or from a slower one."""
_LONGEST_LAG = 30.0  # records
_DIRECT_LAGS = 30
"""A load that shows in y at once has a quick link to it. The rest of its response fits so many times in the record."""


@dataclass(frozen=True, slots=True)
class System:
    """A plant with all that acts on it. Times are in blocks."""

    plant: Plant
    departure: Departure = LINEAR
    loads: tuple[tuple[str, Plant], ...] = ()


@dataclass(frozen=True, slots=True)
class Form:
    """What is fitted, beside a gain, a dead time and an offset."""

    lags: int
    """Up to 3. A third is a slow lag beside the other two, and so comes with a lead."""
    integrators: int = 0
    rings: bool = False
    lead: bool = False
    start: Start = "free"
    drifts: bool = False
    """Whether y has a steady slope of its own."""
    moves_loads: bool = False
    """Whether the loads' dead times and lags are searched for too. Their gains always are."""

    def shape_of(self, model: System) -> list[float]:
        """The parameters that are searched for: the plant's, the departure's and the loads'."""
        shape = [*_shape(model.plant, self.lags), *model.departure.values]
        for _, load in self._moved(model):
            shape += _shape(load, len(load.lags))
        return shape

    def limits(self, model: System, blocks: Blocks) -> list[Limit]:
        """One for each of those parameters."""
        limits = _limits(model.plant, self.lags, self.rings, blocks) + model.departure.limits(blocks)
        for _, load in self._moved(model):
            dead_time, *lags = _limits(load, len(load.lags), False, blocks)
            # A load with a dead time or a lag near the record's length could draw any slow curve.
            longest = blocks.length / (_DIRECT_LAGS if load.direct else 1)
            lags[:1] = [(low, math.log(longest), step) for low, _, step in lags[:1]]
            limits += [(0.0, blocks.length / 4, dead_time[2]), *lags]
        return limits

    def model_of(self, shape: Sequence[float], like: System) -> System:
        """The model that has these parameters and unit gains."""
        values = iter(shape)
        plant = _plant(list(islice(values, 1 + self.lags)), self.integrators)
        if (departure := like.departure).values:
            departure = departure.with_values(tuple(islice(values, len(departure.values))))
        loads = []
        for name, load in self._moved(like):
            moved = _plant(list(islice(values, 1 + len(load.lags))), load.integrators)
            loads.append((name, replace(moved, direct=load.direct)))
        return System(plant, departure, tuple(loads) or like.loads)

    def with_gains(self, model: System, weights: Floats) -> System:
        """The model that has these weights for its driven columns."""
        values = map(float, weights)
        gain = next(values)
        plant = replace(model.plant, gain=gain, lead=next(values) / (gain or 1e-100) if self.lead else 0.0)
        loads = tuple(
            (name, replace(load, gain=next(values), direct=(next(values) or 1e-100) if load.direct else 0.0))
            for name, load in model.loads
        )
        return System(plant, model.departure, loads)

    def _moved(self, model: System) -> tuple[tuple[str, Plant], ...]:
        return model.loads if self.moves_loads else ()


def _shape(plant: Plant, count: int) -> list[float]:
    """The dead time; the log of the lag time of the first one or two lags; their ratio; and the log of a third."""
    pair = plant.lags if plant.rings else [*plant.time_constants, 0.0, 0.0][count == 3 :][:2]
    total, product = (pair[0] + pair[1]).real, (pair[0] * pair[1]).real
    lag = max(total, math.sqrt(product), _SHORTEST_LAG)
    third = math.log(plant.time_constants[0]) if count == 3 else 0.0
    return [plant.dead_time, math.log(lag), product / max(total, 1e-9) ** 2, third][: 1 + count]


def _plant(shape: Sequence[float], integrators: int) -> Plant:
    lags: tuple[complex, ...] = tuple(math.exp(value) for value in shape[1:2])
    if len(shape) > 2:
        total = math.exp(shape[1]) / math.sqrt(max(shape[2], 1.0))
        lags = pair_of_lags(total, shape[2] * total**2)
    if len(shape) > 3:
        lags = (max(math.exp(shape[3]), 1.01 * lags[0].real), *lags)
    return Plant(float(shape[0]), lags, integrators)


def _limits(plant: Plant, count: int, rings: bool, blocks: Blocks) -> list[Limit]:
    dead_time = (0.0, float(blocks.length), 0.1 * max(min(plant.response_time, blocks.length / 10), 1.0))
    lag = (math.log(_QUICKEST_RING if rings else _SHORTEST_LAG), math.log(_LONGEST_LAG * blocks.length), 0.2)
    ratio = (EQUAL_LAGS, _LEAST_DAMPED, 0.2 * max(_shape(plant, 2)[2], 0.25)) if rings else (1e-4, EQUAL_LAGS, 0.05)
    return [dead_time, lag, ratio, lag][: 1 + count]
