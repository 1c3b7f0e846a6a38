"""The forms that a plant may take, and the fit of one form to a record.

y is a weighted sum of *columns*. The *driven* ones are the responses to u and to the loads, and their weights are the
gains. The *background* ones are each run's own: its offset, its start and any drift. All the weights are solved for
inside the search over the dead time, the lags and the values of a departure.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Literal

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.optimize import least_squares

from .blocks import Blocks
from .departures import LINEAR, Departure, Limit, Upset
from .noise import Noise
from .plant import Floats, Plant, pair_of_lags

Start = Literal["rest", "level", "free"]
"""How a run begins: at rest at its first u, at rest at some other u, or in any state."""

EQUAL_LAGS = 0.25
"""Two lags' product over their sum squared, where they are equal. Above it they ring."""
FINEST = 1e-3
"""Errors under this share of y's standard deviation count for little, so that rounding doesn't choose the form."""
_LEAST_DAMPED = 2500.0  # the same ratio at a damping ratio of 0.01
_SHORTEST_LAG = 0.05  # blocks: y has then settled within one
_QUICKEST_RING = 4 / (2 * math.pi)
"""The least natural time, in blocks. A cycle of under four can't be told from a glitch, or from a slower one."""
_LONGEST_LAG = 30.0  # records
_DIRECT_LAGS = 30
"""A load that shows in y at once has a quick link to it. The rest of its response fits so many times in the record."""
_RIDGE = 1e-11
_NUDGE = 1e-4
"""Derivatives are taken over this share of a parameter's noticeable step."""
_MOST_STEPS = 25


@dataclass(frozen=True, slots=True)
class Model:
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

    def shape_of(self, model: Model) -> list[float]:
        """The parameters that are searched for: the plant's, the departure's and the loads'."""
        shape = [*_shape(model.plant, self.lags), *model.departure.values]
        for _, load in self._moved(model):
            shape += _shape(load, len(load.lags))
        return shape

    def limits(self, model: Model, blocks: Blocks) -> list[Limit]:
        """One for each of those parameters."""
        limits = _limits(model.plant, self.lags, self.rings, blocks) + model.departure.limits(blocks)
        for _, load in self._moved(model):
            dead_time, *lags = _limits(load, len(load.lags), False, blocks)
            # A load with a dead time or a lag near the record's length could draw any slow curve.
            longest = blocks.length / (_DIRECT_LAGS if load.direct else 1)
            lags[:1] = [(low, math.log(longest), step) for low, _, step in lags[:1]]
            limits += [(0.0, blocks.length / 4, dead_time[2]), *lags]
        return limits

    def model_of(self, shape: Sequence[float], like: Model) -> Model:
        """The model that has these parameters and unit gains."""
        values = iter(shape)
        plant = _plant(list(islice(values, 1 + self.lags)), self.integrators)
        departure = like.departure.with_values(tuple(islice(values, len(like.departure.values))))
        loads = []
        for name, load in self._moved(like):
            moved = _plant(list(islice(values, 1 + len(load.lags))), load.integrators)
            loads.append((name, replace(moved, direct=load.direct)))
        return Model(plant, departure, tuple(loads) or like.loads)

    def with_gains(self, model: Model, weights: Floats) -> Model:
        """The model that has these weights for its driven columns."""
        values = map(float, weights)
        gain = next(values)
        plant = replace(model.plant, gain=gain, lead=next(values) / (gain or 1e-100) if self.lead else 0.0)
        loads = tuple(
            (name, replace(load, gain=next(values), direct=(next(values) or 1e-100) if load.direct else 0.0))
            for name, load in model.loads
        )
        return Model(plant, model.departure, loads)

    def _moved(self, model: Model) -> tuple[tuple[str, Plant], ...]:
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


def regress(columns: Floats, targets: Floats) -> Floats:
    """The least-squares weights of the rows of `columns`, which may depend on one another, for one or more targets."""
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + _RIDGE) + 1e-100
    weights: Floats = dgesv(gram, columns @ targets.T)[2]  # NumPy's `solve` takes several times as long for these sizes
    return weights.T


def orthonormal(rows: Floats) -> Floats:
    """Rows that span the same space. One that adds nothing to those before it becomes zeros."""
    basis = np.zeros(rows.shape)
    for index, row in enumerate(rows):
        left = row - (basis @ row) @ basis
        if (size := float(left @ left)) > 1e-16 * float(row @ row):
            basis[index] = left / math.sqrt(size)
    return basis


def response(blocks: Blocks, plant: Plant, drive: Floats) -> Floats:
    """A plant's response at the rows to a table like `Blocks.drive`, or to several."""
    return blocks.at_rows(replace(plant, dead_time=plant.dead_time - blocks.centre).respond(drive))


