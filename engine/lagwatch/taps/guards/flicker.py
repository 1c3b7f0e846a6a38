"""Has a coarse sensor's flicker gone into the taps?

After a lone step, each tap rests on one row, so the taps are y's own differences and nothing checks them. Rounding is
no random noise: it is nil while y rests and may repeat itself afterwards, so the errors look smaller than they are.
"""

from collections.abc import Callable

import numpy as np

from ... import screening
from ...runtime.fields import Floats, Scalars
from ..intake.recent import Scale

_LONE_MOVES = 3
"""Up to this many moves of u are too few to average the flicker away."""
_ONE_COUNT = 1.5
"""A step of y under this many times its least is one count."""
_FEWEST_TURNS = 4
"""A y that creeps to its end passes each count once, and one that flickers goes back and forth."""


def fills_the_taps(v: Scalars, scale_of: Callable[[int], Scale | None], taps: Floats, epsilon: float) -> bool:
    """Whether y flickers by one count after a lone step, and that in every tap would be over `epsilon` of them."""
    if not 0 < v["u_moves"] <= _LONE_MOVES or (scale := scale_of(int(v["block_size"]))) is None:
        return False
    count, steps = screening.resolution(scale.y), np.diff(scale.y[~np.isnan(scale.y)])
    steps = steps[steps != 0]
    is_small = np.abs(steps) < _ONE_COUNT * count
    turns = np.count_nonzero((steps[1:] * steps[:-1] < 0) & is_small[1:] & is_small[:-1])
    flickers = turns >= max(_FEWEST_TURNS, len(steps) / 2)
    return bool(flickers and len(taps) * count**2 > epsilon * v["u_move_energy"] * (taps @ taps))
