"""Grade a fit. A *refusal* leaves no model, a *doubt* leaves an approximate one, and a *remark* withholds nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..result_base import StatusWarning
from . import feedback, loads, messages
from .evidence import evidence
from .interpretation import UNEVEN, Reading
from .results import Grade
from .runs import Loop, Run
from .study import Study, slow_misfit

_LAWFUL = 0.7
"""A law on y that explains this share of u's changes leaves too little of the setpoint. In simulated loops it explains
under 0.5 where the setpoint moves, and mostly over 0.95 where it rests."""
_ONE_TONE = 0.97
_RESTING = 0.1
"""If u changes at fewer than this share of the samples, y would be seen to move first, were it the cause."""
_EXACT_FIT, _CLOSE_FIT, _LOOSE_FIT, _POOR_FIT = 0.002, 0.02, 0.1, 0.2
"""The shares of y's slow variance that a fit leaves."""
_GAIN_ERROR, _TIME_ERROR = 0.07, 0.12
"""The largest standard errors of a trusted model, as shares. Three of the first stay within a fifth of the gain."""
_WIDEST_GAIN_ERROR, _WIDEST_TIME_ERROR = 0.35, 0.5
"""And of an approximate one. Beyond the first, even the gain's sign is within three errors."""
_CHANCE, _LIKELY = 10.0, 8.0
"""The `evidence` that a trusted and an approximate model need. One step that leaves a thousandth of y has 14. Under one
pair of unrelated signals in a hundred reaches 8 if u steps, or 10 if it wanders, where any grade needs that."""
_HELD = 4.0
"""Until y has held a lone count for this many times the wait for it, that may be the first of a ramp's."""
_BRIEF_RAMP = 3.0
"""The steep middle of any lagging response passes for a ramp for about so many times the wait for it."""
_MOST_LEAD = 10.0
"""A lead of so many times the lags means that y follows only u's changes. The gain is then an accident of the fit."""


def grade_of(gain_error: float) -> Grade:
    """Of a gain that is known to this share, all else being well."""
    return "trusted" if gain_error <= _GAIN_ERROR else "approximate" if gain_error <= _WIDEST_GAIN_ERROR else "none"


