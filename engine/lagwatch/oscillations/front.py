"""Turn samples into a thinned series of y's steps.

Steps have no level and no drift, and their spectrum is far flatter than y's, so little leaks from one frequency to
another. A spike, a jump or a gap is then just a step to leave out. Jumps that keep coming, as a square wave's do, stay.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.fields import Floats
from .plan import Plan
from .recent import SEGMENTS
from .sines import filled

_WILD = 10
"""A step this many times the usual one is a spike or a jump. The usual one is the upper quartile, 1.15 deviations."""
_FEWEST_STEPS, _JUDGED_STEPS = 8, 32
"""The usual step is judged on at least the last so many, of which the fewest must be other than zero."""
_LEAST_STEP = 1e-100
"""A smaller step is none: its power would underflow."""
_FORGETTING = 0.9
"""What the usual step keeps of its size over a quieter hop."""
_SPREADS = 1.5
"""No step is wild that is within this many times the spread that y has kept up in each of the last three segments."""
_BRIDGED_CYCLES = 0.5
"""y is held across a gap of up to this much of a cycle at the band's top, or of one sample."""


@dataclass(slots=True)
class Front:
    """What one hop leaves to the next."""

    steps: Floats
    """The latest cleaned steps, which the filter still needs."""
    sizes: Floats
    """The sizes of the latest steps, before cleaning."""
    levels: Floats
    """The latest values of y, one for each thinned sample."""
    level: float = math.nan
    """The last value of y."""
    age: int = 0
    """The missing samples since then."""
    usual_step: float = 0.0

    @classmethod
    def new(cls, plan: Plan) -> "Front":
        """One that has had no samples."""
        return cls(np.zeros(len(plan.taps) - 1), np.zeros(_JUDGED_STEPS), np.empty(0))

    def thin(self, plan: Plan, y: Floats) -> Floats:
        """Take a hop's samples, and return its thinned steps, with NaN where most samples were missing."""
        steps, is_known = self._steps_of(plan, y)
        sizes = np.abs(steps)
        judged = np.concatenate((self.sizes[len(sizes) :], sizes))
        self.sizes, moves = judged[-_JUDGED_STEPS:], judged[judged > _LEAST_STEP]
        if len(moves) >= _FEWEST_STEPS:
            quartile = float(np.partition(moves, 3 * len(moves) // 4)[3 * len(moves) // 4])
            self.usual_step = max(quartile, _FORGETTING * self.usual_step)
        self.levels = np.concatenate((self.levels, y[:: plan.thinning]))[-SEGMENTS * plan.segment :]
        if (is_wild := sizes > _WILD * self.usual_step).any():
            steps[is_wild & (sizes > _SPREADS * self._lasting_spread(plan))] = 0.0
        padded = np.concatenate((self.steps, steps))
        self.steps = padded[len(steps) :]
        rows = sliding_window_view(padded, len(plan.taps))[plan.thinning - 1 :: plan.thinning]
        thinned = (rows * plan.taps).sum(axis=1)
        is_frozen = not len(moves)
        thinned[is_frozen | (2 * is_known.reshape(-1, plan.thinning).sum(axis=1) < plan.thinning)] = np.nan
        return np.asarray(thinned)

    def _lasting_spread(self, plan: Plan) -> float:
        """The least, over three segments, of y's range without its outer fifths. A lone jump widens only one."""
        if len(self.levels) < SEGMENTS * plan.segment:
            return 0.0
        rows = np.sort(self.levels.reshape(SEGMENTS, -1), axis=1)
        outer = max(plan.segment // 5, 1)
        return float(filled(rows[:, -1 - outer] - rows[:, outer]).min())

    def _steps_of(self, plan: Plan, y: Floats) -> tuple[Floats, np.ndarray]:
        """Each sample's step from the last one known, and whether it is known or lies in a gap that is bridged."""
        longest = max(1, int(_BRIDGED_CYCLES / (plan.band[1] * plan.period)))
        rows, steps = np.flatnonzero(~np.isnan(y)), np.zeros(len(y))
        places = np.concatenate(([-1 - self.age], rows))
        levels = np.concatenate(([self.level], y[rows]))
        steps[rows] = np.where(np.diff(places) <= longest + 1, filled(np.diff(levels)), 0.0)
        everywhere = np.arange(len(y))
        ages = everywhere - places[np.searchsorted(places, everywhere, side="right") - 1]
        is_known = (ages == 0) if math.isnan(self.level) else (ages <= longest)
        self.level, self.age = float(levels[-1]), min(int(ages[-1]), longest + 1)
        return steps, is_known
