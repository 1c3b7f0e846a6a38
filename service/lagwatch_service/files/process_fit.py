"""Fit the process model to a file's or a session's samples, under its settings."""

import numpy as np

import lagwatch
from lagwatch import Config, ProcessPlot

from ..batch import Floats, Ints

MOST_SLOTS = 5_000_000
"""Only the latest so many samples, gaps included, are fitted. That bounds the memory after a very long outage."""
_MOST_EMPTY = 20
"""A gap this many times as long as all the samples together parts two records, and the later one is fitted."""


def plot_of(config: Config, numbers: Ints, u: Floats, y: Floats, u_before: float | None = None) -> ProcessPlot:
    """The model of samples that have these numbers, which count from 1 and may jump."""
    if len(numbers):
        vast = np.flatnonzero(np.diff(numbers) > _MOST_EMPTY * len(numbers))
        start = max(int(np.searchsorted(numbers, numbers[-1] - MOST_SLOTS)), int(vast[-1]) + 1 if len(vast) else 0)
        numbers, u, y = numbers[start:], u[start:], y[start:]
    first = int(numbers[0]) if len(numbers) else 1
    signals = np.full((2, int(numbers[-1]) + 1 - first if len(numbers) else 0), np.nan)
    for signal, values, limits in zip(signals, (u, y), (config.u_range, config.y_range), strict=True):
        low, high = limits or (-np.inf, np.inf)
        signal[numbers - first] = np.where((low <= values) & (values <= high), values, np.nan)
    if u_before is None and config.start == "zero" and first == 1:
        u_before = 0.0
    return lagwatch.plot_process(
        signals[0], signals[1], config.sample_period, config.loop, u_before=u_before, first=first
    )
