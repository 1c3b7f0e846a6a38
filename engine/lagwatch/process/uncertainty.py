"""The noise that a fit leaves, and the standard errors that follow from it."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize

from .fitted import Fit, derivatives
from .forms import System
from .noise import NoiseModel
from .plant import Floats, Plant
from .terms import orthonormal, regress

_BATCHES = 20
"""The whitened errors are summed over this many stretches, to see what colour the noise model left in them."""
_NUDGE = 1e-3
"""The noise's derivatives are taken over this step in the log of a parameter."""


def slope_of(plant: Plant) -> float:
    """The slope at which y would ramp after a unit step, if its longest lag were an integrator."""
    return plant.gain if plant.integrating else plant.gain / max(plant.time_constants, default=plant.lag_time)


def independent_values(residual: Floats) -> float:
    """About how many independent values the errors amount to."""
    residual = residual - residual.mean()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2)[: len(residual)]
    correlation /= correlation[0] + 1e-100
    return len(residual) / max(2 * float(correlation[: np.argmax(correlation <= 0)].sum()) - 1, 1.0)


def noise_of(fit: Fit) -> NoiseModel:
    """Fit the noise by restricted likelihood. The plain one misses the wander that the plant's parameters absorb."""
    blocks, count = fit.blocks, len(fit.background)
    table = np.vstack([_normalised(np.vstack([fit.background, fit.sensitivities]))[0], fit.residual])
    spare = max(len(blocks) - fit.parameters, 1)
    ridge = 1e-12 * np.diag(np.arange(len(table)) < len(table) - 1)

    def deviance(logs: Floats) -> float:
        trial = NoiseModel(blocks, *np.exp(logs))
        white = trial.whiten(table) * blocks.weights
        grams = np.array([white[:, rows] @ white[:, rows].T for rows in blocks.parts]) + ridge / trial.spread**2
        own, mixed = grams[:, :count, :count], grams[:, :count, count:]
        left = np.sum(grams[:, count:, count:] - mixed.transpose(0, 2, 1) @ np.linalg.solve(own, mixed), axis=0)
        volume = np.linalg.slogdet(left[:-1, :-1])[1]
        squares = np.linalg.slogdet(left + 1e-100 * np.eye(len(left)))[1] - volume
        volume += np.linalg.slogdet(own)[1].sum()
        return float(spare * squares + 2 * len(blocks) * math.log(trial.spread) + volume)

    limits = [(-1.0, math.log(max(blocks.length, 2))), (-16.0, 8.0)]
    lowest, highest = np.array(limits).T
    start = np.clip(np.log(_first_noise(fit)), lowest, highest)

    @cache
    def with_gradient(*logs: float) -> tuple[float, Floats]:
        """SciPy's own differences take half as long again."""
        at = np.array(logs)
        nudges = np.where(at + _NUDGE > highest, -_NUDGE, _NUDGE)
        here = deviance(at)
        return here, (np.array([deviance(moved) for moved in at + np.diag(nudges)]) - here) / nudges

    options = {"maxfun": 12, "ftol": 0.05 / max(abs(with_gradient(*start)[0]), 1)}
    best = minimize(
        lambda logs: with_gradient(*logs), start, jac=True, method="L-BFGS-B", bounds=limits, options=options
    )
    return NoiseModel(blocks, *np.exp(best.x))


