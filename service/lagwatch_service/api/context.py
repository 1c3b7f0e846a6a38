"""What routes share: the worker's objects, and the reading of ids and flags."""

import re
from dataclasses import dataclass

from starlette.requests import HTTPConnection
from starlette.responses import Response

from ..problems import Kind, Problem
from ..sessions.manager import Sessions
from ..settings import Settings
from ..wire import SESSION_ID
from .bodies import Backlog

_SESSION_ID = re.compile(SESSION_ID)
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
