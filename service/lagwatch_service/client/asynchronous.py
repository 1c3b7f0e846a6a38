"""The client for asyncio. Its calls are those of `Client`, which documents them."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping
from contextlib import aclosing
from typing import Any, Literal, Self
from weakref import WeakValueDictionary

import httpx
from numpy.typing import ArrayLike

from lagwatch import Config, Model, Process, Spectrum, Trace

from ..wire import Binding, ReadingsReply, SamplesReply, SessionEvent, SessionStatus, Signal, Summary
from . import calls, signal_calls
from .errors import ClientError
from .feed import Feed, Gap
from .link import Link, Outcome, Plan, T
from .outbox import BATCH_SIZE, Loads, Modes, Outbox, Values, filled, record_of


class AsyncClient:
    """A connection to a service, which the tasks of one event loop may share."""

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 60, retry_for: float = 60
    ) -> None:
        self._link = Link(url, token, timeout, retry_for)
        self._http = httpx.AsyncClient(**self._link.pool_options)
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """See `Client.close`."""
        await self._http.aclose()

    async def create(
        self, session: str, config: Config | Mapping[str, Any] | None = None, **settings: Any
    ) -> SessionStatus:
        """See `Client.create`."""
        return await self._run(calls.create(self._link, session, config, settings))

    async def send(
        self,
        session: str,
        u: Values,
        y: Values,
        *,
        seq: ArrayLike | None = None,
        setpoint: Values = None,
        manual: Modes = None,
        loads: Loads = None,
    ) -> SamplesReply:
        """See `Client.send`."""
        plan = calls.send(self._link, filled(session, record_of(u, y, setpoint, manual, loads), seq))
        async with self._turn(session):
            return await self._run(plan)

    def sender(
        self, session: str, *, seq: int | None = None, batch_size: int = BATCH_SIZE, max_delay: float = 1.0
    ) -> "AsyncSender":
        """See `Client.sender`."""
        return AsyncSender(self, Outbox(session, seq, batch_size, max_delay))

    async def bind(
        self,
        session: str,
        u: str | None,
        y: str,
        *,
        wait: float | None = None,
        between: Literal["interpolate", "hold"] = "interpolate",
        max_gap: float | None = None,
        setpoint: str | None = None,
        manual: str | None = None,
        loads: Mapping[str, str] | None = None,
        sent: Mapping[str, Literal["periodic", "on_change"]] | None = None,
    ) -> Binding:
        """See `Client.bind`."""
        fields = {"u": u, "y": y, "wait": wait, "between": between, "max_gap": max_gap}
        further = {"setpoint": setpoint, "manual": manual, "loads": dict(loads or {}), "sent": dict(sent or {})}
        return await self._run(signal_calls.bind(self._link, session, fields | further))

    async def binding(self, session: str) -> Binding | None:
        """See `Client.binding`."""
        return await self._run(signal_calls.binding(self._link, session))

    async def unbind(self, session: str) -> None:
        """See `Client.unbind`."""
        await self._run(signal_calls.unbind(self._link, session))

    async def send_readings(self, readings: Iterable[signal_calls.Reading]) -> ReadingsReply:
        """See `Client.send_readings`."""
        return await self._run(signal_calls.send_readings(self._link, readings))

    async def signals(self, contains: str = "") -> list[Signal]:
        """See `Client.signals`."""
        return await self._run(signal_calls.signals(self._link, contains))

    async def status(self, session: str) -> SessionStatus:
        """See `Client.status`."""
        return await self._run(calls.status(self._link, session))

    async def model(self, session: str) -> Model:
        """See `Client.model`."""
        return await self._run(calls.model(self._link, session))

    async def process(
        self, session: str, first: int | None = None, last: int | None = None, *, u_before: float | None = None
    ) -> Process:
        """See `Client.process`."""
        return await self._run(calls.process(self._link, session, first, last, u_before))

    async def spectrum(self, session: str) -> Spectrum:
        """See `Client.spectrum`."""
        return await self._run(calls.spectrum(self._link, session))

    async def history(self, session: str) -> Trace:
        """See `Client.history`."""
        return await self._run(calls.history(self._link, session))

    async def export(self, session: str) -> str:
        """See `Client.export`."""
        return await self._run(calls.export(self._link, session))

    async def sessions(
        self,
        *,
        state: str | None = None,
        warning: str | None = None,
        contains: str | None = None,
        attention: str | None = None,
        sort: str | None = None,
        limit: int | None = None,
    ) -> list[SessionStatus]:
        """See `Client.sessions`."""
        wanted = {"state": state, "warning": warning, "contains": contains, "attention": attention, "sort": sort}
        return await self._run(calls.sessions(self._link, wanted, limit))

    async def summary(self) -> Summary:
        """See `Client.summary`."""
        return await self._run(calls.summary(self._link))

    async def reset(self, session: str, *, replay: bool = False, **settings: Any) -> SessionStatus:
        """See `Client.reset`."""
        return await self._run(calls.reset(self._link, session, replay, settings))

    async def delete(self, session: str) -> None:
        """See `Client.delete`."""
        await self._run(calls.delete(self._link, session))

    async def statuses(self, session: str) -> AsyncGenerator[SessionStatus, None]:
        """See `Client.statuses`."""
        etag = None
        while True:
            status, etag = await self._run(calls.next_status(self._link, session, etag))
            yield status

    async def events(
        self, session: str, after: str | None = None, *, follow: bool = True
    ) -> AsyncGenerator[SessionEvent | Gap, None]:
        """See `Client.events`."""
        if not follow:
            page = await self._run(calls.event_page(self._link, session, after))
            if page.gap:
                yield Gap()
            for retained in page.events:
                yield retained
            return
        feed = Feed(self._link, session, after)
        while True:
            outcome: Outcome | None = None
            try:
                async with aclosing(await self._http.send(feed.request(), stream=True)) as response:
                    if feed.opened(response):
                        async for line in response.aiter_lines():
                            if (event := feed.parse(line)) is not None:
                                yield event
                    else:
                        await response.aread()
                        outcome = response
            except httpx.RequestError as error:
                outcome = error
            await asyncio.sleep(feed.pause(outcome))

    def _turn(self, session: str) -> asyncio.Lock:
        """Return the lock under which a session's samples go out in order."""
        return self._turns.setdefault(session, asyncio.Lock())

    async def _run(self, plan: Plan[T]) -> T:
        outcome: Outcome | None = None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as done:
                result: T = done.value
                return result
            if not isinstance(step, httpx.Request):
                await asyncio.sleep(step)
                continue
            try:
                outcome = await self._http.send(step)
            except httpx.RequestError as error:
                outcome = error


class AsyncSender:
    """A `Sender` for asyncio. Samples also stay queued if a call is cancelled."""

    def __init__(self, client: AsyncClient, outbox: Outbox) -> None:
        self._client = client
        self._outbox = outbox

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not isinstance(error, ClientError):
            await self.flush()

    @property
    def pending(self) -> int:
        """See `Sender.pending`."""
        return len(self._outbox)

    async def add(
        self, u: Values, y: Values, *, setpoint: Values = None, manual: Modes = None, loads: Loads = None
    ) -> SamplesReply | None:
        """See `Sender.add`."""
        self._outbox.add(record_of(u, y, setpoint, manual, loads))
        return await self.flush() if self._outbox.due else None

    def skip(self, count: int) -> None:
        """See `Sender.skip`."""
        self._outbox.skip(count)

    async def flush(self) -> SamplesReply | None:
        """See `Sender.flush`."""
        async with self._client._turn(self._outbox.session):
            return await self._client._run(calls.flush(self._client._link, self._outbox))
