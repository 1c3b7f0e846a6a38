"""Run a fitted model over the samples themselves, to see how much of y it explains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import loads
from .blocks import Blocks
from .cleaning import without
from .departures import LINEAR, GainChange, Upset
from .fitted import Fit, fit_form
from .plant import Floats
from .preparation import FEWEST_ROWS
from .runs import Run
from .study import Study

_HELD_OUT = 1 / 3
_LEAST_TRAVEL = 0.3
"""A part of a record tests a model only if u moves in it, by this share of its range."""


@dataclass(frozen=True)
class Replay:
    """A model's free-running output from the best start. Each list has a series for each run."""

    runs: list[Run]
    response: list[Floats]
    """With any drift."""
    unexplained: list[Floats]
    """The drift alone."""
    loads: dict[str, list[Floats]]

    @property
    def drift(self) -> float:
        """How far y is taken to move with no cause in the log."""
        return max(float(np.ptp(series)) for series in self.unexplained)

    @property
    def fit(self) -> float:
        """The share of y's variance that the inputs explain."""
        left = total = 0.0
        for run, modelled, drift in zip(self.runs, self.response, self.unexplained, strict=True):
            known = np.isfinite(run.y)
            left += known.sum() * float(np.var((run.y - modelled + drift)[known]))
            total += known.sum() * float(np.var(run.y[known]))
        return max(1 - left / total, 0.0) if total else 0.0


def replay(fit: Fit, runs: Sequence[Run]) -> Replay:
    """Over these runs: those that were fitted, or longer or other ones of the same step."""
    if sum(map(len, runs)) != sum(map(len, fit.blocks.runs)) and isinstance(fit.departure, Upset | GainChange):
        fit = replace(fit, model=replace(fit.model, departure=LINEAR))  # its time is on another clock
    blocks = Blocks(runs, fit.blocks.size)
    fit = replace(fit, blocks=blocks)

    def at_samples(series: Floats) -> list[Floats]:
        centres = (blocks.place + 0.5) * blocks.size - 0.5
        return [
            np.interp(np.arange(len(run)), centres[rows], series[rows])
            for run, rows in zip(runs, blocks.parts, strict=True)
        ]

    shares = zip(fit.model.loads, loads.responses(blocks, fit.model.loads), strict=True)
    by_load = {name: at_samples(series) for (name, _), series in shares}
    return Replay(list(runs), at_samples(blocks.y - fit.residual), at_samples(fit.drift), by_load)


def validation(study: Study) -> float | None:
    """The fit on the last third of the record, of the same form fitted to the rest."""
    fit, blocks = study.fit, study.blocks
    cut = (1 - _HELD_OUT) * float(blocks.lengths.sum())
    answered = blocks.clock < blocks.lengths.sum() - fit.plant.quick_time - 1  # y has had time to show those moves
    travels = (blocks.travel[part].sum() for part in (blocks.clock < cut, answered & (blocks.clock >= cut)))
    if min(travels) < _LEAST_TRAVEL or isinstance(fit.departure, GainChange):
        return None
    parts = []
    for is_later in (False, True):
        runs = [
            replace(run, y=without(run.y, (start + np.arange(len(run)) // blocks.size >= math.ceil(cut)) != is_later))
            for run, start in zip(blocks.runs, blocks.clock[:, 0], strict=True)
        ]
        parts.append([run for run in runs if np.count_nonzero(np.isfinite(run.y)) >= FEWEST_ROWS * blocks.size])
    if (
        not all(parts)
        or not (earlier := Blocks(parts[0], blocks.size)).variance
        or earlier.loads.keys() != blocks.loads.keys()
    ):
        return None
    model = replace(fit.model, departure=LINEAR) if isinstance(fit.departure, Upset) else fit.model
    noise = fit.noise and fit.noise.on(earlier)
    trained = fit_form(earlier, replace(fit.form, moves_loads=True), model, noise)
    return replay(trained, parts[1]).fit
