"""The record and the model's response, thinned to a size that a browser draws at once."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..screening import held, stretches
from .plant import Floats, Mask
from .replay import Replay
from .results import Overlay
from .runs import Run

_BUCKETS = 600
_MOST_MARKS = 100


def overlay(given: Sequence[Run], cleaned: Sequence[Run], replay: Replay | None, first: int) -> Overlay:
    """`first` is the number of the record's first sample. The replay's runs may be only parts of the others."""
    count = max(run.first + len(run) * run.step for run in given)

    def laid(runs: Sequence[Run], series: Sequence[Floats]) -> Floats:
        whole = np.full(count, math.nan)
        for run, values in zip(runs, series, strict=True):
            whole[run.first : run.first + len(run) * run.step] = np.repeat(values, run.step)
        return whole

    u, y = laid(cleaned, [run.u for run in cleaned]), laid(cleaned, [run.y for run in cleaned])
    absent = np.isnan(laid(given, [run.u + run.y for run in given]))
    shown = _extremes(u, y)
    replay = replay or Replay([], [], [], {})
    return Overlay(
        sample=(shown + first).tolist(),
        u=_listed(u[shown]),
        y=_listed(y[shown]),
        response=_listed(laid(replay.runs, replay.response)[shown]),
        gaps=_longest(absent, first),
        set_aside=_longest(np.isnan(u + y) & ~absent, first),
        loads={name: _listed(laid(replay.runs, series)[shown]) for name, series in replay.loads.items()},
    )


def _extremes(u: Floats, y: Floats) -> NDArray[np.intp]:
    """The samples to draw: all of a short record, and else the least and greatest of each signal in each bucket."""
    count = len(u)
    if count <= 4 * _BUCKETS:
        return np.arange(count)
    size = math.ceil(count / _BUCKETS)
    starts, picks = np.arange(0, count, size), [np.array([0, count - 1])]
    for values in (u, y):
        # Where values tie, the first is picked, and so a held value is never preferred to the known one before it.
        table = np.pad(held(values), (0, -count % size), mode="edge").reshape(-1, size)
        picks += [starts + table.argmin(axis=1), starts + table.argmax(axis=1)]
    return np.unique(np.concatenate(picks))


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _longest(marks: Mask, first: int) -> list[tuple[int, int]]:
    found = stretches(marks)
    longest = found[np.argsort(found[:, 0] - found[:, 1], kind="stable")[:_MOST_MARKS]]
    return sorted((first + start, first + end - 1) for start, end in longest.tolist())
