"""The steps from screened runs to a fitted plant with its errors. Times are in blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import feedback, loads, preparation, rivals, selection
from .blocks import Blocks
from .departures import Curve, TwoSlopes, Upset
from .fitted import FINEST, Fit
from .forms import System
from .noise import NoiseModel
from .plant import Floats, Plant
from .runs import Run, block_means
from .selection import Choice
from .uncertainty import noise_of, slope_of, standard_errors

_SWALLOWED, _SWALLOWED_IN_A_LOOP = 1.5, 2.5
"""If whitening multiplies the free-running error by more than this, the noise model has taken part of the response.
Feedback biases a plain fit, so more is asked where there may be a controller."""
_UNSURE = 0.07
"""A whitened fit that knows the gain no better than this share has nothing over a plain one."""
_UNDISTURBED = 0.1
"""A plain fit that leaves more of y's variance than this may have been pulled by a disturbance."""
_LEAST_ODDS = 0.05
"""A form with less of the evidence than this lies outside two standard errors anyway."""
_MOST_DOUBT = 0.4
"""A model that was passed over widens two errors to at most this share. It can withhold trust, but not an answer."""
_USUAL_RUN = 2.0
"""A run is weighed down once its errors' variance is this many times that of the median run."""


class Figures(NamedTuple):
    """What is reported of a model, or the standard errors of that."""

    gain: float
    dead_time: float
    response_time: float
    slope: float
    """See `slope_of`."""


@dataclass(frozen=True)
class Study:
    """A fit, and what is known of its worth."""

    cleaned: list[Run]
    """The whole runs, with their faults made missing."""
    fit: Fit
    other: Fit
    """The best of the whitened fits if `fit` is plain, and the other way round."""
    noise: NoiseModel
    unexplained: Fit | None
    """A fit whose departure does better than chance, but leaves most of the misfit."""
    errors: Figures
    load_errors: list[float]
    """Of each load's gain."""

    @property
    def blocks(self) -> Blocks:
        """What was fitted."""
        return self.fit.blocks

    @cached_property
    def span(self) -> float:
        """The longest time from u's first large move in a run to its last y."""
        blocks, drive = self.blocks, np.abs(self.blocks.drive)
        moved = np.argmax(drive >= 0.3 * drive.max(axis=1, keepdims=True), axis=1)
        return float(np.max(blocks.place + 1 - moved[blocks.run_of]))

    @cached_property
    def plant(self) -> Plant:
        """The plant. Where the gain changes with u, it has that of the best straight line."""
        return replace(self.fit.plant, gain=self.fit.plant.gain * mean_slope(self.blocks, self.fit.model))


def mean_slope(blocks: Blocks, model: System) -> float:
    """The slope of the best straight line through a curved departure, over the values that u took."""
    if not isinstance(model.departure, Curve | TwoSlopes):
        return 1.0
    given, got = (blocks.centred(blocks.at_rows(u)) for u in (blocks.drive, model.departure.drive(blocks, model.plant)))
    return float(given @ got / (given @ given + 1e-100)) or 1.0  # u may have moved only where there is no y


