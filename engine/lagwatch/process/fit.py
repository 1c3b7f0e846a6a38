"""`fit_process`: from arrays to a process model, its grade and its tuning."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from ..errors import SampleError
from ..record import MAX_MAGNITUDE
from ..timing.series import Between
from . import messages
from .episodes import whole_record
from .episodes.agreement import Setup
from .findings import Finding
from .joint import fit_runs
from .results import Process
from .runs import Loop, Run
from .stamped import Placed, placed

MOST_RUNS = 200
"""Each run has columns of its own in every step of the search."""


def fit_process(
    u: Any,
    y: Any,
    sample_period: float | timedelta | None = None,
    loop: Loop = "auto",
    *,
    u_before: float | None = None,
    setpoint: Any = None,
    manual: Any = None,
    loads: Mapping[str, Any] | None = None,
    runs: Any = None,
    between: Between | None = None,
) -> Process:
    """Fit a gain, a dead time and lags to a step test or a loop's log, and tune a controller for them.

    In a long log, only the episodes that show the plant are fitted. Pandas Series whose index holds dates or durations
    are placed on their own stamps, as the rows of a file are.

    Args:
        u: The input, evenly sampled. NaN or None is a missing value.
        y: The output at the same times.
        sample_period: Seconds between samples, or a duration. Without it or stamps, times are in samples.
        loop: "closed" if u is a controller's output, "open" if it isn't, or "auto" to judge from the data.
        u_before: The input at which the plant rested, for a log that begins just as u steps.
        setpoint: What the controller was asked to hold y at.
        manual: True where the loop was in manual.
        loads: Up to 8 measured disturbances or other inputs, by name.
        runs: A label for each sample, where several experiments follow one another. Each has its own start and offset.
        between: What a stamped y is between its readings, where its stamps don't show that.

    Returns:
        The model. A record that can't support one gives a result with no grade, whose warning says why.

    Raises:
        SampleError: if the signals are not numbers, or differ in length.
        ValueError: for a wrong setting.
    """
    return find(placed(u, y, sample_period, setpoint, manual, loads, runs, between), loop, u_before).with_overlay()


def find(samples: Placed, loop: Loop, u_before: float | None) -> Finding:
    """See `fit_process`."""
    record, period, labels, notes = samples
    _check(loop, u_before)
    period = None if period is None else float(period)
    columns = np.ascontiguousarray(record.values.T)
    others = {name: np.ascontiguousarray(values) for name, values in record.loads.items()}
    whole = Run(columns[0], columns[1], others, None if u_before is None else float(u_before))
    runs = [replace(whole.between(start, end), u_before=whole.u_before) for start, end in _parts(labels, len(record))]
    setup = Setup(period, list(others), loop)
    found = whole_record.completed(record, fit_runs(runs, period, loop), setup, has_runs=len(runs) > 1)
    if not notes:
        return found
    warnings = [*found.process.warnings, messages.remark("rows_placed", " ".join(notes))]
    return replace(found, process=found.process.model_copy(update={"warnings": warnings}))


def _parts(labels: Any, count: int) -> list[tuple[int, int]]:
    """The start and the end of each stretch of one label. A missing label goes with the one before it."""
    if labels is None:
        return [(0, count)]
    marks = np.asarray(labels, dtype=object)
    if marks.shape != (count,):
        raise SampleError(f"y has {count} values and runs has shape {marks.shape}; give one label for each y")
    known = np.flatnonzero([mark is not None and type(mark).__name__ != "NAType" and mark == mark for mark in marks])
    starts = [0, *known[1:][marks[known[1:]] != marks[known[:-1]]].tolist()]
    if len(starts) > MOST_RUNS:
        raise SampleError(f"runs changes {len(starts) - 1:,} times; give at most {MOST_RUNS} runs, each in one piece")
    return list(zip(starts, [*starts[1:], count], strict=True))


def _check(loop: Any, u_before: Any) -> None:
    if loop not in ("auto", "open", "closed"):
        raise ValueError('loop must be "auto", "open" or "closed"')
    is_number = isinstance(u_before, int | float | np.integer | np.floating) and not isinstance(u_before, bool)
    if u_before is not None and not (is_number and abs(u_before) <= MAX_MAGNITUDE):
        raise ValueError("u_before must be a finite number, or None")
