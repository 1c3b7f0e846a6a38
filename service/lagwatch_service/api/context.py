"""What routes share: the worker's objects, and the reading of ids and flags."""

import asyncio
import re
from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any

from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.types import Receive

from ..problems import Kind, Problem
from ..sessions.manager import Sessions
from ..settings import Settings
from ..wire import SESSION_ID
from .bodies import Backlog

_SESSION_ID = re.compile(SESSION_ID)
_TAG = re.compile(r'[^\s,"]+')
_FLAGS = {"true": True, "1": True, "yes": True, "on": True, "false": False, "0": False, "no": False, "off": False}


@dataclass(frozen=True, slots=True)
class Worker:
    """The objects that live as long as a worker."""

    settings: Settings
    sessions: Sessions
    backlog: Backlog


def worker_of(connection: HTTPConnection) -> Worker:
    """The worker that serves a request."""
    worker: Worker = connection.scope["lagwatch.worker"]
    return worker


def session_id(connection: HTTPConnection) -> str:
    """The id in a request's path."""
    name: str = connection.scope["path_params"]["id"]
    if not _SESSION_ID.fullmatch(name):
        raise Problem(
            Kind.INVALID_REQUEST,
            "id: use 1 to 128 of the characters A-Z, a-z, 0-9, '.', '_' and '-', beginning with a letter or a digit",
        )
    return name


def query(connection: HTTPConnection, name: str) -> str | None:
    """A query parameter. Most requests have none, and then nothing is parsed."""
    return connection.query_params.get(name) if connection.scope["query_string"] else None


def flag(connection: HTTPConnection, name: str) -> bool:
    """A query parameter that is true or false."""
    text = query(connection, name)
    if text is not None and text.lower() not in _FLAGS:
        raise Problem(Kind.INVALID_REQUEST, f"{name}: write ?{name}=true or ?{name}=false")
    return text is not None and _FLAGS[text.lower()]


def refuse_query(connection: HTTPConnection, instead: str) -> None:
    """Guard a call that destroys data: it must not go ahead without an option that its caller counts on."""
    if connection.query_params:
        name = next(iter(connection.query_params))[:40]
        raise Problem(Kind.INVALID_REQUEST, f"the query holds {name!a}, so nothing was changed; {instead}")


def json_response(body: bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Send JSON that is already written."""
    return Response(body, status, headers, "application/json")


def known_tags(connection: HTTPConnection) -> set[str]:
    """The ETags in If-None-Match."""
    return set(_TAG.findall(",".join(connection.headers.getlist("if-none-match"))))


async def hang_up(receive: Receive) -> None:
    """Wait until the client of an HTTP request has gone."""
    while (await receive())["type"] != "http.disconnect":
        pass


async def first_of(*work: Coroutine[Any, Any, None]) -> None:
    """Run some coroutines until one ends, and raise what it raised."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
