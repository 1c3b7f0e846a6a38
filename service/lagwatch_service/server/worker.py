"""One worker: uvicorn, the application, and a graceful end."""

import asyncio
import ctypes
import gc
import logging
import platform
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from threadpoolctl import threadpool_limits

import lagwatch

from ..api.app import create_app
from ..api.curfew import Curfew
from ..problems import Problem
from ..sessions.manager import Sessions
from ..settings import Settings
from ..store.address import Address
from .threads import ComputeThreads

log = logging.getLogger("lagwatch.server")

# A stop takes at most 8 s, since Docker kills after 10. These are a worker's share; the embedded store has the rest.
_WORK_SECONDS = 5
_COMMIT_SECONDS = 0.7
_REPLY_SECONDS = 0.3
_STALLED_SECONDS = 1
_YOUNG_OBJECTS = 50_000  # more than a request for many sessions holds, so that its objects die before a collection
_M_ARENA_MAX = -8  # from glibc's malloc.h
_KEEP_ALIVE_SECONDS = 75  # longer than a proxy's, so that it never writes to a connection that we are closing


class _Server(uvicorn.Server):
    def __init__(
        self, settings: Settings, address: Address, ready: Callable[[], None], stop: Callable[[], bool]
    ) -> None:
        self._sessions = Sessions(settings, address)
        self._ready = ready
        self._stop = stop
        self._curfew = Curfew(create_app(settings, self._sessions))
        config = uvicorn.Config(
            self._curfew,
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            workers=settings.workers,
            ws_max_size=settings.max_frame_bytes,
            ws_per_message_deflate=False,  # it would compress each status once for each subscriber
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        )
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the caller. uvicorn would raise them again at the end, before the store is stopped."""
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().set_default_executor(ComputeThreads())
        health = self._sessions.repository.health
        first_check = asyncio.create_task(health.check())
        while not (first_check.done() or self._stop()):  # a silent store must not hold up a stop
            await asyncio.wait([first_check], timeout=0.1)
        if not first_check.cancel() and isinstance(first_check.exception(), Problem):
            log.warning("starting without a store that takes writes; /readyz fails until there is one")
        self._checks = asyncio.create_task(health.keep_checking())
        await super().startup(sockets)
        gc.collect()
        gc.freeze()  # a full collection would otherwise walk all of Numba and SciPy, and hold up every request
        gc.set_threshold(_YOUNG_OBJECTS)
        self._ready()

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stop()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        clock = asyncio.get_running_loop().time
        deadline = clock() + _WORK_SECONDS
        self._checks.cancel()
        self._sessions.feeds.release()
        impatience = asyncio.create_task(self._drop_stalled())
        drained = asyncio.create_task(super().shutdown(sockets))
        await asyncio.wait([drained], timeout=_WORK_SECONDS)
        await self._sessions.stop_writing(deadline - clock(), _COMMIT_SECONDS)
        if not drained.done():
            log.warning("cutting off the requests in hand", extra={"requests": len(self.server_state.tasks)})
            await asyncio.wait([drained], timeout=_REPLY_SECONDS / 2)  # the writer's answers go out first
            self._curfew.begin()
            await asyncio.wait([drained], timeout=_REPLY_SECONDS / 2)
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        drained.cancel()
        impatience.cancel()
        await self._sessions.close()

    async def _drop_stalled(self) -> None:
        """Hang up on clients that have stopped reading, whose connections would otherwise never finish closing."""
        before: dict[asyncio.Transport, int] = {}
        while True:
            transports = [connection.transport for connection in self.server_state.connections]
            unsent = {transport: transport.get_write_buffer_size() for transport in transports}
            for transport, size in unsent.items():
                if size and size == before.get(transport):
                    transport.abort()
            before = unsent
            await asyncio.sleep(_STALLED_SECONDS)


def _share_one_heap() -> None:
    """glibc gives each thread a heap, and what the cache frees in one can't be used in another, so memory creeps."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def serve(
    settings: Settings, address: Address, listener: socket.socket, ready: Callable[[], None], stop: Callable[[], bool]
) -> None:
    """Call `ready` once requests are answered, and serve until `stop` returns true."""
    _share_one_heap()
    lagwatch.warm_up()
    threadpool_limits(1)
    sys.setswitchinterval(0.0005)  # how long a computing thread may keep the event loop waiting
    if not stop():
        _Server(settings, address, ready, stop).run([listener])
