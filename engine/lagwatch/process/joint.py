"""Fit one plant to several runs, each with its own offset and its own start."""

from collections.abc import Sequence

import numpy as np
from pydantic import ValidationError

from ..runtime.linalg import one_thread
from . import cleaning, findings, messages
from .findings import Finding
from .preparation import FEWEST_ROWS, TooFewRowsError
from .runs import Loop, Run
from .study import study


@one_thread()
def fit_runs(given: Sequence[Run], period: float | None, loop: Loop = "auto") -> Finding:
    """Fit one plant to all the runs. `loop` is what the caller knows of them all."""
    step = max(run.step for run in given)
    runs = [cleaning.without_codes(run.with_step(step)) for run in given]
    turn = next(filter(None, (cleaning.turn_of(run.y) for run in runs)), None)
    runs = [cleaning.without_freezes(cleaning.unwrapped(run, turn) if turn else run) for run in runs]
    long = [run for run in runs if min(np.count_nonzero(np.isfinite(each)) for each in (run.u, run.y)) >= FEWEST_ROWS]
    moved = [run for run in long if len(run.moves)]
    usable = [index for index, run in enumerate(runs) if run in moved and np.nanmin(run.y) < np.nanmax(run.y)]
    subject = findings.Subject([run.with_step(step) for run in given], runs, usable, period, loop, turn)
    if not usable:
        return findings.blank(
            subject, messages.STILL_OUTPUT if moved else messages.STILL_INPUT if long else messages.TOO_SHORT
        )
    try:
        with np.errstate(all="ignore"):
            return findings.finding(subject, study([runs[index] for index in usable]))
    except TooFewRowsError:
        return findings.blank(subject, messages.TOO_SHORT)
    except (ArithmeticError, np.linalg.LinAlgError, ValidationError):
        # A degenerate record must not stop its session, which would meet the same samples on every retry.
        return findings.blank(subject, messages.TOO_UNCERTAIN)
