"""Routes that fit the process model to a session's retained samples."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic_core import to_json

from lagwatch import Process, ProcessPlot

from ..batch import MAX_MAGNITUDE, MAX_SEQ
from ..problems import Kind, Problem
from .bodies import Body
from .context import json_response, session_id, worker_of
from .schema import ID, described, reply

router = APIRouter(prefix="/v1/sessions", tags=["sessions"])


async def _fitted(
    request: Request,
    first: Annotated[
        int | None, Query(ge=0, le=MAX_SEQ, description="The first sample to fit, counted from 1.")
    ] = None,
    last: Annotated[int | None, Query(ge=0, le=MAX_SEQ, description="The last sample to fit.")] = None,
    u_before: Annotated[
        float | None, Query(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, description="Where u rested before the first sample.")
    ] = None,
) -> ProcessPlot:
    worker, session = worker_of(request), session_id(request)
    first, last = first or 0, MAX_SEQ if last is None else last
    if first > last:
        raise Problem(Kind.INVALID_REQUEST, f"first is {first} and last is {last}; swap them")
    with Body(worker.backlog):
        return await worker.sessions.process(session, first, last, u_before)


_Fitted = Annotated[ProcessPlot, Depends(_fitted)]


@router.get("/{id}/process", openapi_extra=described({200: reply("The process model.", Process)}, ID))
async def get_process(fitted: _Fitted) -> Response:
    """Fit a gain, a dead time and lags to the retained samples, and tune a controller for them."""
    return json_response(to_json(fitted.process))


@router.get("/{id}/process/plot", openapi_extra=described({200: reply("The model and its curves.", ProcessPlot)}, ID))
async def get_process_plot(fitted: _Fitted) -> Response:
    """Do the same, and add the record, the model's response to it and the tuned loop's responses."""
    return json_response(to_json(fitted))
