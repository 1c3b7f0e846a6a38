"""The wording that messages share."""

from collections.abc import Sequence


def quote(value: object) -> str:
    """Quote a user's text for a message: short, and on one line."""
    text = str(value).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(items: Sequence[str], limit: int = 20) -> str:
    """Join items for a message, leaving out the tail of a long list."""
    return ", ".join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


def plural(count: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Write a length of time in a unit that suits it."""
    size, unit = next(((size, unit) for size, unit in ((3600, "h"), (60, "min")) if seconds >= 2 * size), (1, "s"))
    return f"{seconds / size:,.0f} {unit}" if seconds >= 10 * size else f"{seconds / size:.2g} {unit}"
