"""A watched signal, thinned to a size that a browser draws at once."""

import math

import numpy as np

from lagwatch import Config
from lagwatch.results import Result

from .batch import Batch, Floats, Ints
from .epoch import as_date

_BUCKETS = 1000


class SignalPlot(Result):
    """The least and the greatest value of each short stretch, so that a swing keeps its size."""

    sample: list[int]
    y: list[float | None]
    """Null marks a gap."""
    start: float | None
    """The time of sample 1, in seconds since 1970; null where the samples have no dates."""


def plot_of_y(config: Config, batch: Batch, start: float | None, buckets: int = _BUCKETS) -> SignalPlot:
    """Thin a file's y, which is on an even grid."""
    return signal_plot(config, batch.numbers, batch.y, start, buckets)


def signal_plot(config: Config, numbers: Ints, y: Floats, start: float | None, buckets: int = _BUCKETS) -> SignalPlot:
    """Thin samples that have these numbers, which count from 1 and may jump. `start` is the stamp of number 1."""
    low, high = config.y_range or (-np.inf, np.inf)
    is_known = (low <= y) & (y <= high)
    numbers, y = numbers[is_known], y[is_known]
    if not len(y):
        return SignalPlot(sample=[], y=[], start=as_date(start))
    size = math.ceil(len(y) / buckets)
    table, firsts = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size), np.arange(0, len(y), size)
    before_gaps = np.flatnonzero(np.diff(numbers) > 2 * size)[:buckets]
    picks = [firsts + table.argmin(axis=1), firsts + table.argmax(axis=1), before_gaps, before_gaps + 1]
    shown = np.unique(np.concatenate(picks))
    points = [*zip(numbers[shown].tolist(), y[shown].tolist(), strict=True)]
    points = sorted(points + [(number + 1, None) for number in numbers[before_gaps].tolist()], key=lambda each: each[0])
    return SignalPlot(sample=[each[0] for each in points], y=[each[1] for each in points], start=as_date(start))
