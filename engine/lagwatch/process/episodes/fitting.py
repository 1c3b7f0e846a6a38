"""One stretch at a time through the fit."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...record import Floats
from ..fit import Finding, Loop, find
from ..results import Process


class Run(NamedTuple):
    """A stretch to fit."""

    u: Floats
    y: Floats
    loads: Any
    u_before: float | None
    step: int
    first: int
    loop: Loop


def fit_runs(runs: Sequence[Run], period: float | None) -> Finding:
    """Fit the latest."""
    run = runs[-1]
    found = find(run.u, run.y, (period or 1) * run.step, run.loop, run.u_before)
    in_samples = {"unit": "samples", "summary": re.sub(r"(?<=\d) s\b", " samples", found.process.summary)}
    process = found.process if period else found.process.model_copy(update=in_samples)
    return Finding(process, found.given, found.cleaned, None, found.plant and found.plant.in_units_of(1 / run.step))


def rank_of(process: Process) -> int:
    """2 for a trusted model, and 0 for any other."""
    return 2 * process.trusted
