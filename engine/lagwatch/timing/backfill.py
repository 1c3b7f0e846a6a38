"""History that is loaded one signal at a time. Meanwhile, a slot waits for a signal beyond the usual `wait`."""

from collections.abc import Collection
from typing import NamedTuple

PATIENCE = 600.0
"""The seconds on the service's clock for which a backfill may make no headway. Then the usual `wait` rules again."""


class Backfill(NamedTuple):
    """Whose turn it is."""

    leader: str
    """The signal that came first. When it comes again after others, a new round begins."""
    served: tuple[str, ...]
    """The signals that have come in this round."""
    until: float
    is_first_round: bool = True

    def after(self, columns: Collection[str], now: float) -> "Backfill":
        """The same, once a request with some signals has come."""
        if self.leader in columns and not set(self.served) <= set(columns):
            return Backfill(self.leader, tuple(columns), self.until, False)
        news = tuple(column for column in columns if column not in self.served)
        until = now + PATIENCE if news and self.is_first_round else self.until
        return self._replace(served=self.served + news, until=until)

    def awaits(self, column: str, is_heard: bool, is_steady: bool) -> bool:
        """Whether slots wait for a signal. One sent on change may have no more to say after its turn."""
        if not is_heard:
            return self.is_first_round or column == "y"
        return is_steady or column not in self.served
