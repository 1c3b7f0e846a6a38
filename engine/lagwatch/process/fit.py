"""`fit_process`: from arrays to a process model, its grade and its tuning."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import SampleError
from ..record import MAX_MAGNITUDE, Record
from .episodes import survey
from .episodes.pool import Setup
from .joint import fit_runs
from .report import Finding
from .results import Process
from .runs import Loop, Run

MOST_RUNS = 200
"""Each run has columns of its own in every step of the search."""


def fit_process(
    u: Any,
    y: Any,
    sample_period: float | None = None,
    loop: Loop = "auto",
    *,
    u_before: float | None = None,
    setpoint: Any = None,
    manual: Any = None,
    loads: Mapping[str, Any] | None = None,
    runs: Any = None,
) -> Process:
    """Fit a gain, a dead time and lags to a step test or a loop's log, and tune a controller for them.

    In a long log, only the episodes that show the plant are fitted.

    Args:
        u: The input, evenly sampled. NaN or None is a missing value.
        y: The output at the same times.
        sample_period: Seconds between samples. Without it, times are in samples.
        loop: "closed" if u is a controller's output, "open" if it isn't, or "auto" to judge from the data.
        u_before: The input at which the plant rested, for a log that begins just as u steps.
        setpoint: What the controller was asked to hold y at.
        manual: True where the loop was in manual.
        loads: Up to 8 measured disturbances or other inputs, by name.
        runs: A label for each sample, where several experiments follow one another. Each has its own start and offset.

    Returns:
        The model. A record that can't support one gives a result with no grade, whose warning says why.

    Raises:
        SampleError: if the signals are not numbers, or differ in length.
        ValueError: for a wrong setting.
    """
    return find(Record.of(u, y, setpoint, manual, loads), sample_period, loop, u_before, runs).with_overlay()


def find(record: Record, period: float | None, loop: Loop, u_before: float | None, labels: Any = None) -> Finding:
    """See `fit_process`."""
    _check(period, loop, u_before)
    period = None if period is None else float(period)
    columns = np.ascontiguousarray(record.values.T)
    others = {name: np.ascontiguousarray(values) for name, values in record.loads.items()}
    whole = Run(columns[0], columns[1], others, None if u_before is None else float(u_before))
    runs = [replace(whole.between(start, end), u_before=whole.u_before) for start, end in _parts(labels, len(record))]
    setup = Setup(period, list(others), loop)
    return survey.completed(record, fit_runs(runs, period, loop), setup, has_runs=len(runs) > 1)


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


def _check(period: Any, loop: Any, u_before: Any) -> None:
    def is_number(value: Any, low: float, high: float) -> bool:
        real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        return real and bool(low <= value <= high)

    if period is not None and not is_number(period, 1e-15, 1e12):
        raise ValueError("sample_period must be a number of seconds from 1e-15 to 1e12, or None")
    if loop not in ("auto", "open", "closed"):
        raise ValueError('loop must be "auto", "open" or "closed"')
    if u_before is not None and not is_number(u_before, -MAX_MAGNITUDE, MAX_MAGNITUDE):
        raise ValueError("u_before must be a finite number, or None")
