"""The sink behind `--list`: it keeps each signal's latest value, and sends nothing."""

from collections.abc import Callable, Sequence

from .base import Reading

MOST_LISTED = 10_000


class Listing:
    """The signals on offer, up to a limit."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell
        self.latest: dict[str, float | None] = {}
        self._causes: set[str] = set()

    def put(self, readings: Sequence[Reading], stored: Callable[[], None] | None = None) -> None:
        """Note readings."""
        for name, _, value in readings:
            if len(self.latest) < MOST_LISTED or name in self.latest:
                self.latest[name] = value
            else:
                self.drop(1, f"the list is cut at {MOST_LISTED:,} signals")

    def drop(self, count: int, why: str) -> None:
        """Say, once for each cause, what is left out."""
        if (cause := why.partition(":")[0]) not in self._causes:
            self._causes.add(cause)
            self.tell(f"Some are left out, because {why}.")
