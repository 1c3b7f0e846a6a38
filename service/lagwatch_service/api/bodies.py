"""Read request bodies within the limits. What a body holds is told by its content, so a bare `curl -d` works."""

import asyncio
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeVar

from starlette.requests import ClientDisconnect, Request

from ..problems import Kind, Problem
from ..readers import Batch, ReadOptions, gunzip, read_file, read_json
from ..readers.options import CHOICES, MOST_BYTES_FOR_SPARE
from ..readers.text.plain_csv import read_plain_csv
from ..settings import Settings
from ..signals.json_readings import once_each
from ..signals.readings import Readings

T = TypeVar("T")

_NAMES = ("u", "y", "t", "seq", "setpoint", "manual", "run", "encoding", "sheet", "time_zone")
_LEAST_CHARGE = 1 << 14
_INLINE_BYTES = 1 << 16
_SETTINGS_BYTES = 1 << 16
_STALL_SECONDS = 60
_GZIP = b"\x1f\x8b"


class Backlog:
    """Counts the bytes of the requests that a worker has in hand."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.held = 0


class Body:
    """One request's body, which counts against the worker's backlog while this is entered."""

    def __init__(self, backlog: Backlog) -> None:
        self._backlog = backlog
        self._settings = backlog.settings
        self._charged = 0

    def __enter__(self) -> Self:
        self.charge(_LEAST_CHARGE)
        return self

    def __exit__(self, *_: object) -> None:
        self._backlog.held -= self._charged

    def charge(self, size: int) -> None:
        """Count the body as this large. A request that is alone always passes."""
        others = self._backlog.held - self._charged
        if size > self._charged:
            if others and others + size > self._settings.max_queued_bytes:
                raise Problem(Kind.BUSY, "this worker has too many requests in hand; try again, or send fewer at once")
            self._backlog.held, self._charged = others + size, size

    async def read(self, request: Request, most: int | None = None) -> bytes:
        """Return the body, unpacked if it is gzip."""
        limit = min(most or self._settings.max_body_bytes, self._settings.max_body_bytes)
        packed = False
        for name, value in request.scope["headers"]:
            if name == b"content-length" and value.isdigit() and int(value) > limit:
                raise self._too_large(limit)
            if name == b"content-encoding":
                packed = value.lower() in (b"gzip", b"x-gzip")
                if not packed and value.lower() not in (b"", b"identity"):
                    raise Problem(Kind.UNSUPPORTED_ENCODING, "send the body as it is, or with Content-Encoding: gzip")
        chunks, size = [], 0
        message = await request.receive()
        while True:
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunks.append(message.get("body", b""))
            if (size := size + len(chunks[-1])) > limit:
                raise self._too_large(limit)
            self.charge(size)
            if not message.get("more_body"):
                break
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    message = await request.receive()
            except TimeoutError:
                raise Problem(Kind.BAD_REQUEST, "the body stopped arriving; send the request again") from None
        data = b"".join(chunks)
        if data and (packed or data.startswith(_GZIP)):
            data = await asyncio.to_thread(gunzip, data, limit)
            self.charge(len(data))
        return data

    def _too_large(self, limit: int) -> Problem:
        fix = "split it, or raise --max-body-bytes" if limit == self._settings.max_body_bytes else "send only settings"
        return Problem(Kind.TOO_LARGE, f"the body is over {limit:,} bytes; {fix}")

    async def json_object(self, request: Request) -> dict[str, Any]:
        """Return a short body that is a JSON object. No body is an empty one."""
        return parse_object(await self.read(request, _SETTINGS_BYTES), "the body", self._settings.max_nesting)

    async def json_samples(self, data: bytes) -> Batch:
        """Read samples in any JSON form."""
        if len(data) <= _INLINE_BYTES:
            return read_json(data, self._settings.max_samples, needs_u=False)
        return await asyncio.to_thread(read_json, data, self._settings.max_samples, needs_u=False)

    async def readings(self, data: bytes, read: Callable[[bytes, Readings], T]) -> tuple[Readings, T]:
        """Gather readings within the limits, and return them with whatever their reader has to say."""
        readings = Readings(self._settings.max_samples, self._settings.max_signals)
        is_short = len(data) <= _INLINE_BYTES
        return readings, read(data, readings) if is_short else await asyncio.to_thread(read, data, readings)

    def options(self, request: Request) -> ReadOptions:
        """Read from the query how to read a table. An empty name, as a form sends it, is none."""
        found = request.query_params
        given: dict[str, Any] = {name: found[name] for name in _NAMES if found.get(name)}
        given |= {name: found[name] for name in CHOICES if name in found}
        given["missing"] = tuple(filter(None, found.getlist("missing")))
        given["load"] = tuple(filter(None, found.getlist("load")))
        return ReadOptions(
            **given,
            max_rows=self._settings.max_samples,
            max_bytes=self._settings.max_body_bytes,
            option_style="?{}=",
            needs_u=False,
        )

    async def file(self, data: bytes, request: Request, y_alone: bool = False, *, spare: bool = False) -> Batch:
        """Read samples from a file of any kind. With `spare`, also read the columns that have no role."""
        may_be_plain = len(data) <= _INLINE_BYTES and request.query_params.keys() <= {"trace"}
        if may_be_plain and (batch := read_plain_csv(data, self._settings.max_samples)) is not None:
            return batch
        spare = spare and not y_alone and len(data) <= MOST_BYTES_FOR_SPARE
        options = replace(self.options(request), y_alone=y_alone, keeps_spare=spare)
        return await asyncio.to_thread(read_file, data, options)


def is_json(request: Request, data: bytes) -> bool:
    """Tell whether a body of samples is JSON or JSON Lines, and not a table."""
    if data.startswith((b"{", b"[{")):
        return True
    return "json" in request.headers.get("content-type", "") or data[:256].lstrip().startswith(b"{")


def parse_object(text: bytes | str, what: str, max_nesting: int) -> dict[str, Any]:
    """Read a JSON object in which no key comes twice."""
    try:
        value = json.loads(text, object_pairs_hook=once_each) if text.strip() else {}
        if _nesting(value) > max_nesting:
            raise RecursionError
        json.dumps(value, ensure_ascii=False).encode()
    except RecursionError:
        raise Problem(Kind.INVALID_REQUEST, f"{what} nests over {max_nesting} levels deep; flatten it") from None
    except UnicodeError:
        raise Problem(Kind.INVALID_REQUEST, f"{what} is not valid Unicode; send JSON as UTF-8") from None
    except ValueError as error:
        raise Problem(Kind.INVALID_REQUEST, f'{what} is not JSON such as {{"epsilon": 0.02}}: {error}') from None
    if not isinstance(value, dict):
        raise Problem(Kind.INVALID_REQUEST, f"{what} must be a JSON object, such as {{}}")
    return value


def _nesting(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_nesting, value), default=0) if isinstance(value, list) else 0
