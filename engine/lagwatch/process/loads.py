"""Measured loads: each has its own gain, dead time and lags, and stays in the model only if it helps."""

import math
from dataclasses import replace

import numpy as np

from .blocks import Blocks
from .fitted import Fit
from .forms import Form, System
from .guesses import Guesses
from .noise import NoiseModel
from .plant import Floats, Plant, pair_of_lags
from .selection import MATERIAL, is_material, worth
from .starts import shows_rest
from .terms import load_drive, regress, response
from .uncertainty import leftover_colour, noise_of

Loads = tuple[tuple[str, Plant], ...]

_ROUNDS = 3
_PARAMETERS = 3  # of a load: a gain, a dead time and a lag
_UNMISTAKABLE = 30
"""A load that pays for this many needn't be tried without."""
_ALIKE = 0.95
"""An input can't be told from others that explain this share of its variance: a correlation of 97.5%."""


def responses(blocks: Blocks, loads: Loads) -> Floats:
    """A series over the rows for each load."""
    series = [response(blocks, plant, load_drive(blocks, name)) for name, plant in loads]
    return np.array(series).reshape(-1, len(blocks))


def first_guesses(blocks: Blocks) -> System:
    """Guess one input's lag and dead time at a time, with the others' responses set aside, a few times round."""
    drives = {name: drive for name in blocks.loads if (drive := load_drive(blocks, name)).any()}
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
            guesses = Guesses(blocks, drive, np.array(others), shows_rest(blocks))
            plants[name] = min(guesses.lag, guesses.integrator).plant
            series[name] = response(blocks, plants[name], drive)
        if plants == before:
            break
    # A load can make y ramp only if u can.
    slow = (blocks.length / 2,)
    settles = not plants[None].integrating and plants[None].lag_time < blocks.length / 4
    loads = tuple(
        (name, Plant(plants[name].dead_time, slow) if settles and plants[name].integrating else plants[name])
        for name in drives
    )
    return System(plants[None], loads=loads)


def settled(rough: Fit) -> Fit:
    """Drop the loads that don't help, and give the others a further lag if they show one. The fit is plain."""
    form = replace(rough.form, moves_loads=True)
    if form.lags + form.integrators == 1:
        form = replace(form, lags=form.lags + 1)
        rough = rough.again(None, form, replace(rough.model, plant=_with_further_lag(rough.plant)))
    rough = _with_ramps(rough, form)
    form = replace(rough.form, moves_loads=True)
    fit = rough = _with_direct_terms(rough, form)
    # One that moves with u must stay, or u would be credited with its effect, and with small errors.
    together = alike(fit.blocks)
    needed, noise = set(together if None in together else ()), noise_of(fit)
    for name, _ in sorted(fit.model.loads, key=lambda load: _whitened_worth(rough, load[0], noise)):
        shows = _whitened_worth(fit, name, noise)
        if name in needed or shows > _UNMISTAKABLE:
            continue
        kept = tuple(load for load in fit.model.loads if load[0] != name)
        without = fit.again(None, form, replace(fit.model, loads=kept))
        # Whitening discounts slow errors, and with them a slow load such as the weather. So either test will do.
        if not (shows > _PARAMETERS or _is_better(fit, without, _PARAMETERS)) or without.misfit < fit.misfit + MATERIAL:
            fit = without
    further = tuple((name, _with_further_lag(plant)) for name, plant in fit.model.loads)
    if not further:
        return fit
    fit, richer = fit.again(None, form), fit.again(None, form, replace(fit.model, loads=further))
    return richer if _is_better(richer, fit, 1) else fit


def _with_ramps(fit: Fit, form: Form) -> Fit:
    """Where u makes y ramp, as on a level, so does a load whose lag is too long for the record to show."""

    def is_slow(plant: Plant) -> bool:
        return plant.integrating or plant.lag_sum > fit.blocks.length / 4

    if not is_slow(fit.plant) or not any(is_slow(load) and not load.integrating for _, load in fit.model.loads):
        return fit
    loads = tuple((name, Plant(load.dead_time, (), 1) if is_slow(load) else load) for name, load in fit.model.loads)
    level = System(_with_further_lag(Plant(fit.plant.dead_time, (), 1)), loads=loads)
    ramps = fit.again(None, Form(1, 1, start=form.start, moves_loads=True), level)
    return fit if _is_better(fit, ramps, 1) else ramps


def _with_direct_terms(fit: Fit, form: Form) -> Fit:
    """A measured load may share a cause with y, or act within a sample. Then part of it shows in y at once."""
    raw = np.array([fit.blocks.at_rows(load_drive(fit.blocks, name)) for name, _ in fit.model.loads])
    if fit.plant.integrating or fit.promise(raw) < max(MATERIAL, fit.slow_error / 20):
        return fit
    like_u = Plant(0.5, (fit.plant.lag_time,), direct=1.0)
    other = fit.again(None, form, replace(fit.model, loads=tuple((name, like_u) for name, _ in fit.model.loads)))
    return other if _is_better(other, fit, 3 * len(raw)) else fit


def _whitened_worth(fit: Fit, name: str, noise: NoiseModel) -> float:
    """How many parameters a load pays for, by BIC on whitened errors. Those that are left coloured count as fewer."""
    table = fit.cleared(np.vstack([fit.columns, fit.blocks.y]), noise)
    owners = [None] * (1 + fit.form.lead) + [
        each for each, load in fit.model.loads for _ in range(1 + bool(load.direct))
    ]
    place = [index for index, owner in enumerate(owners) if owner == name]
    errors, rows = table[-1] - regress(table[:-1], table[-1]) @ table[:-1], len(fit.blocks)
    return (
        rows
        * math.log(_cost(np.delete(table, place, axis=0)) / _cost(table))
        / math.log(rows)
        / leftover_colour(errors)
    )


def _is_better(fit: Fit, simpler: Fit, parameters: int) -> bool:
    """Whether a plain fit pays for its further parameters, by Akaike's criterion, which favours prediction."""
    return is_material(fit, simpler) and worth(fit) * math.log(simpler.cost / fit.cost) > 2 * parameters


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
