"""Answer the requests that are still in hand when a worker has to stop."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..problems import shutting_down
from .errors import problem_response


class Curfew:
    """ASGI middleware. Without it, the server would cancel such requests and answer them with a plain 500."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._limits: set[asyncio.Timeout] = set()

    def begin(self) -> None:
        """Cut off every request in hand."""
        for limit in self._limits:
            limit.reschedule(0)
        self._limits.clear()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        answering = arriving = False

        async def watched_receive() -> Message:
            nonlocal arriving
            arriving = True
            message = await receive()
            arriving = False
            return message

        async def watched_send(message: Message) -> None:
            nonlocal answering
            answering = True
            await send(message)

        limit = asyncio.timeout(None)
        try:
            async with limit:
                self._limits.add(limit)
                await self._app(scope, watched_receive, watched_send)
        except TimeoutError:
            if not limit.expired():
                raise
            if not answering:  # otherwise the connection is closed, which shows that the answer is cut short
                in_doubt = scope["method"] not in ("GET", "HEAD") and not arriving
                await problem_response(shutting_down(in_doubt))(scope, receive, send)
        finally:
            self._limits.discard(limit)
