"""Decide whether a fit can be trusted. Each refusal is a blocking warning that says what test to run."""

import math
from collections.abc import Iterator

import numpy as np

from ..results import StatusWarning
from . import feedback
from .blocks import block_means
from .plant import Floats
from .selection import count_steps
from .study import Study
from .uncertainty import slope_of
from .wording import duration, figure

_LAWFUL = 0.7
"""A law on y that explains this share of u's changes leaves too little of the setpoint. In simulated loops it explains
under 0.5 where the setpoint moves, and mostly over 0.95 where it rests."""
_ONE_TONE = 0.97
_MOST_MISFIT = 0.2
_GAIN_ERROR, _TIME_ERROR = 0.07, 0.12
"""The largest standard errors, as shares. Three of the first stay within a fifth of the gain."""
_SETTLED = 1.5
"""The lags that a test must outlast. y has then covered 78% of its way, and the rest is taken on trust."""
_UNEVEN, _TOO_UNEVEN = 0.15, 0.4
"""The shares by which the gain may differ between parts of a record: without a word, and at all."""
_CHANCE = 50.0
"""The `_evidence` that is asked for. Published step tests have over 100."""
_CLOSE_FIT = 0.01
"""No more is asked of several moves that leave under this share of y's variance, however slow that rest is."""

_STEP_TEST = "Put the loop in manual, wait until y is steady, step u, and log until y is steady again."


def refusal(code: str, detail: str) -> StatusWarning:
    """A warning that withholds `trusted`. The first sentence of `detail` gives the reason."""
    return StatusWarning(code=code, blocking=True, detail=detail)


def remark(code: str, detail: str) -> StatusWarning:
    """A warning that doesn't."""
    return StatusWarning(code=code, blocking=False, detail=detail)


TOO_SHORT = refusal("too_few_samples", f"Too few samples have both u and y. {_STEP_TEST}")
STILL_INPUT = refusal(
    "input_still",
    f"u never moves. {_STEP_TEST} If u was stepped just as the log began, give its earlier value as u_before.",
)
UNTUNABLE = refusal(
    "poor_fit",
    f"The model answers quick changes so much more than slow ones that no PID setting suits it. {_STEP_TEST}",
)
STILL_OUTPUT = refusal(
    "no_response", "y never moves. Check that it is the right signal and that its sensor works, or make a larger step."
)


def is_unsettled(study: Study) -> bool:
    """Whether the record ends too soon to show where y would come to rest."""
    return not study.plant.integrating and study.span < study.plant.dead_time + _SETTLED * study.plant.lag_time


def judge(study: Study, loop: str, period: float | None) -> list[StatusWarning]:
    """The first reason to refuse the fit, if there is one; otherwise, all that is worth knowing about it."""
    reason = next(_refusals(study, loop, period), None)
    return list(_remarks(study)) if reason is None else [reason]


