"""The centred scatter matrix of the rows: what must last. The lattice is a cache of it.

With M lags, a row is (u[n], ..., u[n-M-P+1], y[n], ..., y[n-P]). Its first M values are the row that each sample adds
to the paper's matrix A (52, 53). So the sum of the rows' outer products holds A'A, A'y and y'y for every window, and
with the P further lags it holds them for any noise filter too.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...runtime.fields import Array, Floats, IndexField, P, RunFields, State, UnsavedFields
from ...runtime.jit import entry, inner
from ...runtime.lanes import LANES, aligned, fma, load, padded, splat, store
from .least_squares import Moments

PENDING_ROWS = 8
"""Rows are added to the matrix this many at a time, since the pass over its memory costs more than the arithmetic."""


def _width(lags: int) -> int:
    """The number of values in a row."""
    return lags + 2 * P + 1


@cache
def _triangle(lags: int) -> NDArray[np.bool_]:
    """Which stored values lie in the lower triangle. It is stored row by row, each padded to whole vectors."""
    return np.concatenate([np.arange(-(-length // LANES) * LANES) < length for length in range(1, _width(lags) + 1)])


class OfRun(RunFields):
    # The weighted mean of the rows, or zeros without an offset.
    mean = Array(lambda config: aligned(padded(_width(config.max_length))), lambda s: slice(_width(len(s.least_rss))))
    # The sum of the centred rows' outer products. Only its lower triangle is kept.
    scatter = Array(lambda config: aligned(len(_triangle(config.max_length))), lambda s: _triangle(len(s.least_rss)))
    rows = 0  # rows that this run has fitted
    pending_count = IndexField(most=lambda s: 0)  # those that are still in `pending`. A snapshot has none
    decay_sum = 0.0  # the sum of the weights that forgetting has left the rows
    decay_squares = 0.0  # the sum of their squares
    weight_sum = 0.0  # as decay_sum, with each row's own weight as a further factor
    y_total = 0.0  # the sum of y under those weights
    first_lag = 0  # 1 where lag 0 is left out, because a controller puts y into u at once


class Unsaved(UnsavedFields):
    pending = Array(lambda config: aligned(PENDING_ROWS, padded(_width(config.max_length))))  # centred rows


@inner
def centre(s: State, weight: float) -> float:
    """Write the present row into the next pending slot, and return the factor it was scaled by.

    This is Welford's rank-one form: the row's square is exactly what the centred scatter matrix gains, so that
    230 kV +- 1 V loses no digits.
    """
    c, v = s.settings[0], s.variables[0]
    old, inputs, row = c.forgetting * v.weight_sum, c.lags + P, s.pending[v.pending_count]
    factor = math.sqrt(weight * old / (old + weight) if c.offset else weight)
    for lag in range(inputs):
        row[lag] = factor * (s.u[lag] - s.mean[lag])
    for lag in range(P + 1):
        row[inputs + lag] = factor * (s.y[lag] - s.mean[inputs + lag])
    return factor


@inner
def keep(s: State, weight: float) -> None:
    """Count the row that `centre` wrote."""
    c, v = s.settings[0], s.variables[0]
    v.rows += 1
    v.decay_sum = c.forgetting * v.decay_sum + 1
    v.decay_squares = c.forgetting * c.forgetting * v.decay_squares + 1
    v.weight_sum = c.forgetting * v.weight_sum + weight
    v.y_total = c.forgetting * v.y_total + weight * s.y[0]
    if c.offset:
        share, inputs = weight / v.weight_sum, c.lags + P
        for lag in range(inputs):
            s.mean[lag] += share * (s.u[lag] - s.mean[lag])
        for lag in range(P + 1):
            s.mean[inputs + lag] += share * (s.y[lag] - s.mean[inputs + lag])
    v.pending_count += 1
    if v.pending_count == PENDING_ROWS:
        _fold(s.scatter, s.pending, PENDING_ROWS, c.forgetting)
        v.pending_count = 0


@inner
def _fold(scatter: Floats, pending: Floats, count: int, forgetting: float) -> None:
    """Add the first `count` pending rows to the lower triangle, in one pass over it."""
    width, decay = pending.shape[1], 1.0
    for row in range(PENDING_ROWS - 1, -1, -1):
        factor = math.sqrt(decay) if row < count else 0.0
        if factor != 1:
            for column in range(width):
                pending[row, column] *= factor
        if row < count:
            decay *= forgetting
    at = i = 0
    while at < len(scatter):
        # Read once for the line: the compiler must assume that each store may have changed them.
        p = pending[:, i]
        column_i = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7])
        for j in range(0, i + 1, LANES):
            total = splat(decay) * load(scatter, at)
            for row in range(PENDING_ROWS):
                total = fma(splat(column_i[row]), load(pending, row * width + j), total)
            store(scatter, at, total)
            at += LANES
        i += 1


@entry
def _settle(scatter: Floats, pending: Floats, count: int, forgetting: float, matrix: Floats) -> None:
    """Fold in the pending rows, which are spoiled by it, and write out the whole matrix."""
    if count:
        _fold(scatter, pending, count, forgetting)
    at = i = 0
    while at < len(scatter):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = scatter[at + j]
        at += (i // LANES + 1) * LANES
        i += 1


def settle(state: State, *, copy: bool = False) -> Moments:
    """The scatter matrix with the pending rows in it. Unless `copy` is set, they are folded into the state's too."""
    c, v, width = state.settings[0], state.variables[0], state.pending.shape[1]
    triangle, pending = (state.scatter.copy(), state.pending.copy()) if copy else (state.scatter, state.pending)
    _settle(triangle, pending, v["pending_count"], c["forgetting"], matrix := aligned(width, width))
    if not copy:
        v["pending_count"] = 0
    lags, scale = int(c["lags"]), float(v["decay_sum"] / v["decay_squares"]) if v["rows"] else 1.0
    rows = float(v["decay_sum"] * scale - c["offset"])
    return Moments(matrix[: _width(lags), : _width(lags)], lags, rows, scale, int(v["first_lag"]))


def set_first_lag(state: State, lag: int) -> None:
    """Leave lag 0 out (1), or take it in (0). The lattice must be rebuilt afterwards."""
    state.variables[0]["first_lag"] = lag


def unpack(data: bytes, lags: int) -> Floats:
    """The whole of a saved scatter matrix."""
    width = _width(lags)
    matrix, triangle = np.empty((width, width)), np.tri(width, dtype=bool)
    matrix[triangle] = matrix.T[triangle] = np.frombuffer(data, "<f8")
    return matrix
