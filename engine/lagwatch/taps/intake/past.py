"""The latest values of u and y, with short gaps in u filled by their conditional mean. Counts here are in blocks."""

import math

import numpy as np

from ...config import LONGEST_FILL
from ...runtime.fields import Array, Floats, IndexField, P, RunFields, Scalars, State, StreamFields
from ...runtime.jit import inner
from ...runtime.lanes import LANES, load, store

_LEAST_KEPT = 256
"""Values of u that are kept however few the lags are, since filling a gap needs u's autocovariance."""
_SIDE = 4
"""Neighbours on each side that a filled value is conditioned on."""
_SPAN = 2 * _SIDE + 1
_REDUNDANT = 1e-9
"""A neighbour with under this share of u's variance left is fixed by the others, and only its rounding would count."""
_BRIEF_PAUSE = 4
"""A y that repeats fewer times than this still counts as lively, as a rounded signal does that by chance."""


class OfStream(StreamFields):
    u = Array(lambda config: np.zeros(max(_LEAST_KEPT, config.max_length + P)))  # newest first
    y = Array(lambda config: np.zeros(P + 1))  # newest first
    fill_variance = Array(u.start)  # of each u: 0 if it was measured, positive if filled, negative for a part block
    fill_left = 0  # blocks until the last such u has left the array
    past_is_given = 0  # whether the setting `start` has supplied the values before the first sample
    u_known = IndexField(most=lambda s: len(s.u))  # how many of the latest u are usable
    u_gap = LONGEST_FILL + 1  # missing values of u in a row, counted up to one more than can be filled
    y_seen = 0  # whether there has been any y
    u_still_for = 0  # how long u has been exactly the same
    u_quiet_for = 0  # how long since u made a step of over half the mean energy of its steps
    y_still_for = 0  # how long y has been exactly the same
    y_stuck_for = 0  # how much of that time has come since u moved
    y_lively_for = 0  # how often y had changed, with only brief pauses, before it stood still


class OfRun(RunFields):
    y_known = 0  # how many of the latest y are usable
    u_filled = 0  # values of u that were filled in, or were the mean of a part block
    u_steps = 0  # steps from one u to the next, those of size 0 included
    u_step_energy = 0.0  # the sum of their squares


@inner
def _push(values: Floats, value: float) -> None:
    end = len(values) - 1
    while end >= LANES:
        store(values, end - LANES + 1, load(values, end - LANES))
        end -= LANES
    for index in range(end, 0, -1):
        values[index] = values[index - 1]
    values[0] = value