def _refusals(study: Study, loop: str, period: float | None) -> Iterator[StatusWarning]:
    """The likeliest cause comes first: a controller also spoils the fit, and a poor fit widens the errors."""
    plant, record, size = study.plant, study.fit.blocks.record, study.fit.blocks.size
    stepped, misfit = feedback.is_stepped(record), _slow_misfit(study)
    if loop != "open" and not stepped:
        # A poor fit's times mean nothing, so the law is then sought between single samples too.
        sizes = [int(plant.response_time / 4)] + [1] * (misfit > _MOST_MISFIT)
        if max(feedback.law_share(record, each) for each in sizes) > _LAWFUL:
            yield refusal(
                "controller_seen",
                "u only answers y, as a controller does while its setpoint rests, so the log doesn't show the plant. "
                "Move the setpoint a few times, or step the output in manual."
                + (' If u is not a controller\'s output, set loop to "open".' if loop == "auto" else ""),
            )
    if misfit > _MOST_MISFIT:
        yield refusal(
            "poor_fit",
            "u explains too little of how y moves. Check that these are the right signals. Then make steps that move y "
            "well beyond its own wandering, or fit a stretch that no load upsets.",
        )
    at_once = not plant.integrating and plant.response_time - max(plant.lead, 0) < 1.5 * size
    if loop != "open" and not stepped and at_once and _is_smooth(study):
        yield refusal(
            "direction_unclear",
            'y follows u at once, so either may be driving the other. Step u in manual, or set loop to "open" if u is '
            "not a controller's output.",
        )
    if not stepped and feedback.tone_share(record, size) > _ONE_TONE:
        yield refusal("one_frequency", f"u swings at one frequency, which many plants would answer alike. {_STEP_TEST}")
    if _evidence(study) < _CHANCE and not (misfit < _CLOSE_FIT and count_steps(study.fit.blocks) > 1):
        yield refusal(
            "coincidence",
            "y may have moved this way by chance. Step u back, and once more each way, to see whether y follows.",
        )
    moves = np.diff(record.drive, prepend=0.0) ** 2
    if sum(moves[end] for _, end in record.blind if end < len(moves)) > moves.sum() / 2:
        yield refusal(
            "step_not_logged", "u moved during a gap in its log, so the dead time is unknown. Repeat the step."
        )
    if is_unsettled(study):
        yield refusal(
            "not_settled",
            f"The test ends before y settles, so its final gain is unknown. After a dead time of "
            f"{duration(plant.dead_time, period)}, y sets off at {figure(slope_of(plant) / (period or 1))} a "
            f"{'second' if period else 'sample'} for one unit of u. Log for longer, until y has nearly stopped.",
        )
    if study.departures.time > _TOO_UNEVEN and study.departures.time > study.departures.level:
        yield refusal(
            "plant_changed", "The gain changes partway through the record. Fit only the stretch since the change."
        )
    if max(study.departures.level, study.departures.direction) > _TOO_UNEVEN:
        yield refusal(
            "nonlinear",
            "The gain depends too much on the level or direction of u for one model. Make smaller steps about the "
            "level at which the loop will run, and check the valve for slack.",
        )
    timing = study.errors.response_time * size
    if study.errors.gain > _GAIN_ERROR * abs(study.fit.plant.gain) or timing > _TIME_ERROR * plant.response_time + 0.5:
        yield refusal(
            "uncertain",
            "The record leaves the gain or the timing too uncertain. Make larger steps or more of them, in both "
            "directions, and let y settle after each.",
        )


def _remarks(study: Study) -> Iterator[StatusWarning]:
    if study.limits is not None:
        low, high = map(figure, study.limits)
        yield remark("nonlinear", f"u acts only between {low} and {high}. The model holds within those limits.")
    elif (uneven := max(study.departures.level, study.departures.direction)) > _UNEVEN:
        yield remark(
            "nonlinear",
            f"The gain differs by about {uneven:.0%} with the level or direction of u. The model is the best linear "
            "one, so prefer a calm tuning.",
        )
    elif study.departures.time > _UNEVEN:
        yield remark(
            "plant_changed",
            f"The gain differs by about {study.departures.time:.0%} between the start and the end. The model is their "
            "average; fit the latest stretch for today's.",
        )
    if study.plant.integrating and count_steps(study.fit.blocks) < 2:
        yield remark(
            "not_settled",
            "y still ramps as the test ends. A lag far longer than the test would look the same, and needs the same "
            "tuning.",
        )


def _slow_misfit(study: Study) -> float:
    """The share of y's variance that the model leaves, once noise far quicker than the plant is averaged out."""
    fit = study.fit
    size = max(min(int(fit.plant.lag_time / 4), len(fit.residual) // 40), 1)
    residual, y = (block_means(values, size)[0] for values in (fit.residual, fit.blocks.y))
    return float(np.mean(residual**2) / (np.var(y) + 1e-100))


def _is_smooth(study: Study) -> bool:
    """Whether u is much like itself one block later. Only then can a controller pass for a quick plant."""
    u = study.fit.blocks.u
    return bool(np.mean(np.diff(u) ** 2) < np.var(u))


def _evidence(study: Study) -> float:
    """The log likelihood ratio against "no relation", counting the errors as no more than their independent values.

    Among a few slow swells of y, the search over dead times and forms can often find one that a step seems to cause.
    """
    residual, y = study.fit.residual, study.fit.blocks.y
    # A lasting upset leaves few independent errors. The changes over one response time are then the better witness.
    lag = int(np.clip(2 * study.fit.plant.response_time, 1, len(y) // 2))
    return max(_log_ratio(residual, y), _log_ratio(residual[lag:] - residual[:-lag], y[lag:] - y[:-lag]))


def _log_ratio(residual: Floats, y: Floats) -> float:
    residual = residual - residual.mean()
    spectrum = np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2
    correlation = np.fft.irfft(spectrum)[: len(residual)]
    correlation /= correlation[0] + 1e-100
    length = max(2 * float(correlation[: np.argmax(correlation <= 0)].sum()) - 1, 1.0)
    return -len(residual) / length * math.log(np.var(residual) / (np.var(y) + 1e-100) + 1e-12)
