"""Keep the released Python clients working, although they refuse settings and events that they don't know.

Later settings are left out of a status while they have their defaults. But those clients also list other people's
sessions, so what each is sent is put in its own terms here.
"""

import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ITS_SETTINGS = [
    "max_length",
    "epsilon",
    "alpha",
    "beta",
    "noise_variance",
    "noise",
    "bound",
    "start",
    "offset",
    "after_converged",
    "sample_period",
    "decimate",
    "forgetting",
    "on_change",
    "u_range",
    "y_range",
]
_ITS_EVENTS = ("converged", "changed", "reset")
_MAY_BE_LATER = re.compile(rb'"decimate":"auto"|"loop":|"oscillations":|"method":|"min_delay":|"type":"al')
_LATER_STREAMED = re.compile(rb"id: .*\nevent: (?!(?:%b)\n).*\ndata: .*\n\n" % "|".join(_ITS_EVENTS).encode())
_LATER_THAN_SECOND = re.compile(rb'"m(?:in|ax)_amplitude":|"kind":"large_swing"|"between":|"suggestion":\{')
_BINDING_OF_THE_SECOND = ("u", "y", "wait", "between", "max_gap")
_LATER_METER_SETTINGS = ("min_amplitude", "max_amplitude")


class _Release(NamedTuple):
    """How to talk to one release's client."""

    may_be_later: re.Pattern[bytes]
    """An answer without this needs no change."""
    answer: Callable[[Any], Any]
    stream: Callable[[bytes], bytes]


class OlderClients:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        release = _RELEASES.get(dict(scope["headers"]).get(b"user-agent", b""))
        if release is None or scope["type"] != "http":
            return self._app(scope, receive, send)
        held: list[Message] = []

        async def translate(message: Message) -> None:
            if (b"content-type", b"application/json") in message.get("headers", ()):
                return held.append(message)
            if held:
                start, body = held.pop(), message["body"]
                body = to_json(release.answer(from_json(body))) if release.may_be_later.search(body) else body
                headers = [pair for pair in start["headers"] if pair[0] != b"content-length"]
                await send({**start, "headers": [*headers, (b"content-length", b"%d" % len(body))]})
                message = {**message, "body": body}
            elif message.get("more_body"):
                message = {**message, "body": release.stream(message["body"])}
            await send(message)

        return self._app(scope, receive, translate)


def _known_to(settings: list[str], suggestion: dict[str, Any]) -> dict[str, Any] | None:
    """A program may put a suggestion into its own `Config`, which refuses a later setting."""
    return {name: value for name, value in suggestion.items() if name in settings} or None


def _for_the_first(answer: Any) -> Any:
    if isinstance(answer, list):
        return [_for_the_first(item) for item in answer]
    if not isinstance(answer, dict):
        return answer
    answer = {key: _for_the_first(value) for key, value in answer.items()}
    if answer.get("suggestion"):
        answer["suggestion"] = _known_to(_ITS_SETTINGS, answer["suggestion"])
    if "config" in answer:
        known = {name: value for name, value in answer["config"].items() if name in _ITS_SETTINGS}
        answer["config"] = known | ({"decimate": answer["block"]} if known["decimate"] == "auto" else {})
    if "events" in answer:
        answer["events"] = [event for event in answer["events"] if event["type"] in _ITS_EVENTS]
    return answer


def _for_the_second(answer: Any) -> Any:
    """It knows no `large_swing`, and a monitor had better hear of one as `forced` than not at all."""
    if isinstance(answer, list):
        return [_for_the_second(item) for item in answer]
    if not isinstance(answer, dict):
        return answer
    if "between" in answer:
        return {name: answer[name] for name in _BINDING_OF_THE_SECOND}
    answer = {key: _for_the_second(value) for key, value in answer.items()}
    if answer.get("suggestion"):
        answer["suggestion"] = _known_to([*_ITS_SETTINGS, "loop", "oscillations"], answer["suggestion"])
    if meter := answer.get("config", {}).get("oscillations"):
        answer["config"]["oscillations"] = {name: meter[name] for name in meter if name not in _LATER_METER_SETTINGS}
    return answer | {"kind": "forced"} if answer.get("kind") == "large_swing" else answer


def _streamed_to_the_second(body: bytes) -> bytes:
    return body.replace(b'"kind":"large_swing"', b'"kind":"forced"')


_RELEASES = {
    b"lagwatch": _Release(_MAY_BE_LATER, _for_the_first, partial(_LATER_STREAMED.sub, b"")),
    b"lagwatch/2": _Release(_LATER_THAN_SECOND, _for_the_second, _streamed_to_the_second),
}