@inner
def _spread(values: Floats, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@inner
def _describe_input(s: State) -> float:
    """Return the mean of the known u, and leave its autocovariance at the start of `s.work`."""
    known, u, mean = s.variables[0].u_known, s.u, 0.0
    for age in range(known):
        mean += u[age] - u[0]
    mean = u[0] + mean / known
    for lag in range(_SPAN):
        total = 0.0
        for age in range(known - lag):
            total += (u[age] - mean) * (u[age + lag] - mean)
        s.work[lag] = total / known
    return float(mean)


@inner
def _fill(s: State, age: int, mean: float) -> None:
    """Set u at `age` to its mean given the measured values around it, by Gaussian elimination of each in turn."""
    work, values, matrix = s.work, _SPAN, 2 * _SPAN
    variance, first = work[0], max(0, age - _SIDE)
    count, target = min(s.variables[0].u_known, age + _SIDE + 1) - first, age - first
    for i in range(count):
        work[values + i] = 0.0 if i == target else s.u[first + i] - mean
        for j in range(count):
            work[matrix + i * _SPAN + j] = work[abs(i - j)]
    for i in range(count):
        pivot = work[matrix + i * _SPAN + i]
        if s.fill_variance[first + i] > 0 or pivot <= _REDUNDANT * variance:
            continue
        for j in range(count):
            if j > i or j == target:
                factor = work[matrix + j * _SPAN + i] / pivot
                work[values + j] -= factor * work[values + i]
                for k in range(count):
                    work[matrix + j * _SPAN + k] -= factor * work[matrix + i * _SPAN + k]
    s.u[age] = mean - work[values + target]
    s.fill_variance[age] = max(work[matrix + target * _SPAN + target], 1e-300)


def start_unknown(state: State) -> None:
    """Take nothing for known about the past, whatever the setting `start` says."""
    state.variables[0]["past_is_given"] = 1


def start_from_zeros(state: State) -> None:
    """Take the zeros that a new state holds for its known past."""
    v = state.variables[0]
    v["past_is_given"], v["u_known"], v["u_gap"], v["y_known"], v["y_seen"] = 1, len(state.u), 0, P + 1, 1


@inner
def rest_at(s: State, u: float, y: float) -> None:
    """Make the whole past one steady value."""
    v = s.variables[0]
    _spread(s.u, u)
    v.past_is_given, v.u_known, v.u_gap = 1, len(s.u), 0
    if not math.isnan(y):
        _spread(s.y, y)
        v.y_seen, v.y_known = 1, P + 1


@inner
def distrust_input(v: Scalars) -> None:
    """What u has been is in doubt, so collect the lags afresh."""
    v.u_known, v.u_gap = 0, LONGEST_FILL + 1


@inner
def push_input(s: State, u: float, variance: float) -> None:
    """Add a value of u, which may be missing. `variance` is the error variance of a mean over part of a block."""
    v, missing = s.variables[0], math.isnan(u)
    v.u_gap = min(v.u_gap + 1, LONGEST_FILL + 1) if missing else 0
    if v.u_gap > LONGEST_FILL:
        v.u_known = 0
        return
    if v.u_known == 0:
        _spread(s.u, u)
        _spread(s.fill_variance, 0.0)
        v.fill_left = 0
    elif variance > 0:
        mean = _describe_input(s)
        share = s.work[0] / (s.work[0] + variance)
        u, variance = mean + share * (u - mean), share * variance
    if not missing:
        _note_input(s, u)
    _push(s.u, s.u[0] if missing else u)
    v.u_known = min(v.u_known + 1, len(s.u))
    if missing or variance > 0:
        v.fill_left = len(s.u) + 1
        v.u_filled += 1
    if v.fill_left:
        v.fill_left -= 1
        # A negative variance marks a part block's mean, which is a measurement and is not filled again.
        _push(s.fill_variance, 1.0 if missing else -variance)
        described, mean = False, 0.0
        for age in range(min(v.u_known, _SIDE + 1)):
            if s.fill_variance[age] > 0:
                if not described:
                    described, mean = True, _describe_input(s)
                _fill(s, age, mean)


@inner
def _note_input(s: State, u: float) -> None:
    v = s.variables[0]
    move = (u - s.u[0]) ** 2
    v.u_still_for = v.u_still_for + 1 if u == s.u[0] else 0
    v.u_step_energy += move
    v.u_steps += 1
    v.u_quiet_for = 0 if 2 * move * v.u_steps > v.u_step_energy else v.u_quiet_for + 1


@inner
def push_output(s: State, y: float) -> None:
    """Add a value of y. A missing one repeats the last, for the checks that don't skip its rows."""
    v = s.variables[0]
    if math.isnan(y):
        _push(s.y, s.y[0])
        v.y_known = 0
        return
    if not v.y_seen:
        _spread(s.y, y)
        v.y_seen = 1
    if y == s.y[0]:
        v.y_still_for += 1
        v.y_stuck_for += v.y_stuck_for > 0 or v.u_still_for == 0
    else:
        v.y_lively_for = v.y_lively_for + 1 if v.y_still_for < _BRIEF_PAUSE else 0
        v.y_still_for = v.y_stuck_for = 0
    _push(s.y, y)
    v.y_known = min(v.y_known + 1, P + 1)


@inner
def shift_output(y: Floats, age: int, amount: float) -> None:
    """Add to a value in the state's `y`, to take a spike out or to put it back."""
    y[age] += amount
