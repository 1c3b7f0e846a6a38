"""One queue of work for each session, and the loop that computes, commits, and tries again after a conflict.

The queue is worked off in a task of its own, so a client that hangs up can't leave a write half done. Batches that
arrive during one commit share the next.
"""

import asyncio
import logging
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from lagwatch import SampleError

from .. import metrics
from ..problems import Kind, Problem, shutting_down
from ..readers import Batch
from ..store.repository import Head, PartMissing, Repository
from .cache import Cache
from .draft import Draft
from .intake import Taken, take_batch
from .state import synchronize

log = logging.getLogger("lagwatch.sessions")

T = TypeVar("T")

_SHARED_ROWS = 10_000
_SHARED_JOBS = 64
_WARY_WRITES = 200
_LEAST_TRIES = 3
_RETRY_SECONDS = 10


@dataclass(slots=True)
class _Job:
    step: Callable[[Draft], Awaitable[Any]]
    rows: int | None
    """None for a job that shares no commit."""
    reads: bool = False
    done: asyncio.Future[tuple[Any, Head]] = field(default_factory=asyncio.Future)

    def settle(self, outcome: Any, head: Head | None = None) -> None:
        if self.done.done():
            return
        if head is None or isinstance(outcome, Exception):
            self.done.set_exception(outcome)
        else:
            self.done.set_result((outcome, head))


