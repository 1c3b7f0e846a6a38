"""Routes that push: events as a list or as server-sent events, and the WebSocket."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Request, Response, WebSocket
from pydantic_core import from_json
from starlette.types import Receive, Scope, Send
from starlette.websockets import WebSocketDisconnect, WebSocketState

from ..problems import Kind, Problem
from ..readers import ReadError
from ..sessions.feeds import Feeds, Subscription, Update
from ..wire import CLOSE_NOT_FOUND, SUBPROTOCOL, EventPage
from .bodies import Body
from .context import first_of, flag, hang_up, json_response, query, session_id, worker_of
from .errors import as_problem
from .guard import require_writer
from .schema import ID, TEXT, described, parameter, reply

router = APIRouter(prefix="/v1/sessions", tags=["events"])

_GAP = b'{"type":"gap"}'
_KEEPALIVE_SECONDS = 15
_CLOSE_SECONDS = 5
_RESTARTING, _TRY_LATER = 1012, 1013


@router.get(
    "/{id}/events",
    openapi_extra=described(
        {200: reply("The events, oldest first.", EventPage, event_stream=TEXT)},
        *(ID, parameter("after", "The id of the last event seen.")),
    ),
)
async def get_events(request: Request) -> Response:
    """Read the retained events. With `Accept: text/event-stream`, go on to push new ones."""
    sessions, session, after = worker_of(request).sessions, session_id(request), query(request, "after")
    if "text/event-stream" in request.headers.get("accept", ""):
        # A browser reconnects to the same address, and says in this header how far it had come.
        return _EventStream(sessions.feeds, session, request.headers.get("last-event-id") or after)
    return json_response(await sessions.events(session, after))


class _EventStream(Response):
    """Server-sent events, until the client leaves, the session is deleted or the worker stops."""

    def __init__(self, feeds: Feeds, session: str, after: str | None) -> None:
        super().__init__()
        self._feeds, self._session, self._after = feeds, session, after

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._feeds.subscribe(self._session, self._after) as subscription:
            headers = [
                (b"content-type", b"text/event-stream; charset=utf-8"),
                (b"cache-control", b"no-cache"),
                (b"x-accel-buffering", b"no"),
            ]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            with suppress(Problem, OSError):
                await first_of(self._push(subscription, send), hang_up(receive))
        with suppress(OSError):
            await send({"type": "http.response.body", "body": b""})

    async def _push(self, subscription: Subscription, send: Send) -> None:
        clock = asyncio.get_running_loop().time
        due = clock()
        while not self._feeds.closing:
            update = await subscription.next(max(due - clock(), 0))
            text = b"event: gap\ndata: %b\n\n" % _GAP if update and update.gap else b""
            for event in update.events if update else ():
                kind = from_json(event.data)["type"]
                text += b"id: %b\nevent: %b\ndata: %b\n\n" % (event.id.encode(), kind.encode(), event.data)
            if text or clock() >= due:
                await send({"type": "http.response.body", "body": text or b": alive\n\n", "more_body": True})
                due = clock() + _KEEPALIVE_SECONDS


@router.websocket("/{id}/stream")
async def stream(socket: WebSocket) -> None:
    """Statuses and events out, samples in."""
    feeds = worker_of(socket).sessions.feeds
    with suppress(WebSocketDisconnect):
        await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)
        try:
            session, traced = session_id(socket), flag(socket, "trace")
            async with feeds.subscribe(session, query(socket, "after")) as subscription:
                await _send_update(socket, await subscription.next(), opening=True)
                await first_of(_push(socket, feeds, subscription), _take_frames(socket, session, traced))
            if feeds.closing:
                await _close(socket, _RESTARTING, "the service is shutting down; connect again")
        except Problem as problem:
            if problem.kind is Kind.SESSION_NOT_FOUND:
                await _close(socket, CLOSE_NOT_FOUND, problem.detail)
            else:
                code = _TRY_LATER if problem.kind.passing else 4000 + problem.kind.status
                await _close(socket, code, problem.kind.value[1], _error(problem))


async def _push(socket: WebSocket, feeds: Feeds, subscription: Subscription) -> None:
    while not feeds.closing:
        await _send_update(socket, await subscription.next(), opening=False)


async def _send_update(socket: WebSocket, update: Update | None, opening: bool) -> None:
    if update is not None:
        status = [b'{"type":"status","status":%b}' % update.head.status]
        events = [_GAP] * update.gap + [event.data for event in update.events]
        for message in status + events if opening else events + status:
            await _send(socket, message)


async def _take_frames(socket: WebSocket, session: str, traced: bool) -> None:
    worker = worker_of(socket)
    while (frame := await socket.receive())["type"] == "websocket.receive":
        try:
            require_writer(socket.scope)
            with Body(worker.backlog) as body:
                data = frame.get("bytes") or (frame.get("text") or "").encode()
                body.charge(len(data))
                taken = await worker.sessions.ingest(session, await body.json_samples(data), traced=traced)
            answer = b'{"type":"ack",' + taken[1:]
        except (Problem, ReadError) as error:
            answer = _error(as_problem(error))
        await _send(socket, answer)


def _error(problem: Problem) -> bytes:
    return b'{"type":"error","problem":%b}' % problem.to_json()


async def _send(socket: WebSocket, message: bytes) -> None:
    try:
        await socket.send_text(message.decode())
    except RuntimeError:  # how uvicorn and Starlette say that the other task, or a timeout, has closed the socket
        raise WebSocketDisconnect from None


async def _close(socket: WebSocket, code: int, reason: str, last: bytes | None = None) -> None:
    if socket.client_state is WebSocketState.CONNECTED:
        with suppress(RuntimeError, TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                if last:
                    await _send(socket, last)
                await socket.close(code, reason if len(reason) <= 120 else reason.partition(";")[0][:120])
