"""Routes that take samples and give them back."""

from fastapi import APIRouter, Request, Response
from starlette.responses import StreamingResponse

from ..problems import Kind, Problem
from ..sessions.files import ingest_file
from ..wire import SamplesReply
from .bodies import Body, is_json, parse_object
from .context import flag, json_response, query, session_id, worker_of
from .schema import ID, SAMPLES, TABLE, TEXT, TRACE, described, parameter, reply

router = APIRouter(prefix="/v1/sessions", tags=["samples"])

_TAKEN = {200: reply("The samples are stored.", SamplesReply)}


@router.post(
    "/{id}/samples",
    openapi_extra=described(
        _TAKEN,
        *(ID, TRACE, *TABLE),
        body={"application/json": SAMPLES, "application/x-ndjson": TEXT, "text/csv": TEXT},
        needs_body=True,
    ),
)
async def post_samples(request: Request) -> Response:
    """Take samples as JSON, JSON Lines or CSV, whole or not at all."""
    worker, session, traced = worker_of(request), session_id(request), flag(request, "trace")
    with Body(worker.backlog) as body:
        data = await body.read(request)
        if not data:
            raise Problem(Kind.INVALID_SAMPLES, 'the body is empty; send samples, such as {"u": 1.0, "y": 0.3}')
        if table := not is_json(request, data):
            batch = await body.file(data, request)
            if batch.between in ("hold", "interpolate") or (batch.cells and batch.cells.are_apart):
                detail = f"u and y must be joined first; post the table to /v1/sessions/{session}/file"
                raise Problem(Kind.INVALID_SAMPLES, f"{detail}, or its readings to /v1/readings")
        elif request.scope["query_string"] and body.options(request).seq:
            # Ignoring it would let a sender believe that its retries are safe.
            raise Problem(Kind.INVALID_REQUEST, '?seq= names a column of a table; in JSON, put "seq" in the body')
        else:
            batch = await body.json_samples(data)
        del data
        notes = batch.notes or None
        return json_response(await worker.sessions.ingest(session, batch, table=table, traced=traced, notes=notes))


@router.get("/{id}/samples", openapi_extra=described({200: reply("`seq,u,y`, `t,u,y` or `u,y`.", csv=TEXT)}, ID))
async def export_samples(request: Request) -> Response:
    """Read the retained samples as CSV, which the route that takes samples reads back exactly."""
    worker, session = worker_of(request), session_id(request)
    with Body(worker.backlog):
        pieces = await worker.sessions.export(session)
    headers = {"content-disposition": f'attachment; filename="{session}.csv"'}
    return StreamingResponse(pieces, media_type="text/csv", headers=headers)


@router.post(
    "/{id}/file",
    openapi_extra=described(
        _TAKEN,
        *(ID, TRACE, *TABLE, parameter("config", "Settings as JSON. Those left out are fitted to the file.")),
        body={"application/octet-stream": {"type": "string", "format": "binary"}},
        needs_body=True,
    ),
)
async def post_file(request: Request) -> Response:
    """Take a whole file as an instrument saved it, and create the session if there is none."""
    worker, session, traced = worker_of(request), session_id(request), flag(request, "trace")
    given = parse_object(query(request, "config") or "", "?config=", worker.settings.max_nesting)
    with Body(worker.backlog) as body:
        batch = await body.file(await body.read(request), request, given.get("oscillations") is not None, spare=True)
        return json_response(await ingest_file(worker.sessions, session, batch, given, traced))
