"""The parts of a commit: the status, and a checkpoint if one is due."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from pydantic_core import to_json

from lagwatch import Identifier, StatusWarning

from ..store.entries import ENTRY_ROWS, Position
from ..store.repository import Checkpoint, Commit
from ..timing.clock_jumps import Jump
from ..timing.rows import Rows
from .state import PROGRESS, Progress

_LEAST_CHECKPOINT_ROWS = 512
_MOST_CHECKPOINT_ROWS = 4096
_CHECKPOINT_COMMITS = 4
_MOST_UNSAVED_ROWS = 16_384
_RESTING_ROWS = 512  # a loop at rest is never fitted, and a restart must take its samples since the checkpoint again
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
    is_rebound: bool = False
    """The binding, or the readings that wait in it, must be written."""
    must_save: bool = False
    """The stored checkpoint is gone, or belongs to another run."""
    saves_soon: bool = False
    """A refresh or a fit since the checkpoint is to be saved at once, so that no rebuild repeats it."""

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return sum(map(len, self.rows))


def checkpoint_for(
    session: str, new: Gathered, base: Progress, identifier: Identifier, jumps: Sequence[Jump], retain: int
) -> tuple[Progress, Checkpoint | None]:
    """Return the progress after a commit, and the commit's checkpoint if one is due."""
    marks, total, spacing = base.marks, base.rows, retain // _MARKS
    for rows in new.rows:
        count = len(rows.slot)
        if total + count - (marks[-1] if marks else base.floor).rows > spacing:
            for end in (*range(ENTRY_ROWS, count, ENTRY_ROWS), count):
                if total + end - (marks[-1] if marks else base.floor).rows > spacing:
                    marks = (*marks, Position(rows.slot.item(end - 1) + 1, total + end))
        total += count
    while len(marks) > 1 and total - marks[1].rows >= retain:
        marks = marks[1:]
    progress, snapshot = base._replace(rows=total, marks=marks), identifier.snapshot_at
    most_unsaved = _MOST_UNSAVED_ROWS
    if identifier.config.method == "process":  # a site's loops keep step, and must not all be saved in one request
        most_unsaved = _RESTING_ROWS + zlib.crc32(session.encode()) % _RESTING_ROWS

    if new.must_save or _is_due(new, progress, snapshot, jumps, total - base.rows, most_unsaved):
        state, covered = identifier.to_bytes(), progress.position
    elif new.turning_point:
        state, covered = new.turning_point.state, new.turning_point.covered
    else:
        return progress, None
    needed = min([covered.rows, total - retain, *(jump.rows for jump in jumps)])
    floor = marks[0] if marks and marks[0].rows <= needed else base.floor
    progress = progress._replace(saved_rows=covered.rows, saved_snapshot=snapshot, floor=floor)
    return progress, Checkpoint(state, covered, floor)


def _is_due(
    new: Gathered, progress: Progress, snapshot: int, jumps: Sequence[Jump], added: int, most_unsaved: int
) -> bool:
    unsaved = progress.rows - progress.saved_rows
    # The way back from a jump starts at a checkpoint before it. But an event that has been announced can't be undone.
    held = next((jump for jump in jumps if jump.slots and jump.rows >= progress.saved_rows), None) if jumps else None
    if held and unsaved < _MOST_HELD_ROWS and new.last_event_slots <= held.slots:
        return False
    # A checkpoint costs as much as some hundreds of samples, so a sender of large batches gets one less often.
    spacing = min(max(_LEAST_CHECKPOINT_ROWS, _CHECKPOINT_COMMITS * added), _MOST_CHECKPOINT_ROWS)
    if snapshot != progress.saved_snapshot and (new.saves_soon or unsaved >= spacing):
        return True
    return bool(new.events) or unsaved >= most_unsaved


def first_commit(session: str, identifier: Identifier) -> tuple[Commit, Progress]:
    """The commit that creates a session, and the progress that it stores."""
    checkpoint, progress = Checkpoint(identifier.to_bytes(), Position(), Position()), Progress(measured_at=now())
    status = status_json(session, identifier, progress, progress.measured_at)
    return Commit(b"", PROGRESS.dump_json(progress), status, checkpoint=checkpoint), progress


def status_json(
    session: str, identifier: Identifier, progress: Progress, time: str, warnings: Sequence[StatusWarning] = ()
) -> bytes:
    """Write a `wire.SessionStatus`, by adding to the engine's JSON: a second model would double the cost."""
    clock = progress.clock
    if identifier.config.sample_period is None and clock.gaps_unseen:
        warnings = [_GAPS_UNSEEN, *warnings]
    if warnings:
        status = identifier.status()
        engines = to_json(status.model_copy(update={"warnings": [*status.warnings, *warnings]}))
    else:
        engines = identifier.status_json()
    ours = {"id": session, "updated_at": time, "measured_at": progress.measured_at, "next_seq": clock.next_seq}
    if progress.changed_at:
        ours["changed_at"] = progress.changed_at
    if progress.from_file:
        ours["from_file"] = True
    return b"%b,%b" % (to_json(ours)[:-1], engines[1:])


def now() -> str:
    """The time in RFC 3339."""
    second, millisecond = divmod(time.time_ns() // 1_000_000, 1000)
    return f"{_written(second)}.{millisecond:03}Z"


@lru_cache(maxsize=1)
def _written(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))
