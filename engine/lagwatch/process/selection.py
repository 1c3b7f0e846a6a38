"""Fit each form that the record may have, and choose among them.

The forms are fitted twice. A *plain* fit minimises the error of a free-running simulation, so it follows the slow
response, but a disturbance pulls at it. A *whitened* fit discounts slow errors, so it stands up to disturbances and to
feedback, but it takes a misfit of shape for one of those and then misses the slow response.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .blocks import Blocks
from .feedback import is_stepped, setpoint_steps
from .fitted import Fit, fit_form
from .forms import EQUAL_LAGS, Form, System
from .guesses import Guesses
from .noise import NoiseModel
from .plant import Floats, Plant, pair_of_lags
from .starts import possible_starts, shows_rest
from .terms import response
from .uncertainty import independent_values

MATERIAL = 1e-3
"""A richer model must explain this further share of y's variance, or half of all that is left. Real plants are never
quite linear, and a long record would otherwise be given a form that only mimics that."""
EXPLAINED = 0.5
"""And it is reported only if it leaves under this share of the slow error. Otherwise it is just the nearest thing to
an unknown cause, and counts only towards the errors."""
FEWEST_VALUES = 12
"""However smooth the errors, they count as this many values. Halving them then pays for two or three parameters."""
_BEYOND_CHANCE = 12.0
"""The deviance that chance gives the best of a few dozen models, each with a parameter or two more."""
_SLIGHT_SOAK = 0.15
"""A slow lag with less than this share of the gain looks like a wandering load. It only widens the errors."""
_SECOND_LAG_COST = 3.0
"""Most plants have a second lag, and without it the dead time comes out long. So it costs less than BIC would ask."""
_UNREST = 0.01
"""A free start must explain this further share, where the record looks as if it began at rest."""
_PLAINLY_UNRESTED = 0.25
"""Or it must leave only this share of the slow error, over several moves."""
_OF_A_CLIMB = 0.1
"""A plant alone has explained a drift if it leaves under this share of it."""
_HOPELESS = 10.0
"""A family is dropped if its first guess leaves this many times the error of the best."""
_OUTCLASSED = 3.0
"""A form isn't fitted again if it leaves this many times the error of the best."""
_SHORTEST_SHAPE = 1.0
"""A lead or a swing that is over within a block or so is a glitch, or the timing of the samples."""


@dataclass(frozen=True)
class Choice:
    """The best of some fits, and all of them, each with its share of the evidence."""

    best: Fit
    rivals: list[tuple[float, Fit]]

    @property
    def fits(self) -> list[Fit]:
        """All that were tried."""
        return [fit for _, fit in self.rivals]


def choose(fits: list[Fit], plain: Fit | None = None) -> Choice:
    """Choose by BIC among fits that are all plain, or all whitened by the same noise.

    If they are whitened, `plain` is the closest plain fit of a simple form, which a richer form has to beat.
    """
    blocks = fits[0].blocks
    ramp = min((fit.cost for fit in fits if fit.plant.integrating and _is_resolved(fit)), default=None)
    if blocks.crossings > 2 and ramp is not None:
        # Under repeated steps, a lag that outlasts the record is an integrator. So is one that nearly does, if it
        # fits hardly better.
        fits = [
            fit
            for fit in fits
            if fit.plant.integrating
            or fit.plant.lead > 0
            or fit.plant.lag_sum < blocks.length / (1 + (ramp < 1.05 * fit.cost))
        ]
    rested = min((fit for fit in fits if fit.form.start == "rest"), key=lambda fit: fit.misfit, default=None)
    if blocks.crossings < 2 and rested is not None and rested.slow_error < _UNREST:
        # After one move, a start can draw the whole response, and leave u to end it with a gain of the wrong sign.
        fits = [fit for fit in fits if fit.plant.gain * rested.plant.gain > 0] or fits
    resolved = [fit for fit in fits if _is_resolved(fit)]
    fits = resolved if any(map(is_simple, resolved)) else fits
    values = len(blocks) if fits[0].noise else worth(min(fits, key=lambda fit: fit.cost))
    scores = {fit: score(fit, values) for fit in fits}
    simple = min(list(filter(is_simple, fits)) or fits, key=scores.__getitem__)
    least = min([*filter(is_simple, fits), plain or simple], key=lambda fit: fit.misfit)
    admitted = [
        fit
        for fit in fits
        if fit is simple
        or is_simple(fit)
        or (explains(fit, least) and not _nearly_cancels(fit.plant))
        or _is_plain_to_see(fit, least)
    ]
    # A drift is no part of the plant, so it is taken only where it does far better than any plant alone.
    if steady := min((fit for fit in admitted if not fit.form.drifts), key=lambda fit: fit.slow_error, default=None):
        admitted = [fit for fit in admitted if not fit.form.drifts or _needs_its_drift(fit, steady)]
    best = min(admitted, key=scores.__getitem__)
    odds = np.array([math.exp((scores[best] - scores[fit]) / 2) if fit in admitted else 0.0 for fit in fits])
    return Choice(best, list(zip((odds / odds.sum()).tolist(), fits, strict=True)))


