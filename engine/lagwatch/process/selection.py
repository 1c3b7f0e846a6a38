"""Fit each form that the record may have, and choose among them by BIC."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .blocks import Blocks, Record
from .forms import EQUAL_LAGS, Fit, Form, fit_form
from .grid import Guesses
from .noise import Noise
from .plant import Plant
from .preparation import must_begin_at_rest

_SECOND_LAG_COST = 3.0
"""Most plants have a second lag, and without it the dead time comes out long. So it costs less than BIC would ask."""
_MATERIAL = 1e-3
"""A lead, a drift or ringing must explain this further share of y's variance. Real plants are never quite linear, and
a long record would otherwise be given a form that only mimics that."""
_UNREST = 0.01
"""Likewise for a free start, where the record looks as if it began at rest."""
_RESTLESS = 0.02
"""An input that moves from the start, by this share of its range in an average sample, wasn't resting before. Its
first value would otherwise pass for the foot of a step."""
_HOPELESS = 10.0
"""A family is dropped if its first guess leaves this many times the error of the best."""
_SWALLOWED = 2.0
"""If fitting the noise multiplies the free-running error by more than this, the noise model has taken part of the
plant's response."""


@dataclass(frozen=True)
class Choice:
    """The fit to report, and all that were tried, each with its share of the evidence."""

    best: Fit
    noise: Noise
    rivals: list[tuple[float, Fit]]


def score(fit: Fit) -> float:
    """BIC, which is lower for a better form."""
    cost = math.log(len(fit.blocks.rows))
    second_lag = fit.form.lags + fit.form.integrating == 2 and not fit.form.rings
    return fit.deviance + cost * (len(fit.shape) + len(fit.weights)) - second_lag * max(cost - _SECOND_LAG_COST, 0)


def count_steps(blocks: Blocks) -> int:
    """About how many times u crosses its whole range."""
    u = np.append(0.0, blocks.u)
    return round(float(np.abs(np.diff(u)).sum() / (np.ptp(u) + 1e-100)))


def choose(blocks: Blocks, rough: Fit, in_manual: bool) -> Choice:
    """Fit the forms. `in_manual` says that u owes nothing to y, so that the plain simulation error is unbiased."""
    guesses = Guesses(blocks, rough.form.at_rest)
    least = min(guesses.lag, guesses.ring, guesses.inverse, guesses.integrator)
    noise = _first_noise(rough)
    fits = _self_regulating(blocks, guesses, noise)
    if guesses.integrator.error < least.error + math.log(_HOPELESS) or fits[0].plant.lag_sum > len(blocks.u) / 4:
        fits += _integrating(blocks, guesses.integrator.plant, noise)
        if count_steps(blocks) > 2:  # under repeated steps, a lag that outlasts the record is an integrator
            fits = [fit for fit in fits if fit.form.integrating or fit.plant.lag_sum < len(blocks.u)]
    # A long lead can mimic a drift, so the form is chosen among the others.
    if steady := [fit for fit in fits if not fit.form.integrating and fit.plant.lead <= 0]:
        leader = min(steady, key=score)
        fits.append(_refit(leader, replace(leader.form, drifts=True)))

    plain = min(filter(_is_plain, fits), key=score)
    plain_misfit = min(plain.misfit, fit_form(blocks, plain.form, plain.plant).misfit)
    best = min([plain, *(fit for fit in fits if not _is_plain(fit) and _adds_much(fit, plain_misfit))], key=score)
    assert best.noise is not None
    if in_manual and not best.form.integrating:
        free = fit_form(blocks, best.form, best.plant)
        if best.misfit > _SWALLOWED * free.misfit:
            return Choice(free, best.noise, [(1.0, free)])
    odds = np.exp(np.minimum(score(best) - np.array([score(fit) for fit in fits]), 0) / 2)
    return Choice(best, best.noise, list(zip((odds / odds.sum()).tolist(), fits, strict=True)))


def _is_plain(fit: Fit) -> bool:
    return not (fit.form.lead or fit.form.rings or fit.form.drifts)


