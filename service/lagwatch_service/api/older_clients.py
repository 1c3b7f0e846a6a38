"""Keep the first release's Python client working, although it refuses settings and events that it doesn't know.

Later settings are left out of a status while they have their defaults. But that client also lists other people's
sessions, so what it is sent is put in its own terms here.
"""

import re
from typing import Any

from pydantic_core import from_json, to_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ITS_AGENT = (b"user-agent", b"lagwatch")
_LATER_SETTINGS = ("loop", "oscillations")
_ITS_EVENTS = ("converged", "changed", "reset")
_MAY_BE_LATER = re.compile(rb'"decimate":"auto"|"loop":|"oscillations":|"type":"al')
_LATER_STREAMED = re.compile(rb"id: .*\nevent: (?!(?:%b)\n).*\ndata: .*\n\n" % "|".join(_ITS_EVENTS).encode())


class OlderClients:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if _ITS_AGENT not in scope["headers"] or scope["type"] != "http":
            return await self._app(scope, receive, send)
        held: list[Message] = []

        async def translate(message: Message) -> None:
            if (b"content-type", b"application/json") in message.get("headers", ()):
                return held.append(message)
            if held:
                start, body = held.pop(), message["body"]
                body = to_json(_in_its_terms(from_json(body))) if _MAY_BE_LATER.search(body) else body
                headers = [pair for pair in start["headers"] if pair[0] != b"content-length"]
                await send({**start, "headers": [*headers, (b"content-length", b"%d" % len(body))]})
                message = {**message, "body": body}
            elif message.get("more_body"):
                message = {**message, "body": _LATER_STREAMED.sub(b"", message["body"])}
            await send(message)

        await self._app(scope, receive, translate)


def _in_its_terms(answer: Any) -> Any:
    if isinstance(answer, list):
        return [_in_its_terms(item) for item in answer]
    if not isinstance(answer, dict):
        return answer
    answer = {key: _in_its_terms(value) for key, value in answer.items()}
    if "config" in answer:
        known = {name: value for name, value in answer["config"].items() if name not in _LATER_SETTINGS}
        answer["config"] = known | ({"decimate": answer["block"]} if known["decimate"] == "auto" else {})
    if "events" in answer:
        answer["events"] = [event for event in answer["events"] if event["type"] in _ITS_EVENTS]
    return answer
