"""Standard errors that allow for coloured residuals, and for the forms that came close."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .forms import Fit, regress
from .noise import Noise
from .plant import Floats, Plant
from .selection import Choice

_STEP = 1e-4
_LEAST_ODDS = 0.05
"""A form with less of the evidence than this lies outside two standard errors anyway."""
_BATCHES = 20
"""The whitened errors are summed over this many stretches, to see what colour the noise model left in them."""


@dataclass(frozen=True, slots=True)
class Errors:
    """Standard errors. Times are in blocks."""

    gain: float
    dead_time: float
    response_time: float
    slope: float
    """Of `slope_of` the plant."""


def slope_of(plant: Plant) -> float:
    """The slope at which y would ramp after a unit step, if its longest lag were an integrator."""
    return plant.gain if plant.integrating else plant.gain / max(plant.time_constants, default=plant.lag_time)


def sensitivities(fit: Fit) -> Floats:
    """How the simulation moves with each parameter: the searched ones, and then the weights."""
    base = fit.weights @ fit.columns
    moved = [fit.form.columns(fit.blocks, fit.form.plant_of(shape)) for shape in _nudged(fit.shape)]
    return np.vstack([[(fit.weights @ columns - base) / _STEP for columns in moved], fit.columns])


def unbiased_noise(fit: Fit, noise: Noise, jacobian: Floats) -> Noise:
    """Refit the noise by restricted likelihood. The plain one misses the wander that the plant's parameters absorb."""
    table = np.vstack([_normalised(jacobian)[0], fit.residual])
    spare = len(fit.residual) - len(jacobian)

    def deviance(logs: Floats) -> float:
        trial = Noise(fit.blocks, *np.exp(logs))
        *columns, errors = white = trial.whiten(table)
        left = errors - regress(white[:-1], errors) @ white[:-1]
        volume = np.linalg.slogdet(white[:-1] @ white[:-1].T + 1e-12 * np.eye(len(columns)))[1]
        return float(spare * math.log(left @ left + 1e-100) + 2 * len(errors) * math.log(trial.spread) + volume)

    limits = [(-1.0, math.log(len(fit.blocks.u))), (-16.0, 8.0)]
    start = np.log([noise.memory, noise.pace])
    found = minimize(deviance, start, method="L-BFGS-B", bounds=limits, options={"eps": 1e-4, "maxfun": 30})
    return Noise(fit.blocks, *np.exp(found.x))


def covariance(columns: Floats, residual: Floats, noise: Noise, whitened: bool, widest: Sequence[float] = ()) -> Floats:
    """The covariance of the columns' weights, in a regression that did or didn't whiten its errors.

    `widest` holds what is known of the first weights beforehand, as standard deviations. Without it, a parameter that
    hardly matters, such as a lag far below one sample, would spread its boundless error to the others.
    """
    white, errors = noise.whiten(columns), noise.whiten(residual[None])[0]
    errors = errors - regress(white, errors) @ white
    variance = float(errors @ errors) / max(len(errors) - len(columns), 1)
    unit, norms = _normalised(white if whitened else columns)
    variance *= _leftover_colour(errors)
    prior = np.full(len(unit), 1e-12)
    prior[: len(widest)] += variance / (np.array(widest) * norms[: len(widest)]) ** 2
    inverse = np.linalg.inv(unit @ unit.T + np.diag(prior))
    if not whitened:
        coloured = noise.colour(unit)
        inverse = inverse @ (coloured @ coloured.T + np.diag(prior)) @ inverse
    return np.asarray(variance * inverse / np.outer(norms, norms))


def standard_errors(choice: Choice) -> tuple[Errors, Noise]:
    """The errors of the chosen fit, and the noise that they rest on."""
    best, figures = choice.best, _figures(choice.best.plant)
    noise = unbiased_noise(best, choice.noise, sensitivities(best))
    # A final gain and a slope can't be compared, so only forms of the same family count.
    alike = [(odds, fit) for odds, fit in choice.rivals if fit.form.integrating == best.form.integrating]
    close = [(odds, fit) for odds, fit in alike if fit is best or odds > _LEAST_ODDS]
    own = _variances(best, noise)
    # A rival's lead may cancel one of its lags. Its own errors are then vast, and say nothing of the plant.
    squares = [
        (own if fit is best or fit.form.lead else _variances(fit, noise)) + (_figures(fit.plant) - figures) ** 2
        for _, fit in close
    ]
    return Errors(*np.sqrt(np.average(squares, axis=0, weights=[odds for odds, _ in close])).tolist()), noise


def _figures(plant: Plant) -> Floats:
    # A lead that cancels a lag leaves both open, but not their difference.
    return np.array([plant.gain, plant.dead_time, plant.response_time - max(plant.lead, 0), slope_of(plant)])


def _variances(fit: Fit, noise: Noise) -> Floats:
    def figures(parameters: Floats) -> Floats:
        return _figures(fit.form.plant_of(parameters[: len(fit.shape)], parameters[len(fit.shape) :]))

    gradient = _gradient(figures, np.append(fit.shape, fit.weights[: 1 + fit.form.lead]))
    count = len(gradient)
    # The dead time is known to about the response's own time, a lag to a factor of e, and the lags' ratio by its range.
    widest = [max(fit.plant.response_time, 0.5), 1.0, max(fit.shape[-1] * fit.form.rings, 0.1)][: len(fit.shape)]
    spread = covariance(sensitivities(fit), fit.residual, noise, fit.noise is not None, widest)[:count, :count]
    return np.asarray(np.maximum(np.sum(gradient * (spread @ gradient), axis=0), 0.0))


def _nudged(values: Floats) -> Floats:
    return np.asarray(values + _STEP * np.eye(len(values)))


def _gradient(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    return np.asarray((np.array([function(moved) for moved in _nudged(at)]) - function(at)) / _STEP)


def _normalised(columns: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(columns, axis=1) + 1e-50
    return columns / norms[:, None], norms


def _leftover_colour(errors: Floats) -> float:
    """The most by which sums of the errors, over any length up to a batch, vary more than those of white noise."""
    summed, worst, length = np.cumsum(np.append(0.0, errors)), 1.0, 2
    while length <= len(errors) / _BATCHES:
        sums = summed[length:] - summed[:-length]
        worst = max(worst, float(np.mean(sums**2) / (length * np.mean(errors**2) + 1e-100)))
        length *= 2
    return worst
