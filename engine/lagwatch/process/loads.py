"""Measured loads: each has its own gain, dead time and lags, and stays in the model only if it helps."""

import math
from dataclasses import replace

import numpy as np

from .blocks import Blocks
from .forms import Fit, load_drive, regress, response
from .grid import Guesses
from .noise import Noise
from .plant import Floats, Plant, pair_of_lags
from .uncertainty import leftover_colour

Loads = tuple[tuple[str, Plant], ...]

_ROUNDS = 3
_ALIKE = 0.95
"""An input can't be told from others that explain this share of its variance: a correlation of 97.5%."""


def responses(blocks: Blocks, loads: Loads) -> Floats:
    """A series over the rows for each load."""
    series = [response(blocks, plant, load_drive(blocks, name)) for name, plant in loads]
    return np.array(series).reshape(-1, len(blocks))


def first_guesses(blocks: Blocks) -> Loads:
    """Guess one input's lag and dead time at a time, with the others' responses set aside, a few times round."""
    drives = {name: drive for name in blocks.loads if (drive := load_drive(blocks, name)).any()}
    if not drives:
        return ()
    inputs: list[tuple[str | None, Floats]] = [*drives.items(), (None, blocks.drive)]
    plants: dict[str | None, Plant] = {}
    series: dict[str | None, Floats] = {}
    for _ in range(_ROUNDS):
        before = dict(plants)
        for name, drive in inputs:
            others = [each for other, each in series.items() if other != name]
            # An input that has had no turn yet stands in with a few lags, or the first would take on its effect.
            others += [
                response(blocks, Plant(0.0, (blocks.length * share,)), each)
                for other, each in inputs
                if other != name and other not in series
                for share in (0.003, 0.03)
            ]
            guesses = Guesses(blocks, drive, np.array(others))
            plants[name] = min(guesses.lag, guesses.integrator).plant
            series[name] = response(blocks, plants[name], drive)
        if plants == before:
            break
    # A load can make y ramp only if u can.
    slow = (blocks.length / 2,)
    settles = not plants[None].integrating and plants[None].lag_time < blocks.length / 4
    return tuple(
        (name, Plant(plants[name].dead_time, slow) if settles and plants[name].integrating else plants[name])
        for name in drives
    )


def settled(fit: Fit, noise: Noise) -> Fit:
    """Drop the loads that don't help, and give a further lag to those that show one, by BIC on whitened errors."""
    fit = fit.again(noise, replace(fit.form, moves_loads=True))
    rows = len(fit.blocks)
    # Errors that the noise model left coloured count as fewer rows.
    price = math.log(rows) * leftover_colour(fit.cleared(fit.residual[None], noise)[0]) / rows
    while fit.model.loads:
        table = fit.cleared(np.vstack([fit.columns, fit.blocks.y]), noise)
        first = len(fit.columns) - len(fit.model.loads)
        costs = [_cost(np.delete(table, index, axis=0)) for index in range(first, len(fit.columns))]
        weakest = int(np.argmin(costs))
        if math.log(costs[weakest] / _cost(table)) > 3 * price:  # a gain, a dead time and a lag
            break
        kept = fit.model.loads[:weakest] + fit.model.loads[weakest + 1 :]
        fit = fit.again(noise, model=replace(fit.model, loads=kept))
    further = tuple((name, _with_further_lag(plant)) for name, plant in fit.model.loads)
    if not further:
        return fit
    richer = fit.again(noise, model=replace(fit.model, loads=further))
    return richer if math.log(fit.cost / richer.cost) > price else fit


def alike(blocks: Blocks) -> list[str | None]:
    """The inputs that the others explain, with None for u."""
    inputs: dict[str | None, Floats] = {None: blocks.u, **blocks.loads}  # type: ignore[dict-item]
    series = {
        name: blocks.centred(blocks.at_rows(table)) for name, table in inputs.items() if np.ptp(table, axis=1).any()
    }
    found = []
    for name, own in series.items() if len(series) > 1 else ():
        others = np.array([each for other, each in series.items() if other != name])
        if _cost(np.vstack([others, own])) < (1 - _ALIKE) * np.mean(own**2):
            found.append(name)
    return found


def _cost(table: Floats) -> float:
    """The mean square that the last row keeps once the others are regressed out."""
    return float(np.mean((table[-1] - regress(table[:-1], table[-1]) @ table[:-1]) ** 2)) + 1e-100


def _with_further_lag(plant: Plant) -> Plant:
    if plant.integrating:
        return replace(plant, dead_time=0.7 * plant.dead_time, lags=(0.3 * plant.dead_time + 0.5,))
    borrowed = max(min(plant.dead_time / 2, plant.lag_sum / 5), plant.lag_sum / 50)
    lags = pair_of_lags(plant.lag_sum + borrowed, plant.lag_sum * borrowed)
    return replace(plant, dead_time=max(plant.dead_time - borrowed, 0.0), lags=lags)