def slow_misfit(fit: Fit, with_drift: bool = False) -> float:
    """The share of y's variance that a fit leaves, once noise far quicker than the plant is averaged out."""
    blocks = fit.blocks
    size = max(min(int(fit.plant.lag_time / 4), len(blocks) // 40), 1)
    left = fit.residual + fit.drift if with_drift else fit.residual
    residual, y = (block_means(blocks.centred(values), size)[0] for values in (left, blocks.y))
    return float(np.mean(residual**2) / (np.mean(y**2) + 1e-100)) + FINEST**2


def study(screened: Sequence[Run]) -> Study:
    """Fit runs whose plain faults are gone.

    Raises:
        TooFewRowsError: if too little of them is left.
    """
    cleaned, rough = preparation.prepare(screened)
    first = _with_run_weights(rough.fit)
    if first.model.loads:
        first = loads.settled(first)
    linear = selection.choose(selection.plain_fits(first.blocks, rough.guesses, first.model))
    quick = selection.quick_fit(linear.best, rough.guesses)
    departed = rivals.departed_fits(linear, quick)
    explained = bool(departed) and selection.explains(departed[0], linear.best)
    plain = selection.choose(selection.fits_near(departed[0], linear)) if explained else linear
    noise = noise_of(plain.best)
    whitened = selection.whitened_fits(plain, noise) + ([] if quick is None or explained else [quick.again(noise)])
    white = selection.choose(whitened, selection.simplest(plain.fits))
    noise = noise_of(white.best)
    white_fit = white.best.again(noise, replace(white.best.form, moves_loads=True))
    plain_fit = plain.best.again(None, replace(plain.best.form, moves_loads=True)) if first.model.loads else plain.best

    unexplained = departed[0] if departed and not explained else None
    doubts = [*_other_accounts(plain, linear), *departed[explained:]]
    least = slow_misfit(plain_fit)
    errors = _errors(white_fit, white, noise, [(min(_UNDISTURBED / 4 / least, 1.0), plain_fit)], plain_fit, doubts)
    ratio = max(slow_misfit(white_fit) / least, 1.0)
    # What disturbs an integrator adds up for good, so there a free-running error says little.
    integrates = white_fit.plant.integrating and (plain_fit.plant.integrating or least > _UNDISTURBED / 10)
    unsure = errors[0] > _UNSURE * abs(white_fit.plant.gain)
    fit, other = white_fit, plain_fit
    swallowed = ratio > (_SWALLOWED if all(map(feedback.is_stepped, first.blocks.runs)) else _SWALLOWED_IN_A_LOOP)
    if (swallowed or unsure) and least < _UNDISTURBED and not integrates:
        fit, other, noise = plain_fit, white_fit, noise_of(plain_fit)
        errors = _errors(fit, plain, noise, [(min(math.sqrt(_SWALLOWED / ratio), 1.0), other)], fit, doubts)
    return Study(cleaned, fit, other, noise, unexplained, Figures(*errors[:4]), errors[4:])


def _other_accounts(plain: Choice, linear: Choice) -> list[Fit]:
    """The truth may lie with a simpler form or a closer one, with a drift or without, or with no upset."""
    best, simplest = plain.best, selection.simplest(plain.fits)
    steady = [fit for fit in plain.fits if not fit.form.drifts and fit.form.start == best.form.start]
    closer = [fit for fit in steady if fit.plant.lag_time < fit.blocks.length and selection.is_material(fit, best)]
    accounts = [simplest, *sorted(closer, key=lambda fit: fit.cost)[:1]]
    accounts += [selection.choose(steady).best] if best.form.drifts and steady else []
    if not best.form.drifts:
        accounts += [fit for fit in plain.fits if fit.form.drifts and selection.explains(fit, best)]
    return accounts + [linear.best] * isinstance(best.departure, Upset)


def _with_run_weights(fit: Fit) -> Fit:
    """Weigh down the runs that were disturbed more than the others."""
    blocks = fit.blocks
    if len(blocks.runs) < 3:
        return fit
    for _ in range(2):
        fit = fit.again(noise_of(fit))
        variances = np.array([np.mean(fit.residual[rows] ** 2) for rows in blocks.parts]) + 1e-100
        fit = replace(
            fit, blocks=blocks.weighted(np.sqrt(np.minimum(_USUAL_RUN * np.median(variances) / variances, 1)))
        )
    return fit


def _errors(
    fit: Fit, choice: Choice, noise: NoiseModel, others: list[tuple[float, Fit]], plain: Fit, doubts: list[Fit]
) -> list[float]:
    """Standard errors that allow for the noise, for the forms that came close, and for fits that assume otherwise.

    Each of the `others` has a credit, and at 1 two errors reach it. Each of the `doubts` gets a credit by how nearly it
    fits as well as `plain`.
    """

    def figures(model: System) -> Floats:
        plant = replace(model.plant, gain=model.plant.gain * mean_slope(fit.blocks, model))
        # A lead that cancels a lag leaves both open, but not their difference.
        own = Figures(plant.gain, plant.dead_time, plant.response_time - max(plant.lead, 0), slope_of(plant))
        return np.array([*own, *(load.gain + load.direct * (not load.integrating) for _, load in model.loads)])

    def apart(rival: Fit, origin: Fit) -> Floats:
        distance = figures(rival.model) - figures(origin.model)
        if rival.plant.integrators != origin.plant.integrators:  # a final gain and a slope can't be compared
            distance[[0, 2]] = 0.0
        return distance

    close = [(odds, rival) for odds, rival in choice.rivals if rival is choice.best or odds > _LEAST_ODDS]
    squares = [apart(rival, choice.best) ** 2 for _, rival in close]
    variances = standard_errors(fit, noise, figures) ** 2
    variances += np.average(squares, axis=0, weights=[odds for odds, _ in close])
    gaps = [credit * apart(rival, fit) for credit, rival in others]
    doubts = doubts if plain.plant.integrators == fit.plant.integrators else []
    most = _MOST_DOUBT * np.abs(figures(fit.model))
    most[1] = most[2]
    gaps += [
        min(plain.slow_error / rival.slow_error, 1) * np.minimum(abs(apart(rival, plain)), most) for rival in doubts
    ]
    return [float(each) for each in np.sqrt(variances + (np.abs(gaps).max(axis=0) / 2) ** 2)]
