"""Routes that bind sessions to signals, take readings, and list the signals heard."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import ValidationError
from pydantic_core import to_json

from ..problems import Kind, Problem, explain
from ..signals.json_readings import read_readings
from ..signals.readings import check_name
from ..wire import LONGEST_NAME, Binding, ReadingsReply, SignalPage
from .bodies import Body
from .context import json_response, refuse_query, session_id, worker_of
from .schema import ID, READINGS, described, ref, reply

router = APIRouter(prefix="/v1", tags=["signals"])

_BINDING = {200: reply("The binding.", Binding)}
_FORM = '{"u": "FIC101.OP", "y": "FIC101.PV"}'


@router.post(
    "/readings",
    openapi_extra=described(
        {200: reply("The readings are stored.", ReadingsReply)}, body={"application/json": READINGS}, needs_body=True
    ),
)
async def post_readings(request: Request) -> Response:
    """Take readings of any signals, for every session that is bound to them."""
    worker = worker_of(request)
    with Body(worker.backlog) as body:
        readings, _ = await body.readings(await body.read(request), read_readings)
        return json_response(to_json(await worker.sessions.signals.take(readings)))


@router.get("/signals", openapi_extra=described({200: reply("A page.", SignalPage)}))
async def list_signals(
    request: Request,
    contains: Annotated[str, Query(max_length=LONGEST_NAME, description="Only names with this text in them.")] = "",
    cursor: Annotated[str, Query(max_length=LONGEST_NAME, description="`next` of the page before.")] = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> Response:
    """List the signals heard in the last day, bound or not, each with its latest reading."""
    return json_response(to_json(await worker_of(request).sessions.signals.page(contains, cursor, limit)))


@router.put(
    "/sessions/{id}/signals",
    openapi_extra=described(_BINDING, ID, body={"application/json": ref(Binding)}, needs_body=True),
)
async def put_binding(request: Request) -> Response:
    """Bind a session to signals. It then takes their readings, and no paired samples."""
    worker, session = worker_of(request), session_id(request)
    refuse_query(request, f"a binding goes in the body, which has the form {_FORM}")
    with Body(worker.backlog) as body:
        try:
            binding = Binding.model_validate(await body.json_object(request))
            for name in filter(None, binding.names):
                check_name(name)
        except ValueError as error:
            reason = explain(error) if isinstance(error, ValidationError) else error
            raise Problem(Kind.INVALID_REQUEST, f"{reason}; the body has the form {_FORM}") from None
        return json_response(to_json(await worker.sessions.signals.bind(session, binding)))


@router.get("/sessions/{id}/signals", openapi_extra=described(_BINDING, ID))
async def get_binding(request: Request) -> Response:
    """Read a session's binding. If it has none, this is a 404."""
    return json_response(to_json(await worker_of(request).sessions.signals.binding(session_id(request))))


@router.delete("/sessions/{id}/signals", openapi_extra=described({204: reply("The session is not bound.")}, ID))
async def delete_binding(request: Request) -> Response:
    """Unbind a session. It keeps its samples, and takes paired ones again."""
    refuse_query(request, "unbinding takes no options")
    await worker_of(request).sessions.signals.unbind(session_id(request))
    return Response(status_code=204)
