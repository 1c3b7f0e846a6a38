"""The one place that waits on behalf of steps: it loads, computes, commits, and tries again after a conflict.

Each session has a queue of jobs, which are worked off in turns. A request's sessions are driven together: those whose
cached copy is all that they need are computed one after another, and their commits go out as one write. A turn that
must wait for anything else goes on in a task of its own, and holds up no other session.

The work is never done in the request's own task, so a client that hangs up can't leave a write half done.
"""

import asyncio
import logging
import random
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from .. import metrics
from ..problems import Kind, Problem, shutting_down
from ..store.repository import Commit, Head, PartMissing, Repository
from .cache import Cache
from .draft import Draft
from .line import Line
from .needs import Needs, Thread
from .retained import fetch
from .state import synchronize
from .turn import Job, Spoilt, Turn

log = logging.getLogger("lagwatch.sessions")

T = TypeVar("T")

_CONTENDED_WRITES = 200
_LEAST_TRIES = 3
_RETRY_SECONDS = 10
_SLICE_SECONDS = 0.01  # of computing, after which the commits so far go out and other requests are served
_REBUILDS_AT_ONCE = 16  # in large requests; each holds a copy that the cache may have no room for
_FITS_AT_ONCE = 1  # a fit holds the GIL for much of its time, so more at once would only slow the event loop


