"""Routes that create, read, reset and delete sessions."""

import math
import secrets

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError

from lagwatch import Config, Model, Spectrum, Trace

from ..problems import Kind, Problem, explain
from ..sessions.manager import parse_config
from ..store.repository import Head
from ..wire import ResetRequest, SessionStatus
from .bodies import Body
from .context import json_response, known_tags, query, refuse_query, session_id, worker_of
from .schema import ID, described, parameter, ref, reply

router = APIRouter(prefix="/v1/sessions", tags=["sessions"])

_MOST_WAIT = 300
_STATUS = reply("The status.", SessionStatus)
_SETTINGS = {"application/json": ref(Config)}
_RESET_FORM = '{"config": {"max_length": 256}, "replay": true}'


@router.get(
    "/{id}",
    openapi_extra=described(
        {200: _STATUS, 304: reply("The session has not changed.")},
        ID,
        parameter("If-None-Match", "The ETag of a status that the client has.", place="header"),
        parameter("wait", f"Seconds to wait for a change, cut to {_MOST_WAIT}.", {"type": "number", "minimum": 0}),
    ),
)
async def get_status(request: Request) -> Response:
    """Read the status. With `If-None-Match` and `wait`, wait until it changes."""
    sessions, session, wait = worker_of(request).sessions, session_id(request), _wait(request)
    head = await sessions.repository.head(session)
    if "if-none-match" not in request.headers:
        return _status(head)
    tags = known_tags(request)
    if wait and head.version.decode() in tags:
        head = await sessions.changed_head(session, head.version, wait)
    if head.version.decode() in tags or "*" in tags:
        return Response(status_code=304, headers=_cache_headers(head))
    return _status(head)


def _wait(request: Request) -> float:
    try:
        text = query(request, "wait")
        if text is None:
            return 0
        if 0 <= float(text) < math.inf:
            return min(float(text), _MOST_WAIT)
    except ValueError:
        pass
    raise Problem(Kind.INVALID_REQUEST, "wait: give a number of seconds from 0, such as ?wait=30")


def _cache_headers(head: Head) -> dict[str, str]:
    return {"etag": f'"{head.version.decode()}"', "cache-control": "no-cache"}


def _status(head: Head, code: int = 200) -> Response:
    return json_response(head.status, code, _cache_headers(head))


@router.put("/{id}", openapi_extra=described({200: _STATUS, 201: _STATUS}, ID, body=_SETTINGS))
async def put_session(request: Request) -> Response:
    """Create a session: 201, or 200 if it exists with the same settings."""
    return await _create(request, session_id(request))


@router.post("", openapi_extra=described({201: _STATUS}, body=_SETTINGS))
async def create_session(request: Request) -> Response:
    """Create a session with an id made for it."""
    return await _create(request, secrets.token_hex(10))


async def _create(request: Request, session: str) -> Response:
    worker = worker_of(request)
    with Body(worker.backlog) as body:
        created, head = await worker.sessions.create(session, parse_config(await body.json_object(request)))
    response = _status(head, 201 if created else 200)
    if created:
        response.headers["location"] = f"{router.prefix}/{session}"
    return response


@router.delete("/{id}", openapi_extra=described({204: reply("The session is gone.")}, ID))
async def delete_session(request: Request) -> Response:
    """Delete a session with its samples and events."""
    worker, session = worker_of(request), session_id(request)
    refuse_query(request, "a delete takes no options, and removes the whole session")
    with Body(worker.backlog) as body:
        if await body.json_object(request):
            raise Problem(Kind.INVALID_REQUEST, "a delete takes no body, and removes the whole session")
    await worker.sessions.delete(session)
    return Response(status_code=204)


@router.get("/{id}/model", openapi_extra=described({200: reply("The model.", Model)}, ID))
async def get_model(request: Request) -> Response:
    """Compute the model. While the session warms up, this is a 409."""
    worker = worker_of(request)
    with Body(worker.backlog):
        return json_response(await worker.sessions.model(session_id(request)))


@router.get("/{id}/spectrum", openapi_extra=described({200: reply("The curves.", Spectrum)}, ID))
async def get_spectrum(request: Request) -> Response:
    """Read y's spectrum with its fit, and the modes over time. Without the setting `oscillations`, this is a 409."""
    worker = worker_of(request)
    with Body(worker.backlog):
        return json_response(await worker.sessions.spectrum(session_id(request)))


@router.get("/{id}/history", openapi_extra=described({200: reply("Columns of a bounded length.", Trace)}, ID))
async def get_history(request: Request) -> Response:
    """Read the estimates over the run."""
    worker = worker_of(request)
    with Body(worker.backlog):
        return json_response(await worker.sessions.history(session_id(request)))


@router.post("/{id}/reset", openapi_extra=described({200: _STATUS}, ID, body={"application/json": ref(ResetRequest)}))
async def reset_session(request: Request) -> Response:
    """Begin a new run. `config` changes some settings, and `replay` reads the retained samples again."""
    worker, session = worker_of(request), session_id(request)
    refuse_query(request, f"a reset takes its options in the body, which has the form {_RESET_FORM}")
    with Body(worker.backlog) as body:
        try:
            wanted = ResetRequest.model_validate(await body.json_object(request))
        except ValidationError as error:
            raise Problem(Kind.INVALID_REQUEST, f"{explain(error)}; the body has the form {_RESET_FORM}") from None
        return _status(await worker.sessions.reset(session, wanted.config or {}, wanted.replay))
