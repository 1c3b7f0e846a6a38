"""What the taps, the process model and the oscillation meter each are to the `Identifier` that holds them.

They take the same samples, in that order. Each is handed what those before it made of the samples, and adds its own
part: so the process model can weigh the taps' `converged` against its own, and an alarm can name the run it fell in.
Nothing that an analysis reports may depend on how the samples were batched, or on its being copied or saved.
"""

from typing import Any, NamedTuple, Protocol, Self

from .config import Config
from .record import Record
from .results import Event
from .runtime.codec import Saved


class Outcome(NamedTuple):
    """What the analyses so far made of some samples."""

    events: list[Event]
    """In the order of their samples."""
    run: int
    """The run that stands after the last sample."""

    def run_at(self, sample: int) -> int:
        """The run that stood just after one of those samples."""
        return next((event.run for event in self.events if event.sample > sample), self.run)

    def with_events(self, events: list[Event]) -> "Outcome":
        """The same, and these events too. Of two at one sample, the earlier analysis's comes first."""
        return self._replace(events=sorted(self.events + events, key=lambda event: event.sample)) if events else self


class Analysis(Protocol):
    """One way of looking at a stream of samples."""

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        """One that has had no samples."""

    @classmethod
    def restored(cls, config: Config, saved: Saved) -> Self:
        """Pop what `save` wrote, in this release or an earlier one. Parts that don't fit raise ValueError."""

    def save(self, saved: Saved) -> None:
        """Add the whole state, as bytes under a name of its own in `saved.arrays`."""

    def copy(self) -> Self:
        """An independent one in the same state."""

    def take(self, record: Record, so_far: Outcome) -> Outcome:
        """Take checked samples, without writing to them or keeping a view. Their columns may differ at each call."""

    def skip(self, count: int, so_far: Outcome) -> Outcome:
        """The same as taking so many missing samples, at bounded cost."""

    def describe(self, status: dict[str, Any]) -> None:
        """Set its fields of `Status`. Those of the analyses before it are there, and `warnings` is a list to add to."""

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""

    @property
    def snapshot_at(self) -> int:
        """The sample count after its latest work that a caller had better save than have done again, or 0."""


class ModelFinder(Analysis, Protocol):
    """An analysis that looks for the plant's model. The last that an identifier holds speaks for it."""

    @property
    def run(self) -> int:
        """The number of the present run."""

    @property
    def samples(self) -> int:
        """Slots on the sample clock so far."""

    @property
    def missing(self) -> int:
        """Those in which u or y was missing or out of range."""
