"""The latest samples at several scales. Each ring has the means of four times as many samples as the one before."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...record import Floats
from ...screening import held
from .packing import Table

U, Y, SETPOINT, FIRST_LOAD = range(4)
"""The columns of a stretch."""
ROWS = 1024
"""An episode of ten response times then has at least 25 values for each."""
LEVELS, FACTOR = 6, 4
"""The coarsest ring spans a million samples."""


@dataclass(frozen=True, slots=True, eq=False)
class Stretch:
    """Rows of u, y, the setpoint and the loads. Each is the mean of `step` samples, from sample `first` on."""

    values: Table
    first: int
    step: int

    def __len__(self) -> int:
        return len(self.values)

    @property
    def end(self) -> int:
        """The sample after its last."""
        return self.first + len(self) * self.step

    def row_of(self, sample: int) -> int:
        """The row that holds a sample, or the nearer end."""
        return min(max((sample - self.first) // self.step, 0), len(self))

    def rows(self, start: int, end: int | None = None) -> Self:
        """A part of it."""
        return type(self)(self.values[start:end], self.first + start * self.step, self.step)

    def between(self, first: int, end: int) -> Self:
        """The rows that lie wholly between two samples."""
        return self.rows(self.row_of(first + self.step - 1), self.row_of(end))

    def filled(self, column: int) -> Floats:
        """A column with each gap filled by the value before it. All NaN if nothing of it is known."""
        values: Floats = self.values[:, column]
        return held(values) if math.isnan(values.sum()) else values

    def averaged(self, size: int) -> Self:
        """The means of so many rows at a time."""
        return type(self)(means(self.values, size), self.first, self.step * size)


def means(values: Table, size: int) -> Floats:
    """The mean of the known values in each whole group of rows, or NaN."""
    groups = values[: len(values) // size * size].reshape(-1, size, *values.shape[1:])
    known = ~np.isnan(groups)
    if known.all():
        return np.asarray(groups.sum(axis=1, dtype=np.float64) / size)
    counts = known.sum(axis=1)
    return np.asarray(np.where(known, groups, 0).sum(axis=1, dtype=np.float64) / np.where(counts, counts, np.nan))


@dataclass(frozen=True, slots=True, eq=False)
class Rings:
    """Values are kept in single precision, as distances from an origin, so a large offset costs no accuracy."""

    first: int
    """The sample at which the first block of every ring began."""
    count: int
    """The samples taken."""
    origin: Table
    """For each column, NaN until a value of it has come."""
    tables: tuple[Table, ...]

    @classmethod
    def empty(cls, first: int, columns: int) -> Self:
        """Rings that begin at a sample."""
        return cls(first, 0, np.full(columns, np.nan), ())

    def extended(self, rows: Floats) -> Self:
        """The rings with further samples, no more than half of `ROWS`."""
        origin, tables, count = self.origin, list(self.tables), self.count + len(rows)
        for column in np.flatnonzero(np.isnan(origin) & ~np.isnan(rows).all(axis=0)):
            origin = origin.copy()
            origin[column] = np.nanmedian(rows[:, column])
        fresh = rows - origin
        for level in range(LEVELS):
            if level == len(tables):
                tables.append(np.empty((0, len(origin)), np.float32))
            old = tables[level][max(len(tables[level]) + len(fresh) - ROWS, 0) :]
            tables[level] = np.concatenate([old, fresh], dtype=np.float32)
            step = FACTOR**level
            if not (due := count // (FACTOR * step) - self.count // (FACTOR * step)):
                break
            fresh = means(tables[level][-(due * FACTOR + count // step % FACTOR) :], FACTOR)
        return type(self)(self.first, count, origin, tuple(tables))

    def rows_at(self, level: int) -> int:
        """How many rows a ring has ever had."""
        return int(self.count // FACTOR**level)

    def latest(self, level: int, rows: int = ROWS) -> Stretch:
        """The end of one ring."""
        table, step = self.tables[level][-rows:], FACTOR**level
        return Stretch(table + self.origin, self.first + (self.rows_at(level) - len(table)) * step, step)

    def between(self, first: int, end: int) -> Stretch:
        """A stretch from the finest ring that reaches back to it, or else what the coarsest has of it."""
        for level, table in enumerate(self.tables):
            rows = self.rows_at(level) - max(first - self.first, 0) // FACTOR**level
            if rows <= len(table):
                break
        return self.latest(level, max(rows, 1)).between(first, end)

    @property
    def nbytes(self) -> int:
        """The memory that they hold."""
        return sum([table.nbytes for table in self.tables])
