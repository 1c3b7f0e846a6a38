"""A record, and its averages over blocks of samples, on which the fit runs."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..screening import held
from .plant import Floats, Mask


@dataclass(frozen=True)
class Record:
    """Samples, with NaN for a missing one."""

    u: Floats
    y: Floats
    u_before: float | None = None
    """The input at which the plant rested before the first sample, if that is known."""
    blind: list[tuple[int, int]] = field(default_factory=list)
    """The stretches, as (start, end), in which u may have done anything."""

    @property
    def rest(self) -> float:
        """u before the first sample, as given or as it first appears."""
        return float(self.u[np.argmax(np.isfinite(self.u))]) if self.u_before is None else self.u_before

    @cached_property
    def drive(self) -> Floats:
        """u with its gaps filled, less its value before the first sample."""
        return held(self.u) - self.rest

    @cached_property
    def moves(self) -> NDArray[np.intp]:
        """The samples at which u changes."""
        return np.flatnonzero(np.diff(self.drive, prepend=0.0))

    def lacks_beside(self, other: "Record") -> Mask:
        """Mark the samples of which this record lacks a value that the other has."""
        return np.asarray((np.isnan(self.u) & ~np.isnan(other.u)) | (np.isnan(self.y) & ~np.isnan(other.y)))

    def between(self, start: int, end: int) -> Self:
        """A stretch of the record, before its blind stretches are found."""
        return type(self)(self.u[start:end], self.y[start:end], None if start else self.u_before)


def block_means(values: Floats, size: int) -> tuple[Floats, NDArray[np.intp]]:
    """The mean of the known values in each whole block, NaN where there is none, and how many there are."""
    table = values[: len(values) // size * size].reshape(-1, size)
    known = np.isfinite(table)
    counts = known.sum(axis=1)
    return np.where(counts, np.where(known, table, 0.0).sum(axis=1) / np.maximum(counts, 1), math.nan), counts


class Blocks:
    """A record averaged over blocks of `size` samples. Only the blocks that have a y are `rows`."""

    def __init__(self, record: Record, size: int) -> None:
        self.record, self.size = record, size
        self.u = block_means(record.drive, size)[0]
        y, counts = block_means(record.y, size)
        self.rows = np.flatnonzero(counts)
        self.y = y[self.rows]
        self.white = size / counts[self.rows]
        """Each row's variance under white noise, as a multiple of a full block's."""
        self.centre = (size - 1) / (2 * size)
        """How far into a block its mean of y lies, in blocks."""
        self.time: Floats = self.rows.astype(np.float64) + self.centre
        self.pulses = np.zeros((len(record.blind), len(self.u)))
        """For each blind stretch, an input of 1 while it lasts."""
        for pulse, (start, end) in zip(self.pulses, record.blind, strict=True):
            edges = np.clip(np.arange(len(self.u) + 1) * size, start, end)
            pulse[:] = np.diff(edges) / size
