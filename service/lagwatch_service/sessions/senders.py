"""What a session remembers of its sender's slips: requests that brought nothing, and numbers that may be wild."""

from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from lagwatch import StatusWarning
from lagwatch.record import PAIR

from ..batch import Batch
from ..timing.clock import Clock, Placement
from ..timing.clock_jumps import Jump, marks_of, newest_mark

Cause = Literal["late", "unchecked", "repeats"]

_MOST_REPEATS = 5  # a retry or two after a lost reply is no fault

_CAUSES = {
    "late": "The latest samples were numbered or stamped before the session's last one",
    "unchecked": "The latest samples had numbers or stamps that were taken long ago, as when a sender starts again",
    "repeats": "The latest requests only repeated samples that the session has",
}


class SetAsideSpan(NamedTuple):
    """Where the samples lie that were set aside after a jump. The samples themselves are read only when needed."""

    stamps: bool
    low: float
    high: float
    step: float
    columns: tuple[str, ...] = PAIR


class Senders(BaseModel):
    """The part that is stored with the session."""

    model_config = ConfigDict(frozen=True)

    ignored: Cause | None = None
    """Why the latest requests brought nothing new, if that deserves a warning."""
    jumps: tuple[Jump, ...] = ()
    set_aside: SetAsideSpan | None = Field(None, alias="shelf")

    def encode(self) -> bytes:
        """Write it as JSON, or as nothing for a sender that has not slipped."""
        return self.model_dump_json(by_alias=True).encode() if self.ignored or self.jumps or self.set_aside else b""


class Streak(NamedTuple):
    """Requests in a row that held only repeats. A worker counts them in memory, so that a retry writes nothing."""

    requests: int = 0
    level: bool = False
    """Whether they reached the newest sample."""


def judge(
    ignored: Cause | None, streak: Streak, batch: Batch, placed: Placement, period: float | None
) -> tuple[Cause | None, Streak]:
    """Return the cause for a warning, and the streak, after a batch that had rows but none that were new."""
    level = bool(placed.duplicates) and _reaches_newest(batch, placed.clock, period)
    if not level and (placed.unchecked or placed.late):
        return "unchecked" if placed.unchecked else "late", Streak()
    if level and streak.requests and not streak.level:
        return None, Streak(1, level)  # a sender that went through its log again has caught up
    streak = Streak(streak.requests + 1 if level == streak.level else 1, level)
    return ignored or ("repeats" if streak.requests >= _MOST_REPEATS else None), streak


def _reaches_newest(batch: Batch, clock: Clock, period: float | None) -> bool:
    if (marked := marks_of(batch)) is None or (newest := newest_mark(clock, marked[0])) is None:
        return False
    return bool(marked[1].max() >= newest - (period / 2 if period and marked[0] else 0))


def ignored_warning(session: str, cause: Cause, clock: Clock) -> StatusWarning:
    """The warning `samples_ignored`, with the way out."""
    stamp = newest_mark(clock, stamps=True)
    onward = f"seq {clock.next_seq}" if stamp is None else f"a t after {stamp!r}"
    return StatusWarning(
        code="samples_ignored",
        blocking=False,
        detail=f"{_CAUSES[cause]}. They were not used, so the estimate is no longer being updated. Have the sender "
        f"carry on from {onward}, or reset the session with POST /v1/sessions/{session}/reset, "
        "after which any seq or t may come.",
    )