def worth(fit: Fit) -> float:
    """How many values a plain fit's errors count as."""
    return max(independent_values(fit.residual * fit.blocks.weights), FEWEST_VALUES)


def plain_fits(blocks: Blocks, guesses: Guesses, like: System) -> list[Fit]:
    """The plain fit of each linear form that is in question. `like` gives the loads."""
    fits = _self_regulating(blocks, guesses, like)
    reach = guesses.best.error + math.log(_HOPELESS)
    if guesses.integrator.error < reach or fits[0].plant.lag_sum > blocks.length / 4:
        fits += _integrating(blocks, guesses.integrator.plant, like)
    if guesses.two_integrators.error < guesses.best.error + math.log(2) or (
        fits[-1].plant.integrating and fits[-1].plant.lag_sum > blocks.length / 10
    ):
        fit = _with_each_start(blocks, Form(0, integrators=2), replace(like, plant=guesses.two_integrators.plant))[0]
        # From a free start, two integrators can draw any slow curve. So they need a close fit of several moves.
        fits += [fit] * (blocks.crossings > 1 and fit.slow_error < _UNREST * _left_by_start(fit))
    return _with_rivals_of_the_best(fits)


def fits_near(departed: Fit, linear: Choice) -> list[Fit]:
    """Plain fits of the forms near one that has gained a departure, which a linear form may have been mimicking."""
    if departed.plant.integrating:
        return [departed, *(_integrators_near(departed) if departed.plant.integrators == 1 else [])]
    two = departed
    if departed.form.lags != 2 or not is_simple(departed):
        like = (
            departed
            if is_simple(departed)
            else min(linear.fits, key=lambda fit: (fit.plant.integrating, not is_simple(fit), fit.cost))
        )
        two = _refit(departed, Form(2, start=departed.form.start), _two_lags(like.plant))
    return _with_rivals_of_the_best([*dict.fromkeys([departed, two]), *_forms_near(two)])


def quick_fit(linear: Fit, guesses: Guesses) -> Fit | None:
    """A fit to the quick changes of y, where much is left unexplained and they suggest another plant than `linear`."""
    if linear.slow_error < _UNREST:
        return None
    guess = guesses.of_changes
    if not linear.plant.integrating and 0.5 < (guess.response_time + 1) / (linear.plant.response_time + 1) < 2:
        return None
    form = Form(1, start=possible_starts(linear.blocks)[0])
    return linear.again(NoiseModel(linear.blocks, linear.blocks.length, 1.0), form, replace(linear.model, plant=guess))