def covariance(fit: Fit, noise: NoiseModel, columns: Floats, widest: Floats) -> Floats:
    """The covariance of the columns' weights, for errors like the fit's that are weighed as the fit weighed them.

    `widest` holds what is known of the first weights beforehand, as standard deviations. Without it, a parameter that
    hardly matters, such as a lag far below one sample, would spread its boundless error to the others.
    """
    cleared = fit.cleared(np.vstack([columns, fit.residual]), noise)
    white, errors = cleared[:-1], cleared[-1]
    errors = errors - regress(white, errors) @ white
    if fit.noise is None:
        unit, norms = _normalised(fit.cleared(columns))
        # The noise is scaled to the errors that are left, allowing for the part of it that the fit has absorbed.
        own = np.hstack([orthonormal(fit.background[:, rows]) for rows in fit.blocks.parts])
        absorbed = float(np.sum(noise.colour(np.vstack([own, orthonormal(unit)])) ** 2))
        variance = float(np.sum((fit.residual * fit.blocks.weights) ** 2)) / max(
            noise.power - absorbed, 1e-3 * noise.power
        )
    else:
        unit, norms = _normalised(white)
        variance = float(errors @ errors) / max(len(errors) - fit.parameters, 1) * leftover_colour(errors)
    prior = np.full(len(unit), 1e-12)
    prior[: len(widest)] += variance / (widest * norms[: len(widest)]) ** 2
    inverse = np.linalg.inv(unit @ unit.T + np.diag(prior))
    if fit.noise is None:
        coloured = noise.colour(unit)
        inverse = inverse @ (coloured @ coloured.T + np.diag(prior)) @ inverse
    return np.asarray(variance * inverse / np.outer(norms, norms))


def standard_errors(fit: Fit, noise: NoiseModel, figures: Callable[[System], Floats]) -> Floats:
    """Of any figures that follow from a model, if its form is the true one."""
    form, shape = fit.form, fit.form.shape_of(fit.model)
    limits = form.limits(fit.model, fit.blocks)

    def at(parameters: Floats) -> Floats:
        model = form.model_of(parameters[: len(shape)].tolist(), fit.model)
        return figures(form.with_gains(model, parameters[len(shape) :]))

    steps = [(-math.inf, math.inf, abs(weight) + 1e-100) for weight in fit.weights]
    gradient = derivatives(at, np.append(shape, fit.weights), limits + steps)
    # Beforehand, a parameter is known to about ten of its noticeable steps: a lag, say, to a factor of seven.
    widest = np.array([min(10 * step, (high - low) / 2) for low, high, step in limits])
    spread = covariance(fit, noise, fit.sensitivities, widest)
    return np.asarray(np.sqrt(np.maximum(np.sum(gradient * (spread @ gradient), axis=0), 0.0)))


def gains_by_run(fit: Fit, noise: NoiseModel) -> list[tuple[float, float]]:
    """Each run's own gain and its standard error, as multiples of the fit's, with the timing that all the runs give."""
    own = 1 + fit.form.lead
    driven, errors = fit.cleared(np.array([fit.weights[:own] @ fit.columns[:own], fit.residual]), noise)
    found = []
    for rows in fit.blocks.parts:
        energy = float(driven[rows] @ driven[rows]) + 1e-100
        extra = float(driven[rows] @ errors[rows]) / energy
        left = errors[rows] - extra * driven[rows]
        found.append((1 + extra, math.sqrt(float(np.mean(left**2)) * leftover_colour(left) / energy)))
    return found


def _first_noise(fit: Fit) -> tuple[float, float]:
    """Split the errors' variance between white noise and a wander, by how much they change from row to row."""
    if fit.noise is not None:
        return fit.noise.memory, fit.noise.pace
    white = float(np.mean(np.diff(fit.residual) ** 2)) / 2 + 1e-100
    memory = min(max(fit.plant.response_time, 2.0), fit.blocks.length / 4)
    return memory, 2 / memory * max(float(np.var(fit.residual)) / white - 1, 0.05)


def _normalised(columns: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(columns, axis=1) + 1e-50
    return columns / norms[:, None], norms


def leftover_colour(errors: Floats) -> float:
    """The most by which sums of the errors, over any length up to a batch, vary more than those of white noise."""
    summed, worst, length = np.cumsum(np.append(0.0, errors)), 1.0, 2
    while length <= len(errors) / _BATCHES:
        sums = summed[length:] - summed[:-length]
        worst = max(worst, float(np.mean(sums**2) / (length * np.mean(errors**2) + 1e-100)))
        length *= 2
    return worst
