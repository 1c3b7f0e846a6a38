"""Set gross spikes and a logger's faults aside, with no model, so that they can't spoil a run that is warming up.

A value far outside the range that y has had is held until its followers tell what it is. If y comes back, it was a
spike, and becomes a missing value. If y stays out, all the held samples pass. The same goes for u, except that a pulse
in u may be a test, so it takes more to set one aside.
"""

import math

import numpy as np

from ...runtime.compiled import RUNNING, ZERO
from ...runtime.fields import Array, IndexField, RunFields, Scalars, State, StreamFields
from ...runtime.jit import inner
from ...screening import sentinels
from . import frozen, outliers, past

_PRIMING = 24
"""A run's first samples wait until there are this many, and give the first ranges. No estimate comes sooner."""
_TRIMMED = 8
"""One in this many of them is dropped at each end of those ranges, so three spikes among them do no harm."""
_FOLLOWERS = sentinels.MOMENT
"""The samples in which y may come back. The estimate trails by as many while it waits."""
_MARGIN, _EARLY_MARGIN = 3, 512
"""A spike is over _MARGIN + _EARLY_MARGIN / samples spans outside the range: a range from few samples says little."""
_SWING_MARGIN = 300.0
"""The margin, in spans, once u has left its own range. The range of y then says next to nothing."""
_LEAVES_REST = 30
"""A u that lands this many spans outside its range was at rest, and that range was only its noise."""
_STILL_AT_REST = 3
"""Until y's span is this many times what it was at that rest, y has not answered yet."""
_IMPOSSIBLE = 1e6
"""No test moves u this many spans: that is beyond the resolution of a 20-bit converter."""

_is_certain, _is_likely = inner(sentinels.is_certain), inner(sentinels.is_likely)


class OfStream(StreamFields):
    # Samples (u, y) that wait at the gate, oldest first. There is room for the priming ones and their followers.
    held = Array(lambda config: np.zeros((32, 2)), saved=lambda s: slice(s.variables[0]["held_count"]))
    held_count = IndexField(most=lambda s: len(s.held) - 2)  # how many wait
    u_before = 0.0  # the latest u that was put in the queue
    y_before = 0.0  # the latest such y


class OfRun(RunFields):
    gate_primed = 0  # whether the ranges below are set
    gate_passed = 0  # values of y that have passed since
    u_low = 0.0  # the least u so far
    u_high = 0.0  # the greatest u so far
    y_low = 0.0  # the least y that has passed
    y_high = 0.0  # the greatest y that has passed
    swing_left = 0  # samples left in which a jump of u may still reach y
    y_span_at_rest = 0.0  # y_high - y_low when u last left a rest


@inner
def hold(s: State, u: float, y: float) -> None:
    """Put a sample at the end of the queue, without any value that is certainly a sentinel."""
    v = s.variables[0]
    if s.settings[0].watches:
        no_u, no_y = _is_certain(u, v.u_before), _is_certain(y, v.y_before)
        if u == y and v.u_before != v.y_before and _are_both_far(v, u):
            no_u = no_y = True
        if no_u or no_y:
            outliers.count_certain(v)
        u, y = math.nan if no_u else u, math.nan if no_y else y
        v.u_before, v.y_before = v.u_before if math.isnan(u) else u, v.y_before if math.isnan(y) else y
    s.held[v.held_count, 0], s.held[v.held_count, 1] = u, y
    v.held_count += 1


@inner
def _are_both_far(v: Scalars, value: float) -> bool:
    """Whether one value, such as 0, is out of the range of u and far from that of y: a logger wrote it for both."""
    span = v.y_high - v.y_low
    is_far = max(v.y_low - value, value - v.y_high) > _MARGIN * span > 0
    return bool(v.gate_primed and is_far and not v.u_low <= value <= v.u_high)


@inner
def release(s: State) -> tuple[float, float]:
    """Take the oldest sample off the queue."""
    v = s.variables[0]
    u, y = s.held[0, 0], s.held[0, 1]
    v.held_count -= 1
    for index in range(v.held_count + 1):
        s.held[index, 0], s.held[index, 1] = s.held[index + 1, 0], s.held[index + 1, 1]
    return u, y


