"""Everything that can be done with sessions. Answers are JSON bytes, in the shapes of `wire`."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from lagwatch import Config, Identifier, Trace, WarmingUpError

from .. import metrics
from ..problems import Kind, Problem, damaged, explain, no_session
from ..readers import Batch
from ..settings import Settings
from ..store.address import Address
from ..store.link import Link
from ..store.repository import Head, Repository
from .batches import take_batch
from .cache import Cache
from .commits import first_commit
from .draft import Draft
from .driver import Driver
from .export import to_csv
from .feeds import Feeds, StoredEvent, events_after
from .joining import check_bindable
from .overview import Overview
from .process_fits import ProcessFits
from .signals import Signals
from .state import Copy

log = logging.getLogger("lagwatch.sessions")

_MODELS_AT_ONCE = 2
_CREATE_TRIES = 3
_TRACE_ROWS = 8192
_CACHE_FILL = 0.8  # the rest goes to copies in use, and to the holes that the allocator keeps between copies


def parse_config(values: Any) -> Config:
    """Check settings that a user gave."""
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise Problem(Kind.INVALID_CONFIG, explain(error)) from None


def config_of(head: Head) -> Config:
    """The settings in a session's status."""
    return Config.model_validate(from_json(head.status)["config"])


def require_same(session: str, present: Config, wanted: Config) -> None:
    """Raise a Problem unless a session has the settings that a request counts on."""
    if others := [name for name, value in wanted if value != getattr(present, name)]:
        found = ", ".join(f"{name} is {to_json(getattr(present, name)).decode()}" for name in others)
        raise Problem(
            Kind.SESSION_EXISTS,
            f"session '{session}' exists, and its {found}; use another id, or change it with "
            f"POST /v1/sessions/{session}/reset",
        )


async def _long_trace_json(trace: Trace) -> bytes:
    """Write a trace in pieces, between which other requests are served."""
    columns = []
    for name, values in trace:
        pieces = []
        for start in range(0, len(values), _TRACE_ROWS):
            pieces.append(to_json(values[start : start + _TRACE_ROWS])[1:-1])
            await asyncio.sleep(0)
        columns.append(b"%b:[%b]" % (to_json(name), b",".join(pieces)))
    return b"{%b}" % b",".join(columns)