class Writer:
    """Runs steps on sessions, one session's in order."""

    def __init__(self, repository: Repository, cache: Cache, retain: int) -> None:
        self._repository = repository
        self._cache = cache
        self._retain = retain
        self._queues: dict[str, deque[_Job]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._committing: set[str] = set()
        self._stopped = False

    def ingest(self, session: str, batch: Batch, table: bool, traced: bool) -> Awaitable[tuple[Taken, Head]]:
        """Take a batch, and return what became of it with the head after its commit."""
        return self.share(session, lambda draft: take_batch(draft, batch, table, traced), len(batch))

    def share(self, session: str, step: Callable[[Draft], Awaitable[T]], rows: int) -> asyncio.Future[tuple[T, Head]]:
        """Like `run`, for a step that takes so many rows, and may share its commit with others."""
        return self._submit(session, _Job(step, rows))

    def run(self, session: str, step: Callable[[Draft], Awaitable[T]]) -> Awaitable[tuple[T, Head]]:
        """Run a step on the latest version. It may run again, and may raise a Problem only before any change."""
        return self._submit(session, _Job(step, None))

    async def read(self, session: str, step: Callable[[Draft], Awaitable[T]]) -> T:
        """Run a step that changes nothing. Its result stands even if another worker writes meanwhile."""
        result: T = (await self._submit(session, _Job(step, None, reads=True)))[0]
        return result

    def _submit(self, session: str, job: _Job) -> asyncio.Future[tuple[Any, Head]]:
        if self._stopped:
            raise shutting_down(in_doubt=False)
        if session not in self._queues:
            self._queues[session] = deque()
            self._tasks[session] = asyncio.create_task(self._work(session))
        self._queues[session].append(job)
        return job.done

    async def _work(self, session: str) -> None:
        queue, jobs = self._queues[session], []
        try:
            while queue and not self._stopped:
                jobs = _next_jobs(queue)
                try:
                    await self._transact(session, jobs)
                except Exception as error:
                    if isinstance(error, Problem) and error.kind.status >= 500:
                        # Those behind would wait as long again, and their seq could overtake the ones that failed.
                        jobs += queue
                        queue.clear()
                    for job in jobs:
                        job.settle(error)
                self._committing.discard(session)
        finally:
            if self._stopped:
                for job in jobs:
                    job.settle(shutting_down(in_doubt=session in self._committing))
                for job in queue:
                    job.settle(shutting_down(in_doubt=False))
            del self._queues[session], self._tasks[session]

    async def _transact(self, session: str, jobs: list[_Job]) -> None:
        """Settle the jobs. The copy goes back in the cache only if it is known to equal a stored version."""
        copy = self._cache.take(session)
        wary = copy.wary if copy else 0
        tries, deadline = 0, time.monotonic() + _RETRY_SECONDS
        while jobs:
            if copy is None or wary or jobs[0].rows is None:
                known = copy.head.version if copy else None
                copy = await synchronize(self._repository, session, copy)
                wary = _WARY_WRITES if known not in (None, copy.head.version) else wary
            # A copy that has been computed on is lost in a conflict, so where one is likely, spare it.
            identifier = copy.identifier.copy() if wary and jobs[0].rows is not None else copy.identifier
            draft = Draft(self._repository, session, copy, identifier)
            outcomes = await _run_steps(draft, jobs)
            if outcomes is None:
                copy = None
                continue
            has_read = jobs[0].reads and not isinstance(outcomes[0], Problem)
            if head := copy.head if has_read else await self._commit(session, copy.head, draft):
                self._cache.put(session, draft.as_copy(head, max(wary - 1, 0)))
                for job, outcome in zip(jobs, outcomes, strict=True):
                    job.settle(outcome, head)
                return

            metrics.CONFLICTS.inc()
            tries, wary = tries + 1, _WARY_WRITES
            # If the version hasn't moved, the commit was refused for a checkpoint that a full load must look at.
            spoiled = draft.changed and identifier is copy.identifier
            if spoiled or (await self._repository.head(session)).version == copy.head.version:
                copy = None
            if tries >= _LEAST_TRIES:
                if time.monotonic() > deadline:
                    raise Problem(Kind.BUSY, "other workers keep writing to this session first; try again")
                await asyncio.sleep(random.uniform(0, 0.002 * min(tries, 10)))

    async def _commit(self, session: str, head: Head, draft: Draft) -> Head | None:
        """Return the new head, or None if the draft was built on a version that is no longer the latest."""
        if not draft.changed:
            return head if await self._repository.confirm(session, head.version) else None
        commit = await draft.finish(self._retain)
        self._committing.add(session)
        try:
            version = await self._repository.commit(session, commit)
        except PartMissing as missing:
            self._committing.discard(session)
            draft.make_up_for(missing.samples)
            return await self._commit(session, head, draft)
        if version is None:
            self._committing.discard(session)
            return None
        metrics.COMMITS.inc()
        for event in draft.events:
            metrics.EVENTS.labels(event.type).inc()
            log.info(event.type, extra={"session": session, "run": event.run, "sample": event.sample})
        return Head(version, commit.status)

    async def finish(self, seconds: float) -> None:
        """Wait for the work in hand, but no longer than this."""
        if self._tasks:
            await asyncio.wait(self._tasks.values(), timeout=max(seconds, 0))

    async def stop(self, seconds: float) -> None:
        """Take no more work and drop what is being computed. Commits that are on their way get some seconds more."""
        self._stopped = True
        await asyncio.sleep(0)  # a task that is cancelled before it has begun would leave its jobs unanswered
        for session, task in self._tasks.items():
            if session not in self._committing:
                task.cancel()
        await self.finish(seconds)
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)


def _next_jobs(queue: deque[_Job]) -> list[_Job]:
    jobs = [queue.popleft()]
    rows = jobs[0].rows
    while rows is not None and queue and (more := queue[0].rows) is not None and len(jobs) < _SHARED_JOBS:
        if (rows := rows + more) > _SHARED_ROWS:
            break
        jobs.append(queue.popleft())
    return jobs


async def _run_steps(draft: Draft, jobs: list[_Job]) -> list[Any] | None:
    """Return each job's result or refusal; or drop a job that failed midway, spoiling the draft, and return None."""
    outcomes = []
    for job in jobs:
        try:
            outcomes.append(await job.step(draft))
        except Problem as problem:
            if problem.kind.status >= 500:
                raise
            outcomes.append(problem)
        except Exception as error:
            job.settle(Problem(Kind.INVALID_SAMPLES, str(error)) if isinstance(error, SampleError) else error)
            jobs.remove(job)
            return None
    return outcomes
