"""Routes that list and count sessions."""

import re
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json

from ..problems import Kind, Problem
from ..sessions.overview import Wanted
from ..wire import SESSION_ID, Attention, SessionPage, State, Summary
from .bodies import Body
from .context import json_response, worker_of
from .schema import described, reply

router = APIRouter(prefix="/v1", tags=["sessions"])

_CURSORS = {"id": re.compile(SESSION_ID), "attention": re.compile(rf"\d-\d{{10}}\.\d{{5}}-{SESSION_ID}")}


@router.get("/sessions", openapi_extra=described({200: reply("A page.", SessionPage)}))
async def list_sessions(
    request: Request,
    cursor: Annotated[str, Query(max_length=200, description="`next` of the page before.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    state: Literal[State, ""] = "",
    warning: Annotated[str, Query(pattern="^[a-z0-9_]{0,64}$", description="The code of a warning that stands.")] = "",
    contains: Annotated[str, Query(max_length=128, description="Text in the id, in any case.")] = "",
    attention: Annotated[Literal[Attention, "any", ""], Query(description="Why a session needs a look.")] = "",
    sort: Annotated[Literal["id", "attention", ""], Query(description="`attention` puts the urgent first.")] = "",
) -> Response:
    """List sessions, by default in order of id. A page may be short; the list ends when `next` is null."""
    worker = worker_of(request)
    wanted = Wanted(state or None, warning or None, contains or None, attention or None, sort or "id")
    if cursor and not _CURSORS[wanted.sort].fullmatch(cursor):
        raise Problem(Kind.INVALID_REQUEST, "cursor: give `next` of the page before, and the same sort")
    with Body(worker.backlog):
        return json_response(await worker.sessions.overview.page(wanted, cursor, limit))


@router.get("/summary", openapi_extra=described({200: reply("The counts.", Summary)}))
async def get_summary(request: Request) -> Response:
    """Count the sessions by state, by warning and by what needs attention."""
    worker = worker_of(request)
    with Body(worker.backlog):
        return json_response(to_json(await worker.sessions.overview.summary()))
