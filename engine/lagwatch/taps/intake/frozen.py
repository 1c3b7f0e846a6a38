"""Set aside the stretch in which a logger or a sensor repeats its last value.

Only a y that has been lively can be seen to freeze: one that keeps turning, as noise makes it, and never pauses for
long. A repeat of it waits at the gate until its followers show how long the pause is.
"""

import math

from ...runtime.fields import Scalars, State, StreamFields
from ...runtime.jit import inner

_TURNS = 12
"""y is lively once it has turned this often since its last long pause. A clean response to a step turns less."""
_LONGEST_BRIEF = 6
"""A longer pause is a long one. The gate has room for a freeze's first samples up to this."""
_TIMES_LONGEST, _FEWEST_REPEATS = 4, 4
"""A freeze has this many times the repeats of the longest recent pause, and so many more."""
_PAUSE_MEMORY = 50
"""The longest pause is halved after this many moves. Until then, pauses like it are the signal's way, and no fault."""
_STEP_SPAN = 16
"""The moves that the mean step of y is taken over."""
_ONE_COUNT, _FADED = 1.5, 0.25
"""y has settled if its last step is within the first factor of its least, and under the second of its mean step."""
_EVEN_PAUSES = 16
"""After this many pauses of nearly one length, y is being fetched more often than it is stored."""
_EXACT = 1e-8
"""With under this share of noise, the data are a simulation's, in which y does stand still."""


class OfStream(StreamFields):
    frozen = 0  # samples that were set aside as repeats
    frozen_for = 0  # those in the present stretch, or 0 outside one
    thawed_at = 0  # the sample at which the last stretch ended
    last_u = 0.0  # the latest u that came to the gate's end
    last_y = 0.0  # the latest such y
    last_step = 0.0  # the last change of y
    least_step = 0.0  # the smallest, or 0
    mean_step = 0.0  # their mean size over the last _STEP_SPAN or so
    y_turns = 0  # changes of its direction since the last long pause
    y_pause = 0  # repeats in a row so far
    longest_pause = 0  # of the recent ones
    moves_since_pause = 0  # changes of y since that was set
    last_pause = 0  # the repeats before the last change
    even_pauses = 0  # recent pauses of nearly that length, between steps of different sizes
    u_froze_too = 0  # whether u has repeated all through the present stretch


@inner
def _may_freeze(v: Scalars) -> bool:
    step = abs(v.last_step)
    has_settled = step <= _ONE_COUNT * v.least_step and step < _FADED * v.mean_step
    is_exact = v.has_estimate and v.residual_variance < _EXACT * v.signal_power
    return bool(v.y_turns >= _TURNS and v.longest_pause <= _LONGEST_BRIEF and not has_settled and not is_exact)


@inner
def _repeats_ahead(s: State) -> int:
    count = 0
    while count < s.variables[0].held_count and s.held[count, 1] == s.variables[0].last_y:
        count += 1
    return count


@inner
def _repeats_of_a_freeze(v: Scalars) -> int:
    return int(_TIMES_LONGEST * v.longest_pause + _FEWEST_REPEATS)


@inner
def must_wait(s: State) -> bool:
    """Whether the oldest held sample may be the first of a freeze, and too few have followed it to tell."""
    v = s.variables[0]
    return bool(not v.y_pause and _repeats_ahead(s) == v.held_count < _repeats_of_a_freeze(v) and _may_freeze(v))


@inner
def _note_move(v: Scalars, y: float) -> None:
    step = y - v.last_y
    if v.frozen_for:
        v.thawed_at = v.samples - v.held_count
    if v.y_pause > _LONGEST_BRIEF:
        v.y_turns = 0
    v.moves_since_pause += 1
    if v.y_pause >= v.longest_pause or v.moves_since_pause == _PAUSE_MEMORY:
        v.longest_pause, v.moves_since_pause = max(v.y_pause, v.longest_pause // 2), 0
    is_even = v.y_pause and abs(v.y_pause - v.last_pause) <= 1 and abs(step) != abs(v.last_step)
    v.even_pauses = min(v.even_pauses + 1, 2 * _EVEN_PAUSES) if is_even else v.even_pauses * 3 // 4
    v.last_pause = v.y_pause
    v.y_turns += step * v.last_step < 0
    v.least_step = min(v.least_step, abs(step)) if v.least_step else abs(step)
    v.mean_step = v.mean_step + (abs(step) - v.mean_step) / _STEP_SPAN if v.last_step else 0.0
    v.last_y, v.last_step, v.y_pause, v.frozen_for = y, step, 0, 0


@inner
def set_aside(s: State) -> None:
    """Make the oldest held sample's y missing if it is frozen, and its u too for as long as that is."""
    v, u, y = s.variables[0], s.held[0, 0], s.held[0, 1]
    if y == v.last_y:
        if not v.y_pause and _may_freeze(v) and _repeats_ahead(s) >= _repeats_of_a_freeze(v):
            v.frozen_for = v.u_froze_too = 1
        elif v.frozen_for:
            v.frozen_for += 1
        v.y_pause += 1
        if v.frozen_for:
            v.frozen += 1
            v.u_froze_too = v.u_froze_too and u == v.last_u
            s.held[0, 0], s.held[0, 1] = math.nan if v.u_froze_too else u, math.nan
    elif not math.isnan(y):
        _note_move(v, y)
    if not math.isnan(u):
        v.last_u = u


def is_stale(v: Scalars) -> bool:
    """Whether y is fetched more often than it is stored. Its repeats are kept, as the lags must stay evenly spaced."""
    return bool(v["even_pauses"] >= _EVEN_PAUSES)