@dataclass(frozen=True)
class Verdict:
    """The judgement of one study. `loop` is what the caller said of it."""

    study: Study
    reading: Reading
    loop: Loop
    period: float | None

    def judge(self) -> tuple[Grade, list[StatusWarning]]:
        """The first reason to refuse the fit, if there is one; otherwise, all that is worth knowing about it."""
        if (reason := next(self._refusals(), None)) is not None:
            return "none", [reason]
        found = list(self._remarks())
        explained = any(warning.blocking for warning in found)
        found += [doubt for doubt in self._doubts() if not (doubt.code == "uncertain" and explained)]
        found.sort(key=lambda warning: not warning.blocking)
        return "approximate" if found and found[0].blocking else "trusted", found

    def _refusals(self) -> Iterator[StatusWarning]:
        """The likeliest cause comes first: a controller also spoils the fit, and a poor fit widens the errors."""
        reading, blocks = self.reading, self.study.blocks
        yield from self._wrong_way()
        is_linear = self._misfit <= _CLOSE_FIT and not self.study.fit.departure.values
        if not is_linear and any(map(feedback.slips, self._steered)):
            yield messages.STICKS
        if self._misfit > _POOR_FIT:
            yield messages.POOR_FIT
        if not reading.plant.integrating and abs(reading.plant.lead) > _MOST_LEAD * reading.plant.lag_time:
            yield messages.UNTUNABLE
        # Only where u glides, and so is much like itself one block later, can a controller pass for a quick plant.
        glides = any(
            run.loop == "auto"
            and len(run.moves) > _RESTING * len(run)
            and not feedback.opposes(run, reading.plant.gain)
            for run in self._steered
        )
        if glides and self._is_at_once and np.mean(np.diff(blocks.u) ** 2) < np.var(blocks.u):
            yield messages.DIRECTION_UNCLEAR
        if all(
            feedback.tone_share(run, blocks.size) > _ONE_TONE and not feedback.is_stepped(run) for run in blocks.runs
        ):
            yield messages.ONE_FREQUENCY
        moves = [(run, np.diff(run.drive, prepend=0.0) ** 2) for run in blocks.runs]
        unseen = sum(squares[end] for run, squares in moves for _, end in run.blind if end < len(run))
        if unseen > sum(squares.sum() for _, squares in moves) / 2:
            yield messages.STEP_NOT_LOGGED
        if self._evidence < (_CHANCE if self._only_wanders else _LIKELY):
            yield messages.LOOSE_FIT if blocks.crossings > 3 else messages.COINCIDENCE
        if reading.gains is not None and min(gain / reading.plant.gain for gain in reading.gains) < -UNEVEN:
            yield messages.TURNS_ROUND
        if reading.rounding_error > _WIDEST_GAIN_ERROR and self.study.span < _HELD * self.study.plant.response_time:
            yield messages.FEW_COUNTS
        if reading.own_gain_error > _WIDEST_GAIN_ERROR or reading.time_error > _WIDEST_TIME_ERROR:
            yield messages.move_together(self._alike) if None in self._alike else messages.TOO_UNCERTAIN

    def _wrong_way(self) -> Iterator[StatusWarning]:
        """The ways in which y may move first, and u after it."""
        study, blocks = self.study, self.study.blocks
        fit = min(study.fit, study.other, key=lambda fit: fit.misfit)
        unknown = [run for run in self._steered if run.loop == "auto"]
        # A poor fit's times mean nothing, so the law is then sought between single samples too.
        sizes = [int(study.plant.quick_time * blocks.size / 4)] + [1] * (self._misfit > _POOR_FIT)
        shares = [max(feedback.law_share(run, size) for size in sizes) for run in unknown]
        lawful = len(unknown) == len(blocks.runs) and min(shares) > _LAWFUL
        kicks = [feedback.setpoint_steps(run) for run in unknown]
        kicked = max(kicks, default=0) > 1
        if fit.slow_error > _EXACT_FIT and not fit.model.loads:
            if self._steered and (sum(kicks) > 1 or not lawful) and (growth := feedback.unstable_time(fit)):
                yield messages.unstable(growth * blocks.samples, self.period)
            if (fit.plant.dead_time < 1 or fit.misfit > _LOOSE_FIT) and (lead := feedback.lead_of_y(fit)):
                began_unseen = any(run.u_before is not None and np.isnan(run.u[0]) for run in blocks.runs)
                yield messages.STEP_NOT_LOGGED if began_unseen else messages.y_leads(lead * blocks.samples, self.period)
        if lawful and not (kicked and self._misfit < _CLOSE_FIT and not self._is_at_once):
            yield messages.controller_seen(kicked, self.loop == "auto")

    def _doubts(self) -> Iterator[StatusWarning]:
        reading, plant = self.reading, self.study.plant
        if reading.rounding_error > _GAIN_ERROR:
            yield messages.FEW_COUNTS
        elif reading.least_gain is not None:
            yield messages.only_the_slope(reading, self.period)
        elif self._is_one_ramp and self.study.span < _BRIEF_RAMP * plant.response_time:
            yield messages.BRIEF_RAMP
        elif self._climbs_with_drift:
            yield messages.DRIFT_OR_LAG
        elif reading.gain_error > _GAIN_ERROR or reading.time_error > _TIME_ERROR:
            brief = not plant.integrating and self.study.span < plant.response_time + plant.lag_time
            yield messages.NEARLY_SETTLED if brief else messages.ROUGH
        elif self._evidence < _CHANCE:
            yield messages.FEW_MOVES
        elif self._misfit > _LOOSE_FIT and self.study.unexplained is not None:
            yield messages.NOT_LINEAR

    def _remarks(self) -> Iterator[StatusWarning]:
        yield from messages.departures(self.reading, self.period, wide=self.reading.gain_error > _GAIN_ERROR)
        if self._alike:
            yield messages.move_together(self._alike)
        if self._is_one_ramp:
            yield messages.STILL_RAMPS

    @property
    def _is_one_ramp(self) -> bool:
        return self.study.plant.integrating and self.study.blocks.crossings < 2

    @cached_property
    def _steered(self) -> list[Run]:
        """The runs in which u may be a controller's output."""
        runs = self.study.blocks.runs if self.loop != "open" else []
        return [run for run in runs if run.loop != "open" and not (feedback.is_stepped(run) or feedback.is_ramped(run))]

    @property
    def _only_wanders(self) -> bool:
        """Whether u shows neither a test's steps nor a controller's hand."""
        gain = self.reading.plant.gain
        return not any(
            run.loop == "closed"
            or feedback.is_stepped(run)
            or feedback.opposes(run, gain)
            or feedback.setpoint_steps(run)
            for run in self.study.blocks.runs
        )

    @property
    def _climbs_with_drift(self) -> bool:
        """Whether the drift may be a slow lag that a staircase keeps feeding. The rest before a lone step tells."""
        fit, blocks = self.study.fit, self.study.blocks
        if not fit.form.drifts or all(feedback.is_stepped(run) and len(run.moves) <= 2 for run in blocks.runs):
            return False
        drift, driven = blocks.centred(fit.drift), blocks.centred(fit.driven)
        return bool(drift @ driven > 3 * _GAIN_ERROR * (driven @ driven))  # what it would add to the gain

    @cached_property
    def _misfit(self) -> float:
        """A drift or an upset is believed only if it leaves a close fit. Otherwise it is misfit like any other."""
        left = slow_misfit(self.study.fit)
        return left if left < _CLOSE_FIT else slow_misfit(self.study.fit, with_drift=True)

    @cached_property
    def _evidence(self) -> float:
        return evidence(self.study.fit)

    @cached_property
    def _alike(self) -> list[str | None]:
        return loads.alike(self.study.blocks)

    @property
    def _is_at_once(self) -> bool:
        return not self.study.plant.integrating and self.study.plant.quick_time < 1.5
