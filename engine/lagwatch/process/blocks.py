"""Runs averaged over blocks of samples, on which the fit works."""

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from .plant import Floats, Mask
from .runs import Run, block_means, bridged

_JITTER = 0.1  # of u's range


def with_play(u: Floats, play: float, start: float = 0.0) -> Floats:
    """What follows each line of u through a linkage with so much play, from `start` times that below its first."""
    reach, lines = play / 2, u.tolist()
    for line in lines:
        position = line[0] - play * start
        for index, value in enumerate(line):
            if value - position > reach:
                position = value - reach
            elif position - value > reach:
                position = value + reach
            line[index] = position
    return np.array(lines)


class Blocks:
    """Runs of one `step`, averaged over blocks of `size` values.

    An input is a table with a line for each run, so that one filter takes them all. The blocks that have a y are the
    *rows* of the fit, run after run.
    """

    def __init__(self, runs: Sequence[Run], size: int) -> None:
        self.runs, self.size = list(runs), size
        self.samples = size * runs[0].step
        """The samples in one block."""
        self.lengths = np.array([len(run) // size for run in runs])
        self.length = int(self.lengths.max())
        self.u = self._table([run.filled for run in runs])
        self.rest = np.array([[run.rest] for run in runs])
        self.drive = self.u - self.rest
        names = dict.fromkeys(name for run in runs for name in run.loads)
        self.loads = {
            name: self._table([bridged(run.loads.get(name, np.zeros(len(run)))) for run in runs]) for name in names
        }

        y, counts = (np.concatenate(parts) for parts in zip(*(block_means(run.y, size) for run in runs), strict=True))
        self.run_of = np.repeat(np.arange(len(runs)), self.lengths)[counts > 0]
        self.place = np.concatenate([np.arange(length) for length in self.lengths])[counts > 0]
        """Each row's block, counted within its run."""
        self._picked = self.run_of * self.length + self.place
        self.y: Floats = y[counts > 0]
        self.parts = [slice(*ends) for ends in pairwise(np.searchsorted(self.run_of, np.arange(len(runs) + 1)))]
        """The rows of each run."""
        self.white = size / counts[counts > 0]
        """Each row's variance under white noise, as a multiple of a full block's."""
        self.weights = np.ones(len(self.y))
        """Less than 1 for the rows of a run that was disturbed more than the others."""
        self.centre = (self.samples - 1) / (2 * self.samples)
        """How far into a block its mean of y lies, in blocks."""
        self.time: Floats = self.place + self.centre
        self.clock: Floats = (np.cumsum(self.lengths) - self.lengths)[:, None] + np.arange(float(self.length))
        """Each block's number, were the runs to follow one another with no pause."""
        self.unrested: Mask = np.array([not run.must_begin_at_rest for run in runs])[self.run_of]
        """The rows of the runs whose start may be fitted."""
        self.pulses = np.zeros((max(len(run.blind) for run in runs), *self.u.shape))
        """For each blind stretch of a run, an input of 1 while it lasts."""
        for line, run in enumerate(runs):
            for pulse, (start, end) in zip(self.pulses, run.blind, strict=False):
                pulse[line] = np.diff(np.clip(np.arange(self.length + 1) * size, start, end)) / size

    def __len__(self) -> int:
        return len(self.y)

    def at_rows(self, tables: Floats) -> Floats:
        """The rows' values, from a table like `u` or from several."""
        flat = tables.reshape(*tables.shape[:-2], -1)
        return flat if flat.shape[-1] == len(self) else flat[..., self._picked]

    def as_tables(self, series: Floats) -> Floats:
        """The inverse of `at_rows`, with zeros for the other blocks."""
        flat = np.zeros((*series.shape[:-1], self.u.size))
        flat[..., self._picked] = series
        return flat.reshape(*series.shape[:-1], *self.u.shape)

    def as_own_columns(self, series: Floats) -> Floats:
        """A series over the rows, as a column for each run that is zero in the others."""
        return np.asarray(series * (self.run_of == np.arange(len(self.runs))[:, None]))

    def centred(self, series: Floats) -> Floats:
        """A series over the rows, less its mean in each run, and weighted."""
        means = np.bincount(self.run_of, series) / np.bincount(self.run_of)
        return np.asarray((series - means[self.run_of]) * self.weights)

    def weighted(self, run_weights: Floats) -> Self:
        """The same blocks, with a weight for each run."""
        other = copy.copy(self)
        other.weights = run_weights[self.run_of]
        other.__dict__.pop("variance", None)
        return other

    def changes(self, apart: int = 1) -> Self:
        """The same blocks, with each signal's change over so many blocks in its place."""

        def changed(table: Floats) -> Floats:
            return table - np.pad(table, ((0, 0), (apart, 0)), mode="edge")[:, :-apart]

        other = copy.copy(self)
        other.y, other.drive = self.at_rows(changed(self.y_table)), changed(self.drive)
        other.loads = {name: changed(table) for name, table in self.loads.items()}
        return other

    def sample_at(self, clock: float) -> int:
        """The sample, counted from 0, at a reading of `clock`."""
        line = max(int(np.searchsorted(self.clock[:, 0], clock, side="right")) - 1, 0)
        return self.runs[line].first + round((clock - float(self.clock[line, 0])) * self.samples)

    @cached_property
    def variance(self) -> float:
        """Of y, about its mean in each run."""
        return float(np.mean(self.centred(self.y) ** 2))

    def tested_range(self, *, from_rest: bool) -> tuple[float, float]:
        """The least and the most of u while y was logged. Its first level tests nothing unless the plant rested."""
        openings = np.array([run.opening for run in self.runs])[self.run_of] // self.size
        values = self.at_rows(self.u)
        values = np.append(values, self.rest) if from_rest else values[self.place > openings]
        values = values if len(np.unique(values)) > 1 else np.append(self.u, self.rest)
        return float(values.min()), float(values.max())

    @cached_property
    def travel(self) -> Floats:
        """How far u moves at each block, as a share of its widest range in one run. Its jitter isn't counted."""
        drive = np.column_stack([np.zeros(len(self.runs)), self.drive])
        width = float(np.ptp(drive, axis=1).max()) + 1e-100
        return np.asarray(np.abs(np.diff(with_play(drive, _JITTER * width))) / ((1 - _JITTER) * width))

    @property
    def y_table(self) -> Floats:
        """y as a table like `u`, with its gaps bridged."""
        return np.array([np.interp(np.arange(self.length), self.place[rows], self.y[rows]) for rows in self.parts])

    @cached_property
    def direction(self) -> Floats:
        """Whether y rises or falls at each block."""
        smooth = uniform_filter1d(self.y_table, 1 + 2 * (self.length // 200), mode="nearest")
        return np.asarray(np.sign(np.gradient(smooth, axis=1)))

    @property
    def crossings(self) -> int:
        """About how many times u crosses its whole range."""
        # Even stairs often travel an exact half, and a float's last digit mustn't choose which way that goes.
        return round(round(float(self.travel.sum()), 6))

    def _table(self, series: list[Floats]) -> Floats:
        lines = [block_means(values, self.size)[0] for values in series]
        return np.array([np.pad(line, (0, self.length - len(line)), mode="edge") for line in lines])
