"""The numbers that loggers write when they have no measurement. Each may come with either sign.

The taps compile the two tests of one value, so those keep to what Numba can type.
"""

NINES = (999.0, 9999.0, 99999.0, 999999.0, 9999999.0, 999.9, 9999.9, 99999.9, 999.99, 9999.99, 999.999, 999.25)
INTEGER_LIMITS = (32767.0, 32768.0, 65535.0, 2147483647.0, 2147483648.0, 4294967295.0)
SHORT_NINES = (99.0, 99.9, 99.99)
"""A percentage may truly stay at one of these, so they count only where they last for a moment."""
MOMENT = 4
"""The most samples that a moment lasts."""
HUGE = 1e15
"""Others write a float's largest value, or a power of ten beyond any measurement."""
_NEAR = 0.1
"""A signal that was within this share of a sentinel's size may really have got there."""


def is_certain(value: float, before: float) -> bool:
    """Whether a value is minus a row of nines, and the one before it was nowhere near. `before` may be NaN."""
    return value <= -999 and -value in NINES and not abs(abs(before) + value) < _NEAR * -value


def is_likely(value: float) -> bool:
    """Whether a value that has leapt out of its range for a moment is a logger's, and not a real pulse."""
    size = abs(value)
    return size in NINES or size in INTEGER_LIMITS or size in SHORT_NINES or size >= HUGE
