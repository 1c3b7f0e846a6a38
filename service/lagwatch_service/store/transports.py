"""Ways to send a command to one server and get its raw reply: as it is, or once replicas have what it wrote."""

import asyncio
from contextlib import suppress
from typing import Any, NamedTuple, cast

from hiredis import pack_command
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection, Connection
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.exceptions import NoPermissionError, ReadOnlyError, RedisError, ResponseError

Command = tuple[bytes | str | int, ...]

_LANES = 3
_MOST_AT_ONCE = 256
_SENTINEL_SECONDS = 0.25


class TooFewReplicas(RedisError):
    """Fewer replicas than wanted answered in time. If the command was `sent`, the primary may have carried it out."""

    def __init__(self, found: int, wanted: int, sent: bool) -> None:
        super().__init__(f"{found} of {wanted} replicas answered")
        self.found, self.wanted, self.sent = found, wanted, sent


class _Call(NamedTuple):
    command: Command
    asking: bool
    """The command follows a cluster's ASK, and needs ASKING just before it."""
    reply: "asyncio.Future[Any]"

    def settle(self, outcome: Any) -> None:
        if self.reply.done():
            return
        if isinstance(outcome, Exception):
            self.reply.set_exception(outcome)
        else:
            self.reply.set_result(outcome)


class Pipelined:
    """Sends the commands that gather in one turn of the event loop as one write, on one of a few connections.

    The server then syncs its log once for all of them, and each costs far less than a call through a pool.
    """

    def __init__(self, pool: ConnectionPool, timeout: float) -> None:
        self._pool = pool
        self._timeout = timeout
        self._waiting: list[_Call] = []
        self._idle: list[AbstractConnection] = []
        self._lanes: set[asyncio.Task[None]] = set()
        self._busy = 0

    def send(self, command: Command, asking: bool = False) -> "asyncio.Future[Any]":
        """Queue a command for its reply."""
        loop = asyncio.get_running_loop()
        reply = loop.create_future()
        self._waiting.append(_Call(command, asking, reply))
        if len(self._waiting) == 1 and self._busy < _LANES:
            self._busy += 1
            lane = loop.create_task(self._run_lane())
            self._lanes.add(lane)
            lane.add_done_callback(self._lanes.discard)
        return reply

    async def _run_lane(self) -> None:
        connection = self._idle.pop() if self._idle else self._pool.make_connection()
        try:
            while self._waiting:
                batch, self._waiting = self._waiting[:_MOST_AT_ONCE], self._waiting[_MOST_AT_ONCE:]
                try:
                    async with asyncio.timeout(self._timeout):
                        if connection.is_connected and self._leads_astray(connection):
                            await connection.disconnect(nowait=True)
                        await self._exchange(connection, batch)
                except Exception as error:
                    if isinstance(error, TimeoutError):  # those behind would only wait as long again
                        batch, self._waiting = batch + self._waiting, []
                    await self._hang_up(connection)
                    for call in batch:
                        call.settle(error)
        finally:
            self._busy -= 1
            self._idle.append(connection)

    def _leads_astray(self, connection: AbstractConnection) -> bool:
        """Tell whether the sentinels have named another primary since a connection was made."""
        pool = self._pool
        return isinstance(pool, SentinelConnectionPool) and not pool.owns_connection(cast(Connection, connection))

    async def _exchange(self, connection: AbstractConnection, batch: list[_Call]) -> None:
        await _write(connection, batch)
        demoted = False
        for call in batch:
            call.settle(outcome := await _read(connection, call.asking))
            demoted |= isinstance(outcome, ReadOnlyError)
        if demoted:
            await self._hang_up(connection)  # the name may lead to a new primary by now

    async def _hang_up(self, connection: AbstractConnection) -> None:
        for each in [connection, *self._idle]:  # the idle ones lead to the same server
            if each is connection or each in self._idle:
                await each.disconnect(nowait=True)

    async def close(self) -> None:
        """Hang up, without waiting for a server that may be silent."""
        for lane in self._lanes:
            lane.cancel()
        await asyncio.gather(*self._lanes, return_exceptions=True)
        for connection in self._idle:
            await connection.disconnect(nowait=True)


