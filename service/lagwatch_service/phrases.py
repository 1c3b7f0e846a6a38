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
