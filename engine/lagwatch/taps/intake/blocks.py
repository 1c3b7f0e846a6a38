"""Average samples into blocks, and hand each block's means to `past`."""

import math

from ...config import LONGEST_FILL
from ...runtime.fields import IndexField, RunFields, Scalars, State, StreamFields
from ...runtime.jit import entry, inner
from .gaps import LEAST_SHARE
from .past import push_input, push_output

_MOVE_MEMORY = 512
"""The counts of u's moves and repeats are halved at this many moves, so that they follow a loop into automatic."""
_LATEST = 64
"""The memory of `u_restless`, in samples. A run at the default length takes four times as many to converge."""


class OfStream(StreamFields):
    block_size = 1  # the slots in a block: the setting `decimate`, or what the search has chosen
    block_slots = IndexField(most=lambda s: s.variables[0]["block_size"] - 1)  # slots so far in the open block
    u_count = 0  # those that had a u
    u_first = 0.0  # the first such u. Sums are taken about it, so that a constant stays exact
    u_sum = 0.0  # the sum of u - u_first
    u_squares = 0.0  # the sum of its squares
    y_count = 0  # slots that had a y
    y_first = 0.0  # the first such y
    y_sum = 0.0  # the sum of y - y_first
    y_squares = 0.0  # the sum of its squares
    u_latest = 0.0  # the last u that came
    u_repeats = 0  # samples of late whose u was the same as the one before
    u_moves = 0  # those whose u was another
    u_move_energy = 0.0  # the sum of the squares of those moves
    u_restless = 0.0  # the share of moves among only the latest samples
    y_mean_variance = 0.0  # the error variance that missing samples gave the last block's mean of y


class OfRun(RunFields):
    rows_skipped = 0  # blocks that had data but made no row, because part of their past was unknown


@inner
def _average(first: float, total: float, squares: float, count: int, size: int) -> tuple[float, float]:
    """A block's mean, and the error variance that its missing samples cause. Under half a block is missing whole."""
    if count < LEAST_SHARE * size:
        return math.nan, 0.0
    shift = total / count
    scatter = max(0.0, squares - shift * total) / max(1, count - 1)
    return first + shift, scatter * (1 / count - 1 / size)


@inner
def _note_move(v: Scalars, u: float) -> None:
    v.u_restless += ((u != v.u_latest) - v.u_restless) / _LATEST
    if u == v.u_latest or not v.u_repeats:  # the first u is no move
        v.u_repeats = min(v.u_repeats + 1, _MOVE_MEMORY)
    else:
        v.u_moves += 1
        v.u_move_energy += (u - v.u_latest) ** 2
    if v.u_moves == _MOVE_MEMORY:
        v.u_repeats, v.u_moves, v.u_move_energy = (v.u_repeats + 1) // 2, v.u_moves // 2, v.u_move_energy / 2
    v.u_latest = u


@inner
def add_sample(v: Scalars, u: float, y: float) -> None:
    """Add a sample that has passed the gate to the open block."""
    if not math.isnan(u):
        _note_move(v, u)
        if v.u_count == 0:
            v.u_first = u
        v.u_count += 1
        v.u_sum += u - v.u_first
        v.u_squares += (u - v.u_first) ** 2
    if not math.isnan(y):
        if v.y_count == 0:
            v.y_first = y
        v.y_count += 1
        v.y_sum += y - v.y_first
        v.y_squares += (y - v.y_first) ** 2


@entry
def begin(v: Scalars, size: int, slots: int, u: float, u_count: int, y: float, y_count: int) -> None:
    """Set the block size, and put so many samples with these means in the open block."""
    v.block_size, v.block_slots = size, slots
    v.u_first, v.u_count, v.y_first, v.y_count = u, u_count, y, y_count
    v.u_sum = v.y_sum = v.u_squares = v.y_squares = 0.0


@inner
def is_drained(v: Scalars) -> bool:
    """Whether a gap has left no trace of the past, so that further empty slots change nothing."""
    return bool(v.u_gap > LONGEST_FILL and v.y_known + v.u_count + v.y_count == 0)


@inner
def add_slots(v: Scalars, count: int, size: int) -> bool:
    """Move the block's clock on. Return whether the block, of `size` slots, is now full."""
    v.block_slots += count
    if is_drained(v):
        v.block_slots %= size
    return bool(v.block_slots == size)


@inner
def close(s: State) -> bool:
    """Add a full block's means to the past, and open the next. Return whether the past now makes a row."""
    c, v = s.settings[0], s.variables[0]
    u, u_variance = _average(v.u_first, v.u_sum, v.u_squares, v.u_count, v.block_size)
    y, v.y_mean_variance = _average(v.y_first, v.y_sum, v.y_squares, v.y_count, v.block_size)
    any_data = v.u_count + v.y_count > 0
    v.block_slots = v.u_count = v.y_count = 0
    v.u_sum = v.y_sum = v.u_squares = v.y_squares = 0.0
    push_input(s, u, u_variance)
    push_output(s, y)
    if v.u_known >= c.lags + c.noise_reach and v.y_known > c.noise_reach:
        return True
    v.rows_skipped += any_data
    return False
