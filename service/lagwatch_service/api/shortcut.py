"""Call the busiest routes directly. They use none of FastAPI's layers, which cost as much as their sample does."""

from collections.abc import Awaitable, Callable, Sequence

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from ..problems import Kind
from .context import Worker
from .errors import as_problem, problem_response

Endpoint = Callable[[Request], Awaitable[Response]]


class Shortcut:
    """Stands before the application. It gives each request its worker, and serves the POST routes of some endpoints."""

    def __init__(self, app: FastAPI, worker: Worker, endpoints: Sequence[Endpoint]) -> None:
        self._app = app
        self._worker = worker
        self._routes = [each for each in app.routes if isinstance(each, APIRoute) and each.endpoint in endpoints]

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        scope["lagwatch.worker"] = self._worker
        for route in self._routes if scope.get("method") == "POST" else ():
            if match := route.path_regex.match(scope["path"]):
                scope["route"], scope["path_params"] = route, match.groupdict()
                return _serve(route.endpoint, scope, receive, send)
        return self._app(scope, receive, send)


async def _serve(endpoint: Endpoint, scope: Scope, receive: Receive, send: Send) -> None:
    try:
        response = await endpoint(Request(scope, receive))
    except Exception as error:
        await problem_response(problem := as_problem(error))(scope, receive, send)
        if problem.kind is Kind.INTERNAL:
            raise  # for the server to log
    else:
        await response(scope, receive, send)