def load_drive(blocks: Blocks, name: str) -> Floats:
    """A load, less its first value in each run."""
    return np.asarray(blocks.loads[name] - blocks.loads[name][:, :1])


def background(blocks: Blocks, form: Form, model: Model) -> Floats:
    """The columns that owe nothing to the logged inputs. Each run weighs them for itself. A drift's comes last."""
    plant, columns = model.plant.unit, []
    if form.start != "rest":
        columns.append(plant.step_response(blocks.time))
    if form.start == "free":
        columns += plant.decays(blocks.time) + [blocks.time**power for power in range(1, plant.integrators + 1)]
        columns += [decay for _, load in model.loads for decay in load.decays(blocks.time)[:1]]
    columns = [np.ones(len(blocks)), *(column * blocks.unrested for column in columns)]
    if len(blocks.pulses):
        columns += list(response(blocks, plant, blocks.pulses))
    return np.array(columns + [blocks.time] * form.drifts)


def without_background(blocks: Blocks, columns: Floats, series: Floats, noise: Noise | None) -> Floats:
    """What background `columns` leave of each of the `series`, whitened if there is a `noise`, and weighted."""
    table = np.vstack([columns, series])
    if noise is not None:
        table = noise.whiten(table)
    columns, left = table[: len(columns)], table[len(columns) :]
    for rows in blocks.parts:
        left[:, rows] -= regress(columns[:, rows], left[:, rows]) @ columns[:, rows]
    return np.asarray(left * blocks.weights)


class _Columns:
    """The columns of one form at any parameters. A derivative moves one input's parameters, so the rest are kept."""

    def __init__(self, blocks: Blocks, form: Form, like: Model) -> None:
        self._blocks, self._form, self._like = blocks, form, like
        self._of_u = lru_cache(2)(self._responses_to_u)
        self._of_load = lru_cache(3 * len(like.loads))(self._responses_to_load)

    def driven(self, model: Model) -> list[Floats]:
        of_loads = [column for name, load in model.loads for column in self._of_load(name, load)]
        return self._of_u(model.plant, model.departure) + of_loads

    def reduced(self, shape: Floats, noise: Noise | None) -> Floats:
        """The driven columns and then y, less what the background explains."""
        model = self._form.model_of(shape.tolist(), self._like)
        series = np.array([*self.driven(model), self._blocks.y])
        return without_background(self._blocks, background(self._blocks, self._form, model), series, noise)

    def _responses_to_load(self, name: str, load: Plant) -> list[Floats]:
        drive = load_drive(self._blocks, name)
        return [response(self._blocks, load.unit, drive)] + [self._blocks.at_rows(drive)] * bool(load.direct)

    def _responses_to_u(self, plant: Plant, departure: Departure) -> list[Floats]:
        blocks = self._blocks
        seen = replace(plant, dead_time=plant.dead_time - blocks.centre)
        return [blocks.at_rows(each) for each in seen.unit_responses(departure.drive(blocks, plant), self._form.lead)]