class Sessions:
    """A worker's view of all sessions."""

    def __init__(self, settings: Settings, address: Address) -> None:
        self._link = Link(address, settings.store_timeout, settings.wait_for_replicas)
        self.repository = Repository(
            self._link,
            max_sessions=settings.max_sessions,
            retain_events=settings.retain_events,
            ttl=settings.session_ttl,
        )
        self.feeds = Feeds(
            self._link, self.repository, max_subscribers=settings.max_subscribers, retain_events=settings.retain_events
        )
        self._cache = Cache(int(_CACHE_FILL * settings.cache_bytes))
        self.driver = Driver(self.repository, self._cache, settings.retain_samples)
        self.signals = Signals(self._link, self.driver, settings.max_signals)
        self.fits = ProcessFits(self.repository, self.driver)
        self.overview = Overview(self.repository)
        self._models = asyncio.Semaphore(_MODELS_AT_ONCE)

    async def create(self, session: str, config: Config) -> tuple[bool, Head]:
        """Make sure that a session exists with these settings, and tell whether it is new."""
        for _ in range(_CREATE_TRIES):
            if head := await self.repository.find(session):
                require_same(session, config_of(head), config)
                if self._link.replicas:  # this may be the retry of a create that reached no replica
                    await self.repository.confirm(session, head.version)
                return False, head
            identifier = await asyncio.to_thread(Identifier, config)
            commit, progress = await asyncio.to_thread(first_commit, session, identifier)
            if version := await self.repository.create(session, commit):
                head = Head(version, commit.status)
                self._cache.put(session, Copy(head, progress, identifier))
                self._cache.report()
                log.info("created", extra={"session": session})
                return True, head
        raise damaged("head")  # its key exists, but holds none of a head's fields

    async def delete(self, session: str) -> None:
        """Delete a session, and with that close its streams."""
        found = await self.repository.delete(session)
        self._cache.drop(session)
        if not found:
            raise no_session(session)
        await self.signals.tidy(session)
        log.info("deleted", extra={"session": session})

    async def changed_head(self, session: str, version: bytes, wait: float) -> Head:
        """Return the head once it has left a version, or after `wait` seconds."""
        deadline = time.monotonic() + wait
        async with self.feeds.subscribe(session) as subscription:
            update = await subscription.next()
            assert update is not None
            if update.head.version == version:
                update = await subscription.next(deadline - time.monotonic()) or update
            return update.head

    async def ingest(
        self,
        session: str,
        batch: Batch,
        *,
        table: bool = False,
        traced: bool = False,
        from_file: bool = False,
        notes: Sequence[str] | None = None,
    ) -> bytes:
        """Take a batch, whole or not at all, and reply once it is stored."""
        step = partial(take_batch, batch=batch, table=table, traced=traced, from_file=from_file)
        taken, head = await self.driver.run(session, step, len(batch.y))
        metrics.ACCEPTED.inc(taken.accepted)
        if taken.duplicates or taken.late:
            metrics.DUPLICATES.inc(taken.duplicates)
            metrics.LATE.inc(taken.late)
        reply = b'{"accepted":%d,"duplicates":%d,"late":%d,"missing":%d,"status":%b,"events":[%b]' % (
            *(taken.accepted, taken.duplicates, taken.late, taken.missing),
            *(head.status, b",".join(taken.events)),
        )
        if taken.trace is not None:
            is_short = taken.accepted <= _TRACE_ROWS
            reply += b',"trace":' + (to_json(taken.trace) if is_short else await _long_trace_json(taken.trace))
        if notes is not None or taken.notes:
            notes = [*(notes or ()), *taken.notes]
            reply += b',"notes":' + to_json([note.encode(errors="replace").decode() for note in notes])
        return reply + b"}"

    async def reset(self, session: str, changes: dict[str, Any], replay: bool) -> Head:
        """Begin a new run, with some settings changed."""

        def step(draft: Draft) -> None:
            config = parse_config(draft.config.model_dump() | changes)
            if draft.bound:
                check_bindable(config, draft.bound.binding, session)
            draft.reset(config, replay)

        return (await self.driver.run(session, step))[1]

    async def model(self, session: str) -> bytes:
        """Compute the model, on a copy, so that samples keep flowing meanwhile."""

        identifier = await self._copy_of(session)
        if identifier.config.method == "process":
            raise Problem(
                Kind.NO_TAPS,
                f"session '{session}' has the method process; read GET /v1/sessions/{session}/process, or set method "
                "to auto with a reset",
            )
        async with self._models:
            try:
                return await asyncio.to_thread(lambda: to_json(identifier.model()))
            except WarmingUpError:
                needed = identifier.status().samples_needed
                raise Problem(Kind.WARMING_UP, f"the session is warming up; send {needed:,} more samples") from None

    async def spectrum(self, session: str) -> bytes:
        """Analyse y's window as it stands, likewise on a copy."""
        identifier = await self._copy_of(session)
        if identifier.config.oscillations is None:
            how = f'POST /v1/sessions/{session}/reset and {{"config": {{"oscillations": {{}}}}, "replay": true}}'
            raise Problem(
                Kind.NOT_WATCHED, f"session '{session}' doesn't watch for oscillations; turn that on with {how}"
            )
        async with self._models:
            return await asyncio.to_thread(lambda: to_json(identifier.spectrum()))

    async def _copy_of(self, session: str) -> Identifier:
        def step(draft: Draft) -> Identifier:
            return draft.identifier.copy()

        return await self.driver.read(session, step)

    async def history(self, session: str) -> bytes:
        """Return the estimates over the run."""

        def step(draft: Draft) -> bytes:
            return to_json(draft.identifier.history())

        return await self.driver.read(session, step)

    async def export(self, session: str) -> Iterator[bytes]:
        """Return the retained samples as pieces of CSV."""

        def step(draft: Draft) -> Iterator[bytes]:
            return to_csv(draft.all_rows(), draft.clock)

        return await self.driver.read(session, step)

    async def events(self, session: str, after: str | None) -> bytes:
        """Return the retained events after a cursor."""
        found = await self.repository.watch(session, "")
        retained = [StoredEvent(*event) for event in found.events]
        gap, events = events_after(retained, after)
        gap |= not after and self.feeds.some_are_lost(retained, found.head)
        return b'{"events":[%b],"gap":%b}' % (b",".join(event.data for event in events), to_json(gap))

    async def stop_writing(self, work_seconds: float, commit_seconds: float) -> None:
        """Let the work in hand run for a while. Then refuse it, and only wait for commits that are on their way."""
        await self.driver.finish(work_seconds)
        await self.driver.stop(commit_seconds)

    async def close(self) -> None:
        """Hang up on the store."""
        await self.feeds.close()
        await self._link.close()
