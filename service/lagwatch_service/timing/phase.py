"""Count the periods between stamps, through jitter and drift.

Rounding each difference of stamps doubles their jitter, and rounding against a fixed grid fails once the sender's clock
has drifted by half a period. So a Kalman filter of two states follows the grid's phase and its period, and each stamp
is rounded against the filter's forecast. It takes one stamp at a time, so batching changes nothing. Times are in
nominal periods.
"""

from collections.abc import Iterable
from typing import NamedTuple

_JITTER = 0.2**2  # the variance of a stamp about its slot
_PERIOD_PRIOR = 0.01**2
_PHASE_WANDER = 1e-5  # variance gained in each period
_PERIOD_WANDER = 1e-9
_MOST_DRIFT = 0.05
_CROWDING_KEPT = 0.95
_MOST_CROWDING = 2.5
_MOST_STEPS = 2.0**53


class Phase(NamedTuple):
    """The filter, just after a stamp."""

    lead: float = 0.0
    """How far that stamp lay after its place on the grid."""
    period: float = 1.0
    phase_variance: float = _JITTER
    covariance: float = 0.0
    period_variance: float = _PERIOD_PRIOR
    borrowed: bool = False
    """Whether a stamp took a slot ahead of its time, which the next apparent gap pays back."""
    crowding: float = 0.0
    """A fading count of stamps for which the grid had no slot."""


class OffGrid(ValueError):
    """The stamp at `index` comes too soon after others, or so late that its slot can't be numbered."""

    def __init__(self, index: int, *, crowded: bool) -> None:
        self.index = index
        self.crowded = crowded


def follow(state: Phase, intervals: Iterable[float]) -> tuple[Phase, list[int]]:
    """Return the filter after some stamps, and the slots that each moves on, given the time since the one before."""
    lead, period, pp, pf, ff, borrowed, crowding = state
    moves: list[int] = []
    for interval in intervals:
        elapsed = lead + interval
        periods = elapsed / period
        if not periods < _MOST_STEPS:
            raise OffGrid(len(moves), crowded=False)
        # While the phase is unsure, as at the start, the next slot gets the benefit of the doubt.
        doubt = abs(periods - 1)
        if interval and (doubt < 0.5 or doubt < min(0.5 + 1.5 * pp**0.5, 0.85)):
            steps = 1
        else:
            steps = max(round(periods), 0) if interval else 0
        error = elapsed - steps * period

        pp += steps * (2 * pf + steps * ff + _PHASE_WANDER)
        pf += steps * ff
        kept = _JITTER / (pp + _JITTER)
        gain = pf / (pp + _JITTER)
        ff = min(max(ff - gain * pf, 0.0) + steps * _PERIOD_WANDER, _PERIOD_PRIOR)
        pp, pf, lead = pp * kept, pf * kept, error * kept
        period = min(max(period + gain * error, 1 - _MOST_DRIFT), 1 + _MOST_DRIFT)

        crowding *= _CROWDING_KEPT
        if steps == 0:
            steps, borrowed, crowding = 1, True, crowding + 1
            if crowding > _MOST_CROWDING:
                raise OffGrid(len(moves), crowded=True)
        elif borrowed and steps > 1:
            steps, borrowed, crowding = steps - 1, False, max(crowding - 1, 0.0)
        elif error < 0.25:
            borrowed = False
        moves.append(steps)
    return Phase(lead, period, pp, pf, ff, borrowed, crowding), moves
