"""One session's turn: the jobs that share a commit, and how far they have come. Nothing here waits or does I/O."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lagwatch import SampleError

from ..problems import Kind, Problem
from ..store.repository import Commit, Head
from .draft import Draft
from .needs import Needs
from .state import Copy

_SHARED_ROWS = 10_000
_SHARED_JOBS = 64


@dataclass(slots=True, eq=False)
class Job:
    """A step for a session, and in the end what came of it."""

    session: str
    step: Callable[[Draft], Any]
    rows: int | None = None
    """How many rows the step takes; None for one that shares no commit, and runs on the latest version."""
    reads: bool = False
    """The step changes nothing, so its result stands even if another worker writes meanwhile."""
    outcome: Any = None
    """What the step returned, or an exception."""
    head: Head | None = None
    """The head after its commit."""
    queued_at: float = 0.0
    on_settled: Callable[[], None] | None = None

    def settle(self, outcome: Any, head: Head | None = None) -> None:
        """Give the job its outcome, unless it has one."""
        if tell := self.on_settled:
            self.outcome, self.head, self.on_settled = outcome, head, None
            tell()


class Spoilt(Exception):
    """A step failed midway, so the draft and the copy under it are of no use."""

    def __init__(self, job: Job, error: Exception) -> None:
        self.job = job
        self.error = Problem(Kind.INVALID_SAMPLES, str(error)) if isinstance(error, SampleError) else error


class Turn:
    """The jobs at the front of a session's queue, which it takes off."""

    draft: Draft
    outcomes: list[Any]

    def __init__(self, session: str, queue: deque[Job], copy: Copy | None) -> None:
        self.session = session
        self.copy = copy
        self.contended = copy.contended if copy else 0
        self.is_begun = self.is_committing = self.may_fit = self.is_rebuilding = False
        self.jobs = [queue.popleft()]
        rows = self.jobs[0].rows
        while rows is not None and queue and (more := queue[0].rows) is not None and len(self.jobs) < _SHARED_JOBS:
            if (rows := rows + more) > _SHARED_ROWS:
                break
            self.jobs.append(queue.popleft())

    @property
    def has_read(self) -> bool:
        """Whether it only read, and got what it wanted."""
        return self.jobs[0].reads and not isinstance(self.outcomes[0], Problem)

    def begin(self, copy: Copy) -> None:
        """Start the steps afresh, on a copy."""
        # A copy that has been computed on is lost in a conflict, so where one is likely, spare it.
        spares = self.contended > 0 and self.jobs[0].rows is not None
        self.copy, self.is_begun, self.outcomes = copy, True, []
        self.draft = Draft(self.session, copy, spares)

    def compute(self, retain: int) -> Commit | None:
        """Run the steps that have not run, and return the commit if there is anything to write.

        Raises:
            Needs: call again once the draft has it.
            Spoilt: begin again, without that job.
        """
        for job in self.jobs[len(self.outcomes) :]:
            try:
                self.outcomes.append(job.step(self.draft))
            except Needs:
                raise
            except Problem as problem:
                if problem.kind.status >= 500:
                    raise
                self.outcomes.append(problem)
            except Exception as error:
                raise Spoilt(job, error) from error
        return self.draft.commit(retain) if self.draft.changed else None
