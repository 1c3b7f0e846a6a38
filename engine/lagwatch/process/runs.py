"""A run: one unbroken stretch of samples, which has its own offset and its own start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from ..screening import held, resolution
from .plant import Floats, Mask

Loop = Literal["auto", "open", "closed"]

_CLEAR_MOVE = 0.1
"""u has left its first level once it is this share of its range away."""
_STILL = 0.01
"""y rests while its means over a few stretches differ by no more than this share of its range."""
_REST_VALUES = 25
"""So many values give the first level of a measured u to a fifth of its noise."""


@dataclass(frozen=True, eq=False)
class Run:
    """Values on one clock, with NaN for a missing one."""

    u: Floats
    y: Floats
    loads: Mapping[str, Floats] = field(default_factory=dict)
    u_before: float | None = None
    """The input at which the plant rested before the first known u, if that is known."""
    step: int = 1
    """Each value is the mean of so many samples."""
    first: int = 0
    """The sample at which the run begins, counted from 0."""
    loop: Loop = "auto"
    """"open" if u owes nothing to y, "closed" if it is a controller's output and the setpoint is known to move, and
    "auto" to judge from the values."""
    blind: tuple[tuple[int, int], ...] = ()
    """The stretches, as (start, end), in which an input may have done anything."""

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def filled(self) -> Floats:
        """u with its gaps filled."""
        values = held(self.u)
        if self.u_before is not None:
            values[: np.argmax(np.isfinite(self.u))] = self.u_before
        return values

    @cached_property
    def opening(self) -> int:
        """How many values come before u first moves clearly."""
        before = self.filled[0] if self.u_before is None else self.u_before
        away = np.abs(self.filled - before)
        return int(np.argmax(away > _CLEAR_MOVE * away.max())) if away.any() else len(self)

    @cached_property
    def rest(self) -> float:
        """u before the first value, as given or as it first appears."""
        if self.u_before is not None:
            return self.u_before
        return float(np.median(self.filled[: min(max(self.opening // 2, 1), _REST_VALUES)]))

    @cached_property
    def drive(self) -> Floats:
        """u with its gaps filled, less its value before the run."""
        return self.filled - self.rest

    @cached_property
    def moves(self) -> NDArray[np.intp]:
        """The values at which u changes."""
        return np.flatnonzero(np.diff(self.drive, prepend=0.0))

    @property
    def must_begin_at_rest(self) -> bool:
        """Whether the start can't be fitted, since it is given, or since u's only step comes right at it."""
        if self.u_before is not None:
            return True
        return bool(np.ptp(self.drive[len(self) // 50 + 1 :]) < _CLEAR_MOVE * np.ptp(self.drive))

    @cached_property
    def opening_swing(self) -> float:
        """How far y moves before u first does, beyond its noise and rounding, as a share of its range."""
        before = self.y[: self.opening + 1]
        before = before[np.isfinite(before)]
        if len(before) < 4:
            return math.inf
        swing = np.ptp([part.mean() for part in np.array_split(before, 4)]) - resolution(self.y)
        return float(swing / (np.nanmax(self.y) - np.nanmin(self.y) + 1e-100))

    @property
    def begins_still(self) -> bool:
        """Whether y is seen to rest until u first moves."""
        return self.opening_swing <= _STILL

    def lacks_beside(self, other: "Run") -> Mask:
        """Mark the samples of which this run lacks a value that the other has."""
        return np.asarray((np.isnan(self.u) & ~np.isnan(other.u)) | (np.isnan(self.y) & ~np.isnan(other.y)))

    def between(self, start: int, end: int) -> Self:
        """A stretch of the run, before its blind stretches are found."""
        return replace(
            self,
            u=self.u[start:end],
            y=self.y[start:end],
            loads={name: values[start:end] for name, values in self.loads.items()},
            u_before=None if start else self.u_before,
            first=self.first + start * self.step,
        )

    def with_step(self, step: int) -> Self:
        """The run averaged further, so that each value stands for `step` samples."""
        if step == self.step:
            return self
        common = math.gcd(step, self.step)

        def averaged(values: Floats) -> Floats:
            return block_means(np.repeat(values, self.step // common), step // common)[0]

        loads = {name: averaged(values) for name, values in self.loads.items()}
        return replace(self, u=averaged(self.u), y=averaged(self.y), loads=loads, step=step)


def block_means(values: Floats, size: int) -> tuple[Floats, NDArray[np.intp]]:
    """The mean of the known values in each whole block, NaN where there is none, and how many there are."""
    table = values[: len(values) // size * size].reshape(-1, size)
    known = np.isfinite(table)
    counts = known.sum(axis=1)
    return np.where(counts, np.where(known, table, 0.0).sum(axis=1) / np.maximum(counts, 1), math.nan), counts


def bridged(values: Floats) -> Floats:
    """A measurement with its gaps filled by straight lines. Zeros if nothing of it is known."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))