def _adds_much(fit: Fit, plain_misfit: float) -> bool:
    # A brief dip holds little of the variance, but is plain to see.
    dips = -fit.plant.lead > 0.2 * fit.plant.lag_time and not fit.form.integrating
    return fit.misfit < plain_misfit - (0 if dips else _MATERIAL)


def _first_noise(rough: Fit) -> Noise:
    """Split the errors' variance between white noise and a wander, by how much they change from row to row."""
    white = float(np.mean(np.diff(rough.residual) ** 2)) / 2 + 1e-100
    memory = min(max(rough.plant.response_time, 2.0), len(rough.blocks.u) / 4)
    return Noise(rough.blocks, memory, 2 / memory * max(float(np.var(rough.residual)) / white - 1, 0.05))


def _refit(fit: Fit, form: Form, start: Plant | None = None) -> Fit:
    return fit_form(fit.blocks, form, start or fit.plant, fit.noise)


def _with_each_start(blocks: Blocks, form: Form, start: Plant, noise: Noise) -> list[Fit]:
    """A form fitted from rest and, where it can be, from a free state. The better comes first."""
    if must_begin_at_rest(blocks.record):
        return [fit_form(blocks, form, start, noise)]
    free = fit_form(blocks, replace(form, at_rest=False), start, noise)
    drive = blocks.record.drive
    if drive[:4].any() and np.mean(np.abs(np.diff(drive))) > _RESTLESS * np.ptp(drive):
        return [free]
    rested = _refit(free, form)
    if _begins_still(blocks.record) and rested.misfit < free.misfit + _UNREST:
        return [rested]
    return sorted([free, rested], key=score)


def _begins_still(record: Record) -> bool:
    """Whether y stays within a hundredth of its range until u first moves."""
    before = record.y[: record.moves[0] + 1] if len(record.moves) else record.y
    before = before[np.isfinite(before)]
    return bool(len(before) > 3 and np.ptp(before) <= 0.01 * (np.nanmax(record.y) - np.nanmin(record.y)))


def _self_regulating(blocks: Blocks, guesses: Guesses, noise: Noise) -> list[Fit]:
    """One lag, two lags, a lead, and ringing where it is in question."""
    guess = guesses.lag.plant
    borrowed = min(guess.dead_time / 2, guess.lag_sum / 5)  # a second lag passes for dead time
    start = Plant(guess.dead_time - borrowed, guess.lag_sum + borrowed, guess.lag_sum * borrowed)
    two, *others = _with_each_start(blocks, Form(2), start, noise)
    second = min(two.plant.time_constants[1:], default=0.0)
    one = _refit(two, replace(two.form, lags=1), Plant(two.plant.dead_time + second / 2, two.plant.lag_sum))
    if guesses.inverse < guesses.lag:
        others += _with_each_start(blocks, Form(2, lead=True), guesses.inverse.plant, noise)
    else:
        # A slight inverse response passes for dead time too.
        early = replace(two.plant, dead_time=max(two.plant.dead_time - 0.3 * two.plant.lag_sum, 0.0))
        starts = [two.plant, replace(early, lag_product=0.2 * early.lag_sum**2)]
        others.append(min((_refit(two, replace(two.form, lead=True), start) for start in starts), key=score))
    if guesses.ring < guesses.lag:
        others += _with_each_start(blocks, Form(2, rings=True), guesses.ring.plant, noise)
    elif two.shape[2] > 0.95 * EQUAL_LAGS:
        others.append(_refit(two, replace(two.form, rings=True)))
    return [one, two, *others]


def _integrating(blocks: Blocks, guess: Plant, noise: Noise) -> list[Fit]:
    """An integrator with a lag, without one, and with a lead."""
    start = Plant(0.7 * guess.dead_time, 0.3 * guess.dead_time + 0.5, integrating=True)
    lagged, *others = _with_each_start(blocks, Form(1, integrating=True), start, noise)
    pure = _refit(lagged, replace(lagged.form, lags=0), Plant(lagged.plant.response_time, integrating=True))
    early = Plant(0.4 * pure.plant.dead_time, 0.3 * pure.plant.dead_time + 0.5, integrating=True)
    return [lagged, pure, _refit(lagged, replace(lagged.form, lead=True), early), *others]
