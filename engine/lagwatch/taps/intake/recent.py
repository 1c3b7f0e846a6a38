"""The latest samples at many scales: a ring of block means for each of the sizes unit, 2 unit, 4 unit and so on.

The unit is the setting `decimate`, or 1 under "auto". The coarse rings reach far beyond the lags. So they can show a
slow tail or a controller's integral action, and they let the search for a block size start a fit without waiting.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config import AUTO_SCALES, Config
from ...runtime.fields import Array, Floats, IndexField, State, StreamFields
from ...runtime.jit import inner
from .gaps import LEAST_SHARE

_FIXED_SCALES = 9
"""The scales kept under a fixed block size. The coarsest reaches hundreds of times as far back as the lags do."""


def _shape(config: Config) -> tuple[int, int]:
    """The scales, and the blocks in a ring: under "auto", enough for a run to converge on them alone."""
    if config.decimate == "auto":
        return AUTO_SCALES, max(5 * config.max_length + 64, 256)
    return _FIXED_SCALES, max(config.max_length + 160, 256)


def _filled(state: State) -> NDArray[Any]:
    scales, length, _ = state.rings.shape
    closed = state.variables[0]["ring_slots"] // state.settings[0]["unit"] >> np.arange(scales)
    return np.asarray(np.arange(length) < closed[:, None])


class OfStream(StreamFields):
    rings = Array(lambda config: np.zeros((*_shape(config), 2)), _filled)  # [scale, block number % length] is (u, y)
    # [scale, signal] is the mean and the count so far of the open block, without the open blocks of finer scales.
    ring_sums = Array(lambda config: np.zeros((_shape(config)[0], 2, 2)))
    ring_slots = IndexField(most=lambda s: 2**63 - 1)  # slots that the rings have taken
    ring_start = 0  # the first of them that comes from the present plant
    first_u = 0.0  # the first u of all
    first_y = 0.0  # and the y beside it
    first_seen = 0  # whether those two are set


@inner
def _merge(sums: Floats, scale: int, signal: int, mean: float, count: float) -> None:
    if count:
        sums[scale, signal, 1] += count
        sums[scale, signal, 0] += (mean - sums[scale, signal, 0]) * (count / sums[scale, signal, 1])


@inner
def add(s: State, u: float, y: float, slots: int) -> None:
    """Take a sample from the gate, or some empty slots."""
    v, sums, length = s.variables[0], s.ring_sums, s.rings.shape[1]
    _merge(sums, 0, 0, u, 0.0 if math.isnan(u) else 1.0)
    _merge(sums, 0, 1, y, 0.0 if math.isnan(y) else 1.0)
    if not (v.first_seen or math.isnan(u) or math.isnan(y)):
        v.first_u, v.first_y, v.first_seen = u, y, 1
    size = s.settings[0].unit
    first, end = v.ring_slots // size, (v.ring_slots + slots) // size
    v.ring_slots += slots
    for scale in range(len(sums)):
        if first == end:
            break
        for signal in range(2):
            mean, count = sums[scale, signal, 0], sums[scale, signal, 1]
            s.rings[scale, first % length, signal] = mean if count >= LEAST_SHARE * size else math.nan
            for block in range(max(first + 1, end - length), end):
                s.rings[scale, block % length, signal] = math.nan
            if scale + 1 < len(sums):
                _merge(sums, scale + 1, signal, mean, count)
            sums[scale, signal, 0] = sums[scale, signal, 1] = 0.0
        first, end, size = first // 2, end // 2, size * 2


def forget(state: State) -> None:
    """The plant has changed, so what the rings hold says nothing about it."""
    state.variables[0]["ring_start"] = state.variables[0]["ring_slots"]


@dataclass(frozen=True)
class Scale:
    """The blocks of one size that the rings hold, oldest first. NaN is a missing block."""

    size: int
    u: Floats
    y: Floats
    is_whole: bool
    """Whether they begin with the stream's first slot."""


def scales(state: State) -> list[Scale]:
    """Every scale that has a block, the finest first."""
    v, length, found = state.variables[0], state.rings.shape[1], []
    for scale, ring in enumerate(state.rings):
        size = int(state.settings[0]["unit"]) << scale
        end = int(v["ring_slots"]) // size
        first = max(end - length, -(-int(v["ring_start"]) // size))
        if first < end:
            u, y = ring.take(np.arange(first, end) % length, axis=0).T
            found.append(Scale(size, u, y, is_whole=first == 0))
    return found


def open_block(state: State, size: int) -> tuple[Floats, Floats, int]:
    """The means and the counts of (u, y) in the open block of this size, and its slots so far."""
    sums = state.ring_sums[: (size // int(state.settings[0]["unit"])).bit_length()]
    counts = sums[:, :, 1].sum(axis=0)
    about = sums[sums[:, :, 1].argmax(axis=0), [0, 1], 0]  # so that a constant stays exact
    means = about + ((sums[:, :, 0] - about) * sums[:, :, 1]).sum(axis=0) / np.maximum(counts, 1)
    return means, counts, int(state.variables[0]["ring_slots"]) % size