def whitened_fits(plain: Choice, noise: NoiseModel) -> list[Fit]:
    """Fit again, with whitened errors, the forms that came close."""
    reach = _OUTCLASSED * plain.best.misfit + 10 * MATERIAL
    fits = [fit for fit in plain.fits if fit.misfit < reach or fit is simplest(plain.fits)]
    fits = [fit.again(noise) for fit in fits]
    # An integrator adds up what disturbs it, so its plain fit may be poor although it is the true form.
    best = simplest(fits)
    is_slow = not best.plant.integrating and not best.plant.rings and best.plant.lag_sum > best.blocks.length / 8
    if is_slow and plain.best.slow_error > _UNREST:
        ramp = Plant(best.plant.dead_time, (sum(best.plant.time_constants[1:]) + 0.5,), 1)
        starts = possible_starts(best.blocks)[:2]
        fits += [best.again(noise, Form(1, 1, start=start), replace(best.model, plant=ramp)) for start in starts]
    return fits


def simplest(fits: Iterable[Fit]) -> Fit:
    """The best of the fits that have no lead, ringing or drift."""
    return min(fits, key=lambda fit: (not is_simple(fit), fit.cost))


def score(fit: Fit, values: float) -> float:
    """BIC, which is lower for a better form."""
    price = max(math.log(values), _SECOND_LAG_COST)
    second_lag = fit.form.lags + fit.form.integrators >= 2 and fit.form.lags and not fit.form.rings
    cheaper = bool(second_lag) * (price - _SECOND_LAG_COST)
    # A plant that isn't seen to rest seldom does, and a plain fit's few values would charge too much for its start.
    cheaper += (price - 1) * len(fit.background) * len(fit.blocks.runs) * (fit.noise is None and not fit.form.drifts)
    return values * math.log(fit.cost) + price * fit.parameters - cheaper


def is_simple(fit: Fit) -> bool:
    return not (fit.form.lead or fit.form.rings or fit.form.drifts)


def _is_resolved(fit: Fit) -> bool:
    """Whether the shape is neither too quick for the blocks nor too slow for the record to show."""
    if fit.plant.integrating:
        return max(abs(fit.plant.lead), fit.plant.lag_sum) < fit.blocks.length / 2
    if fit.plant.lead < 0 and fit.plant.lag_time > fit.blocks.length:
        return False  # y is never seen to turn the right way
    return not (fit.form.lead or fit.form.rings) or fit.plant.lag_time > _SHORTEST_SHAPE


def _needs_its_drift(fit: Fit, steady: Fit) -> bool:
    """On a staircase, a drift can draw the climb that u caused, and leave the plant only its quick part.

    That a drift keeps pace with several moves of u would be a coincidence, so there the plant is given the climb.
    A u that only wanders makes no such moves.
    """
    blocks = fit.blocks
    settles = not steady.plant.integrating and steady.plant.lag_time < blocks.length
    keeps_pace = steady.slow_error < _OF_A_CLIMB * np.var(fit.drift) / blocks.variance
    is_climb = blocks.crossings > 3 and settles and keeps_pace and steady.plant.gain / (fit.plant.gain or 1) > 1
    is_climb = is_climb and any(is_stepped(run) or setpoint_steps(run) for run in blocks.runs)
    return fit.slow_error < EXPLAINED * steady.slow_error and not is_climb


def _nearly_cancels(plant: Plant) -> bool:
    return any(abs(plant.lead / lag - 1) < _SLIGHT_SOAK for lag in plant.time_constants[:1]) and not plant.integrating


def is_material(fit: Fit, simpler: Fit) -> bool:
    """See `MATERIAL`."""
    return fit.misfit < simpler.misfit - min(MATERIAL, simpler.misfit / 2)


def explains(fit: Fit, simpler: Fit) -> bool:
    """Whether what a fit has beyond a simpler one is the cause of that one's misfit."""
    left = fit.slow_error / simpler.slow_error
    return is_material(fit, simpler) and left < EXPLAINED and -worth(fit) * math.log(left) > _BEYOND_CHANCE


def _is_plain_to_see(fit: Fit, simpler: Fit) -> bool:
    """A swing or a brief inverse response may hold little of the error, but nothing else looks like it."""
    if fit.plant.rings and not fit.form.drifts:
        return fit.plant.damping_ratio < 0.5 and is_material(fit, simpler)
    return -fit.plant.lead > 0.2 * fit.plant.lag_time and not fit.form.integrators and fit.misfit < simpler.misfit