class Driver:
    """Runs steps on sessions, one session's in order."""

    def __init__(self, repository: Repository, cache: Cache, retain: int) -> None:
        self._repository = repository
        self._cache = cache
        self._retain = retain
        self._queues: dict[str, deque[Job]] = {}
        self._turns: dict[str, Turn] = {}
        self._tasks: dict[asyncio.Task[None], Turn | None] = {}
        self._fits = asyncio.Semaphore(_FITS_AT_ONCE)
        self._rebuilds = asyncio.Semaphore(_REBUILDS_AT_ONCE)
        self._line = Line()
        self._stopped = False

    async def run(
        self, session: str, step: Callable[[Draft], T], rows: int | None = None, reads: bool = False
    ) -> tuple[T, Head]:
        """Run one step, and return its result with the head after its commit. The arguments are a `Job`'s."""
        await self.run_all([job := Job(session, step, rows, reads)])
        if isinstance(job.outcome, Exception):
            raise job.outcome
        assert job.head is not None
        return job.outcome, job.head

    async def read(self, session: str, step: Callable[[Draft], T]) -> T:
        """Run a step that changes nothing."""
        return (await self.run(session, step, reads=True))[0]

    def run_all(self, jobs: Sequence[Job]) -> "asyncio.Future[None]":
        """Queue jobs, and return a future that is done once each has its outcome."""
        if self._stopped:
            raise shutting_down(in_doubt=False)
        now = time.monotonic()
        if jobs and jobs[0].rows is not None:
            # One session's sender waits its turn, however long. Among many, one that is behind holds up all the rest.
            queues = filter(None, [self._queues.get(job.session) for job in jobs]) if len(jobs) > 1 else ()
            self._line.admit(min([queue[0].queued_at for queue in queues], default=now))
        done, left, idle = asyncio.get_running_loop().create_future(), len(jobs), []

        def count_down() -> None:
            nonlocal left
            left -= 1
            if not (left or done.done()):
                done.set_result(None)

        for job in jobs:
            job.on_settled, job.queued_at = count_down, now
            if job.session not in self._queues:
                self._queues[job.session] = deque()
                idle.append(job.session)
            self._queues[job.session].append(job)
        if idle:
            self._start(self._drive(idle))
        if not jobs:
            done.set_result(None)
        return done

    def _start(self, work: Coroutine[Any, Any, None], alone: Turn | None = None) -> None:
        task = asyncio.create_task(work)
        self._tasks[task] = alone
        task.add_done_callback(self._tasks.pop)

    async def _drive(self, sessions: list[str]) -> None:
        """Give each of these sessions its next turn."""
        ready: list[tuple[Turn, Commit]] = []
        pause_at = (began := time.monotonic()) + _SLICE_SECONDS
        for session in sessions:
            if time.monotonic() > pause_at:
                self._start(self._commit_together(ready))
                with self._line.waiting(began):
                    await asyncio.sleep(0)
                ready, pause_at = [], time.monotonic() + _SLICE_SECONDS
            if self._stopped:
                break
            turn = self._turns[session] = Turn(session, self._queues[session], self._cache.take(session))
            outcome: Commit | Exception | None = None
            if turn.copy and not turn.contended and turn.jobs[0].rows is not None:
                try:
                    turn.begin(turn.copy)
                    outcome = turn.compute(self._retain)
                except Exception as error:
                    outcome = error
            if isinstance(outcome, Commit):
                turn.is_committing = True
                ready.append((turn, outcome))
            else:
                self._start(self._go_alone(turn, outcome, len(sessions) > _REBUILDS_AT_ONCE), turn)
        await self._commit_together(ready)

    async def _commit_together(self, ready: list[tuple[Turn, Commit]]) -> None:
        commits, freed = [(turn.session, commit) for turn, commit in ready], []
        try:
            outcomes = await self._repository.commit_all(commits)
        except Exception as error:
            outcomes = [error] * len(ready)
        for (turn, commit), outcome in zip(ready, outcomes, strict=True):
            if isinstance(outcome, bytes):
                self._succeed(turn, Head(outcome, commit.status))
                freed.append(turn)
            else:
                self._start(self._go_alone(turn, outcome or _Conflict()), turn)
        self._release(freed)

    async def _go_alone(self, turn: Turn, hitch: Exception | None, is_one_of_many: bool = False) -> None:
        """See a turn through, from a hitch that it has met. Its copy is cached only if it equals a stored version."""
        try:
            if turn.copy is None and is_one_of_many:
                await self._repository.head(turn.session)  # so that a silent store fails all at once, and not in turns
                with self._line.waiting(time.monotonic()):
                    await self._rebuilds.acquire()
                turn.is_rebuilding = True
            tries, deadline = 0, time.monotonic() + _RETRY_SECONDS
            while turn.jobs:
                if isinstance(hitch, _Conflict):
                    tries += 1
                    await self._after_conflict(turn, tries, deadline)
                elif hitch is not None:
                    await self._mend(turn, hitch)
                try:
                    if not turn.jobs or await self._attempt(turn):
                        break
                    hitch = _Conflict()
                except (Needs, Spoilt, PartMissing) as error:
                    hitch = error
        except Exception as error:
            queue = self._queues[turn.session]
            if isinstance(error, Problem) and error.kind.status >= 500:
                # Those behind would wait as long again, and their seq could overtake the ones that failed.
                turn.jobs += queue
                queue.clear()
            for job in turn.jobs:
                job.settle(error)
        self._end_rebuilding(turn)
        self._release([turn])

    def _end_rebuilding(self, turn: Turn) -> None:
        if turn.is_rebuilding:
            turn.is_rebuilding = False
            self._rebuilds.release()

    async def _attempt(self, turn: Turn) -> bool:
        """Carry a turn on from where it stands, and tell whether it was built on the latest version."""
        if self._stopped:
            raise shutting_down(in_doubt=False)
        if not turn.is_begun:
            known, turn.copy = turn.copy, None
            latest = await synchronize(self._repository, turn.session, known)
            if known and known.head.version != latest.head.version:
                turn.contended = _CONTENDED_WRITES
            turn.begin(latest)
        assert turn.copy is not None
        if turn.draft.is_off_loop:
            async with self._fits if turn.may_fit else nullcontext():
                commit = await asyncio.to_thread(turn.compute, self._retain)
        else:
            commit = turn.compute(self._retain)
        head = turn.copy.head
        if commit is not None:
            turn.is_committing = True
            if (version := await self._repository.commit(turn.session, commit)) is None:
                return False
            head = Head(version, commit.status)
        elif not turn.has_read and not await self._repository.confirm(turn.session, head.version):
            return False
        self._succeed(turn, head)
        return True

    async def _mend(self, turn: Turn, hitch: Exception) -> None:
        """Give a turn what it lacks, or raise the hitch if nothing helps."""
        if isinstance(hitch, PartMissing):
            turn.is_committing = False
            turn.draft.make_up_for(hitch.samples)
        elif isinstance(hitch, Spoilt):
            turn.jobs.remove(hitch.job)
            hitch.job.settle(hitch.error)
            turn.copy, turn.is_begun = None, False
        elif not isinstance(hitch, Needs):
            raise hitch
        elif isinstance(hitch.what, Thread):
            turn.draft.is_off_loop, turn.may_fit = True, hitch.what.is_fit
            if turn.may_fit:  # it may wait long for its turn, and must not keep others from being rebuilt
                self._end_rebuilding(turn)
        else:
            assert turn.copy is not None
            try:
                turn.draft.fetched[hitch.what] = await fetch(self._repository, turn.session, turn.copy, hitch.what)
            except Problem as problem:
                if problem.kind.status >= 500:
                    raise
                turn.outcomes.append(problem)  # it stands only if the version turns out to be the latest

    async def _after_conflict(self, turn: Turn, tries: int, deadline: float) -> None:
        assert turn.copy is not None
        metrics.CONFLICTS.inc()
        turn.contended, turn.is_begun, turn.is_committing = _CONTENDED_WRITES, False, False
        # If the version hasn't moved, the commit was refused for a checkpoint that a full load must look at.
        is_used_up = turn.draft.changed and turn.draft.identifier is turn.copy.identifier
        if is_used_up or (await self._repository.head(turn.session)).version == turn.copy.head.version:
            turn.copy = None
        if tries >= _LEAST_TRIES:
            if time.monotonic() > deadline:
                raise Problem(Kind.BUSY, "other workers keep writing to this session first; try again")
            await asyncio.sleep(random.uniform(0, 0.002 * min(tries, 10)))

    def _succeed(self, turn: Turn, head: Head) -> None:
        draft = turn.draft
        if draft.changed:
            metrics.COMMITS.inc()
        for event in draft.events:
            metrics.EVENTS.labels(event.type).inc()
            log.info(event.type, extra={"session": turn.session, "run": event.run, "sample": event.sample})
        self._cache.put(turn.session, draft.as_copy(head, max(turn.contended - 1, 0)))
        for job, outcome in zip(turn.jobs, turn.outcomes, strict=True):
            job.settle(outcome, head)

    def _release(self, turns: list[Turn]) -> None:
        """End these turns, and start the next of each session that has more jobs."""
        waiting = []
        for turn in turns:
            del self._turns[turn.session]
            if self._queues[turn.session]:
                waiting.append(turn.session)
            else:
                del self._queues[turn.session]
        self._cache.report()
        if waiting and not self._stopped:
            self._start(self._drive(waiting))

    async def finish(self, seconds: float) -> None:
        """Wait for the work in hand, but no longer than this."""
        deadline = time.monotonic() + seconds
        while self._tasks and (left := deadline - time.monotonic()) > 0:
            await asyncio.wait(self._tasks, timeout=left)

    async def stop(self, seconds: float) -> None:
        """Take no more work and drop what is being computed. Commits that are on their way get some seconds more."""
        self._stopped = True
        await asyncio.sleep(0)  # a task that is cancelled before it has begun would be logged as never awaited
        for task, turn in self._tasks.items():
            if turn and not turn.is_committing:
                task.cancel()
        self._refuse_jobs(committing=False)
        await self.finish(seconds)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._refuse_jobs(committing=True)

    def _refuse_jobs(self, committing: bool) -> None:
        """Answer the jobs that wait or are being computed, and if told so also those whose commit is on its way."""
        for turn in self._turns.values():
            for job in turn.jobs if committing or not turn.is_committing else ():
                job.settle(shutting_down(in_doubt=turn.is_committing))
        for queue in self._queues.values():
            for job in queue:
                job.settle(shutting_down(in_doubt=False))


class _Conflict(Exception):
    """Another worker wrote first."""