@dataclass(frozen=True, eq=False)
class Fit:
    """One form, fitted. Times are in blocks."""

    blocks: Blocks
    form: Form
    model: Model
    noise: Noise | None
    """What the errors were whitened by. None if the plain error of a free-running simulation was minimised."""
    cost: float
    """The mean square of those errors."""

    @property
    def plant(self) -> Plant:
        """The plant."""
        return self.model.plant

    @property
    def departure(self) -> Departure:
        """How it departs from a linear one."""
        return self.model.departure

    @cached_property
    def weights(self) -> Floats:
        """Of the driven columns."""
        of_loads = [
            weight for _, load in self.model.loads for weight in [load.gain, load.direct][: 1 + bool(load.direct)]
        ]
        return np.array([self.plant.gain, self.plant.gain * self.plant.lead][: 1 + self.form.lead] + of_loads)

    @cached_property
    def background(self) -> Floats:
        """See `background`."""
        return background(self.blocks, self.form, self.model)

    @cached_property
    def columns(self) -> Floats:
        """The driven columns."""
        return np.array(_Columns(self.blocks, self.form, self.model).driven(self.model))

    @cached_property
    def driven(self) -> Floats:
        """The response to u and the loads at each row."""
        return np.asarray(self.weights @ self.columns)

    @cached_property
    def background_weights(self) -> Floats:
        """Those of the free-running simulation's best start: a line for each run."""
        rest = self.blocks.y - self.driven
        return np.array([regress(self.background[:, rows], rest[rows]) for rows in self.blocks.parts])

    @cached_property
    def residual(self) -> Floats:
        """The error of a free-running simulation from the best start."""
        start = np.sum(self.background_weights[self.blocks.run_of].T * self.background, axis=0)
        return np.asarray(self.blocks.y - self.driven - start)

    @cached_property
    def drift(self) -> Floats:
        """What the model puts down to a drift or an upset, and so to nothing in the log."""
        blocks = self.blocks
        drift = self.background_weights[blocks.run_of, -1] * blocks.time * self.form.drifts
        if isinstance(self.departure, Upset):
            drift += response(blocks, self.plant, self.departure.drive(blocks, self.plant) - blocks.drive)
        return np.asarray(drift)

    @cached_property
    def misfit(self) -> float:
        """The share of y's variance that the free-running simulation leaves."""
        return float(np.mean((self.residual * self.blocks.weights) ** 2) / self.blocks.variance) + FINEST**2

    @cached_property
    def slow_error(self) -> float:
        """The part of `misfit` that isn't white noise, which no model could explain."""
        white = float(np.mean(np.diff(self.residual * self.blocks.weights) ** 2)) / 2 / self.blocks.variance
        # The white part is itself only estimated.
        return max(self.misfit - white, 2 * white / math.sqrt(len(self.blocks)), FINEST**2)

    @cached_property
    def sensitivities(self) -> Floats:
        """How the simulation moves with each parameter: the searched ones, and then the driven columns' weights."""
        blocks, form, columns = self.blocks, self.form, _Columns(self.blocks, self.form, self.model)
        starts = self.background_weights[blocks.run_of].T

        def simulated(shape: Floats) -> Floats:
            model = form.model_of(shape.tolist(), self.model)
            start = np.sum(starts * background(blocks, form, model), axis=0)
            return np.asarray(self.weights @ np.array(columns.driven(model)) + start)

        shape = np.array(form.shape_of(self.model))
        return np.vstack([derivatives(simulated, shape, form.limits(self.model, blocks)), self.columns])

    @property
    def parameters(self) -> int:
        """How many were fitted."""
        loads = sum(1 + len(load.lags) for _, load in self.model.loads)
        starts = len(self.background) * len(self.blocks.runs)
        return 1 + self.form.lags + len(self.departure.values) + loads + len(self.weights) + starts

    def cleared(self, series: Floats, noise: Noise | None = None) -> Floats:
        """See `without_background`."""
        return without_background(self.blocks, self.background, series, noise)

    def promise(self, columns: Floats) -> float:
        """The share of y's variance that these further columns would explain, to first order."""
        table = self.cleared(np.vstack([self.sensitivities, columns, self.residual]))
        return float(np.mean((regress(table[:-1], table[-1]) @ table[:-1]) ** 2) / self.blocks.variance)

    def again(self, noise: Noise | None, form: Form | None = None, model: Model | None = None) -> "Fit":
        """Another fit, which starts from this one."""
        return fit_form(self.blocks, form or self.form, model or self.model, noise)


def derivatives(function: Callable[[Floats], Floats], at: Floats, limits: Sequence[Limit]) -> Floats:
    """A row for each parameter. Each is nudged away from the limit that it is nearer to."""
    base, rows = function(at), []
    for index, (low, high, step) in enumerate(limits):
        moved = at.copy()
        moved[index] += (nudge := _NUDGE * step * (-1 if high - at[index] < at[index] - low else 1))
        rows.append((function(moved) - base) / nudge)
    return np.array(rows)


def fit_form(blocks: Blocks, form: Form, guess: Model, noise: Noise | None = None) -> Fit:
    """Fit a form from a first guess, by least squares on the errors as they are or as `noise` whitens them."""
    columns, limits = _Columns(blocks, form, guess), form.limits(guess, blocks)
    floor = FINEST * math.sqrt(len(blocks) * blocks.variance) / (1.0 if noise is None else noise.spread)

    @lru_cache(1)
    def solve(*shape: float) -> tuple[Floats, Floats]:
        table = columns.reduced(np.array(shape), noise)
        weights = regress(table[:-1], table[-1])
        return weights, np.append((table[-1] - weights @ table[:-1]) / floor, 1.0)

    def errors(shape: Floats) -> Floats:
        return solve(*shape)[1]

    low, high, steps = np.array(limits).T
    margin = 0.01 * steps  # the search is slow to leave a limit
    start = np.clip(form.shape_of(guess), low + margin, high - margin)
    # The search takes its first step as long as its start is far from zero. So it counts steps, and starts at ones.
    found = least_squares(
        lambda x: errors(start + (x - 1) * steps),
        np.ones(len(start)),
        lambda x: derivatives(errors, start + (x - 1) * steps, limits).T * steps,
        bounds=((low - start) / steps + 1, (high - start) / steps + 1),
        ftol=0.2 / len(blocks),  # a fifth of a unit of deviance
        xtol=1e-4,
        max_nfev=_MOST_STEPS,
    )
    shape = start + (found.x - 1) * steps
    model = form.with_gains(form.model_of(shape.tolist(), guess), solve(*shape)[0])
    return Fit(blocks, form, model, noise, 2 * found.cost * floor**2 / len(blocks))
