"""Let the departures compete to explain what a linear model leaves.

Each guess of each departure is first tried to first order, which costs one filter. Only the most promising are fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from . import selection
from .departures import KINDS, Departure
from .fitted import Fit
from .plant import Floats
from .selection import MATERIAL, Choice
from .terms import regress, response
from .uncertainty import noise_of

_PROMISING = 0.85
"""A departure is fitted if a first-order trial leaves no more than this share of the error."""
_MOST_FITTED = 3
_HOPELESS = 30.0
"""A form that leaves this many times the error of the best isn't worth a departure."""
_PLAIN_TO_SEE = 0.25
"""A departure that leaves no more than this share of the slow error needs no further test."""
_SIGNIFICANT = 20.0
"""The deviance that a departure must gain beyond its parameters' price: 4.5 standard errors, as many are tried."""


@dataclass(frozen=True, eq=False)
class _Trial:
    """A guess of a departure from a linear fit, and the cost that it promises."""

    cost: float
    base: Fit
    departure: Departure

    def fitted(self) -> Fit:
        fit = self.base.again(None, model=replace(self.base.model, departure=self.departure))
        refined = fit.departure.refined(fit.blocks, fit.plant)
        return fit if refined is fit.departure else fit.again(None, model=replace(fit.model, departure=refined))


def departed_fits(linear: Choice, quick: Fit | None) -> list[Fit]:
    """Plain fits with the most promising departures, the best first, if that one explains more than chance would.

    `quick` is a fit to the quick changes of y, which a departure bends less than it does the linear fits.
    """
    # A lead mimics most of an axis's friction, so a close fit by a richer form rules nothing out.
    best, simplest = linear.best, selection.simplest(linear.fits)
    if simplest.slow_error < max(min(MATERIAL, simplest.misfit / 2), MATERIAL / 4):
        return []
    bases = _bases(linear) + ([] if quick is None else [quick])
    trials = sorted((trial for base in bases for trial in _trials(base)), key=lambda trial: trial.cost)
    promising = [trial for trial in trials if trial.cost < _most_left(trial.base) * best.blocks.variance]
    # The best kinds are fitted, and each base's own best too, since a first-order trial can't tell a far one's worth.
    by_kind = {type(trial.departure): trial for trial in reversed(promising)}
    by_base = {trial.base: trial for trial in reversed(promising)}
    kinds = sorted(by_kind.values(), key=lambda trial: trial.cost)[:_MOST_FITTED]
    fits = [trial.fitted() for trial in dict.fromkeys([*kinds, *by_base.values()])]
    if not (fits := [fit for fit in fits if fit.departure.is_sound]):
        return []
    rival = selection.choose(fits).best
    closest = min(bases, key=lambda base: base.misfit)
    if not selection.is_material(rival, closest) or not _is_significant(rival, closest):
        return []
    return [rival, *(fit for fit in fits if type(fit.departure) is not type(rival.departure))]


def _is_significant(rival: Fit, linear: Fit) -> bool:
    """A slow disturbance can favour any departure, and so can feedback. So one must do several times better than the
    linear fit, or else show in whitened errors too."""
    if rival.slow_error < _PLAIN_TO_SEE * linear.slow_error:
        return True
    noise, rows = noise_of(rival), len(rival.blocks)
    return selection.score(linear.again(noise), rows) - selection.score(rival.again(noise), rows) > _SIGNIFICANT


def _most_left(base: Fit) -> float:
    return min(_PROMISING * base.misfit, base.misfit - min(MATERIAL, base.misfit / 2) / 2)


def _bases(linear: Choice) -> list[Fit]:
    """The best linear form may be mimicking the departure, so the closest simple form of each family is tried too."""
    bases = [] if selection.is_simple(linear.best) and linear.best.plant.integrators < 2 else [linear.best]
    for integrators in (0, 1):
        family = [fit for fit in linear.fits if selection.is_simple(fit) and fit.plant.integrators == integrators]
        # A start that wasn't chosen has no more to offer than freedom.
        started = [fit for fit in family if fit.form.start == linear.best.form.start] or family
        if started and (base := selection.simplest(started)).misfit < _HOPELESS * linear.best.misfit:
            bases.append(base)
    return bases


def _trials(fit: Fit) -> list[_Trial]:
    """The best guess of each kind."""
    blocks, plant = fit.blocks, fit.plant
    known = fit.cleared(np.vstack([fit.sensitivities, fit.residual]))
    known, errors = known[:-1], known[-1]
    errors = errors - regress(known, errors) @ known
    found, tested = [], blocks.tested_range(from_rest=fit.form.start == "rest")
    for kind in KINDS:
        guesses = [kind(values, *tested) for values in kind((), *tested).guesses(blocks, plant)]
        if not guesses:
            continue
        changes = np.array([change for guess in guesses for change in _changes(fit, guess)])
        columns = fit.cleared(response(blocks, plant, changes))
        columns -= regress(known, columns) @ known
        scored = []
        for guess, own in zip(guesses, columns.reshape(len(guesses), -1, len(blocks)), strict=True):
            # What the linear model can mimic, such as a curve through the only two levels of u, says nothing.
            own = own * (np.mean(own**2, axis=1, keepdims=True) > 1e-6 * blocks.variance)
            weights = regress(own, errors)
            if kind.linear:
                values = np.array(guess.values)
                values[list(kind.linear)] += weights
                guess = guess.with_values(values)
            else:
                weights = np.clip(weights, 0.0, 1.5)  # the guess is not to be turned round, or stretched far
            scored.append((float(np.mean((errors - weights @ own) ** 2)), guess))
        left, guess = min(scored, key=lambda pair: pair[0])
        found.append(_Trial(left, fit, guess))
    return found


def _changes(fit: Fit, guess: Departure) -> list[Floats]:
    """How the plant's input changes with each linear value of a guess, or else with the guess as a whole."""
    steps = np.eye(len(guess.values))[list(guess.linear)]
    tried = [guess.with_values(guess.values + step) for step in steps] or [guess]
    return [each.drive(fit.blocks, fit.plant) - fit.blocks.drive for each in tried]
