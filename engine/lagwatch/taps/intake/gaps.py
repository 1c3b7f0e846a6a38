"""The rules for gaps, stated once.

1. A block that has a value in under half of its slots is missing.
2. Up to `LONGEST_FILL` missing blocks of u in a row are filled. After more, the lags are collected afresh.
3. A row needs u at every lag, and y now. Under a noise model it needs `Config.noise_reach` more of each.

`blocks` and `past` apply them to a stream. `lags_behind` applies them to a whole record, to see what it can support.
"""

import numpy as np
from numpy.typing import NDArray

from ...config import LONGEST_FILL, MAX_AR_ORDER, MAX_LENGTH, Config

LEAST_SHARE = 0.5
"""The share of a block's slots that must have a value."""

_Numbers = NDArray[np.int64]


def lags_behind(u_slots: _Numbers, y_slots: _Numbers, config: Config, block: int) -> _Numbers:
    """For each block that can be a row, the lags of unbroken input behind it. Slots are those with a value."""
    inputs, outputs = _usable_blocks(u_slots, block), _usable_blocks(y_slots, block)
    if not len(inputs):
        return inputs
    at_rest, extra = config.start != "running", config.noise_reach
    outputs = outputs[(outputs - _run_starts(outputs, 1, at_rest) >= extra) & (outputs >= inputs[0])]
    latest = np.searchsorted(inputs, outputs, side="right") - 1
    lags = outputs - _run_starts(inputs, LONGEST_FILL + 1, at_rest)[latest] + 1 - extra
    return np.asarray(lags[outputs - inputs[latest] <= LONGEST_FILL], dtype=np.int64)


def _usable_blocks(slots: _Numbers, size: int) -> _Numbers:
    blocks, counts = np.unique(slots // size, return_counts=True)
    return np.asarray(blocks[counts >= LEAST_SHARE * size], dtype=np.int64)


def _run_starts(blocks: _Numbers, step: int, at_rest: bool) -> _Numbers:
    """For each block, the first of its run. A longer `step` ends a run; a plant at rest has a long past."""
    past = -MAX_LENGTH - MAX_AR_ORDER
    begins = np.diff(blocks, prepend=-1 if at_rest else past) > step
    return np.maximum.accumulate(np.where(begins, blocks, past))