def _is_promising(fit: Fit, columns: Floats) -> bool:
    """Whether a richer form, which these columns stand for, might explain enough to be worth its fit."""
    return fit.promise(columns) > min(MATERIAL, fit.misfit / 2) / 3


def _left_by_start(fit: Fit) -> float:
    """The share of y's variance that the background alone doesn't explain."""
    return float(np.mean(fit.cleared(fit.blocks.y[None]) ** 2) / fit.blocks.variance)


def _refit(fit: Fit, form: Form, plant: Plant | None = None) -> Fit:
    return fit.again(None, form, replace(fit.model, plant=plant or fit.plant))


def _with_each_start(blocks: Blocks, form: Form, guess: System) -> list[Fit]:
    """A form fitted from each start. The best comes first. Rest is knowledge: where the record shows it, a free
    start would only trade a wrong gain for a slightly better fit."""
    first, *others = possible_starts(blocks)
    fits = [fit_form(blocks, replace(form, start=first), guess)]
    if others and shows_rest(blocks):
        rested = fit_form(blocks, replace(form, start="rest"), guess)
        # Over many moves, the start can't stand in for the response.
        is_belied = blocks.crossings > 3 and fits[0].slow_error < _PLAINLY_UNRESTED * rested.slow_error
        if rested.misfit < fits[0].misfit + _UNREST and not is_belied:
            return [rested]
    fits += [_refit(fits[0], replace(form, start=start)) for start in others]
    values = worth(fits[0])
    return sorted(fits, key=lambda fit: score(fit, values))


def _two_lags(plant: Plant) -> Plant:
    if len(plant.lags) == 2 and not plant.rings and not plant.lead:
        return plant
    lag = max(plant.lag_time - max(plant.lead, 0), plant.lag_time / 10)
    borrowed = max(min(plant.dead_time / 2, lag / 5), lag / 100)  # a second lag passes for dead time
    return Plant(max(plant.dead_time - borrowed, 0.0), pair_of_lags(lag + borrowed, lag * borrowed))


def _self_regulating(blocks: Blocks, guesses: Guesses, like: System) -> list[Fit]:
    """One lag, two lags, a lead, and ringing where it is in question."""
    two, *others = _with_each_start(blocks, Form(2), replace(like, plant=_two_lags(guesses.lag.plant)))
    if guesses.inverse < guesses.lag:
        others += _with_each_start(blocks, Form(2, lead=True), replace(like, plant=guesses.inverse.plant))[:2]
    if guesses.ring < guesses.lag:
        others += _with_each_start(blocks, Form(2, rings=True), replace(like, plant=guesses.ring.plant))[:2]
    return [two, *others, *_forms_near(two)]


def _forms_near(two: Fit) -> list[Fit]:
    """One lag, ringing, and a lead, each from a fit of two lags."""
    plant, (first, second) = two.plant, two.plant.time_constants
    fits = [_refit(two, replace(two.form, lags=1), Plant(plant.dead_time + second / 2, (plant.lag_sum,)))]
    if first * second > 0.95 * EQUAL_LAGS * plant.lag_sum**2:
        fits.append(_refit(two, replace(two.form, rings=True)))
    drive = two.departure.drive(two.blocks, plant)
    shapes = [Plant(plant.dead_time, (first * factor,)) for factor in (0.1, 0.3, 3.0, 10.0)] + [
        Plant(0.0, (first / 3,))
    ]
    if not _is_promising(two, np.array([response(two.blocks, shape, drive) for shape in shapes])):
        return fits
    starts = [
        # A slight inverse response passes for dead time.
        Plant(max(plant.dead_time - 0.3 * plant.lag_sum, 0.0), pair_of_lags(plant.lag_sum, 0.2 * plant.lag_sum**2)),
        # One lag may be the blend of a quick and a slow one side by side, or the quick one with the slow one missed.
        Plant(plant.dead_time + second, (1.5 * first, first / 8)),
        Plant(plant.dead_time + second, (min(8 * first, max(two.blocks.length, 2 * first)), first)),
    ]
    fits.append(min((_refit(two, replace(two.form, lead=True), start) for start in starts), key=lambda fit: fit.cost))
    return fits


