"""The numbers that loggers write when they have no measurement."""

from ...runtime.jit import inner

_NINES = (999.0, 9999.0, 99999.0, 999999.0, 9999999.0, 999.9, 9999.9, 99999.9, 999.99, 9999.99, 999.999, 999.25)
_SUSPECT = (99.0, 99.9, 99.99, 32767.0, 32768.0, 65535.0, 2147483647.0, 2147483648.0, 4294967295.0)
_HUGE = 1e15
"""Others write a float's largest value, or a power of ten beyond any measurement."""
_NEAR = 0.1
"""A signal that was within this share of a sentinel's size may really have got there."""


@inner
def is_certain(value: float, before: float) -> bool:
    """Whether a value is minus a row of nines, and the one before it was nowhere near. `before` may be NaN."""
    return value <= -999 and -value in _NINES and not abs(abs(before) + value) < _NEAR * -value


@inner
def is_likely(value: float) -> bool:
    """Whether a value that has leapt out of its range for a moment is a logger's, and not a real pulse."""
    return abs(value) in _NINES or abs(value) in _SUSPECT or abs(value) >= _HUGE
