"""The steps from a record to a fitted plant with its errors. Times are in samples or blocks throughout."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import feedback, linearity, preparation
from .blocks import Blocks, Record
from .forms import Fit, fit_form
from .linearity import Departures
from .plant import Floats, Plant
from .selection import Choice, choose
from .uncertainty import Errors, standard_errors

_WORTH_CLIPPING = 0.1
"""Limits on u are sought once the gain differs between levels by this share."""
_CLIPPING_EXPLAINS = 0.5
"""And they are kept if they leave no more than this share of the error."""


@dataclass(frozen=True)
class Study:
    """A fit, and what is known of its worth."""

    cleaned: Record
    """The whole record, with its faults made missing."""
    choice: Choice
    errors: Errors
    departures: Departures
    limits: tuple[float, float] | None
    """Where the actuator saturates, if it does."""

    @property
    def span(self) -> float:
        """The samples from u's first large move to the last y."""
        blocks = self.fit.blocks
        drive = np.abs(blocks.record.drive)
        return float((blocks.rows[-1] + 1) * blocks.size - np.argmax(drive >= 0.3 * drive.max()))

    @property
    def fit(self) -> Fit:
        """The chosen fit."""
        return self.choice.best

    @property
    def plant(self) -> Plant:
        """The plant, in samples."""
        return self.fit.plant.in_units_of(1 / self.fit.blocks.size)

    def response(self) -> Floats:
        """The model's free-running output at each sample of the whole record."""
        fit, record = self.fit, self.cleaned
        drive = record.drive if self.limits is None else np.clip(record.drive + record.rest, *self.limits)
        driven = self.plant.respond(drive - (0 if self.limits is None else np.clip(record.rest, *self.limits)))
        if len(fit.blocks.record.y) < len(record.y):
            # The start was fitted for one stretch only. The rest get an offset, and an integrator its balance.
            known, time = np.isfinite(record.y), np.arange(len(driven))
            trend = np.polynomial.Polynomial.fit(time[known], (record.y - driven)[known], int(self.plant.integrating))
            return np.asarray(driven + trend(time))
        background = fit.blocks.y - fit.driven - fit.residual
        return np.asarray(driven + np.interp(np.arange(len(driven)), fit.blocks.time * fit.blocks.size, background))


def study(screened: Record, loop: str) -> Study:
    """Fit a record whose plain faults are gone.

    Raises:
        TooFewRowsError: if too little of it is left.
    """
    cleaned, rough, start = preparation.rough_fit(screened)
    end = start + len(rough.blocks.record.y)
    stretch = preparation.without_spikes(replace(rough.blocks.record, y=screened.y[start:end]), rough)
    # Within the first dead time, y answers an input from before the log. The fit may skip that, but it is no fault.
    opening = min(start + math.ceil(rough.plant.dead_time * rough.blocks.size) + 2, end)
    kept = [cleaned.y[:start], screened.y[start:opening], stretch.y[opening - start :], cleaned.y[end:]]
    cleaned = replace(cleaned, y=np.concatenate(kept))
    blocks, rough = preparation.final_blocks(stretch, rough)
    in_manual = loop == "open" or (loop == "auto" and feedback.is_stepped(stretch))

    def finish(blocks: Blocks, rough: Fit, limits: tuple[float, float] | None) -> Study:
        choice = choose(blocks, rough, in_manual)
        errors, noise = standard_errors(choice)
        return Study(cleaned, choice, errors, linearity.departures(choice.best, noise), limits)

    found = finish(blocks, rough, None)
    if found.departures.level > _WORTH_CLIPPING:
        record, low, high = linearity.clipped(found.fit)
        within = fit_form(Blocks(record, blocks.size), found.fit.form, found.fit.plant)
        if within.misfit < _CLIPPING_EXPLAINS * found.fit.misfit:
            return finish(within.blocks, within, (low, high))
    return found
