"""Routes that fit the process model to a session's retained samples."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from starlette.requests import ClientDisconnect

from lagwatch import Process, ProcessPlot

from ..batch import MAX_MAGNITUDE, MAX_SEQ
from ..problems import Kind, Problem
from ..sessions.process_fits import FitRequest
from .bodies import Body
from .context import first_of, hang_up, json_response, known_tags, session_id, worker_of
from .schema import ID, described, parameter, reply

router = APIRouter(prefix="/v1/sessions", tags=["sessions"])

_KNOWN = parameter("If-None-Match", "The ETag of an answer that the client has.", place="header")
_SAME = {304: reply("The answer has not changed.")}


async def _stretch(
    request: Request,
    first: Annotated[
        int | None, Query(ge=0, le=MAX_SEQ, description="The first sample to fit, from 1; by default the run's first.")
    ] = None,
    last: Annotated[int | None, Query(ge=0, le=MAX_SEQ, description="The last sample to fit.")] = None,
    u_before: Annotated[
        float | None, Query(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, description="Where u rested before the first sample.")
    ] = None,
) -> FitRequest:
    session = session_id(request)
    if first is not None and last is not None and first > last:
        raise Problem(Kind.INVALID_REQUEST, f"first is {first} and last is {last}; swap them")
    return FitRequest(session, first, last, u_before)


WantedStretch = Annotated[FitRequest, Depends(_stretch)]


@router.get("/{id}/process", openapi_extra=described({200: reply("The process model.", Process)} | _SAME, ID, _KNOWN))
async def get_process(request: Request, wanted: WantedStretch) -> Response:
    """Fit a gain, a dead time and lags to the present run's retained samples, and tune a controller for them."""
    return await _answer(request, worker_of(request).sessions.fits.process, wanted)


@router.get(
    "/{id}/process/plot",
    openapi_extra=described({200: reply("The model and its curves.", ProcessPlot)} | _SAME, ID, _KNOWN),
)
async def get_process_plot(request: Request, wanted: WantedStretch) -> Response:
    """Do the same, and add the record, the model's response to it and the tuned loop's responses."""
    return await _answer(request, worker_of(request).sessions.fits.plot, wanted)


async def _answer(
    request: Request, fit: Callable[[FitRequest], Awaitable[tuple[str, bytes]]], wanted: FitRequest
) -> Response:
    found: list[tuple[str, bytes]] = []

    async def work() -> None:
        found.append(await fit(wanted))

    with Body(worker_of(request).backlog):
        await first_of(work(), hang_up(request.receive))
    if not found:
        raise ClientDisconnect
    tag, body = found[0]
    headers = {"etag": f'"{tag}"', "cache-control": "no-cache"}
    if {tag, "*"} & known_tags(request):
        return Response(status_code=304, headers=headers)
    return json_response(body, headers=headers)
