"""Tell a date from a stamp that counts from a log's own start."""

_EARLIEST_DATE, _LATEST_DATE = 1e8, 1e11
"""Stamps between these, in seconds, count from 1970."""


def as_date(stamp: float | None) -> float | None:
    """A stamp, if it counts from 1970."""
    return stamp if stamp is not None and _EARLIEST_DATE < stamp < _LATEST_DATE else None
