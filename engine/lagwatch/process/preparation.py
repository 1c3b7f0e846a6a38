"""From screened runs to blocks that are fit to be fitted. A rough model settles what the data alone leave open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import screening
from . import cleaning, loads
from .blocks import Blocks
from .fitted import Fit, fit_form
from .forms import Form, Start, System
from .guesses import Guesses
from .plant import Floats, Plant
from .runs import Run, bridged
from .starts import shows_rest

FEWEST_ROWS = 15
"""Twice the parameters of the simplest fit, and a few to spare."""
_BLOCKS = 1200
_MOST_BLOCKS = 3000
_BLOCKS_A_LAG = 8
"""With fewer, averaging would pass for a second lag."""
_WELL_SHARED = 0.005
"""A first guess with loads that leaves more of y's variance than this may have credited the wrong input."""
_FAR_BORNE_OUT, _SPIKE_BORNE_OUT = 0.5, 0.95
"""Odd values of u are kept if they cut the error to this share. A far one is seldom true, and a kick often."""


class TooFewRowsError(Exception):
    """What is left of a record can't be fitted."""


@dataclass(frozen=True)
class Rough:
    """A first fit, and the guesses that it was the best of."""

    fit: Fit
    guesses: Guesses


def prepare(screened: Sequence[Run]) -> tuple[list[Run], Rough]:
    """Fit a first model, in blocks that are fine enough for it.

    Returns:
        The whole runs, less the spikes in y and any values of u that y shows to be false; and the fit. It is of the
        liveliest stretch of each run, if the plant is too quick for their length.

    Raises:
        TooFewRowsError: if too little is left.
    """
    size = min(math.ceil(sum(map(len, screened)) / _BLOCKS), max(min(map(len, screened)) // FEWEST_ROWS, 1))
    runs = [replace(run, y=cleaning.without(run.y, screening.tall_spikes(run.y))) for run in screened]
    rough = _rough_without_false_inputs(runs, size)
    runs, windows = rough.fit.blocks.runs, [(0, len(run)) for run in runs]
    while size > 1 and (scale := _time_scale(rough.fit.plant)) < _BLOCKS_A_LAG / 2:
        dead_time = rough.fit.plant.dead_time * size
        size = max(int(size * max(scale, 0.5) / _BLOCKS_A_LAG), 1)
        length = max(max(_MOST_BLOCKS // len(runs), 10 * _BLOCKS_A_LAG) * size, math.ceil(4 * dead_time))
        windows = [_liveliest(run, length) for run in runs]
        rough = _rough([run.between(*window) for run, window in zip(runs, windows, strict=True)], size)

    fit, whole = rough.fit, [replace(run, y=given.y) for run, given in zip(runs, screened, strict=True)]
    for _ in range(2):  # spikes bend the first model, which then takes their sound neighbours for spikes too
        model = _in_values(fit)
        cleaned = [
            cleaning.without_spikes(run, _response(run, model) + _start(fit, line, len(run), windows[line][0]))
            for line, run in enumerate(whole)
        ]
        stretches = [_usable(run.between(*window), model) for run, window in zip(cleaned, windows, strict=True)]
        fit = fit_form(_blocks(stretches, size), fit.form, fit.model)
        if not any(run.lacks_beside(given).any() for run, given in zip(cleaned, whole, strict=True)):
            break
    # Within the first dead time, y answers an input from before the log. The fit may skip that, but it is no fault.
    for run, given in zip(cleaned, whole, strict=True):
        opening = math.ceil(model.plant.dead_time) + 2
        run.y[:opening] = np.where(screening.tall_spikes(given.y), math.nan, given.y)[:opening]
    return cleaned, Rough(fit, rough.guesses)


def _usable(run: Run, model: System) -> Run:
    """A run without the y that answers an input which isn't known, in a gap or before the start."""
    dead = math.ceil(model.plant.dead_time)
    is_busy = not run.must_begin_at_rest and run.opening <= 2 * dead and np.count_nonzero(run.moves <= 2 * dead) > 2
    unknown = min(dead + 1, len(run) // 3) if is_busy else 0
    if model.loads and not run.begins_still:
        unknown = max(unknown, min(math.ceil(max(load.dead_time for _, load in model.loads)), len(run) // 8))
    run = replace(run, y=cleaning.without(run.y, np.arange(len(run)) < unknown))
    return cleaning.with_blind_stretches(run, model.plant.dead_time, _time_scale(model.plant))


def _in_values(fit: Fit) -> System:
    step = 1 / fit.blocks.size
    others = tuple((name, load.in_units_of(step)) for name, load in fit.model.loads)
    return System(fit.plant.in_units_of(step), loads=others)


def _response(run: Run, model: System) -> Floats:
    total = model.plant.respond(run.drive)
    for name, load in model.loads:
        values = bridged(run.loads.get(name, np.zeros(len(run))))
        total += load.respond(values - values[0])
    return total


def _start(fit: Fit, line: int, length: int, first: int) -> Floats:
    """What a run's offset and start add to y, over all its values. The fitted stretch begins at `first`."""
    blocks, rows = fit.blocks, fit.blocks.parts[line]
    added = (blocks.y - fit.driven - fit.residual)[rows]
    return np.asarray(np.interp(np.arange(length), first + (blocks.place[rows] + 0.5) * blocks.size - 0.5, added))


def _rough_without_false_inputs(runs: list[Run], size: int) -> Rough:
    """A pulse test or a controller's kick looks just like a fault in u. So odd values stay only if y bears them out."""
    rough = _rough(runs, size)
    for find, needed in ((screening.far_values, _FAR_BORNE_OUT), (screening.tall_spikes, _SPIKE_BORNE_OUT)):
        odd = [find(run.u) for run in runs]
        if any(marks.any() for marks in odd):
            runs = [replace(run, u=cleaning.without(run.u, marks)) for run, marks in zip(runs, odd, strict=True)]
            plainer = _rough(runs, size)
            # y can't bear out the foot of the only step, since another gain would fit as well. So that stays in doubt.
            is_foot = plainer.fit.blocks.crossings < 2 and all(marks[0] and marks[: marks.sum()].all() for marks in odd)
            if rough.fit.misfit > (1 / _FAR_BORNE_OUT if is_foot else needed) * plainer.fit.misfit:
                rough = plainer
    return rough


def _time_scale(plant: Plant) -> float:
    return plant.response_time if plant.integrating else plant.lag_time


def _blocks(runs: list[Run], size: int) -> Blocks:
    if any(np.isnan(run.u).all() or np.isnan(run.y[: len(run) // size * size]).all() for run in runs):
        raise TooFewRowsError
    blocks = Blocks(runs, size)
    if len(blocks) < FEWEST_ROWS or not blocks.variance:
        raise TooFewRowsError
    return blocks


def _rough(runs: list[Run], size: int) -> Rough:
    blocks = _blocks(runs, size)
    if not any(np.ptp(table, axis=1).any() for table in blocks.loads.values()):
        guesses = Guesses(blocks, blocks.drive)
        return Rough(_refined(blocks, System(guesses.best.plant)), guesses)
    fit = _refined(blocks, loads.first_guesses(blocks))
    if fit.slow_error > _WELL_SHARED:
        # Inputs that follow one another are told apart by their quick changes better than by their levels.
        others = (
            _refined(blocks, loads.first_guesses(blocks.changes(max(blocks.length // parts, 1)))) for parts in (50, 200)
        )
        fit = min(fit, *others, key=lambda fit: fit.cost)
    return Rough(fit, Guesses(blocks, blocks.drive, loads.responses(blocks, fit.model.loads)))


def _refined(blocks: Blocks, guess: System) -> Fit:
    plant = guess.plant
    # From a free start, slow loads could share out y in many ways.
    start: Start = "rest" if guess.loads and shows_rest(blocks) else "free"
    form = Form(len(plant.lags), plant.integrators, plant.rings, bool(plant.lead), start, moves_loads=True)
    return fit_form(blocks, form, guess)


def _liveliest(run: Run, length: int) -> tuple[int, int]:
    """The stretch whose middle has the most movement of u, beside a known y."""
    if length >= len(run):
        return 0, len(run)
    movement = np.cumsum(np.diff(run.drive, prepend=0.0) ** 2 * np.isfinite(run.y))
    half = length // 2
    start = int(np.clip(np.argmax(movement[half:] - movement[:-half]) - half // 2, 0, len(run) - length))
    return start, start + length