class Replicated(Pipelined):
    """Holds a batch's replies back until replicas have its writes. WAIT speaks only of its own connection's."""

    def __init__(self, pool: ConnectionPool, timeout: float, replicas: int) -> None:
        super().__init__(pool, 1.5 * timeout)
        self._replicas = replicas
        self._wait: Command = ("WAIT", replicas, max(round(500 * timeout), 1))  # half the timeout; 0 would mean never
        self._short = False

    async def _exchange(self, connection: AbstractConnection, batch: list[_Call]) -> None:
        # While replicas are missing, each retry would be stored once more if it has no seq. So ask before writing.
        if self._short or not connection.is_connected:
            await _write(connection, [], self._wait)
            found = await _read(connection)
            if isinstance(found, NoPermissionError):
                raise found
            if isinstance(found, int) and found < self._replicas:  # a replica refuses WAIT, and the writes too
                self._short = True
                raise TooFewReplicas(found, self._replicas, sent=False)
        await _write(connection, batch, self._wait)
        outcomes = [await _read(connection, call.asking) for call in batch]
        found = await _read(connection)
        confirmed = found if isinstance(found, int) else 0  # a primary that is demoted meanwhile answers an error
        self._short = confirmed < self._replicas
        for call, outcome in zip(batch, outcomes, strict=True):
            unsafe = self._short and not isinstance(outcome, Exception)
            call.settle(TooFewReplicas(confirmed, self._replicas, sent=True) if unsafe else outcome)
        if not isinstance(found, int):
            await self._hang_up(connection)


async def _write(connection: AbstractConnection, batch: list[_Call], *after: Command) -> None:
    if not connection.is_connected:
        await connection.connect()
    commands = [command for call in batch for command in [("ASKING",)] * call.asking + [call.command]]
    packed = b"".join(map(pack_command, [*commands, *after]))  # type: ignore[arg-type]
    await connection.send_packed_command(packed, False)


async def _read(connection: AbstractConnection, asking: bool = False) -> Any:
    """Return the next reply, or the error that the server gave instead."""
    if asking:
        await _read(connection)
    try:
        return await connection.read_response()
    except ResponseError as error:
        return error


class Server:
    """One server. Writes that wait for replicas have connections of their own, so that they hold up no read."""

    def __init__(self, name: str, pool: ConnectionPool, timeout: float, replicas: int) -> None:
        self.name = name
        self._pool = pool
        self._plain = Pipelined(pool, timeout)
        self._replicated = Replicated(pool, timeout, replicas) if replicas else self._plain

    def send(self, command: Command, replicated: bool = False, asking: bool = False) -> "asyncio.Future[Any]":
        """Queue a command for its reply."""
        return (self._replicated if replicated else self._plain).send(command, asking)

    def spare_connection(self) -> AbstractConnection:
        """Make a connection for the caller's own use."""
        connection: AbstractConnection = self._pool.make_connection()
        return connection

    async def close(self) -> None:
        """Hang up."""
        await self._plain.close()
        await self._replicated.close()


class Sentinelled(Server):
    """The primary that the sentinels name. It keeps asking them which that is.

    A primary that has been replaced while it lives goes on taking writes for many seconds, and they are all lost.
    """

    _pool: SentinelConnectionPool
    _asking: asyncio.Task[None] | None = None

    def send(self, command: Command, replicated: bool = False, asking: bool = False) -> "asyncio.Future[Any]":
        self._asking = self._asking or asyncio.create_task(self._keep_asking())
        return super().send(command, replicated, asking)

    async def _keep_asking(self) -> None:
        while True:
            await asyncio.sleep(_SENTINEL_SECONDS)
            with suppress(RedisError, OSError):  # with no sentinel to ask, the primary stays as it is
                await self._pool.get_master_address()

    async def close(self) -> None:
        """Hang up, on the sentinels too."""
        await super().close()
        if self._asking:
            self._asking.cancel()
            await asyncio.wait([self._asking])
        for sentinel in self._pool.sentinel_manager.sentinels:
            await sentinel.aclose()
