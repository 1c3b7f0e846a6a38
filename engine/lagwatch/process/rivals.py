"""Let the departures compete to explain what a linear model leaves.

Each guess of each departure is first tried to first order, which costs one filter. Only the most promising are fitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from . import selection
from .departures import KINDS, Departure
from .forms import Fit, regress, response
from .plant import Floats
from .selection import MATERIAL, Choice
from .uncertainty import noise_of

_PROMISING = 0.85
"""A departure is fitted if a first-order trial leaves no more than this share of the error."""
_MOST_FITTED = 3
_HOPELESS = 30.0
"""A form that leaves this many times the error of the best isn't worth a departure."""
_EXPLAINED = 0.5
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


def best_departure(linear: Choice, quick: Fit | None) -> Fit | None:
    """The plain fit with the departure that explains the most, if it explains more than chance would.

    `quick` is a fit to the quick changes of y, which a departure bends less than it does the linear fits.
    """
    best = linear.best
    if best.misfit < MATERIAL / 4:
        return None
    bases = _bases(linear) + ([] if quick is None else [quick])
    trials = sorted((trial for base in bases for trial in _trials(base)), key=lambda trial: trial.cost)
    promising = [trial for trial in trials if trial.cost < _PROMISING * trial.base.misfit * best.blocks.variance]
    # The best guesses are fitted, and each base's own best too, since a first-order trial can't tell a far one's worth.
    leading = {trial.base: trial for trial in reversed(promising)}.values()
    fits = [trial.fitted() for trial in dict.fromkeys([*promising[:_MOST_FITTED], *leading])]
    if not fits:
        return None
    values = selection.worth(min(fits, key=lambda fit: fit.cost))
    rival = min(fits, key=lambda fit: selection.score(fit, values))
    if rival.misfit > best.misfit - min(MATERIAL, best.misfit / 2):
        return None
    # A slow disturbance can favour any departure, and so can feedback. So it must show in whitened errors too.
    noise, rows = noise_of(rival), len(best.blocks)
    gained = selection.score(best.again(noise), rows) - selection.score(rival.again(noise), rows)
    return rival if gained > _SIGNIFICANT else None


def explains(departed: Fit, linear: Fit) -> bool:
    """Whether a departure is the cause of the misfit, and not just the nearest thing to an unknown one."""
    return departed.slow_error < _EXPLAINED * linear.slow_error


def _bases(linear: Choice) -> list[Fit]:
    """The best linear form may be mimicking the departure, so the simple form of each family is tried too."""
    bases = [linear.best]
    for integrators in (0, 1):
        family = [fit for fit in linear.fits if selection.is_simple(fit) and fit.plant.integrators == integrators]
        base = min(family, key=lambda fit: fit.cost, default=None)
        covered = selection.is_simple(linear.best) and linear.best.plant.integrators == integrators
        if base is not None and not covered and base.misfit < _HOPELESS * linear.best.misfit:
            bases.append(base)
    return bases


def _trials(fit: Fit) -> list[_Trial]:
    """The best guess of each kind."""
    blocks, plant = fit.blocks, fit.plant
    known = fit.cleared(np.vstack([fit.sensitivities, fit.residual]))
    known, errors = known[:-1], known[-1]
    errors = errors - regress(known, errors) @ known
    found = []
    for kind in KINDS:
        guesses = [kind(values, *blocks.u_range) for values in kind.guesses(blocks, plant)]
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
