"""Tell a signal that is sent at a steady pace from one that is sent on change, by its latest readings alone.

A pause in the first is a lost reading, and its value is unknown. A pause in the second says that the value stands.
"""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from statistics import median_low

WINDOW = 32
"""The intervals that are looked at."""
LOST = 1.5
"""A pause of more than so many paces has lost a reading."""
SPREAD = 1 / 3
"""How far a steady signal's intervals may stray from its pace. Stamps of arrival jitter by up to that."""

FEWEST, _MANY = 3, 16
_STEADY_SHARE = 0.7
"""Of the intervals. That allows for heavy loss, and random changes on a scan stay near a half."""
QUICK_PERIODS, _TIGHT = 5, 0.05
"""Slower values that never repeat may be the steps of a test, unless there are many and a clock has timed them."""
_REST = 20
"""A pause of so many paces is a rest or an outage, not a run of lost readings."""


class Habit(Enum):
    """What is known of how a signal is sent."""

    PERIODIC = auto()
    ON_CHANGE = auto()
    MEASURED = auto()
    """It is never sent on change, but may come unevenly."""
    EITHER = auto()
    MOSTLY_STILL = auto()
    """Either, but a run of new values is a ramp, after which it may rest."""
    DEADBAND = auto()
    """On change, unless it repeats its value."""


def pace_of(t: Sequence[float], values: Sequence[float], pause: float, period: float, habit: Habit) -> float | None:
    """Return the seconds within which the next reading is due, or None if none is.

    Args:
        t, values: the latest readings.
        pause: for how long none has followed them.
    """
    gaps = [after - before for before, after in pairwise(t)]
    if habit is Habit.PERIODIC:
        return median_low(gaps) if gaps else period
    if habit is Habit.ON_CHANGE or len(gaps) < FEWEST:
        return None
    pace = _steady(gaps, SPREAD)
    if habit is Habit.MEASURED:
        return pace
    repeats = [gap for gap, (before, after) in zip(gaps, pairwise(values), strict=True) if before == after]
    if len(repeats) >= FEWEST and (beat := _steady(repeats, SPREAD)):  # there may be changes between the beats
        return max(beat, pace or 0)
    if pace is None or habit is Habit.DEADBAND:
        return None
    return pace if repeats or not _may_be_changes(gaps, values, pace, pause, period, habit) else None


def _may_be_changes(
    gaps: list[float], values: Sequence[float], pace: float, pause: float, period: float, habit: Habit
) -> bool:
    """Judge steady readings of which each differs from the one before."""
    if len(set(values)) <= 0.75 * len(values):  # so few levels would have repeated by chance
        return True
    rests = [gap > _REST * pace for gap in gaps]
    if pause > _REST * pace and (habit is Habit.MOSTLY_STILL or rests[-1] or sum(rests) > 1):
        return True
    if pace > QUICK_PERIODS * period:
        return len(gaps) < _MANY or _steady(gaps, _TIGHT) is None
    return len(gaps) < _MANY and any(rests)


def _steady(gaps: list[float], spread: float) -> float | None:
    usual = median_low(gaps)
    low, high = (1 - spread) * usual, (1 + spread) * usual
    return usual if sum(low < gap < high for gap in gaps) >= _STEADY_SHARE * len(gaps) else None
