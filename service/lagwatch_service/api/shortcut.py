"""Call the busiest route directly. It uses none of FastAPI's layers, which cost as much as its sample does."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from ..problems import Kind
from .errors import as_problem, problem_response


class Shortcut:
    """Stands in for the application, for the POST route that has this endpoint."""

    def __init__(self, router: APIRouter, endpoint: Callable[[Request], Awaitable[Response]]) -> None:
        self._endpoint = endpoint
        self._route = next(each for each in router.routes if isinstance(each, APIRoute) and each.endpoint is endpoint)

    def takes(self, scope: Scope) -> bool:
        """Tell whether a request is for that route, and if so note what the router would."""
        if scope.get("method") != "POST" or not (match := self._route.path_regex.match(scope["path"])):
            return False
        scope["route"], scope["path_params"] = self._route, match.groupdict()
        return True

    async def serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer it."""
        try:
            response = await self._endpoint(Request(scope, receive))
        except Exception as error:
            await problem_response(problem := as_problem(error))(scope, receive, send)
            if problem.kind is Kind.INTERNAL:
                raise  # for the server to log
        else:
            await response(scope, receive, send)
