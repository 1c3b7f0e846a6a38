"""Clients for loopback that do so little that the server, and not they, sets the pace."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

_LENGTH = re.compile(rb"content-length: (\d+)")
_UPGRADE = (
    b"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
)
_PING, _MASKED_PONG = 0x89, 0x8A


def request(method: str, path: str, body: bytes = b"", kind: bytes = b"application/json") -> bytes:
    """Write a request for a path under /v1/sessions/, or for a whole path that begins with a slash."""
    headers = b"Content-Type: %b\r\nContent-Length: %d\r\n" % (kind, len(body)) if body else b""
    return _head(method, path, headers) + body


def _head(method: str, path: str, headers: bytes) -> bytes:
    path = path if path.startswith("/") else f"/v1/sessions/{path}"
    return b"%b %b HTTP/1.1\r\nHost: 127.0.0.1\r\n%b\r\n" % (method.encode(), path.encode(), headers)


class _Client(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        self._buffer = bytearray()
        self._result: asyncio.Future[Any] | None = None

    def _expect(self) -> asyncio.Future[Any]:
        if self.transport.is_closing():
            raise ConnectionError("the server hung up")
        self._result = asyncio.get_running_loop().create_future()
        return self._result

    def connection_lost(self, exc: Exception | None) -> None:
        if self._result and not self._result.done():
            self._result.set_exception(exc or ConnectionError("the server hung up"))


class Http(_Client):
    """One kept-alive connection."""

    def ask(self, message: bytes) -> Awaitable[bytes]:
        """Send a request, for the body of its reply. A refusal raises, so that it never counts as work done."""
        reply = self._expect()
        self.transport.write(message)
        return reply

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if (end := buffer.find(b"\r\n\r\n")) < 0:
            return
        length = _LENGTH.search(buffer, 0, end)  # a 204 has none
        if length and len(buffer) < end + 4 + int(length[1]):
            return
        if self._result.done():
            pass
        elif buffer.startswith(b"HTTP/1.1 2"):
            self._result.set_result(bytes(buffer[end + 4 :]))
        else:
            self._result.set_exception(RuntimeError(buffer.decode()))
        buffer.clear()


class Subscriber(_Client):
    """A WebSocket that only notes when a message with some text in it arrives."""

    def follow(self, session: str) -> Awaitable[float]:
        """Open the stream, and wait for its first status."""
        self._open = False
        self.transport.write(_head("GET", f"{session}/stream", _UPGRADE))
        return self.sees(b'"type":"status"')

    def sees(self, text: bytes) -> Awaitable[float]:
        """The time at which the next message with this text arrives."""
        self._wanted = text
        return self._expect()

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if not self._open:
            if (end := buffer.find(b"\r\n\r\n")) < 0:
                return
            if not buffer.startswith(b"HTTP/1.1 101"):
                raise RuntimeError(buffer.decode())
            del buffer[: end + 4]
            self._open = True
        while len(buffer) >= 2:
            start = {126: 4, 127: 10}.get(buffer[1], 2)
            end = start + (int.from_bytes(buffer[2:start]) if start > 2 else buffer[1])
            if len(buffer) < end:
                return
            if buffer[0] == _PING:
                self.transport.write(bytes([_MASKED_PONG, 0x80 | buffer[1], 0, 0, 0, 0]) + buffer[start:end])
            elif not self._result.done() and buffer.find(self._wanted, start, end) >= 0:
                self._result.set_result(time.perf_counter())
            del buffer[:end]


@asynccontextmanager
async def connections(port: int, count: int, kind: type[_Client] = Http) -> AsyncIterator[list[Any]]:
    """Open connections to a port of this machine."""
    clients = []
    try:
        for _ in range(count):
            clients.append((await asyncio.get_running_loop().create_connection(kind, "127.0.0.1", port))[1])
        yield clients
    finally:
        for client in clients:
            client.transport.abort()


async def timed(client: Http, *messages: bytes) -> float:
    """Seconds to have some requests answered, one after another."""
    start = time.perf_counter()
    for message in messages:
        await client.ask(message)
    return time.perf_counter() - start


async def saturate(
    clients: Sequence[Http], sources: Sequence[Callable[[], bytes]], seconds: float
) -> tuple[int, float]:
    """Have each client send its source's next request as soon as it has a reply. Return the count and the time."""
    start = time.perf_counter()

    async def keep_asking(client: Http, source: Callable[[], bytes]) -> int:
        count = 0
        while time.perf_counter() < start + seconds:
            await client.ask(source())
            count += 1
        return count

    return sum(await asyncio.gather(*map(keep_asking, clients, sources))), time.perf_counter() - start


async def latencies_during(work: Awaitable[Any], clients: Sequence[Http], message: bytes, period: float) -> list[float]:
    """Send a request every `period` until the work ends, and time each from when it was due.

    None waits for the one before, or a long stall would count as one slow request instead of many.
    """
    idle: asyncio.Queue[Http] = asyncio.Queue()
    for client in clients:
        idle.put_nowait(client)

    async def probe(due: float) -> float:
        client = await idle.get()
        await client.ask(message)
        idle.put_nowait(client)
        return time.perf_counter() - due

    task, probes, due = asyncio.ensure_future(work), [], time.perf_counter()
    while not task.done():
        probes.append(asyncio.create_task(probe(min(due, time.perf_counter()))))
        due += period
        await asyncio.sleep(max(0, due - time.perf_counter()))
    await task
    return await asyncio.gather(*probes)
