"""The routes on which InfluxDB takes line protocol, and the few others that its clients call.

A sender judges by the status alone. It tries again after a 5xx, and drops its batch after most 4xx. So overload is a
503, bad data is never a 5xx, and a 400 comes only once the good lines are stored.
"""

import time
from functools import partial
from importlib.metadata import version
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from ..phrases import plural, quote
from ..problems import Kind, Problem
from ..signals.line_protocol import PRECISIONS, read_lines
from .bodies import Body
from .context import json_response, query, worker_of
from .schema import TEXT, described, parameter, reply

router = APIRouter(tags=["line protocol"])

_VERSION = {"X-Influxdb-Version": f"lagwatch-{version('lagwatch')}"}
_WRITE = described(
    {204: reply("Every line is read. The header X-Lagwatch-Readings says what became of the readings.")},
    parameter("precision", "The unit of the stamps.", {"type": "string", "enum": sorted(PRECISIONS)}),
    body={"text/plain": TEXT},
)


@router.post("/write", name="write_v1", openapi_extra=_WRITE)
@router.post("/api/v2/write", name="write_v2", openapi_extra=_WRITE)
@router.post("/api/v3/write_lp", name="write_v3", openapi_extra=_WRITE)
async def write(request: Request) -> Response:
    """Take line protocol. Each numeric field is a reading of the signal `measurement,tag=value field`."""
    worker = worker_of(request)
    try:
        with Body(worker.backlog) as body:
            read = partial(read_lines, precision=_precision(request), now=time.time())
            readings, bad = await body.readings(await body.read(request), read)
            taken = await worker.sessions.signals.take(readings)
    except Problem as problem:
        if problem.kind is Kind.BUSY:
            raise Problem(Kind.OVERLOADED, problem.detail) from None
        raise
    if bad.total:
        detail = f"partial write: left out {plural(bad.total, 'bad line')}, and took the rest. " + " | ".join(
            bad.complaints
        )
        raise Problem(Kind.BAD_LINES, detail, code="invalid", message=detail, error=detail, **dict(taken))
    counts = ", ".join(f"{outcome}={count}" for outcome, count in taken)  # a 204 has no body
    return Response(status_code=204, headers=_VERSION | {"X-Lagwatch-Readings": counts})


def _precision(request: Request) -> str | None:
    word = query(request, "precision") or ("auto" if request.scope["path"].endswith("_lp") else None)
    if word and word != "auto" and word not in PRECISIONS:
        raise Problem(Kind.BAD_REQUEST, f"precision: {quote(word)} is not a unit; use ns, us, ms or s")
    return word


@router.head("/ping", include_in_schema=False)
@router.get("/ping", openapi_extra=described({204: reply("The service runs.")}))
async def ping() -> Response:
    """Answer as InfluxDB does."""
    return Response(status_code=204, headers=_VERSION)


@router.get("/health", include_in_schema=False)
async def influx_health() -> Response:
    """Answer as InfluxDB 2 does."""
    return json_response(to_json({"name": "lagwatch", "status": "pass", "message": "ready for writes", "checks": []}))


@router.api_route("/query", methods=["GET", "POST"], include_in_schema=False)
async def influx_query(request: Request) -> Response:
    """Agree to create a database, as version 1's senders ask before they write. There is no other query."""
    with Body(worker_of(request).backlog) as body:
        form = parse_qs((await body.read(request, 1 << 16)).decode(errors="replace"))
    if not (query(request, "q") or form.get("q", [""])[0]).upper().lstrip().startswith("CREATE DATABASE"):
        raise Problem(Kind.BAD_REQUEST, "Lagwatch takes InfluxDB's writes, and answers no queries; see GET /v1/signals")
    return json_response(b'{"results":[{"statement_id":0}]}', headers=_VERSION)