def _with_rivals_of_the_best(fits: list[Fit]) -> list[Fit]:
    """Add what is worth trying only on a form that has done well: a sensor's lag, other starts, and a drift."""
    blocks, best = fits[0].blocks, choose(fits).best
    soaks = [fit for fit in fits if fit.form.lags == 2 and fit.plant.lead > 0 and fit.misfit < 1.5 * best.misfit]
    if soaks and explains(soak := min(soaks, key=lambda fit: fit.cost), simplest(fits)):
        slow, quick = soak.plant.time_constants
        sensor = max(soak.plant.dead_time / 2, quick / 20)
        guess = Plant(soak.plant.dead_time / 2, (slow, quick, min(sensor, quick / 2)))
        fits.append(_refit(soak, replace(soak.form, lags=3), guess))
    best = choose(fits).best
    if not (best.form.start == "rest" and shows_rest(blocks)):
        forms = [replace(best.form, start=start) for start in possible_starts(blocks)]
        fits += [_refit(best, form) for form in forms if form not in [fit.form for fit in fits]]
    return _with_drifts(fits)


def _with_drifts(fits: list[Fit]) -> list[Fit]:
    """Add a drift where it is in question, and drop the fits that are only a drift by another name."""
    # A long lead can mimic a drift, so the form is chosen among the others.
    if not (steady := [fit for fit in fits if not fit.plant.integrating and fit.plant.lead <= 0]):
        return fits
    leader, blocks = choose(steady).best, fits[0].blocks
    if not _is_promising(leader, blocks.as_own_columns(blocks.time)):
        return fits
    drifting = [_refit(fit, replace(fit.form, drifts=True)) for fit in dict.fromkeys([leader, simplest(steady)])]
    first = min(drifting, key=lambda fit: fit.cost)
    if first.slow_error > EXPLAINED * leader.slow_error:
        return fits + drifting
    # The drift pulled at the leader, so its form and its start are in doubt too.
    form, plant = first.form, first.plant
    if not (form.lead or form.rings):
        form, plant = replace(form, lags=2), _two_lags(plant)
    drifting += _with_each_start(blocks, form, replace(first.model, plant=plant))
    best = min(drifting, key=lambda fit: fit.cost)
    return [fit for fit in fits if not _mimics(fit, best) or explains(fit, best)] + drifting


def _mimics(fit: Fit, drifting: Fit) -> bool:
    """Whether a fit draws most of the drift with its start, which a lag as long as the record never forgets."""
    blocks = fit.blocks
    late = blocks.place > blocks.lengths[blocks.run_of] / 4
    own, drift = (blocks.centred(each)[late] for each in (blocks.y - fit.driven - fit.residual, drifting.drift))
    return bool(np.ptp(own) > EXPLAINED * np.ptp(drift)) and not is_simple(fit)


def _integrating(blocks: Blocks, guess: Plant, like: System) -> list[Fit]:
    """An integrator with a lag, without one, and with a lead. One with a lag comes last."""
    start = Plant(0.7 * guess.dead_time, (0.3 * guess.dead_time + 0.5,), 1)
    lagged, *others = _with_each_start(blocks, Form(1, integrators=1), replace(like, plant=start))
    return [*others, *_integrators_near(lagged), lagged]


def _integrators_near(fit: Fit) -> list[Fit]:
    time = fit.plant.response_time
    forms = {
        Form(0, 1, start=fit.form.start): Plant(time, (), 1),
        Form(1, 1, start=fit.form.start): Plant(0.7 * time, (0.3 * time + 0.5,), 1),
        Form(1, 1, lead=True, start=fit.form.start): Plant(0.4 * time, (0.3 * time + 0.5,), 1),
    }
    return [_refit(fit, form, plant) for form, plant in forms.items() if form != fit.form]
