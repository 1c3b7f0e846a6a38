"""Tell whether two frequencies have one cause: a load that switches makes a whole comb of them."""

import numpy as np

from ..results import ForcedTone
from ..runtime.fields import Floats
from .plan import Plan
from .recent import hann_power

_SEGMENTS = 12
_TOOTH, _FEWEST_TEETH, _SHARE_OF_TEETH = 6, 2, 0.25
"""A tooth has this many times the power of the gaps on both sides of it, which chance gives one multiple in 30. A comb
shows its fundamental, or at least so many further teeth, and at this share of its multiples."""
_MISTUNED, _MOST_MISTUNED = 0.015, 0.12
"""A multiple may be off by the first share of itself, up to the second share of the fundamental."""
_LOWEST_FUNDAMENTAL = 0.4
"""As a share of the band's low end. Closer teeth aren't resolved."""


def share_a_cause(plan: Plan, window: Floats, one: ForcedTone, other: ForcedTone) -> bool:
    """Whether one is the other's harmonic, or both are teeth of a comb that the latest data show."""
    lower, upper = sorted((one, other), key=lambda tone: tone.frequency_hz)
    if _is_multiple(upper.frequency_hz, lower.frequency_hz) and upper.amplitude <= lower.amplitude:
        return True
    frequency, power = hann_power(window[-_SEGMENTS * plan.segment :])
    hertz = frequency / plan.step
    for order in range(1, int(lower.frequency_hz / (_LOWEST_FUNDAMENTAL * plan.band[0])) + 1):
        if not _is_multiple(upper.frequency_hz, lower.frequency_hz / order):
            continue
        upper_order = round(upper.frequency_hz / lower.frequency_hz * order)
        fundamental = upper.frequency_hz / upper_order
        orders = np.setdiff1d(np.arange(1, int(plan.fitted_band[1] / fundamental) + 1), (order, upper_order))
        below, teeth, above = (np.interp((orders + shift) * fundamental, hertz, power) for shift in (-0.5, 0, 0.5))
        shown = orders[teeth > _TOOTH * np.maximum(below, above)]
        if 1 in shown or len(shown) >= max(_FEWEST_TEETH, _SHARE_OF_TEETH * len(orders)):
            return True
    return False


def _is_multiple(hertz: float, fundamental: float) -> bool:
    off = abs(hertz - round(hertz / fundamental) * fundamental)
    return off <= min(_MISTUNED * hertz, _MOST_MISTUNED * fundamental)
