"""Routes for load balancers and Prometheus."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic_core import to_json

from .. import metrics
from ..problems import Kind, Problem
from ..store.faults import StoreProblem
from ..wire import SESSION_ID
from .bodies import Body
from .context import json_response, worker_of
from .gauges import session_gauges
from .schema import TEXT, described, reply

router = APIRouter(tags=["operations"])

_OK = described({200: {"description": "All is well.", "content": {"application/json": {"schema": {"type": "object"}}}}})


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", openapi_extra=_OK)
async def health() -> Response:
    """Answer while the worker runs."""
    return json_response(b'{"status":"ok"}')


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", openapi_extra=_OK)
async def readiness(request: Request) -> Response:
    """Answer 200 while the store takes writes, with any `warnings` about its set-up, and otherwise 503."""
    try:
        warnings = await worker_of(request).sessions.repository.health.check()
    except Problem as problem:
        raise Problem(
            Kind.STORE_UNAVAILABLE, problem.cause if isinstance(problem, StoreProblem) else problem.detail
        ) from None
    return json_response(to_json({"status": "ok"} | ({"warnings": warnings} if warnings else {})))


@router.get("/metrics", openapi_extra=described({200: reply("Prometheus's text format.", plain=TEXT)}))
async def get_metrics() -> Response:
    """Read the metrics of all this instance's workers."""
    return Response(await asyncio.to_thread(metrics.exposition), media_type=CONTENT_TYPE_LATEST)


@router.get("/metrics/sessions", openapi_extra=described({200: reply("Prometheus's text format.", plain=TEXT)}))
async def get_session_metrics(
    request: Request,
    prefix: Annotated[str, Query(pattern=f"^({SESSION_ID})?$", description="Only ids that begin with this.")] = "",
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most sessions to report.")] = 1000,
) -> Response:
    """Read gauges for each session in the store, in order of id."""
    worker = worker_of(request)
    with Body(worker.backlog):
        statuses, following = await worker.sessions.repository.page("", limit, prefix)
        text = await asyncio.to_thread(session_gauges, statuses, following is not None)
    return Response(text, media_type=CONTENT_TYPE_LATEST)
