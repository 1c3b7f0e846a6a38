"""What a step may need that it doesn't have. A step never waits: it raises `Needs`, and is run again once it has it.

So a step asks for all that it needs before it changes its draft.
"""

from dataclasses import dataclass

from ..timing.clock import Overlap


@dataclass(frozen=True)
class AllRows:
    """Every retained row, as `Rows`."""


@dataclass(frozen=True)
class RowsAround:
    """The retained rows within a stretch, with at least one before it unless none is retained."""

    stretch: Overlap
    period: float | None


@dataclass(frozen=True)
class HeadPart:
    """The bytes of a field of the head that is read only on demand."""

    name: str


@dataclass(frozen=True)
class StoredCheckpoint:
    """The session as the store has it, as `Loaded`."""


@dataclass(frozen=True)
class Thread:
    """Leave to take long, off the event loop."""

    is_fit: bool = False
    """It may fit a process model. Many loops can want that at once, so they take turns."""


Read = AllRows | RowsAround | HeadPart | StoredCheckpoint


class Needs(Exception):
    """A step can't go on without something, and has changed nothing."""

    def __init__(self, what: Read | Thread) -> None:
        self.what = what
