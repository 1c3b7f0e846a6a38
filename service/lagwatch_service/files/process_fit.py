"""Fit the process model to a file's or a session's samples, under its settings."""

from typing import Any

import numpy as np

import lagwatch
from lagwatch import Config, Process, ProcessPlot, SampleError
from lagwatch.record import Record
from lagwatch.timing.grid import regularize
from lagwatch.timing.holes import SAME_PERIOD, without_holes

from ..batch import Batch, Floats, Ints, ReadError


def plot_of(
    config: Config, numbers: Ints, record: Record, u_before: float | None = None, runs: Floats | None = None
) -> ProcessPlot:
    """The model of samples that have these numbers, which count from 1 and may jump."""
    first, even, runs = _without_holes(config, numbers, record, runs)
    if u_before is None and config.start == "zero" and first == 1:
        u_before = 0.0
    further: dict[str, Any] = {
        "setpoint": even.setpoint,
        "manual": even.manual,
        "loads": even.loads or None,
        "runs": runs,
    }
    return lagwatch.plot_process(
        even.u, even.y, config.sample_period, config.loop, u_before=u_before, first=first, **further
    )


def plot_of_batch(config: Config, batch: Batch, u_before: float | None = None) -> ProcessPlot:
    """The same for a file that is on an even grid."""
    try:
        return plot_of(config, batch.numbers, batch.record, u_before, batch.runs)
    except SampleError as error:
        raise ReadError(str(error)) from None


def score_of(process: Process, config: Config, read: Batch) -> float:
    """The model's `fit` on another file. Each of its runs counts by its length.

    Raises:
        ReadError: if the file has another sample period, or lacks what the model needs.
    """
    batch, period = regularize(read)
    if period and config.sample_period and abs(period / config.sample_period - 1) > SAME_PERIOD:
        raise ReadError(
            f"its samples are {period:.6g} s apart, and the model's {config.sample_period:.6g} s; give a record of the "
            "same period"
        )
    runs = [batch] if batch.runs is None else [batch.pick(batch.runs == run) for run in np.unique(batch.runs)]
    scores = []
    for run in runs:
        even = _without_holes(config, run.numbers, run.record, None)[1]
        loads = {load.name: even.loads[load.name] for load in process.loads if load.name in even.loads}
        try:
            scores.append(process.score(even.u, even.y, loads))
        except SampleError as error:
            raise ReadError(str(error)) from None
    return float(np.average(scores, weights=[len(run) for run in runs]))


def _without_holes(
    config: Config, numbers: Ints, record: Record, runs: Floats | None
) -> tuple[int, Record, Floats | None]:
    """The first sample's number, and the samples from it on, with each hole and each value out of range missing."""
    first, even, runs = without_holes(numbers, record, runs)
    for signal, limits in zip(even.values.T, (config.u_range, config.y_range), strict=False):
        if limits:
            signal[(signal < limits[0]) | (signal > limits[1])] = np.nan
    return first, even, runs
