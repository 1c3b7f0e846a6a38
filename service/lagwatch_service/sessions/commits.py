"""Turn what a draft has gathered into a commit: entries of samples, the status, and a checkpoint if one is due."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from pydantic_core import to_json

from lagwatch import Identifier, StatusWarning

from ..store.records import Position, encode_rows, join
from ..store.repository import Checkpoint, Commit
from ..timing.clock import Clock
from ..timing.jumps import Jump
from ..timing.rows import Rows
from .state import LEDGER, Ledger

_LEAST_CHECKPOINT_ROWS = 512
_MOST_CHECKPOINT_ROWS = 4096
_CHECKPOINT_COMMITS = 4
_MOST_UNSAVED_ROWS = 16_384
_MOST_HELD_ROWS = 2 * _MOST_UNSAVED_ROWS  # while a jump is in doubt; each cache miss reads them all again
_MARKS = 16

_GAPS_UNSEEN = StatusWarning(
    code="gaps_unseen",
    blocking=False,
    detail="The samples have stamps but the session has no sample_period, so lost samples can't be seen. "
    "Set sample_period, or number the samples with seq.",
)


@dataclass(slots=True)
class Gathered:
    """What a draft has to store."""

    rows: list[Rows] = field(default_factory=list)
    events: list[tuple[str, bytes]] = field(default_factory=list)
    last_event_slots: int = 0
    """Where the clock stood at the last of the events."""
    mode: Literal["append", "restart", "clear"] = "append"
    turning_point: Checkpoint | None = None
    """The state to which the clock went back."""
    parts: dict[str, bytes] = field(default_factory=dict)
    must_save: bool = False
    """The stored checkpoint is gone, or belongs to another run."""

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return sum(map(len, self.rows))


def lay_out(
    new: Gathered, ledger: Ledger, identifier: Identifier, jumps: Sequence[Jump], retain: int
) -> tuple[Ledger, list[tuple[Position, bytes]], Checkpoint | None]:
    """Return the ledger after a commit, and the commit's entries and checkpoint."""
    rows, turn = join(new.rows), new.turning_point
    cut = turn.covered.rows - ledger.rows if turn else 0  # a checkpoint must lie at the end of an entry
    entries = encode_rows(rows[:cut], ledger.rows) if cut else []
    entries += encode_rows(rows[cut:] if cut else rows, ledger.rows + cut)
    total, marks = ledger.rows + len(rows), ledger.marks
    for end, _ in entries:
        if end.rows - (marks[-1] if marks else ledger.floor).rows > retain // _MARKS:
            marks = (*marks, end)
    while len(marks) > 1 and total - marks[1].rows >= retain:
        marks = marks[1:]
    ledger = ledger._replace(rows=total, marks=marks)

    if new.must_save or _is_due(new, ledger, identifier.snapshot_at, jumps, len(rows)):
        state, covered = identifier.to_bytes(), ledger.position
    elif turn:
        state, covered = turn.state, turn.covered
    else:
        return ledger, entries, None
    needed = min([covered.rows, total - retain, *(jump.rows for jump in jumps)])
    floor = marks[0] if marks and marks[0].rows <= needed else ledger.floor
    ledger = ledger._replace(saved_rows=covered.rows, saved_snapshot=identifier.snapshot_at, floor=floor)
    return ledger, entries, Checkpoint(state, covered, floor)


def _is_due(new: Gathered, ledger: Ledger, snapshot: int, jumps: Sequence[Jump], added: int) -> bool:
    unsaved = ledger.rows - ledger.saved_rows
    # The way back from a jump starts at a checkpoint before it. But an event that has been announced can't be undone.
    held = next((jump for jump in jumps if jump.slots and jump.rows >= ledger.saved_rows), None)
    if held and unsaved < _MOST_HELD_ROWS and new.last_event_slots <= held.slots:
        return False
    # A checkpoint costs as much as some hundreds of samples, so a sender of large batches gets one less often.
    spacing = min(max(_LEAST_CHECKPOINT_ROWS, _CHECKPOINT_COMMITS * added), _MOST_CHECKPOINT_ROWS)
    return bool(new.events) or unsaved >= (spacing if snapshot != ledger.saved_snapshot else _MOST_UNSAVED_ROWS)


def first_commit(session: str, identifier: Identifier) -> Commit:
    """The commit that creates a session."""
    checkpoint = Checkpoint(identifier.to_bytes(), Position(), Position())
    return Commit(b"", LEDGER.dump_json(Ledger()), status_json(session, identifier, Clock()), checkpoint=checkpoint)


def status_json(session: str, identifier: Identifier, clock: Clock, warnings: Sequence[StatusWarning] = ()) -> bytes:
    """Write a `wire.SessionStatus`, by adding to the engine's JSON: a second model would double the cost."""
    if clock.gaps_unseen and identifier.config.sample_period is None:
        warnings = [_GAPS_UNSEEN, *warnings]
    if warnings:
        status = identifier.status()
        engines = to_json(status.model_copy(update={"warnings": [*status.warnings, *warnings]}))
    else:
        engines = identifier.status_json()
    return to_json({"id": session, "updated_at": now(), "next_seq": clock.next_seq})[:-1] + b"," + engines[1:]


def now() -> str:
    """The time in RFC 3339."""
    second, millisecond = divmod(time.time_ns() // 1_000_000, 1000)
    return f"{_written(second)}.{millisecond:03}Z"


@lru_cache(maxsize=1)
def _written(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))
