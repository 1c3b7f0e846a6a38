"""Tell whether u is a controller's answer to y, and nothing more.

While a loop's setpoint rests, u is a function of y. A fit of y to u then finds the controller's inverse, or the phase
of one oscillation, with small errors and no meaning. What is known of the plant comes from the part of u that y doesn't
explain.
"""

import numpy as np

from .blocks import Record, block_means
from .forms import regress

_RESTING_SHARE = 0.2
"""An input that changes on fewer than this share of samples is moved by hand, or by a switch."""
_FEWEST_CHANGES = 40
_TONE_WIDTH = 0.25  # of the tone's frequency, on either side


def is_stepped(record: Record) -> bool:
    """Whether u moves in a few clear steps, which a controller's rounded output doesn't."""
    moves = np.abs(np.diff(record.drive, prepend=0.0))
    clear = moves > 0.1 * np.ptp(np.append(record.drive, 0.0))
    return bool(np.mean(clear) < _RESTING_SHARE and moves[clear].sum() > 0.7 * moves.sum())


def law_share(record: Record, size: int) -> float:
    """The share of u's changes, between blocks of up to `size` samples, that a PID law acting on y explains."""
    size = max(min(size, len(record.u) // _FEWEST_CHANGES), 1)
    u, y = (block_means(values, size)[0] for values in (record.u, record.y))
    table = np.array([y[3:], y[2:-1], y[1:-2], y[:-3], u[3:] - u[2:-1]])
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 2 * len(table):
        return 0.0
    table -= table.mean(axis=1, keepdims=True)
    left = table[-1] - regress(table[:-1], table[-1]) @ table[:-1]
    return 1 - float(left @ left + 1e-100) / float(table[-1] @ table[-1] + 1e-100)


def tone_share(record: Record, size: int) -> float:
    """The share of u's power that lies near its strongest frequency, if that makes at least three cycles."""
    u = block_means(record.drive, size)[0]
    power = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u)))) ** 2
    if (peak := int(np.argmax(power))) < 3:
        return 0.0
    width = max(round(_TONE_WIDTH * peak), 2)  # the window spreads a tone over two bins each way
    return float(power[peak - width : peak + width + 1].sum() / power.sum())
