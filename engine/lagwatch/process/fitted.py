"""The fit of one form to a record."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from .blocks import Blocks
from .departures import Departure, Limit, Upset
from .descent import descend
from .forms import Form, System
from .noise import NoiseModel
from .plant import Floats, Plant
from .terms import Background, Terms, background, regress, response, without_background

FINEST = 1e-3
"""Errors under this share of y's standard deviation count for little, so that rounding doesn't choose the form."""
_NUDGE = 1e-4
"""Derivatives are taken over this share of a parameter's noticeable step."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One form, fitted. Times are in blocks."""

    blocks: Blocks
    form: Form
    model: System
    noise: NoiseModel | None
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
        return np.array(Terms(self.blocks, self.form, self.model).driven(self.model))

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
        blocks, form, columns = self.blocks, self.form, Terms(self.blocks, self.form, self.model)
        simulated = partial(columns.simulated, weights=self.weights, starts=self.background_weights[blocks.run_of].T)
        shape = np.array(form.shape_of(self.model))
        return np.vstack([derivatives(simulated, shape, form.limits(self.model, blocks)), self.columns])

    @property
    def parameters(self) -> int:
        """How many were fitted."""
        loads = sum(1 + len(load.lags) for _, load in self.model.loads)
        starts = len(self.background) * len(self.blocks.runs)
        return 1 + self.form.lags + len(self.departure.values) + loads + len(self.weights) + starts

    def cleared(self, series: Floats, noise: NoiseModel | None = None) -> Floats:
        """See `without_background`."""
        return without_background(self.blocks, self.background, series, noise)

    def promise(self, columns: Floats) -> float:
        """The share of y's variance that these further columns would explain, to first order."""
        table = self.cleared(np.vstack([self.sensitivities, columns, self.residual]))
        return float(np.mean((regress(table[:-1], table[-1]) @ table[:-1]) ** 2) / self.blocks.variance)

    def again(self, noise: NoiseModel | None, form: Form | None = None, model: System | None = None) -> "Fit":
        """Another fit, which starts from this one."""
        return fit_form(self.blocks, form or self.form, model or self.model, noise)


def derivatives(
    function: Callable[[Floats], Floats], at: Floats, limits: Sequence[Limit], base: Floats | None = None
) -> Floats:
    """A row for each parameter. Each is nudged away from the limit that it is nearer to. `base` is the value `at`."""
    base, rows = function(at) if base is None else base, []
    for index, (low, high, step) in enumerate(limits):
        moved = at.copy()
        moved[index] += (nudge := _NUDGE * step * (-1 if high - at[index] < at[index] - low else 1))
        rows.append((function(moved) - base) / nudge)
    return np.array(rows)


class _Solution(NamedTuple):
    """The weights that suit one set of parameters."""

    model: System
    driven: Floats
    own: Floats
    """The background columns."""
    background: Background
    cleared: Floats
    """The driven columns, less the background."""
    weights: Floats
    starts: Floats
    """The background columns' weights in each run."""
    errors: Floats


def fit_form(blocks: Blocks, form: Form, guess: System, noise: NoiseModel | None = None) -> Fit:
    """Fit a form from a first guess, by least squares on the errors as they are or as `noise` whitens them."""
    columns, limits = Terms(blocks, form, guess), form.limits(guess, blocks)
    floor = FINEST * math.sqrt(len(blocks) * blocks.variance) / (1.0 if noise is None else noise.spread)
    low, high, steps = np.array(limits).T
    margin = 0.01 * steps  # the search is slow to leave a limit
    start = np.clip(form.shape_of(guess), low + margin, high - margin)

    @lru_cache(2)
    def solve(*moved: float) -> _Solution:
        model = form.model_of((start + steps * moved).tolist(), guess)
        series, own = np.array([*columns.driven(model), blocks.y]), background(blocks, form, model)
        left, taken = (ready := Background(blocks, own, noise)).removed(series)
        weights = regress(left[:-1], left[-1])
        mix = np.concatenate([-weights, [1.0]])
        return _Solution(model, series[:-1], own, ready, left[:-1], weights, taken @ mix, mix @ left)

    def errors(moved: Floats) -> Floats:
        return np.concatenate([solve(*moved).errors / floor, [1.0]])

    def slopes(moved: Floats) -> Floats:
        """With the weights held, less what a change of the weights would do as well (Kaufman, 1975)."""
        at = solve(*moved)
        starts = at.starts[blocks.run_of].T
        simulated = partial(columns.simulated, weights=at.weights, starts=starts)
        base = at.weights @ at.driven + np.einsum("ij,ij->j", starts, at.own)
        rows = at.background.removed(derivatives(simulated, start + steps * moved, limits, base))[0]
        found = np.zeros((len(rows), len(blocks) + 1))
        found[:, :-1] = (regress(at.cleared, rows) @ at.cleared - rows) * (steps / floor)[:, None]
        return found

    # The search ends at a fifth of a unit of deviance.
    best = solve(*descend(errors, slopes, (low - start) / steps, (high - start) / steps, 0.2 / len(blocks)))
    cost = (float(best.errors @ best.errors) + floor**2) / len(blocks)
    return Fit(blocks, form, form.with_gains(best.model, best.weights), noise, cost)
