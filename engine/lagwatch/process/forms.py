"""The forms that a plant may take, and the fit of one form to a record.

The gain, the lead, the offset and the plant's state at the start enter linearly, so they are solved for inside the
search over the dead time, the lags and the noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from .blocks import Blocks
from .noise import Noise
from .plant import Floats, Plant

EQUAL_LAGS = 0.25
"""The lags' product over their sum squared, where they are equal. Above it they ring."""
_LEAST_DAMPED = 2500.0  # the same ratio at a damping ratio of 0.01
_SHORTEST_LAG = 0.05  # blocks: y has then settled within one
_LONGEST_LAG = 30.0  # records
_FINEST = 1e-3
"""Errors under this share of y's standard deviation count for little, so that rounding doesn't choose the form."""
_RIDGE = 1e-11


@dataclass(frozen=True, slots=True)
class Form:
    """What is fitted, beside a gain, a dead time and an offset."""

    lags: int
    integrating: bool = False
    rings: bool = False
    lead: bool = False
    at_rest: bool = True
    """Otherwise the state at the start is fitted too, and an integrator's balance."""
    drifts: bool = False
    """Whether y has a steady slope of its own."""

    def shape_of(self, plant: Plant) -> list[float]:
        """The parameters that are searched for: the dead time, the log of the lag time, and the lags' ratio."""
        lag = max(plant.lag_time, _SHORTEST_LAG)
        ratio = plant.lag_product / max(plant.lag_sum, 1e-9) ** 2
        return [plant.dead_time, math.log(lag), ratio][: 1 + self.lags]

    def plant_of(self, shape: Floats, weights: Floats | None = None) -> Plant:
        """The plant that has these parameters, and these weights for its first columns or else a unit gain."""
        lag = math.exp(shape[1]) if self.lags else 0.0
        ratio = float(shape[2]) if self.lags == 2 else 0.0
        lag_sum = lag / math.sqrt(max(ratio, 1.0))
        gain = 1.0 if weights is None else float(weights[0])
        lead = float(weights[1]) / gain if weights is not None and self.lead and gain else 0.0
        return Plant(float(shape[0]), lag_sum, ratio * lag_sum**2, self.integrating, gain, lead)

    def limits(self, blocks: Blocks) -> list[tuple[float, float]]:
        """The least and the most of each parameter."""
        count = len(blocks.u)
        ratio = (EQUAL_LAGS, _LEAST_DAMPED) if self.rings else (1e-4, EQUAL_LAGS)
        return [(0.0, count), (math.log(_SHORTEST_LAG), math.log(_LONGEST_LAG * count)), ratio][: 1 + self.lags]

    def columns(self, blocks: Blocks, plant: Plant) -> Floats:
        """The series of which y is a weighted sum: the response to u, its slope for a lead, and then the rest."""
        seen = replace(plant, dead_time=plant.dead_time - blocks.centre)
        columns = [response[blocks.rows] for response in seen.unit_responses(blocks.u, with_slope=self.lead)]
        columns.append(np.ones(len(blocks.rows)))
        if not self.at_rest:
            step, slope = plant.unit_step(blocks.time)
            columns += [step, plant.unit_step(blocks.time - plant.dead_time)[0]]
            if self.lags + self.integrating == 2:
                columns.append(slope)
        if self.drifts:
            columns.append(blocks.time)
        if len(blocks.pulses):
            columns += list(seen.unit_responses(blocks.pulses)[0][:, blocks.rows])
        return np.array(columns)


def regress(columns: Floats, target: Floats) -> Floats:
    """The least-squares weights of the rows of `columns`, which may depend on one another."""
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + _RIDGE) + 1e-100
    return np.asarray(np.linalg.solve(gram, columns @ target), dtype=np.float64)


@dataclass(frozen=True)
class Fit:
    """One form, fitted. Times are in blocks."""

    blocks: Blocks
    form: Form
    shape: Floats
    weights: Floats
    noise: Noise | None
    """None if the plain simulation error was minimised."""
    deviance: float
    """Minus twice the log likelihood, but for a constant."""

    @cached_property
    def plant(self) -> Plant:
        """The plant."""
        return self.form.plant_of(self.shape, self.weights)

    @cached_property
    def columns(self) -> Floats:
        """See `Form.columns`."""
        return self.form.columns(self.blocks, self.plant)

    @property
    def background(self) -> Floats:
        """The columns that owe nothing to the logged u."""
        return self.columns[1 + self.form.lead :]

    @cached_property
    def driven(self) -> Floats:
        """The response to u at each row."""
        count = 1 + self.form.lead
        return np.asarray(self.weights[:count] @ self.columns[:count])

    @cached_property
    def residual(self) -> Floats:
        """The error of a free-running simulation from the best start."""
        rest = self.blocks.y - self.driven
        return np.asarray(rest - regress(self.background, rest) @ self.background)

    @cached_property
    def misfit(self) -> float:
        """The share of y's variance that the free-running simulation leaves."""
        return float(np.mean(self.residual**2) / np.var(self.blocks.y))


def fit_form(blocks: Blocks, form: Form, start: Plant, noise: Noise | None = None) -> Fit:
    """Fit a form from a first guess. Given a first guess of the noise, fit that too, by maximum likelihood."""
    count, size = len(blocks.rows), 1 + form.lags
    guess, limits = form.shape_of(start), form.limits(blocks)
    scales = [0.1 * max(min(start.response_time, count / 10), 1.0), 0.2, 0.05 * max(4 * guess[-1], 1.0)][:size]
    if noise is not None:
        guess += [math.log(noise.memory), math.log(noise.pace)]
        limits += [(-1.0, math.log(len(blocks.u))), (-16.0, 8.0)]
        scales += [1.0, 1.0]
    floor = _FINEST * math.sqrt(count * np.var(blocks.y))

    # A numerical derivative changes the plant or the noise, never both.
    @lru_cache(maxsize=size + 1)
    def table_of(*shape: float) -> Floats:
        return np.vstack([form.columns(blocks, form.plant_of(np.array(shape))), blocks.y])

    @lru_cache(maxsize=2)
    def noise_of(*logs: float) -> Noise | None:
        return Noise(blocks, math.exp(logs[0]), math.exp(logs[1])) if logs else None

    def solve(x: Floats) -> tuple[Floats, Floats]:
        table, colour = table_of(*x[:size]), noise_of(*x[size:])
        if colour is not None:
            table = colour.whiten(table) * colour.spread
        weights = regress(table[:-1], table[-1])
        return weights, np.append(table[-1] - weights @ table[:-1], floor)

    low, high = np.array(limits).T
    margin = 0.01 * np.array(scales)  # the search is slow to leave a limit
    found = least_squares(
        lambda x: solve(x)[1] / floor,
        np.clip(guess, low + margin, high - margin),
        bounds=(low, high),
        x_scale=scales,
        ftol=0.05 / count,  # a twentieth of a unit of deviance
        xtol=1e-6,
        max_nfev=30,
    )
    deviance = count * math.log(2 * found.cost * floor**2 / count)
    return Fit(blocks, form, found.x[:size], solve(found.x)[0], noise_of(*found.x[size:]), deviance)