@inner
def _usual_range(s: State, column: int) -> tuple[float, float]:
    """The range of the held values of u (column 0) or y (1), less the highest and the lowest few."""
    count = 0
    s.work[0] = 0.0
    for index in range(s.variables[0].held_count):
        value = s.held[index, column]
        if not math.isnan(value):
            place = count
            while place and s.work[place - 1] > value:
                s.work[place] = s.work[place - 1]
                place -= 1
            s.work[place] = value
            count += 1
    return s.work[count // _TRIMMED], s.work[max(0, count - 1 - count // _TRIMMED)]


@inner
def _see_input(c: Scalars, v: Scalars, u: float) -> None:
    span, beyond = v.u_high - v.u_low, max(v.u_low - u, u - v.u_high)
    if beyond > span:
        v.swing_left = max(v.swing_left, c.lags * v.block_size)
    if beyond > _LEAVES_REST * span:
        v.y_span_at_rest = v.y_high - v.y_low
    v.u_low, v.u_high = min(v.u_low, u), max(v.u_high, u)


@inner
def _prime(s: State) -> None:
    c, v = s.settings[0], s.variables[0]
    v.u_low, v.u_high = _usual_range(s, 0)
    v.y_low, v.y_high = _usual_range(s, 1)
    if c.start != RUNNING:
        v.swing_left = c.lags * v.block_size + _PRIMING
    if c.start == ZERO:
        _see_input(c, v, 0.0)
    v.gate_primed = 1


@inner
def _margin(v: Scalars) -> float:
    return float(_MARGIN + _EARLY_MARGIN / (v.gate_passed + _PRIMING))


@inner
def _is_outside(v: Scalars, signal: int, value: float) -> bool:
    """Whether a value of u (signal 0) or y (1) would be a spike if its followers came back."""
    low, high = (v.y_low, v.y_high) if signal else (v.u_low, v.u_high)
    span, beyond = high - low, max(low - value, value - high)
    if not beyond > _MARGIN * span:
        return False
    if _is_likely(value):
        return True
    if not signal:
        # Once y is known to answer u, the range of u is that of real moves, and a fit can spare a pulse.
        return bool(span > 0 and beyond > span * (_margin(v) if v.y_responds else _IMPOSSIBLE))
    # When u leaves a rest, the range of y is only its noise, and the response may be of any size.
    if v.swing_left and span < _STILL_AT_REST * v.y_span_at_rest:
        return False
    return bool(span > 0 and beyond > span * (_SWING_MARGIN if v.swing_left else _margin(v)))


_PASSES, _WAITS, _SPIKE = range(3)


@inner
def _judge(s: State, signal: int) -> int:
    """What the followers make of the oldest held value of u (signal 0) or y (1)."""
    v = s.variables[0]
    if not _is_outside(v, signal, s.held[0, signal]):
        return _PASSES
    returned = stayed = False
    for index in range(1, min(v.held_count, _FOLLOWERS + 1)):
        if _is_outside(v, signal, s.held[index, signal]):
            stayed = True
        elif not math.isnan(s.held[index, signal]):
            returned = True
    if not returned and v.held_count <= _FOLLOWERS:
        return _WAITS
    return _SPIKE if returned or not stayed else _PASSES


@inner
def lets_through(s: State) -> bool:
    """Whether the oldest held sample can go on. Whatever was wrong in it is now missing."""
    c, v = s.settings[0], s.variables[0]
    if not c.watches or (math.isnan(s.held[0, 1]) and not v.gate_primed):
        return True
    if not v.gate_primed:
        if v.held_count < _PRIMING:
            return False
        _prime(s)
    if frozen.must_wait(s):
        return False
    verdict = _judge(s, 0)
    if verdict == _WAITS:
        return False
    if verdict == _SPIKE:
        if not _is_likely(s.held[0, 0]):
            past.distrust_input(v)  # the plant may have felt it
        s.held[0, 0] = math.nan
        outliers.count_certain(v)
    if not math.isnan(s.held[0, 0]):
        _see_input(c, v, s.held[0, 0])
    verdict = _judge(s, 1)
    if verdict == _WAITS:
        return False
    if verdict == _SPIKE:
        s.held[0, 1] = math.nan
        outliers.count(v)
    frozen.set_aside(s)
    y = s.held[0, 1]
    if not math.isnan(y):
        v.y_low, v.y_high = min(v.y_low, y), max(v.y_high, y)
        v.gate_passed += 1
    v.swing_left = max(0, v.swing_left - 1)
    return True
