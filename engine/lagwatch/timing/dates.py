"""Whether a number may be a date, and in which unit."""

_YEAR = 365.25 * 86_400
_OLDEST, NEWEST = 10 * _YEAR, _YEAR
"""How far behind and ahead of the present a sender's stamp may lie. The four units are then far from overlapping."""

PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def is_plausible(seconds: float, now: float) -> bool:
    """Tell whether a count of seconds since 1970 is a date that a working clock may have given."""
    return now - _OLDEST <= seconds <= now + NEWEST


def unit_of(stamp: float, now: float) -> str | None:
    """The unit in which a number is a plausible date, if there is one."""
    return next((unit for unit, count in PER_SECOND.items() if is_plausible(stamp / count, now)), None)
